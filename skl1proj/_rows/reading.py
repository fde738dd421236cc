"""Read rows from validated data, whether dense, sparse, mapped or in a Dask array."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from sklearn import get_config

from skl1proj._kernels.entries import SAMPLED_ROWS, random_integers
from skl1proj._parallel import n_threads
from skl1proj._rows import lazy
from skl1proj._typing import Array, Data, is_dask


def take(X: Data, rows: slice | Array) -> Data:
    """Return some rows in memory. An array of them must be sorted."""
    return stack(lazy.pieces(X, rows)) if is_dask(X) else X[rows]


def sample(n_rows: int, count: int, seed: int) -> Array:
    """Draw one row from each of `count` equal strata, or take all if they are few."""
    if n_rows <= count:
        return np.arange(n_rows, dtype=np.intp)
    edges = np.arange(count + 1, dtype=np.int64) * n_rows // count
    offsets = random_integers(seed, SAMPLED_ROWS, count, n_rows)[:, 0]
    return edges[:-1] + offsets % np.diff(edges)


def stack(parts: Sequence[Data]) -> Data:
    """Join blocks of rows; the result is sparse if any of them is."""
    if len(parts) == 1:
        return parts[0]
    if any(map(sp.issparse, parts)):
        return sp.vstack([sp.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)


def used_columns(X: Data) -> tuple[Array, Data]:
    """Return the columns in which sparse rows have entries, and X on those alone."""
    columns, slots = np.unique(X.indices, return_inverse=True)
    shape = X.shape[0], max(1, len(columns))
    return columns, sp.csr_array((X.data, slots, X.indptr), shape=shape)


def working_bytes() -> float:
    """Return scikit-learn's `working_memory`, in bytes."""
    return get_config()["working_memory"] * 2**20


def block_bytes(most: int) -> float:
    """Return the bytes that one temporary array may take, which are at most `most`.

    Several such arrays are alive at once, so each gets a quarter of `working_memory`.
    """
    return min(most, working_bytes() / 4)


def thread_bytes(most: int, n_jobs: int | None) -> float:
    """Return the bytes for a temporary array of which each thread holds one."""
    threads = n_threads(n_jobs)
    return block_bytes(most * threads) / threads


def entries_per_row(X: Data) -> float:
    """Return the mean number of stored values in a row, and at least 1."""
    return max(1.0, X.nnz / X.shape[0] if sp.issparse(X) else X.shape[1])
