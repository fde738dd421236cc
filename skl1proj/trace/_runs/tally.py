"""The estimate from the samples so far, and how many more to take."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._quadrature.assessment import Assessment
from skl1proj.trace._runs.choices import turns_exact
from skl1proj.trace._runs.prices import USUAL_BUDGET
from skl1proj.trace._runs.request import Request
from skl1proj.trace._sampling.diagonal import Diagonal
from skl1proj.trace._sampling.errors import TRACE_ROUNDINGS, ErrorBudget, TraceEstimate
from skl1proj.trace._sampling.interval import check_no_overflow, ratio, real_if_close
from skl1proj.trace._sampling.methods import Sampler

History = dict[int, TraceEstimate]
"""The estimates by the products behind each; the last is the answer."""

# A round of probes aims a tenth past the forecast, so that it is likely to be the last.
_OVERSHOOT = 1.1
# It adds at least a quarter, since each look is a chance to stop on a low spread. It at
# most doubles, since the forecast may be too high.
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2


@dataclass(frozen=True)
class Tally:
    """What a sampler had found after `size` products with A, or with f(A)."""

    request: Request
    sampler: Sampler
    size: int
    overhead: int
    """The products with A that gave no samples: those of bases, searches and checks."""
    unit_cost: int = 1
    """The products with A for each unit of `size`."""
    quadrature: Assessment | None = None
    """For a function: its basis, and the errors that no samples remove."""

    @property
    def rank(self) -> int:
        """The rank of a function's basis."""
        return self.quadrature.reduction.rank if self.quadrature else 0

    @cached_property
    def is_accurate(self) -> Array:
        """For each output, whether only the sampling error still matters."""
        if self.quadrature:
            return self.quadrature.is_accurate
        return np.ones(len(self.request.offset), bool)

    @cached_property
    def estimate(self) -> TraceEstimate:
        """The trace and its errors."""
        request, A, found = self.request, self.request.A, self.quadrature
        offset, errors, limits = request.offset, ErrorBudget(), (-np.inf, np.inf)
        if found:
            limits = offset + A.n * found.reduction.target.limits
            offset, errors = offset + found.reduction.offset, found.errors
        mean = request.goal.mean(self.sampler.samples(self.size), offset)
        scale = self._scale(mean.value)
        errors = errors._replace(
            sampling=mean.radius,
            rounding=errors.rounding + TRACE_ROUNDINGS * A.precision * scale,
            noise=A.meter.noise.level * scale,
        )
        known = errors.quadrature + errors.shortcut + errors.rounding
        known = np.atleast_2d(known).max(axis=0)
        check_no_overflow(abs(mean.value) + mean.radius + known)
        trace = real_if_close(mean.value, known)
        return TraceEstimate(trace, errors, mean.stderr, mean.count, limits)

    def _scale(self, trace: Array) -> Array:
        """Return the size of the terms that were summed, which sets their rounding."""
        A = self.sampler.A
        return np.maximum(abs(trace), math.sqrt(A.n) * A.meter.largest_product)

    @cached_property
    def overrun(self) -> Array:
        """The interval's radius over the one wanted, for each output."""
        goal, estimate = self.request.goal, self.estimate
        errors, tolerance = estimate.errors, goal.tolerance(estimate.trace)
        # No number of samples mends an interval that is wide for want of depth.
        radius = np.where(self.is_accurate, estimate.radius, errors.sampling)
        # A trace of zero is never within eps of itself, but is as well known as it can
        # be once only a bias stands in the way that is tiny beside the summed terms.
        bias = estimate.bias.min(axis=0)
        rounding = self.quadrature.rounding if self.quadrature else 0
        tiny = np.maximum(
            goal.eps * self._scale(estimate.trace), TRACE_ROUNDINGS * rounding
        )
        is_zero = (np.maximum(errors.sampling, tolerance / 2) <= bias) & (bias <= tiny)
        return np.where(is_zero, 0, ratio(radius, tolerance))

    @cached_property
    def products_needed(self) -> Array:
        """A forecast of the products with A that each output's samples still need."""
        goal, estimate, sampler = self.request.goal, self.estimate, self.sampler
        tolerance = goal.tolerance(estimate.trace)
        bias = np.where(self.is_accurate, estimate.bias.max(axis=0), 0)
        # A larger budget would also let the quadrature go deeper. So, but for rounding
        # and noise, the bias is taken to use at most half of the tolerance.
        rounding = estimate.errors.rounding + estimate.errors.noise
        room = tolerance - np.minimum(bias, rounding + tolerance / 2)
        deviation = estimate.sampling_stderr * math.sqrt(estimate.n_probes)
        least = sampler.first_round // sampler.multiple
        size = sampler.multiple * goal.samples_needed(deviation, room, least)
        return np.maximum(size - self.size, 0) * self.unit_cost

    @property
    def most_size(self) -> int:
        """The largest size that the budget pays for.

        Every probe is charged the full depth, even if its recurrence breaks down early.
        What that saves depends on the number of threads, and the result must not.
        """
        most = (self.request.budget - self.overhead) // self.unit_cost
        if self.sampler.stores_vectors:
            most = min(most, self.request.A.n - 1)
        return most - most % self.sampler.multiple

    @property
    def has_first_round(self) -> bool:
        """Whether the samples are enough to trust their spread, or all there can be."""
        return self.size >= min(self.sampler.first_round, self.most_size)

    @property
    def converged(self) -> Array:
        """For each output, whether the run has done what was asked of it."""
        if not self.request.goal.adaptive:
            return self.is_accurate
        return self.is_accurate & (self.has_first_round and self.overrun <= 1)

    def diagonal(self) -> Diagonal:
        """Return the diagonal. Each entry takes its share of the trace's bias."""
        values, stderr = self.sampler.diagonal()
        values = values + self.request.diagonal_offset[:, None]
        self.request.A.check_finite(values)
        bias = self.estimate.bias.max(axis=0)[:, None] / self.request.A.n
        return Diagonal(values, np.hypot(stderr, bias))


