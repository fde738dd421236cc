"""Stochastic Lanczos quadrature, at a depth that a few pilot probes choose."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skl1proj._parallel import blocks, n_threads, run
from skl1proj._typing import Array
from skl1proj.trace._functions import evaluate
from skl1proj.trace._lanczos import Recurrence
from skl1proj.trace._methods import Hutchinson
from skl1proj.trace._operator import EPS, Operator, binary_scale
from skl1proj.trace._probes import Probes

_DEPTHS = [round(4 * 2 ** (j / 4)) for j in range(37)]  # 4 to 2,048; two rungs are √2
LEAST_DEPTH = _DEPTHS[4]

_SEARCH_FOR_ZERO = {"log": 32, "inverse": math.inf}
"""The depth up to which the pilot goes on while an eigenvalue could hide at or below 0.

One such eigenvalue can outweigh all others in the inverse. It moves the logarithm
little, but should be refused if that is cheap.
"""


class Pilot(NamedTuple):
    """What the first probes found."""

    depth: int
    forms: Array
    """Their samples v'f(A)v at that depth."""
    bias: float
    """An estimate, on the high side, of the trace's error from stopping there."""
    rounding: float
    """The part of `bias` that no depth removes."""
    magnitude: float
    """n times the root mean square of f over the spectrum."""
    settled: bool


def run_pilot(
    A: Operator,
    probes: Probes,
    function: Any,
    count: int,
    max_depth: int,
    tolerance: Callable[[Array, int], float],
    *,
    vectors: bool,
) -> Pilot:
    """Deepen `count` recurrences until the bias is within tolerance(forms, depth).

    With `vectors`, the whole of f(A)v has to converge, and not only v'f(A)v.
    """
    threads = min(n_threads(A.n_jobs), count // 2)  # the symmetry check needs pairs
    parts = blocks(count, A.width, threads)
    panels = run(lambda s: Recurrence(A, probes(s.start, s.stop)), parts, threads)
    squares = np.concatenate([panel.squares for panel in panels])
    search = 0 if callable(function) else _SEARCH_FOR_ZERO.get(function, 0)

    rungs: list[Array] = []
    for depth in (d for d in _DEPTHS if d <= max_depth):
        rungs.append(_coefficients(panels, function, depth, threads) * squares)
        forms, magnitude = rungs[-1][0], _mean_norm(rungs[-1])
        if len(rungs) == 1:
            shift = _rounding_shift(panels, function, squares, rungs[0])
        rounding = 64 * EPS * magnitude + shift
        if all(panel.ended for panel in panels):
            # Later sign probes may meet eigenvectors to which these are orthogonal.
            depth = max(LEAST_DEPTH, *(panel.depth for panel in panels))
            return Pilot(depth, forms, rounding, rounding, magnitude, True)
        if depth < LEAST_DEPTH:
            continue
        bias = _remaining_change([r if vectors else r[:1] for r in rungs[-5::2]])
        unseen = np.concatenate([panel.unseen_weight() for panel in panels]) @ squares
        searching = depth < search and unseen > 0.1 * count
        small = bias <= max(tolerance(forms, depth), 4 * rounding)
        small = small and not _is_blind(function, rungs[-3], rungs[-1])
        if small and not searching:
            break
    settled = small and not (searching and search == math.inf)
    return Pilot(depth, forms, bias + rounding, rounding, magnitude, bool(settled))


class Quadrature(Hutchinson):
    """Hutchinson's estimator of tr f(A), which carries on from the pilot's samples."""

    def __init__(
        self, A: Operator, probes: Probes, function: Any, pilot: Pilot
    ) -> None:
        super().__init__(A, probes)
        self.function, self.depth = function, pilot.depth
        self.forms, self.size = pilot.forms, len(pilot.forms)

    def _block(self, start: int, stop: int) -> tuple[Array, float]:
        lanczos = Recurrence(self.A, self.probes(start, stop)).advance(self.depth)
        return lanczos.coefficients(self.function)[0] * lanczos.squares, 0.0


def _coefficients(
    panels: list[Recurrence], function: Any, depth: int, threads: int
) -> Array:
    """Advance the panels, and return f(T)e₁ for all their columns."""
    parts = run(lambda p: p.advance(depth).coefficients(function), panels, threads)
    return np.hstack([_pad(part, depth) for part in parts])


def _rounding_shift(
    panels: list[Recurrence], function: Any, squares: Array, rung: Array
) -> float:
    """Return how far `rung` moves if the nodes are off by their rounding error.

    This matters where f is small but its slope is not, like the logarithm near 1.
    """
    A = panels[0].A
    # In an inner product of n equal terms the errors add up, and do not cancel.
    factor = 1 - max(EPS * max(64, A.n / 4), A.precision)
    moved = _coefficients(
        panels, lambda x: evaluate(function, factor * x), len(rung), 1
    )
    return _mean_norm(moved * squares - rung)


def _is_blind(function: Any, before: Array, now: Array) -> bool:
    """Tell whether the nodes have yet to reach the eigenvalues at which f varies.

    Until then all depths agree, as for exp where it underflows, or beside a step.
    """
    if not callable(function):
        return not now.any()
    spread = _mean_norm(now[1:])  # in proportion to f's deviation over the nodes
    constant = spread <= 16 * len(now) * EPS * _mean_norm(now)
    return constant or spread > 2 * _mean_norm(before[1:])


def _remaining_change(rungs: list[Array]) -> float:
    """Extrapolate how far results at depths d/2, d/√2 and d are from their limit.

    Summing a geometric series is exact if the error falls as a power of d, and errs on
    the high side if it falls exponentially. The last change is a floor, against stalls.
    """
    first, middle, last = (_pad(rung, len(rungs[-1])) for rung in rungs)
    earlier, later = _mean_norm(middle - first), _mean_norm(last - middle)
    ratio = later / earlier if later < 0.9 * earlier else 0.9
    return later * max(1.0, ratio / (1 - ratio))


def _pad(columns: Array, length: int) -> Array:
    return np.pad(columns, ((0, length - len(columns)), (0, 0)))


def _mean_norm(columns: Array) -> float:
    scale = binary_scale(columns)
    return scale * float(np.linalg.norm(columns / scale, axis=0).mean())
