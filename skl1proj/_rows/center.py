"""Choose an origin from a sample of the rows."""

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.matrix import Center
from skl1proj._rows.reading import sample, take, used_columns
from skl1proj._typing import Data

_CENTER_ROWS = 31
_HARMLESS_OFFSET = 4  # times the spread: it costs two bits, and centring costs a copy


def central_point(X: Data, seed: int) -> Center:
    """Return the coordinate-wise median of a few rows, or 0 if they spread as widely.

    Subtracting it keeps a large common offset from using up the digits of float32
    sketches. A median is mostly zero for sparse data, and exact for whole numbers.
    """
    rows = take(X, sample(X.shape[0], _CENTER_ROWS, seed))
    if sp.issparse(rows):
        columns, rows = used_columns(rows)
        common = np.flatnonzero(2 * np.bincount(rows.indices) >= rows.shape[0])
        columns, rows = columns[common], rows[:, common].toarray()
    else:
        columns = np.arange(rows.shape[1])
    median = np.sort(rows, axis=0)[len(rows) // 2].astype(np.float64)
    with np.errstate(over="ignore"):
        spread = np.median(np.abs(rows - median).sum(axis=1))
        kept = (median != 0) & (np.abs(median).sum() > _HARMLESS_OFFSET * spread)
    return columns[kept].astype(np.int64), median[kept]
