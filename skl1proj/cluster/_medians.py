"""The coordinate-wise weighted medians of groups of dense or sparse rows."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._kernels.medians import LANES, column_medians, gather
from skl1proj._parallel import run
from skl1proj._rows.reading import entries_per_row, stack, used_columns
from skl1proj._typing import Array, Data, float_type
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


def medians(points: Points, groups: Sequence[Array]) -> Data:
    """Return the point of least L1 cost for each non-empty group; sparse if X is."""
    X = points.X
    n_jobs = points.jobs_for(
        _ENTRY_NANOSECONDS * entries_per_row(X) * sum(map(len, groups))
    )
    weights = [frozen(points.weights[rows]) for rows in groups]
    if sp.issparse(X):
        each = range(len(groups))
        return stack(run(lambda g: _sparse(X[groups[g]], weights[g]), each, n_jobs))
    X, out = frozen(X), np.empty((len(groups), X.shape[1]), float_type(X))

    def fill(task: tuple[int, slice]) -> None:
        group, columns = task
        rows = groups[group]
        panel = np.empty((len(rows), columns.stop - columns.start), X.dtype)
        gather(X, frozen(rows), columns.start, panel)
        out[group, columns] = column_medians(frozen(panel), weights[group])

    tasks = [
        (group, columns)
        for group, rows in enumerate(groups)
        for columns in _panels(len(rows), X.shape[1])
    ]
    run(fill, tasks, n_jobs)
    return out


def _sparse(X: Data, weights: Array) -> Data:
    """Return the median as one sparse row, at a cost that empty columns do not change.

    It is 0 wherever zeros hold over half of the weight, so few columns need a look.
    """
    columns, narrow = used_columns(X)
    stored = np.bincount(narrow.indices, np.repeat(weights, np.diff(X.indptr)))
    used = np.flatnonzero(stored > 0.499 * weights.sum())  # 0.5, less any rounding
    part = narrow[:, used].tocsc()
    values = np.empty(len(used), X.dtype)
    for panel in _panels(*part.shape):
        values[panel] = column_medians(frozen(part[:, panel].toarray()), weights)
    return sp.csr_array((values, columns[used], [0, len(used)]), shape=(1, X.shape[1]))


def _panels(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the columns into runs of whole vectors that are small enough to copy."""
    width = LANES * max(1, _PANEL_ENTRIES // (LANES * n_rows))
    starts = range(0, n_columns, width)
    return [slice(start, min(start + width, n_columns)) for start in starts]
