"""Exact distances for the rows that keys propose."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import csr_parts
from skl1proj.neighbors._indexes.base import Found
from skl1proj.neighbors._indexes.table import Keys
from skl1proj.neighbors._kernels import rerank as kernels

ROUNDING = 1 + 1e-9
"""No two float64 sums of one pair's gaps differ by this factor."""
_IN_ORDER = np.empty(0, np.intp)


class Rule(NamedTuple):
    """When a query stops, and when it gives up; see `_kernels.rerank.rerank`."""

    slope: float
    sigmas: float = 0.0
    most: float = math.inf


def like(Q: Data, X: Data) -> Data:
    """Return queries in the storage of the rows X, and in their type or float64."""
    if sp.issparse(X):
        return Q if sp.issparse(Q) else sp.csr_array(Q, dtype=float)
    Q = Q.toarray() if sp.issparse(Q) else Q
    return frozen(Q, X.dtype if Q.dtype == X.dtype else float)


def _readable(X: Data) -> Any:
    return csr_parts(X) if sp.issparse(X) else frozen(X)


def paired(Q: Data, X: Data, first: Array, second: Array, n_jobs: int | None) -> Array:
    """Compute the distances of ``Q[first]`` and ``X[second]``, for Q `like` X."""
    out = np.empty(len(first))
    first, second = frozen(first, np.intp), frozen(second, np.intp)
    A, B = _readable(Q), _readable(X)
    run(
        lambda part: kernels.paired(A, B, first[part], second[part], out[part]),
        blocks(len(out), 2**24 / (entries_per_row(X) + 100)),
        n_jobs,
    )
    return out


class Ranking:
    """The nearest rows of X that the queries ``Q[own]``, `like` it, have met so far.

    Threads may offer keys for different queries at once.
    """

    def __init__(self, Q: Data, own: Array, X: Data, count: int) -> None:
        self._data = _readable(Q), _readable(X), frozen(own, np.intp)
        self.distances = np.full((len(own), count), np.inf)
        self.indices = np.full((len(own), count), X.shape[0], np.intp)
        self._tally = np.zeros((len(own), len(kernels.TALLY)))

    def offer(self, keys: Keys, rule: Rule, ids: Array = _IN_ORDER) -> None:
        """Re-rank the rows behind some keys, for as long as `rule` says."""
        heaps = self.distances, self.indices, self._tally
        room = 1, 1024 + 2 * self.distances.shape[1]
        best, numbers = (
            (np.empty(room), np.empty(room, np.intp)),
            tuple(map(float, rule)),
        )
        kernels.rerank(*self._data, frozen(ids), keys, numbers, heaps, best)

    @property
    def radii(self) -> Array:
        """The distance of each query's farthest neighbour, or -inf if it gave up."""
        return np.where(self.gave_up, -np.inf, self.distances[:, 0])

    @property
    def spent(self) -> Array:
        """The exact distances that each query has computed."""
        return self._tally[:, kernels.SPENT]

    @property
    def gave_up(self) -> Array:
        """Whether each query found its keys useless. Its neighbours are then void."""
        return self._tally[:, kernels.GAVE_UP] > 0

    def result(self) -> Found:
        """Return the neighbours in order."""
        order = np.lexsort((self.indices, self.distances))
        order += np.arange(len(order))[:, None] * order.shape[1]
        return self.distances.take(order), self.indices.take(order)
