"""A model of what each kind of index costs.

The constants are nanoseconds on one core of a current x86 processor. Only their ratios
matter. No clock is read, so the same data and seed always give the same choice.
"""

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.metrics._estimates import METHODS
from skl1proj.metrics._exact import Manhattan
from skl1proj.neighbors._indexes.centers import n_cells

LEAST_GAIN = 1.25  # of speed, for which an exact answer is given up
TREE_COLUMNS = 6  # there a k-d tree is level with the scan, at any number of rows

_KEY = 1.0
_TERM = {"bytes": 0.008, "cauchy": 0.06}  # one column of one key
_CALLS = 3_000  # the bookkeeping of a query in cells
_CALIBRATION = 2e7


class Costs:
    """The time of a query and its share of `fit`, for rows like those in `sample`."""

    def __init__(self, sample: Data, n_rows: int) -> None:
        self.n_rows, self.n_cells = n_rows, n_cells(n_rows)
        self.n_queries = max(n_rows / 4, 1_000)  # assumed, to spread the cost of fit
        self.width = entries_per_row(sample)
        sparse = sp.issparse(sample)
        self.candidate = 100 + self.width * (
            10 if sparse else 0.1 + sample.itemsize / 10
        )
        self._projected = 0.5 if sparse else 0.05
        self.plain = n_rows * Manhattan().pair_cost(sample)

    def reranked(self, crowds: Array, count: int) -> float:
        """Predict the rows that a query re-ranks, from those it took in a sample.

        Distances crowd more among all the rows; the power is fitted. The few queries
        that the codes fail cost no more than a plain scan, so they are counted apart.
        """
        most = max(count, self.plain / self.candidate)
        kinds = [
            kind for kind in (crowds[crowds < 8], crowds[crowds >= 8]) if len(kind)
        ]
        each = [len(kind) * min(most, count * kind.mean() ** 2.5) for kind in kinds]
        return float(sum(each) / len(crowds))

    def scan(self, reranked: float) -> float:
        """Return the cost of the exact scan, if its bound leaves so many rows."""
        keys = self.n_rows * (_KEY + _TERM["bytes"] * self.width)
        query = min(keys + reranked * self.candidate, self.plain)
        return query + self.n_rows * self.width / self.n_queries

    def query(self, codes: str, length: int, scanned: float, reranked: float) -> float:
        """Return the cost of a query in cells that have been built."""
        keys = (self.n_cells + scanned) * (2 * _KEY + 1.5 * _TERM[codes] * length)
        return _CALLS + self._encoding(codes, length) + keys + reranked * self.candidate

    def cells(self, codes: str, length: int, reranked: float) -> float:
        """Return the cost of cells that are yet to be built, if the data suits them."""
        key = _KEY + _TERM[codes] * length
        row = self._encoding(codes, length) + (self.n_cells + 400) * key
        scanned = min(self.n_rows, 10 * self.n_rows / self.n_cells)
        build = self.n_rows * row + _CALIBRATION
        return self.query(codes, length, scanned, reranked) + build / self.n_queries

    def _encoding(self, codes: str, length: int) -> float:
        work = length if codes == "bytes" else self._projected * self.width * length
        return 0.3 * self.width + work


class FixedCosts:
    """The time of one query that scans all sketches, and of a plain exact one.

    Explicit settings keep their results, so these constants stay as they are.
    """

    def __init__(self, sample: Data, n_rows: int, method: str) -> None:
        self.n_rows = n_rows
        self.n_queries = max(n_rows / 10, 1_000)
        self._per_component = METHODS[method].nanoseconds
        entries = entries_per_row(sample)
        if sp.issparse(sample):
            m = sample.shape[0]
            counts = np.unique(sample.indices, return_counts=True)[1]
            shared_columns = float(counts @ (counts - 1.0)) / max(1, m * (m - 1))
            self.exact = n_rows * (10 + 0.5 * shared_columns)
            self.candidate = 700 + 8 * entries
            self._projection = 30 * entries, 0.5 * entries
        else:
            self.exact = n_rows * Manhattan().pair_cost(sample)
            self.candidate = 700 + 0.04 * sample.dtype.itemsize * entries
            self._projection = 0.5 * entries, 0.028 * entries

    def projection(self, k: int) -> float:
        """Return the time to sketch one row."""
        return self._projection[0] + self._projection[1] * k

    def sketch(self, k: int, n_candidates: float) -> float:
        """Return the time of a query on the sketch path."""
        scan = self.n_rows * (6 + self._per_component * k)
        return self.projection(k) + scan + n_candidates * self.candidate

    def sketch_from_scratch(self, k: int, n_candidates: float) -> float:
        """Return that time, plus the query's share of sketching the training rows."""
        share = self.n_rows / self.n_queries
        return self.sketch(k, n_candidates) + share * self.projection(k)