def grown_size(tally: Tally) -> int:
    """Return the size after one more round. The error falls as its square root."""
    growth = np.clip(_OVERSHOOT * tally.overrun.max() ** 2, _LEAST_GROWTH, _MOST_GROWTH)
    multiple = tally.sampler.multiple
    return math.ceil(tally.size * growth / multiple) * multiple


def larger_size(tally: Tally) -> int:
    """Return the sampler's size after the next round, or 0 if none is to follow."""
    request = tally.request
    if not request.goal.adaptive:
        return tally.most_size if tally.size < tally.most_size else 0
    if request.may_turn_exact and not tally.is_accurate.all():
        return 0  # no probes would make this converge
    if not tally.has_first_round:
        size = tally.sampler.first_round
    elif tally.overrun.max() > 1:
        size = grown_size(tally)
    else:
        return 0
    size = min(size, tally.most_size)
    step = (size - tally.size) * tally.unit_cost
    to_finish = max(step, tally.products_needed.max() if tally.size else 0)
    is_overtime = request.is_timed and request.A.n_matvecs >= USUAL_BUDGET
    if is_overtime and to_finish > request.left:
        return 0  # minutes more would not be enough
    return 0 if step <= 0 or turns_exact(request, step, to_finish, tally.rank) else size


def record(tally: Tally, history: History) -> None:
    """Add an estimate to the history, and show it if the user asked for progress."""
    A, estimate = tally.request.A, tally.estimate
    if history.get(A.n_matvecs) is estimate:
        return
    history[A.n_matvecs] = estimate
    worst = tally.overrun.argmax()
    trace, radius = estimate.trace[worst], estimate.radius[worst]
    A.meter.say(f"{trace:.6g} +/- {radius:.2g} from {estimate.n_probes} probes")
