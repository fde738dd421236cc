"""The bias of each raw estimate, as a factor. Dividing by it removes the bias.

Throughout this package, "Li, n" is equation n of Li, Hastie and Church, "Nonlinear
Estimators and Tail Bounds for Dimension Reduction in l1 Using Cauchy Random
Projections" (JMLR 8, 2007).
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import expit

MIN_COMPONENTS: dict[str, int] = {
    "geometric_mean": 2,
    "median": 3,
    "mle": 2,
    "xi": 1,
    "fractional_moment": 1,
    "interquartile": 2,
}
"""The least sketch size at which each estimate is defined."""


def geometric_mean_bias(k: int) -> float:
    """Return cos(pi / 2k) ** -k, the mean of the raw geometric mean (Li, 43)."""
    return math.exp(-k * math.log1p(-2 * math.sin(math.pi / (4 * k)) ** 2))


def mle_bias(k: int) -> float:
    """Return 1 / (1 - 1/k), the mean of the raw MLE to first order (Li, 57)."""
    return k / (k - 1)


@lru_cache(maxsize=1024)
def median_bias(k: int) -> float:
    """Return b(k), the mean of the median of k >= 3 absolute Cauchy values.

    For k = 2a - 1 this is the mean of tan(pi T / 2) with T ~ Beta(a, a) (Li, 31).
    For k = 2a the two middle values have T ~ Beta(a, a + 1) and Beta(a + 1, a), whose
    even mixture is Beta(a, a) again. So b(2a) = b(2a - 1).
    """
    a = (k + 1) // 2
    # By symmetry tan(pi T / 2) may be replaced by 1 / sin(pi T). With T = expit(-2z)
    # the weight is cosh(z) ** -2a, and the trapezoid rule converges geometrically.
    # The grid ends where the integrand has fallen to exp(-44), below rounding.
    z = np.arange(0, math.acosh(math.exp(22 / (a - 1))), 0.2 / math.sqrt(a))
    weights = np.exp(-2 * a * np.log1p(2 * np.sinh(z / 2) ** 2))
    weights[0] /= 2
    return float(np.average(1 / np.sin(np.pi * expit(-2 * z)), weights=weights))
