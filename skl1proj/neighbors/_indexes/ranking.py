"""Exact distances between queries and chosen rows."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import csr_parts
from skl1proj.neighbors._kernels import distance

_TYPED_ROWS = {"xi": distance.XiRows, "braycurtis": distance.BrayCurtisRows}
_TASK_VALUES = 2**24  # few enough that Ctrl-C need not wait
_PAIR_VALUES = 100  # fetching a row from memory takes about as long as summing these


def like(Q: Data, X: Data) -> Data:
    """Return queries in the storage of the rows X, and in their type or float64."""
    if isinstance(X, np.ndarray):
        Q = Q if isinstance(Q, np.ndarray) else Q.toarray()
        return frozen(Q, X.dtype if Q.dtype == X.dtype else float)
    return Q if sp.issparse(Q) else sp.csr_array(Q, dtype=float)


def readable(X: Data, metric: str = "manhattan") -> Any:
    """Return rows in the form that the kernels read, which also tells the metric."""
    if metric in _TYPED_ROWS:
        return _TYPED_ROWS[metric](frozen(X))
    return frozen(X) if isinstance(X, np.ndarray) else csr_parts(X)


def paired(
    Q: Data,
    X: Data,
    first: Array,
    second: Array,
    n_jobs: int | None,
    metric: str = "manhattan",
) -> Array:
    """Compute the distances of ``Q[first]`` and ``X[second]``, for Q `like` X."""
    out = np.empty(len(first))
    first, second = frozen(first, np.intp), frozen(second, np.intp)
    A, B = readable(Q), readable(X, metric)
    run(
        lambda part: distance.paired(A, B, first[part], second[part], out[part]),
        blocks(len(out), _TASK_VALUES / (entries_per_row(X) + _PAIR_VALUES)),
        n_jobs,
    )
    return out
