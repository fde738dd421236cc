"""Choose the unit of length of the xi metric from a sample of the rows."""

import warnings

import numpy as np

from skl1proj._rows.reading import sample, take
from skl1proj._typing import Data
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._exact import Manhattan, paired_distances
from skl1proj.metrics._search import pairwise

_SCALE_ROWS = 256

# The xi estimate is at its best from a scaled distance of 10 upwards. A sample's
# neighbours are farther apart than those of all the data, so aim well above that.
NEAR_DISTANCE = 100.0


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
                "chosen, and 1 is used. Fit on rows that differ, or set the scale of "
                "XiMetricTransformer.",
                stacklevel=5,
            )
        return 1.0
    return NEAR_DISTANCE / max(float(np.quantile(closest, 0.25)), 1e-300)
