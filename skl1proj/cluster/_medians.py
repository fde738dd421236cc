"""The coordinate-wise weighted medians of groups of dense or sparse rows."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._kernels.medians import LANES, column_medians, gather
from skl1proj._parallel import run
from skl1proj._rows import entries_per_row
from skl1proj._validation import Array, float_type
from skl1proj.cluster._points import Points

_PANEL_ENTRIES = 2**20
_ENTRY_NANOSECONDS = 2


def members(points: Points, labels: Array, n_clusters: int) -> list[Array]:
    """List the rows of each cluster that have any weight, in order."""
    rows = np.flatnonzero(points.weights)
    # NumPy sorts integers of up to 16 bits in linear time.
    keys = labels[rows].astype(np.min_scalar_type(n_clusters))
    ends = np.bincount(keys, minlength=n_clusters).cumsum()
    return np.split(rows[np.argsort(keys, kind="stable")], ends[:-1])


def medians(points: Points, groups: Sequence[Array]) -> Array:
    """Return the point of least L1 cost for each non-empty group of rows."""
    X = points.X
    out = np.zeros((len(groups), X.shape[1]), float_type(X))
    weights = [frozen(points.weights[rows]) for rows in groups]

    def fill_dense(task: tuple[int, slice]) -> None:
        group, columns = task
        rows = groups[group]
        panel = np.empty((len(rows), columns.stop - columns.start), X.dtype)
        gather(X, frozen(rows), columns.start, panel)
        out[group, columns] = column_medians(frozen(panel), weights[group])

    def fill_sparse(group: int) -> None:
        part = X[groups[group]]
        # The median is 0 in a column where zeros hold over half of the weight.
        entry_weights = np.repeat(weights[group], np.diff(part.indptr))
        stored = np.bincount(part.indices, entry_weights)
        used = np.flatnonzero(stored > 0.499 * weights[group].sum())
        part = part[:, used].tocsc()
        for columns in _panels(*part.shape):
            panel = frozen(part[:, columns].toarray(order="C"))
            out[group, used[columns]] = column_medians(panel, weights[group])

    n_jobs = points.jobs_for(
        _ENTRY_NANOSECONDS * entries_per_row(X) * sum(map(len, groups))
    )
    if sp.issparse(X):
        run(fill_sparse, range(len(groups)), n_jobs)
    else:
        X = frozen(X)
        tasks = [
            (group, columns)
            for group, rows in enumerate(groups)
            for columns in _panels(len(rows), X.shape[1])
        ]
        run(fill_dense, tasks, n_jobs)
    return out


def _panels(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the columns into runs of whole vectors that are small enough to copy."""
    width = LANES * max(1, _PANEL_ENTRIES // (LANES * n_rows))
    starts = range(0, n_columns, width)
    return [slice(start, min(start + width, n_columns)) for start in starts]
