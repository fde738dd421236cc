"""Choose an origin and a unit of length from a sample of the rows."""

import warnings

import numpy as np
import scipy.sparse as sp

from skl1proj._matrix import Center
from skl1proj._rows import sample, take, used_columns
from skl1proj._validation import Data
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._exact import Manhattan, paired_distances
from skl1proj.metrics._search import pairwise

_SCALE_ROWS = 256
_CENTER_ROWS = 31
_HARMLESS_OFFSET = 4  # times the spread: it costs two bits, and centring costs a copy

# The xi estimate is at its best from a scaled distance of 10 upwards. A sample's
# neighbours are farther apart than those of all the data, so aim well above that.
NEAR_DISTANCE = 100.0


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


def fit_xi_scale(
    X: Data, seed: int, *, p: float = 1.0, sketches: bool = False
) -> float:
    """Return the factor for the xi metric. X is data, or else Cauchy `sketches`."""
    rows = take(X, sample(X.shape[0], _SCALE_ROWS, seed))
    n = rows.shape[0]
    if sketches:  # uncorrected, as a scale need not be exact and k may be 1
        distances = np.exp(Estimate("geometric_mean").block(rows, rows), dtype=float)
    elif p == 1:
        distances = pairwise(Manhattan(), rows, rows, np.float64, None)
    else:
        first, second = np.triu_indices(n, 1)
        distances = np.zeros((n, n))
        distances[first, second] = paired_distances(rows, rows, first, second, p)
        distances += distances.T
    closest = np.where(distances > 0, distances, np.inf).min(axis=1)
    closest = closest[np.isfinite(closest)]
    if len(closest) == 0:
        if not sketches:
            warnings.warn(
                "The sampled rows are all equal, so no scale for the xi metric can be "
                "chosen, and 1 is used. Fit on more rows, or set scale.",
                stacklevel=5,
            )
        return 1.0
    return NEAR_DISTANCE / max(float(np.quantile(closest, 0.25)), 1e-300)
