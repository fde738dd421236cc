"""What eigenvalues that Lanczos has not found could do to a trace.

Ritz values reach the ends of the spectrum last. Under log or 1 / x, one eigenvalue
beyond them can carry the whole trace while successive depths agree. So each end has a
*margin*, from the last Ritz value out to where no eigenvalue can be. The margin stops

- where the probes would have noticed an eigenvector (`least_weight`), or
- at a known bound: Gershgorin's for a stored matrix, or zero if the user has stated
  that A is positive semidefinite.

If f has a pole in a margin, the interval is open on that side. If not, it reaches as
far as an eigenvalue at the margin's worst point could move the trace.

References
----------
Van Dorsselaer, Hochstenbach and van der Vorst, "Computing probabilistic bounds for
extreme eigenvalues of symmetric matrices with the Lanczos method", 1999.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import gammaincinv

from skl1proj._typing import Array
from skl1proj.trace._operators.operator import binary_scale
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.rules import GaussRules
from skl1proj.trace._sampling.errors import PILOT_STDERRS

Bounds = tuple[float, float]

_MISS = 1e-3  # the chance that the probes all but miss a given eigenvector
_DISTANCES = 2.0 ** np.arange(-54, 4)  # to try past an end, in units of A's norm
# The pilot forecasts what the later probes will rule out, but their weights will differ
# from its own. So it counts on only a share of the weight that they should rule out,
# and on no more than a fixed weight for each probe. Larger values stop the pilot
# sooner, at the risk that the later probes leave the interval open.
_FORECAST_SHARE, _MOST_WEIGHT = 0.6, 0.1
_GRID_SIZE = 32  # the pieces in each round of a search that closes in on a point
_ROUNDS = 15  # each is 16 times as fine as the last, so these reach the last digit


class Evidence(Protocol):
    """What Lanczos from `count` random vectors has learnt of a spectrum."""

    @property
    def count(self) -> int:
        """The number of those vectors."""

    @property
    def ends(self) -> Bounds:
        """The lowest and the highest Ritz value."""

    def most_weight(self, x: Array) -> Array:
        """Return the most that Σ (v'u)² can be for an eigenvector u at each point."""


def least_weight(count: int) -> float:
    """Return the weight under which Σ (v'u)², a chi-squared variable, rarely falls."""
    return 2 * gammaincinv(count / 2, _MISS)


def enclose(evidence: Evidence, integrand: Integrand, known: Bounds) -> Bounds:
    """Return the outer ends of the two margins."""
    lowest, highest = evidence.ends
    size, zero = max(-lowest, highest), _zero_threshold(evidence, integrand)
    low = max(_edge(evidence, lowest, -size), known[0] - zero)
    high = min(_edge(evidence, highest, size), known[1] + zero)
    return min(low, lowest), max(high, highest)


def unseen_in_rules(
    rules: GaussRules, integrand: Integrand, known: Bounds, later_probes: int = 1
) -> Array:
    """Return how far down and up the trace could move, of shape (2, n_outputs).

    The more probes there are, the less likely it is that they all miss an eigenvector,
    so the more they rule out at one depth. If `later_probes` will be run to this depth,
    the result is a forecast of their answer.
    """
    each = min(
        _MOST_WEIGHT, _FORECAST_SHARE * least_weight(later_probes) / later_probes
    )
    effect = partial(_radau_gap, rules, integrand)
    return unseen_effect(rules, integrand, known, effect, each * rules.count)


def open_sides(evidence: Evidence, integrand: Integrand, known: Bounds) -> Array:
    """Return infinity where a pole is not ruled out, and else zero."""
    return unseen_effect(evidence, integrand, known, lambda *_: np.zeros(1))


def unseen_effect(
    evidence: Evidence,
    integrand: Integrand,
    known: Bounds,
    effect_at: Callable[[float, Bounds], Array],
    threshold: float = 0.0,
) -> Array:
    """Return how far down and up the trace could move, of shape (2, n_outputs).

    `effect_at(point, margins)` gives the effect of eigenvalues out to a point where the
    integrand is finite. An eigenvector whose weight is under `threshold` is ruled out.
    """
    zero = _zero_threshold(evidence, integrand)
    margins = enclose(evidence, integrand, known)
    threshold = max(least_weight(evidence.count), threshold)
    effect = np.zeros((2, len(integrand)))
    for end, edge in zip(evidence.ends, margins, strict=True):
        points, infinite = _worst_points(integrand, end, edge, zero)
        possible = evidence.most_weight(points) > threshold
        size = np.where(possible & infinite, np.inf, 0)
        finite = possible & ~infinite & (points != end)
        for point in np.unique(points[finite]):
            size = np.where(finite & (points == point), effect_at(point, margins), size)
        pair = np.stack([(points + end) / 2, np.full_like(points, end)], axis=1)
        halfway, last = integrand.explore(pair).T
        change = np.where((halfway - last).imag == 0, (halfway - last).real, 0)
        effect += np.where([~(change > 0), ~(change < 0)], size, 0)

    poles = integrand.negated_shifts
    inside = (evidence.ends[0] < poles) & (poles < evidence.ends[1])
    if (inside := inside & integrand.has_pole).any():
        effect[:, inside & (evidence.most_weight(poles) > threshold)] = np.inf
    return effect


def _radau_gap(
    rules: GaussRules, integrand: Integrand, point: float, margins: Bounds
) -> Array:
    """Return how far eigenvalues out to `point` could move each output.

    For log, 1 / x and their like, the Gauss rule and the Gauss-Radau rule with a node
    at that point lie on opposite sides of v'f(A)v.
    """
    radau = rules.radau(point)
    points = np.clip(radau.points, *margins)
    live = np.flatnonzero(rules.bands[1, -1])  # the other rules are exact
    points[live, abs(points[live] - point).argmin(axis=1)] = point
    values = radau._replace(points=points).evaluate(integrand.explore)
    if np.isnan(values).any():  # the node at the other end has left f's domain
        inner = radau._replace(points=np.clip(points, *rules.ends))
        values = np.where(np.isnan(values), inner.evaluate(integrand.explore), values)
    gaps = abs(radau.sum(values) - rules.integrate(integrand.explore))
    scale = binary_scale(np.nan_to_num(gaps, posinf=0), axis=1)
    spread = scale * np.std(gaps / scale[:, None], axis=1, ddof=1)
    most = gaps.mean(axis=1) + PILOT_STDERRS * spread / math.sqrt(rules.count)
    # An eigenvalue counts as one in the trace, however little the probes weigh it.
    share = min(1.0, rules.most_weight(np.array([point]))[0] / rules.count)
    return np.where(np.isnan(most), np.inf, most / share)


def _zero_threshold(evidence: Evidence, integrand: Integrand) -> float:
    lowest, highest = evidence.ends
    return integrand.A.zero_threshold(max(-lowest, highest, integrand.norm))


def _edge(evidence: Evidence, end: float, size: float) -> float:
    """Return the nearest point past `end` from which on no eigenvector is possible."""
    points = end + size * _DISTANCES
    for _ in range(2):  # the weight falls steadily beyond the last Ritz value
        ruled_out = evidence.most_weight(points) <= least_weight(evidence.count)
        first = ruled_out.argmax() if ruled_out.any() else len(points) - 1
        points = np.linspace(points[max(first - 1, 0)], points[first], _GRID_SIZE + 1)
    return float(points[-1])


def _worst_points(
    integrand: Integrand, end: float, edge: float, zero: float
) -> tuple[Array, Array]:
    """Find where in a margin each output is furthest from its value at `end`.

    Return the points, and whether the output is infinite there. A grid closes in on
    each point, so a callable's pole is found wherever it is.
    """
    poles = integrand.negated_shifts
    at_pole = (min(end, edge) - zero <= poles) & (poles <= max(end, edge) + zero)
    at_pole &= integrand.has_pole
    rows, last = np.arange(len(poles)), integrand.explore(np.array([end]))
    inner, outer = np.full(len(poles), end), np.full(len(poles), edge)
    for _ in range(_ROUNDS):
        grid = np.linspace(inner, outer, _GRID_SIZE + 1, axis=1)
        change = np.nan_to_num(abs(integrand.explore(grid) - last), posinf=np.inf)
        best = change.argmax(axis=1)
        points, infinite = grid[rows, best], np.isinf(change[rows, best])
        if ((points == edge) | (points == end) | infinite | at_pole).all():
            break
        inner = grid[rows, np.maximum(best - 1, 0)]
        outer = grid[rows, np.minimum(best + 1, _GRID_SIZE)]
    return np.where(at_pole, poles, points), infinite | at_pole
