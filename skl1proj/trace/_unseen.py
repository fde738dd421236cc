"""What eigenvalues that Lanczos has not found could do to a trace.

Ritz values reach the ends of the spectrum last. Under log or 1 / x, one eigenvalue
beyond them can carry the whole trace while successive depths agree. So each end has a
margin, from the last Ritz value out to where no eigenvalue can be. The margin stops

- where the probes would have noticed an eigenvector (`_threshold`);
- at a known bound, such as Gershgorin's for a stored matrix;
- at zero, if no Ritz value is negative: A is then taken for positive semidefinite,
  which makes a positive shift a lower bound.

If f has a pole in a margin, the interval is open on that side. If not, it reaches as
far as an eigenvalue at the margin's worst point could move the trace.
"""

import math
from typing import Protocol

import numpy as np
from scipy.special import gammaincinv

from skl1proj._typing import Array
from skl1proj.trace._functions import Function
from skl1proj.trace._rules import GaussRules

Bounds = tuple[float, float]

_MISS = 1e-3  # the chance that the probes all but miss a given eigenvector
_DISTANCES = 2.0 ** np.arange(-54, 4)  # in units of the spectrum's size


class Evidence(Protocol):
    """What Lanczos from `count` random vectors has learnt of a spectrum."""

    count: int

    @property
    def ends(self) -> Bounds:
        """The lowest and the highest Ritz value."""

    def weight(self, x: Array) -> Array:
        """Return the most that Σ (v'u)² can be for an eigenvector u at each point."""

    def reach(self, function: Function, point: float, bounds: Bounds) -> Array:
        """Return how far eigenvalues out to `point` could move the trace, by shift."""


def enclose(evidence: Evidence, function: Function, known: Bounds) -> Bounds:
    """Return the outer ends of the two margins."""
    lowest, highest = evidence.ends
    size, zero = max(-lowest, highest), _zero(evidence, function)
    low, high = (
        _edge(evidence, end, sign * size) for end, sign in [(lowest, -1), (highest, 1)]
    )
    low = max(low, known[0] - zero, -zero if lowest > -zero else -math.inf)
    return min(low, lowest), max(min(high, known[1] + zero), highest)


def unseen_effect(
    evidence: Evidence,
    function: Function,
    known: Bounds,
    witnesses: int = 1,
    *,
    poles_only: bool = False,
) -> Array:
    """Return how far down and up the trace could move, of shape (2, n_shifts).

    If more `witnesses` will be asked later, this forecasts their answer: together they
    rule out an eigenvector at a larger weight for each. With `poles_only`, finite
    effects are left at 0.
    """
    shifts, zero = function.shifts, _zero(evidence, function)
    effect = np.zeros((2, len(shifts)))
    if function.name == "sqrt":  # no eigenvalue counts for much at the slow end
        return effect
    bounds = enclose(evidence, function, known)
    forecast = min(0.1, 0.6 * _threshold(witnesses) / witnesses) * evidence.count
    threshold = max(_threshold(evidence.count), forecast)

    def possible(points: Array) -> Array:
        return evidence.weight(points) > threshold

    for end, edge in zip(evidence.ends, bounds, strict=True):
        points, infinite = _worst_points(function, end, edge, zero)
        live = possible(points) & ((points != end) | infinite)
        size = np.where(live & infinite, np.inf, 0)
        for point in [] if poles_only else np.unique(points[live & ~infinite]):
            chosen = live & ~infinite & (points == point)
            size[chosen] = evidence.reach(function, point, bounds)[chosen]
        halfway, last = function.explore(
            np.stack([(points + end) / 2, 0 * points + end]) + shifts
        )
        change = halfway - last if halfway.dtype.kind == "f" else 0 * shifts
        effect += np.where([~(change > 0), ~(change < 0)], size, 0)

    inside = (evidence.ends[0] < -shifts) & (-shifts < evidence.ends[1])
    if inside.any() and function.has_pole:
        effect[:, inside & possible(-shifts)] = np.inf
    return effect


def lone_depth(earlier: GaussRules, now: GaussRules, point: float) -> float:
    """Forecast the depth at which a single probe would rule out an eigenvalue there.

    Beyond the spectrum, the weight falls geometrically with the depth.
    """
    before, after = (r.weight(np.array([point]))[0] / r.count for r in (earlier, now))
    if not 0 < after < before:
        return math.inf
    rate = math.log(before / after) / (now.depth - earlier.depth)
    return now.depth + max(0.0, math.log(after / _threshold(1))) / rate


def _zero(evidence: Evidence, function: Function) -> float:
    lowest, highest = evidence.ends
    return function.A.zero(max(-lowest, highest, function.A.norm))


def _threshold(count: int) -> float:
    """Return the weight under which Σ (v'u)², a chi-squared variable, rarely falls."""
    return 2 * gammaincinv(count / 2, _MISS)


def _edge(evidence: Evidence, end: float, size: float) -> float:
    """Return the nearest point past `end` from which on no eigenvector is possible."""
    points = end + size * _DISTANCES
    for _ in range(2):  # the weight falls steadily beyond the last Ritz value
        ruled_out = evidence.weight(points) <= _threshold(evidence.count)
        first = ruled_out.argmax() if ruled_out.any() else len(points) - 1
        points = np.linspace(points[max(first - 1, 0)], points[first], 33)
    return float(points[-1])


def _worst_points(
    function: Function, end: float, edge: float, zero: float
) -> tuple[Array, Array]:
    """Find, for each shift, where in a margin f is furthest from its value at `end`.

    Return the points, as eigenvalues of A, and whether f is infinite there. A grid
    closes in on each, so a callable's pole is found wherever it is.
    """
    shifts = function.shifts[:, None]
    rows, last = np.arange(len(shifts)), function.explore(end + shifts)
    inner, outer = np.full(len(shifts), end), np.full(len(shifts), edge)
    for _ in range(15):
        grid = np.linspace(inner, outer, 33, axis=1)
        change = np.nan_to_num(
            abs(function.explore(grid + shifts) - last), posinf=np.inf
        )
        best = change.argmax(axis=1)
        points, infinite = grid[rows, best], np.isinf(change[rows, best])
        if ((points == edge) | (points == end) | infinite).all():
            break
        inner, outer = (
            grid[rows, np.maximum(best - 1, 0)],
            grid[rows, np.minimum(best + 1, 32)],
        )
    poles = -function.shifts
    near = (min(end, edge) - zero <= poles) & (poles <= max(end, edge) + zero)
    if near.any() and function.has_pole:
        return np.where(near, poles, points), infinite | near
    return points, infinite
