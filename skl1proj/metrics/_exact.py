"""Exact distances between the rows of dense or sparse data.

This module picks a kernel for the rows' type and storage. Dense rows are compared in
vector registers. Sparse rows are compared through an inverted index, which lists the
rows that have an entry in each column.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.data import check_pair
from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels import dense, sparse
from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import KERNEL_TYPES, Array, Data, float_type
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._search import pairwise


class Manhattan(Distance):
    """The L1 distance. Blocks are float64, but float32 rows are subtracted as such."""

    def block(self, A: Data, B: Data) -> Array:
        if sp.issparse(A) or sp.issparse(B):
            return self._sparse_block(A, B) if sp.issparse(B) else self._mixed(A, B)
        dtype = np.dtype(np.uint8 if A.dtype == B.dtype == np.uint8 else _float(A, B))
        return dense.manhattan(frozen(A, dtype), frozen(B, dtype), self._sums(dtype))

    def _sums(self, dtype: np.dtype) -> np.dtype:
        return dtype

    def _mixed(self, A: Data, B: Array) -> Array:
        """Compare sparse A with dense B: as sparse rows if B is mostly zeros."""
        if 8 * np.count_nonzero(B) < B.size:
            return self._sparse_block(A, B)
        parts = blocks(A.shape[0], 2**23 / A.shape[1])
        return np.vstack([self.block(A[rows].toarray(), B) for rows in parts])

    def _sparse_block(self, A: Data, B: Data) -> Array:
        if 8 * A.shape[0] < B.shape[0]:  # indexing B would cost more than the search
            return self._sparse_block(B, A).T
        indexed = csr_parts(B)
        return sparse.Postings(indexed).manhattan(csr_parts(A), indexed)

    def pair_cost(self, B: Data) -> float:
        per_entry = 0.1 if sp.issparse(B) else 0.006 * B.dtype.itemsize - 0.002
        return 3 + per_entry * entries_per_row(B)

    def block_rows(self, B: Data) -> int:
        return 2048 if sp.issparse(B) else super().block_rows(B)


class PreciseManhattan(Manhattan):
    """The L1 distance in float64 throughout: the value that every search returns."""

    def _sums(self, dtype: np.dtype) -> np.dtype:
        return dtype if dtype == np.uint8 else np.dtype(float)


def _float(A: Array, B: Array) -> type:
    narrow = {A.dtype.name, B.dtype.name} <= {"float32", "uint8"}
    return np.float32 if narrow else np.float64


def csr_parts(X: Data) -> sparse.Csr:
    """Return rows in the form that the sparse kernels read."""
    X = X if sp.issparse(X) else sp.csr_array(X)
    return (
        frozen(X.indptr, np.int64),
        frozen(X.indices, np.int64),
        frozen(X.data, float),
    )


def paired_distances(
    A: Data,
    B: Data,
    first: Array,
    second: Array,
    p: float = 1.0,
    n_jobs: int | None = None,
) -> Array:
    """Compute the Lp distances between ``A[first]`` and ``B[second]``, in float64."""
    out = np.empty(len(first))

    def fill(pairs: slice) -> None:
        U, i = _readable(A, first[pairs])
        V, j = _readable(B, second[pairs])
        if sp.issparse(U) or sp.issparse(V):
            sparse.paired_powers(csr_parts(U), csr_parts(V), i, j, float(p), out[pairs])
        else:
            dense.paired_powers(frozen(U), frozen(V), i, j, float(p), out[pairs])

    size = 2**22 / max(entries_per_row(A), entries_per_row(B))
    run(fill, blocks(len(out), size), n_jobs)
    lost = (out < 1e-290) & (p > 1)
    if lost.any() and paired_distances(A, B, first[lost], second[lost]).any():
        raise ValueError(
            "The differences between some rows underflow when raised to the power "
            f"{p:g}. Rescale the data."
        )
    return refuse_overflow(out ** (1 / p), "distances")


def _readable(X: Data, rows: Array) -> tuple[Data, Array]:
    """Return data that a kernel can read, and the positions of `rows` in it.

    The data is X itself where possible, and else a copy of the rows that are needed.
    """
    if sp.issparse(X) or not (X.flags.c_contiguous and X.dtype in KERNEL_TYPES):
        needed, rows = np.unique(rows, return_inverse=True)
        X = X[needed] if X.dtype in KERNEL_TYPES else X[needed].astype(float)
    return X, frozen(rows, np.intp)


def manhattan_distances(X: Any, Y: Any = None, *, n_jobs: int | None = None) -> Array:
    """Compute the exact L1 distances between the rows of X and of Y.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples_X, n_features)
        The first rows. uint8 data is read as it is, and does not wrap around.
    Y : {array-like, sparse matrix} of shape (n_samples_Y, n_features), default=None
        The second rows. None means X.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.

    Returns
    -------
    ndarray of shape (n_samples_X, n_samples_Y)
        The distances, computed in float64 and equal to those of a search among Y.
        They are rounded to float32 if both inputs are float32.

    Examples
    --------
    >>> from skl1proj.metrics import manhattan_distances
    >>> manhattan_distances([[0, 0], [1, -2]], [[3, 1]])
    array([[4.],
           [5.]])
    """
    X, Y = check_pair(X, Y, names="XY", dtypes=KERNEL_TYPES, shift=True)
    return pairwise(PreciseManhattan(), X, Y, float_type(X, Y), n_jobs)
