"""Choose a point to subtract from every row before it is sketched.

Distances do not change when all rows move alike. But a large offset that they share
would use up the digits of float32 sketches, and leave none for their differences.
"""

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.matrix import Center
from skl1proj._rows.reading import sample, take, used_columns
from skl1proj._typing import Data

_CENTER_ROWS = 31  # a rough centre is enough; an odd count makes a median a data value

# An offset of up to this many times the rows' distance from their centre is left in.
# It costs only two bits of precision, and subtracting it would cost a copy of the rows.
_HARMLESS_OFFSET = 4


def median_point(X: Data, seed: int) -> Center:
    """Return the coordinate-wise median of a few rows.

    A median is mostly zero for sparse data, and exact for whole numbers.
    """
    return _median_and_radius(X, seed)[0]


@np.errstate(over="ignore")
def central_point(X: Data, seed: int) -> Center:
    """Return the `median_point`, or 0 if that is near enough."""
    (columns, median), radius = _median_and_radius(X, seed)
    is_far = np.abs(median).sum() > _HARMLESS_OFFSET * radius
    return (columns, median) if is_far else (columns[:0], median[:0])


def _median_and_radius(X: Data, seed: int) -> tuple[Center, float]:
    """Return the median of a few rows, and their median distance from it."""
    rows = take(X, sample(X.shape[0], _CENTER_ROWS, seed))
    if sp.issparse(rows):
        columns, rows = used_columns(rows)
        common = np.flatnonzero(2 * np.bincount(rows.indices) >= rows.shape[0])
        columns, rows = columns[common], rows[:, common].toarray()
    else:
        columns = np.arange(rows.shape[1])
    median = np.sort(rows, axis=0)[len(rows) // 2].astype(np.float64)
    with np.errstate(over="ignore"):
        radius = np.median(np.abs(rows - median).sum(axis=1))
    kept = median != 0
    return (columns[kept].astype(np.int64), median[kept]), radius
