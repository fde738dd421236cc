"""Choose the unit of length of the xi metric from a sample of the rows.

The xi metric is not linear in the L1 distance, so its accuracy depends on the units.
Sketches are therefore multiplied by a *scale*, which takes the distance between near
neighbours to `NEAR_DISTANCE`. Results then do not depend on the units of the data.
"""

import numpy as np

from skl1proj._checks.values import warn_user
from skl1proj._rows.reading import sample, take
from skl1proj._typing import Data
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._exact import Manhattan, paired_distances
from skl1proj.metrics._search import pairwise

_SCALE_ROWS = 256  # the size of the sample, of which all pairs are compared

# The xi estimate has its least error at scaled distances of 10 or more. Neighbours in a
# sample are farther apart than neighbours in all the data, so aim well above 10.
NEAR_DISTANCE = 100.0

# The "distance between near neighbours" is this quantile of the sampled rows' distances
# to their closest other row. A low one serves the dense regions of the data too, but
# the minimum would let one pair of near copies decide.
NEAR_QUANTILE = 0.25

_LEAST_DISTANCE = 1e-300  # a floor on that distance, which keeps the scale finite


def fit_xi_scale(
    X: Data, seed: int, *, p: float = 1.0, sketches: bool = False
) -> float:
    """Return the scale. X holds rows, or their Cauchy sketches if `sketches` is set."""
    rows = take(X, sample(X.shape[0], _SCALE_ROWS, seed))
    n = rows.shape[0]
    if sketches:  # The bias is left in: it is small, and has no correction at k = 1.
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
            warn_user(
                "The sampled rows are all equal, so no scale for the xi metric can be "
                "chosen, and 1 is used. Fit on rows that differ, or set the scale of "
                "XiMetricTransformer.",
                UserWarning,
            )
        return 1.0
    near = float(np.quantile(closest, NEAR_QUANTILE))
    return NEAR_DISTANCE / max(near, _LEAST_DISTANCE)
