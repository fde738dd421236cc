"""A model of what the exact scan and the cells cost, so that `fit` can choose.

The constants are nanoseconds on one core with AVX2, rounded from what
``benchmarks/derive_constants.py costs`` prints. Only their ratios matter. No clock is
read, so the same data and seed always give the same choice.
"""

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Data
from skl1proj.neighbors._indexes.centers import n_cells
from skl1proj.neighbors._indexes.effort import LEAST_FOLLOWED
from skl1proj.neighbors._indexes.scan import DISTANCES
from skl1proj.neighbors._trials import Trial

LEAST_GAIN = 1.25  # of speed, for which an exact answer is given up
TREE_COLUMNS = 6  # there a k-d tree is level with the scan, at any number of rows

KEY = 0.5  # one key, apart from its terms
TERM = {"bytes": 0.009, "cauchy": 0.065}  # one column of one key
QUERY = 18_000  # a query's pools and rounds in cells, and its waits for memory
CANDIDATE, CANDIDATE_BYTE = 35, 0.1  # refining one row, and each byte of it
PLAIN_BYTE = 0.013  # each byte of one pair, in a plain scan
SPARSE_ENTRY = 16  # refining one entry of a sparse row
ENCODED = 1.2  # rounding one value to a byte
RESHAPED = 6  # the same by way of its quantile, or of its row's profile
PROJECTED = {"dense": 0.03, "sparse": 2.0}  # one entry times one Cauchy component
ASSIGNED_KEYS, ASSIGNED_ROW = 3_000, 700  # finding the cells, for each row
MEASURING = 1e7  # trying the codes, and measuring the recall
CROWDING = 1.4
"""A query that refines c rows a neighbour in a sample refines c**CROWDING in all."""
CROWDING_OF_ESTIMATES = 2.5
"""The same for sampled columns and sketches, whose error only a sample has shown."""

# The cost of `fit` is spread over so many queries: those of a usual test split.
_QUERIES_A_ROW, _LEAST_QUERIES = 0.25, 1_000
_FIRST_GUESS = 25  # the cells that a query visits, on data that suits them
_MEETINGS = 3  # of a row with each of a few centres, in k-medians and the assignment


class Costs:
    """The time of a query and its share of `fit`, for the rows X."""

    def __init__(self, X: Data, metric: str = "manhattan") -> None:
        self.n_rows, self.n_cells = X.shape[0], n_cells(X.shape[0])
        self.n_queries = max(self.n_rows * _QUERIES_A_ROW, _LEAST_QUERIES)
        self.width, sparse = entries_per_row(X), sp.issparse(X)
        entry = SPARSE_ENTRY if sparse else CANDIDATE_BYTE * X.itemsize
        self.candidate = CANDIDATE + entry * self.width
        self.projected = PROJECTED["sparse" if sparse else "dense"]
        self.plain = self.n_rows * PLAIN_BYTE * self.width * X.dtype.itemsize
        if metric != "manhattan":
            self.plain = self.n_rows * DISTANCES[metric].pair_cost(X)

    def refined(self, trial: Trial, count: int) -> float:
        """Predict the rows that a query refines, from those it took in a sample.

        A query that the codes fail costs no more than a plain scan.
        """
        most = max(count, self.plain / self.candidate)
        crowding = CROWDING_OF_ESTIMATES if trial.sigmas else CROWDING
        if not trial.codes.has_unit:  # it refines twice as far as its last find
            count = 2 * max(count, LEAST_FOLLOWED)
        refined = count * trial.candidates_per_neighbor**crowding
        return float(np.minimum(refined, most).mean())

    def scan(self, refined: float) -> float:
        """Return the cost of the exact scan, if its bound leaves so many rows."""
        keys = self.n_rows * key_cost("bytes", self.width)
        query = min(keys + refined * self.candidate, self.plain)
        return (
            query + self.n_rows * self._encoding("bytes", self.width) / self.n_queries
        )

    def query(self, codes: str, length: int, scanned: float, refined: float) -> float:
        """Return the cost of a query in cells that have been built."""
        keys = (self.n_cells + scanned) * key_cost(codes, length)
        return QUERY + self._encoding(codes, length) + keys + refined * self.candidate

    def cells(self, codes: str, length: int, refined: float) -> float:
        """Return the cost of cells that are yet to be built, if the data suits them."""
        n_keys = min(ASSIGNED_KEYS, _MEETINGS * self.n_cells)
        keys = n_keys * key_cost(codes, length)
        build = self.n_rows * (self._encoding(codes, length) + keys + ASSIGNED_ROW)
        scanned = self.n_rows * min(1, _FIRST_GUESS / self.n_cells)
        query = self.query(codes, length, scanned, refined)
        return query + (build + MEASURING) / self.n_queries

    def _encoding(self, codes: str, length: float) -> float:
        if codes in ("bytes", "folded"):
            return ENCODED * (self.width + length) / 2
        if codes in ("quantiles", "profiles"):
            return RESHAPED * self.width
        return self.width * (ENCODED + self.projected * length)


def key_cost(codes: str, length: float) -> float:
    """Return the cost of one key between codes of this kind and length."""
    return KEY + TERM["cauchy" if codes == "cauchy" else "bytes"] * length
