"""A model of what the exact scan and the cells cost, so that `fit` can choose.

The constants are nanoseconds on one core with AVX-512, rounded from what
``benchmarks/derive_constants.py costs`` prints. Only their ratios matter. No clock is
read, so the same data and seed always give the same choice.
"""

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import Manhattan
from skl1proj.neighbors._indexes.centers import n_cells

LEAST_GAIN = 1.25  # of speed, for which an exact answer is given up
TREE_COLUMNS = 6  # there a k-d tree is level with the scan, at any number of rows

KEY = 0.15  # one key, apart from its terms
TERM = {"bytes": 0.0035, "cauchy": 0.04}  # one column of one key, from the cache
IN_CELLS = 2.5  # times that, as few queries at a time share a row in a cell
QUERY = 8_000  # a query's pools and rounds in cells
CANDIDATE, CANDIDATE_BYTE = 100, 0.07  # refining one row, and each byte of it
SPARSE_ENTRY = 10  # refining one entry of a sparse row
ENCODED = 0.6  # rounding one value to a byte
PROJECTED = {"dense": 0.05, "sparse": 0.5}  # one entry times one Cauchy component
ASSIGNED_KEYS, ASSIGNED_ROW = 2_000, 1_000  # finding the cells, for each row
MEASURING = 1e7  # trying the codes, and measuring the recall
CROWDING = 2.5
"""A query that refines c rows a neighbour in a sample refines c**CROWDING in all."""

_FIRST_GUESS = 25  # the cells that a query visits, on data that suits them
_FAILED = 8  # candidates a neighbour in the sample, from which codes fail a query


class Costs:
    """The time of a query and its share of `fit`, for the rows X."""

    def __init__(self, X: Data) -> None:
        self.n_rows, self.n_cells = X.shape[0], n_cells(X.shape[0])
        self.n_queries = max(self.n_rows / 4, 1_000)  # assumed, to spread fit's cost
        self.width, sparse = entries_per_row(X), sp.issparse(X)
        entry = SPARSE_ENTRY if sparse else CANDIDATE_BYTE * X.itemsize
        self.candidate = CANDIDATE + entry * self.width
        self.projected = PROJECTED["sparse" if sparse else "dense"]
        self.plain = self.n_rows * Manhattan().pair_cost(X)

    def refined(self, candidates_per_neighbor: Array, count: int) -> float:
        """Predict the rows that a query refines, from those it took in a sample.

        The queries that the codes fail cost no more than a plain scan. They are counted
        apart, so that a few of them do not raise the prediction for all.
        """
        most, total = max(count, self.plain / self.candidate), 0.0
        failed = candidates_per_neighbor >= _FAILED
        for kind in (candidates_per_neighbor[failed], candidates_per_neighbor[~failed]):
            if len(kind):
                total += len(kind) * min(most, count * np.mean(kind) ** CROWDING)
        return total / len(failed)

    def scan(self, refined: float) -> float:
        """Return the cost of the exact scan, if its bound leaves so many rows."""
        keys = self.n_rows * key_cost("bytes", self.width)
        query = min(keys + refined * self.candidate, self.plain)
        return (
            query + self.n_rows * self._encoding("bytes", self.width) / self.n_queries
        )

    def query(self, codes: str, length: int, scanned: float, refined: float) -> float:
        """Return the cost of a query in cells that have been built."""
        keys = (self.n_cells + scanned) * IN_CELLS * key_cost(codes, length)
        return QUERY + self._encoding(codes, length) + keys + refined * self.candidate

    def cells(self, codes: str, length: int, refined: float) -> float:
        """Return the cost of cells that are yet to be built, if the data suits them."""
        keys = min(ASSIGNED_KEYS, 3 * self.n_cells) * key_cost(codes, length)
        build = self.n_rows * (self._encoding(codes, length) + keys + ASSIGNED_ROW)
        scanned = self.n_rows * min(1, _FIRST_GUESS / self.n_cells)
        query = self.query(codes, length, scanned, refined)
        return query + (build + MEASURING) / self.n_queries

    def _encoding(self, codes: str, length: float) -> float:
        if codes == "bytes":
            return ENCODED * (self.width + length) / 2
        return self.width * (ENCODED + self.projected * length)


def key_cost(codes: str, length: float) -> float:
    """Return the cost of one key between codes of this kind and length."""
    return KEY + TERM[codes] * length
