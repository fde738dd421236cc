"""From samples of a trace to an estimate and its confidence interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from skl1proj._typing import Array
from skl1proj.trace._operator import binary_scale

_MOST_DEPENDENT = 16
"""Dependent samples count as at most this many in the interval's critical value.

On a fast-decaying spectrum a few directions carry all the error however many probes
there are, so the standard error itself stays noisy. The value is set by simulation.
"""


class Samples(NamedTuple):
    """Unbiased, exchangeable estimates of one trace."""

    values: Array
    changes: Array | None = None
    """If they are dependent: [i, j] is value i less what it is without probe j."""


class Estimate(NamedTuple):
    """A trace, its standard error, and the half-width of its interval."""

    trace: complex
    stderr: float
    radius: float
    n_probes: int


def standard_error(samples: Samples) -> float:
    """Estimate the standard deviation of the samples' mean.

    For k exchangeable values with sample variance s² and covariance c, the mean has
    variance E s²/k + c. A value is unbiased given every probe but its own, so
    c = E (tᵢ − tᵢ without j)(tⱼ − tⱼ without i), which is averaged over the pairs.
    """
    values, changes = samples
    k, scale = len(values), binary_scale(values)
    variance = np.var(values / scale, ddof=1) / k
    if changes is not None:
        changes = changes / scale
        variance += max(0.0, np.vdot(changes.T, changes).real / (k * (k - 1)))
    return scale * math.sqrt(variance)


def critical_value(k: int, delta: float, adaptive: bool = False) -> float:
    """Return how many standard errors a 1 - delta interval on k samples spans.

    Student's quantile is too short for skewed samples. It is stretched by the 1/k term
    of the studentised mean's Edgeworth expansion, for the most skewed Gaussian
    quadratic form: chi-squared of one degree, with skewness² 8 and excess kurtosis 12.

    An `adaptive` run tends to stop when the spread happens to be low. That costs
    coverage of the same order, 1/k, and doubling the stretch restores it in simulation.
    """
    z2 = ndtri(delta / 2) ** 2
    stretch = 8 * (z2**2 + 2 * z2 - 3) / 18 - 12 * (z2 - 3) / 12
    return float(-stdtrit(k - 1, delta / 2) * (1 + (1 + adaptive) * stretch / k))


def summarise(samples: Samples, delta: float, adaptive: bool) -> Estimate:
    """Return the samples' mean with its sampling error."""
    k, stderr = len(samples.values), standard_error(samples)
    trace = np.sum(samples.values / k).item()
    if samples.changes is None:
        factor = critical_value(k, delta, adaptive)
    else:
        factor = critical_value(min(k, _MOST_DEPENDENT), delta)
    return Estimate(trace, stderr, factor * stderr, k)
