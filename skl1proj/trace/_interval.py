"""From samples of a trace to an estimate and its confidence interval.

Estimates hold arrays with one entry for each shift.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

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
    """Of shape (k,), or (n_shifts, k) if they depend on the shift."""
    changes: Array | None = None
    """If they are dependent: [i, j] is value i less what it is without probe j."""


class Correction(NamedTuple):
    """What lies between samples and the trace. Each is a number, or one a shift."""

    offset: Any = 0.0
    """The part of the trace that is computed, and not sampled."""
    bias: Any = 0.0
    """An estimate, on the high side, of the error from cutting Lanczos short."""
    rounding: Any = 0.0
    """The part of `bias` that no depth removes."""
    unseen: Array = np.zeros((2, 1))
    """How far down and up eigenvalues not yet found could move the trace."""
    settled: Any = True
    """Whether `bias` and `unseen` are small enough."""
    depth: int = 0
    """The Lanczos steps for each vector, or 0."""
    overhead: int = 0
    """The products that went into other things than the samples."""


class Estimate(NamedTuple):
    """A trace, its standard error, and its interval."""

    trace: Array
    stderr: Array
    radius: Array
    n_probes: int
    beyond: Array
    """Of shape (2, n_shifts): the interval's reach past `radius`, down and up."""

    @property
    def interval(self) -> Array:
        """The low and high ends; for a complex trace, the corners of a square."""
        reach = (self.radius + self.beyond) * [[-1], [1]]
        ends = reach.astype(self.trace.dtype)
        if ends.dtype.kind == "c":
            ends.imag = reach
        return self.trace + ends

    def checked(self) -> Self:
        """Refuse an estimate that has overflowed."""
        if not np.isfinite(abs(self.trace) + self.radius).all():
            raise ValueError(
                "The trace or its error bar overflows double precision. Divide A by a "
                "constant, and multiply the result by it."
            )
        return self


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


def real_if_close(trace: Array, tolerance: Array) -> Array:
    """Drop the imaginary parts if they are all within `tolerance`."""
    return trace.real if (abs(trace.imag) <= tolerance).all() else trace


@dataclass(frozen=True)
class Goal:
    """A 1 - `delta` interval, which an `adaptive` run narrows to within `eps`."""

    eps: float
    delta: float
    adaptive: bool

    def summarise(self, samples: Samples, offset: Any = 0.0) -> Estimate:
        """Return the samples' mean plus `offset`, with its sampling error."""
        rows = np.atleast_2d(samples.values)
        k = rows.shape[1]
        trace = np.sum(rows / k, axis=1) + offset
        errors = [standard_error(Samples(row, samples.changes)) for row in rows]
        stderr = np.broadcast_to(errors, trace.shape)
        if samples.changes is None:
            factor = critical_value(k, self.delta, self.adaptive)
        else:
            factor = critical_value(min(k, _MOST_DEPENDENT), self.delta)
        beyond = np.zeros((2, len(trace)))
        return Estimate(trace, stderr, factor * stderr, k, beyond).checked()

    def shortfall(self, trace: Array, radius: Array) -> Array:
        """Return by what factor independent samples must multiply to reach eps."""
        wanted = self.eps * abs(trace)
        ratio = np.divide(radius, wanted, np.full(len(wanted), 1e9), where=wanted > 0)
        return np.minimum(ratio, 1e9) ** 2

    def samples_needed(self, samples: Samples, offset: Any, least: int) -> Array:
        """Forecast how many independent samples with this spread would reach eps."""
        now = self.summarise(Samples(samples.values), offset)
        unit = self.shortfall(now.trace, now.stderr) * now.n_probes
        unit[now.stderr == 0] = 0
        sizes = np.unique(np.geomspace(least, 1000, 24).astype(int))
        factors = np.array([critical_value(k, self.delta, True) for k in sizes])
        enough = unit[:, None] * factors**2 <= sizes
        many = unit * factors[-1] ** 2
        return np.where(enough.any(axis=1), sizes[enough.argmax(axis=1)], many)


def remaining_change(earlier: Array, later: Array) -> Array:
    """Extrapolate how far a result is from its limit, given its last two changes.

    The results are at depths d/2, d/√2 and d. Summing a geometric series is exact if
    the error falls as a power of d, and errs on the high side if it falls
    exponentially. The last change is a floor, against stalls.
    """
    ratio = np.divide(
        later, earlier, np.full(len(later), 0.9), where=later < 0.9 * earlier
    )
    return later * np.maximum(1.0, ratio / (1 - ratio))
