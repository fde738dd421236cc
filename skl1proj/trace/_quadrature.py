"""Stochastic Lanczos quadrature, at a depth that a few pilot probes choose.

The pilot climbs a ladder of depths. At each rung it extrapolates the bias that is left,
and once that is small beside the sampling error, it asks what eigenvalues beyond its
nodes could still do. Coefficients f(T)e₁ have the shape (n_shifts, depth, probes).
"""

import math
from collections import deque
from typing import Self

import numpy as np

from skl1proj._parallel import blocks, n_threads, run
from skl1proj._typing import Array
from skl1proj.trace._interval import Correction, Samples, remaining_change
from skl1proj.trace._lanczos import FunctionOperator, Recurrence
from skl1proj.trace._methods import Hutchinson, dots
from skl1proj.trace._operator import EPS
from skl1proj.trace._reductions import Reduction
from skl1proj.trace._request import Request
from skl1proj.trace._rules import GaussRules, pad
from skl1proj.trace._unseen import enclose, lone_depth, unseen_effect

_DEPTHS = [round(4 * 2 ** (j / 4)) for j in range(37)]  # 4 to 2,048; two rungs are √2
LEAST_DEPTH = _DEPTHS[4]

_BIAS_SHARE = 0.25  # of the standard error: the Lanczos bias that is accepted
_BIAS_FLOOR = 1e-3  # of eps times the trace: a bias too small to chase
_REDUCED_FLOOR = 0.05  # the same after a reduction, which may leave no variance at all
_BOUND_SHARE = 0.2  # the same for a bound, which needs no margin of safety
_STALL_DEPTH = 32  # below this, a small bias may be a stall on clustered eigenvalues
_WITNESSES = 32  # the probes that are asked about unseen eigenvalues

_BIAS_SIDE = {"log": 0, "inverse": 1}  # the truth is below, or above, a Gauss rule

_LOOK_FOR_ZERO = {"log": 32, "inverse": math.inf}
"""The depth up to which a thorough pilot goes on while 0 could be an eigenvalue."""


class Pilot:
    """The first `count` probes of a reduction's operator, which find the depth.

    If `vectors` is not 0, the whole of f(A)v has to converge, and not only v'f(A)v, and
    the budget must keep that many further recurrences. A `thorough` pilot looks for an
    eigenvalue at zero even if a bound excludes one.

    Attributes
    ----------
    rules : GaussRules
        The probes' recurrences at the depth reached.
    forms : ndarray of shape (n_shifts, count)
        Their values of v'f(A)v.
    magnitude : ndarray of shape (n_shifts,)
        n times the root mean square of f over the spectrum.
    correction : Correction
        The depth, and the errors that it leaves.
    """

    def __init__(
        self,
        request: Request,
        reduction: Reduction,
        count: int,
        *,
        vectors: int = 0,
        thorough: bool = False,
    ) -> None:
        self.request, self.reduction, self.count = request, reduction, count
        self.vectors = vectors
        self.function, self.bounds = reduction.function, reduction.bounds
        thorough = thorough and not self.function.shifts.any()
        self.zero_depth = (
            _LOOK_FOR_ZERO.get(self.function.name or "", 0) if thorough else 0
        )
        self.overhead = request.A.n_matvecs
        self.searched = self.done = False
        self.rungs: deque[Array] = deque(maxlen=5)
        self.ladder: dict[int, Array] = {}  # the forms at each depth

        A = reduction.operator
        # The check of symmetry needs two probes in a panel, and a stored matrix takes
        # no longer for a few than for one.
        panels = count // 2 if A.matrix is None else -(-count // 8)
        self.threads = min(n_threads(A.n_jobs), panels)
        self.panels = run(
            lambda s: Recurrence(A, reduction.vectors(s.start, s.stop)),
            blocks(count, A.width, self.threads),
            self.threads,
        )

    @property
    def depth(self) -> int:
        """The rung reached."""
        return self.rungs[-1].shape[1] if self.rungs else 0

    @property
    def settled(self) -> bool:
        """Whether the depth is enough at every shift."""
        return bool(np.all(self.correction.settled))

    @property
    def samples(self) -> Samples:
        """The probes' estimates of the trace, less the reduction's offset."""
        return Samples(self.reduction.values(self.forms, self.rules.squares))

    @property
    def _harmless(self) -> Array:
        """An error that the interval can take in, and still come within eps."""
        trace = self.samples.values.mean(axis=1) + self.reduction.offset
        return _BOUND_SHARE * self.request.goal.eps * abs(trace)

    def deepen(self, max_depth: float, *, search: bool = True) -> Self:
        """Climb until the errors are small, or up to `max_depth`.

        With `search`, other recurrences may go deeper to rule out a pole.
        """

        def next_rung() -> int:
            products = self.request.budget.products - self.overhead
            most = min(max_depth, products // (self.count + self.vectors))
            rungs = (d for d in _DEPTHS if self.depth < d <= max(most, LEAST_DEPTH))
            return next(rungs, 0)

        if self.rungs and not self.done:
            self._judge(search, last=not next_rung())
        while not self.done and (depth := next_rung()):
            self._climb(depth)
            if all(panel.ended for panel in self.panels):
                self._conclude_at_breakdown()
            elif depth >= LEAST_DEPTH:
                self._judge(search, last=not next_rung())
        return self

    def shortcut(self) -> tuple[int, Array, Array]:
        """Return the least depth that will do for a log-determinant's other probes.

        Probes differ far less in what a shallow rule misses than in their values. So
        the pilot's mean gain from that depth to its own can stand for everyone's, as
        in multilevel Monte Carlo. Return that gain too, and a bound on its error.
        """
        goal, tolerance = self.request.goal, self._tolerance()
        eligible = self.function.name == "log" and self.settled
        for depth, forms in self.ladder.items():
            if not (eligible and _DEPTHS[2] <= depth < self.depth):
                continue
            gain = goal.summarise(Samples(self.forms - forms))
            error = 3 * gain.stderr
            if (error <= tolerance).all():
                rules = self.rules.cut(depth, self.count)
                if not unseen_effect(
                    rules, self.function, self.bounds, poles_only=True
                ).any():
                    return depth, gain.trace, error
        return self.correction.depth, 0 * tolerance, 0 * tolerance

    def _climb(self, depth: int) -> None:
        parts = run(lambda p: p.advance(depth).rules(), self.panels, self.threads)
        self.rules = rules = GaussRules.join(parts, depth)
        rung = rules.coefficients(self.function) * rules.squares
        if not self.rungs:
            # How far the result moves if the nodes are off by their rounding error. It
            # matters where f is small but its slope is not, like log near 1. In an
            # inner product of n equal terms the errors add up, and do not cancel.
            A = self.reduction.operator
            factor = 1 - max(EPS * max(64, A.n / 4), A.precision)
            moved = rules.coefficients(lambda x: self.function(factor * x + A.noise))
            self.jitter = _mean_norm(moved * rules.squares - rung)
        self.rungs.append(rung)
        self.forms = self.ladder[depth] = rung[:, 0].copy()
        self.magnitude = _mean_norm(rung)
        self.rounding = 64 * EPS * self.magnitude + self.jitter

    def _judge(self, search: bool, last: bool) -> None:
        """Set `correction` and `done` from the rungs so far."""
        compared = [r if self.vectors else r[:, :1] for r in list(self.rungs)[::2]]
        first, middle, now = (pad(r, compared[-1].shape[1]) for r in compared)
        bias = remaining_change(_mean_norm(middle - first), _mean_norm(now - middle))
        tolerance = np.maximum(self._tolerance(), 4 * self.rounding)
        small = (bias <= tolerance) & ~self._is_blind()
        looking = (
            self.depth < self.zero_depth
            and self.rules.weight(np.zeros(1))[0] > 0.1 * self.count
        )
        if not (last or self.searched or (small.all() and not looking)):
            return
        unseen = self._unseen()
        if search and not self.searched and np.isinf(unseen[:, small]).any():
            self._search()
            unseen = self._unseen()
        bounded = unseen.max(axis=0) <= np.maximum(4 * tolerance, self._harmless)
        self._conclude(self.depth, bias, unseen, small & bounded)
        hopeless = self.searched and np.isinf(unseen).any(axis=0)
        self.done = bool((small & (bounded | hopeless)).all()) and not looking

    def _unseen(self) -> Array:
        """Return the effect of unseen eigenvalues, as `Quadrature` should find it."""
        budget, witnesses = self.request.budget, 1
        if not self.vectors:
            most = self.reduction.first if budget.adaptive else _WITNESSES
            witnesses = min((budget.products - self.overhead) // self.depth, most)
        return unseen_effect(self.rules, self.function, self.bounds, witnesses)

    def _conclude_at_breakdown(self) -> None:
        """Accept the rules as exact: their nodes are eigenvalues, to rounding."""
        nodes, _ = self.rules.spectrum()
        poles = -self.function.shifts
        met = abs(nodes[:, None] - poles) <= 128 * EPS * abs(nodes).max()
        if met.any() and self.function.has_pole:
            self.function(poles[met.any(axis=0)])  # refuses a singular matrix
        # Later sign probes may meet eigenvectors to which these are orthogonal.
        depth = max(LEAST_DEPTH, *(panel.depth for panel in self.panels))
        none = np.zeros_like(self.rounding)
        self._conclude(depth, none, np.stack([none, none]), none == 0)
        self.done = True

    def _conclude(self, depth: int, bias: Array, unseen: Array, settled: Array) -> None:
        reduction = self.reduction
        error = reduction.bias + reduction.unseen.max(axis=0)
        # Gauss rules close in on these two from one side. That is worth using where the
        # bias is large, as the other end of the interval then stays tight.
        side = _BIAS_SIDE.get(self.function.name or "")
        self.one_sided_bias = np.zeros_like(unseen)
        if side is not None and not self.vectors and not settled.all():
            large = ~settled & (self.rules.ends[0] + self.function.shifts > 0)
            self.one_sided_bias[side], bias = bias * large, bias * ~large
        self.correction = Correction(
            offset=reduction.offset,
            bias=bias + self.rounding + reduction.bias,
            rounding=self.rounding,
            unseen=np.maximum(unseen + reduction.unseen, self.one_sided_bias),
            settled=settled & (error <= np.maximum(self._harmless, 4 * self.rounding)),
            depth=depth,
            overhead=self.overhead,
        )

    def _tolerance(self) -> Array:
        """Return the Lanczos bias to accept, from the error the run should end with."""
        goal, reduced = self.request.goal, self.reduction.rank > 0
        now = goal.summarise(self.samples, self.reduction.offset)
        share = _REDUCED_FLOOR if reduced and goal.adaptive else _BIAS_FLOOR
        floor = share * goal.eps * abs(now.trace)
        if self.vectors:  # the pilot cannot tell what deflation will gain
            return floor
        products = self.request.budget.products - self.reduction.rank
        affordable = 2 * self.depth * self.count <= products
        if self.depth < _STALL_DEPTH and affordable and not reduced:
            floor = 0 * floor
        final = np.full(len(floor), products // self.depth)
        if goal.adaptive:
            needed = self.count * goal.shortfall(now.trace, now.radius).max()
            final = np.minimum(final, max(self.reduction.first, needed))
        return np.maximum(floor, _BIAS_SHARE * now.stderr * np.sqrt(self.count / final))

    def _is_blind(self) -> Array:
        """Tell whether the nodes have yet to reach the eigenvalues at which f varies.

        Until then all depths agree, as for exp where it underflows, or beside a step.
        """
        before, now = self.rungs[-3], self.rungs[-1]
        if self.reduction.rank:  # it may well have taken all that varies
            return np.zeros(len(now), bool)
        if self.function.name:
            return np.count_nonzero(now, axis=(1, 2)) == 0
        spread = _mean_norm(now[:, 1:])  # in proportion to f's deviation over the nodes
        constant = spread <= 16 * self.depth * EPS * _mean_norm(now)
        return constant | (spread > 2 * _mean_norm(before[:, 1:]))

    def _search(self) -> None:
        """Tighten `bounds` until they exclude the poles.

        That takes several times the depth of the quadrature, so only two probes go, on
        half the products left. One goes deeper, but takes fewer products in all. So a
        fixed budget sends one, with all that is left, if that looks to be enough.
        They are Gaussian: signs miss the null vector of two equal rows half the time.
        """
        budget, reduction = self.request.budget, self.reduction
        left = budget.left - self.vectors * self.depth
        if not budget.adaptive and (needed := self._lone_depth()) <= left:
            most, step = min(left, _DEPTHS[-1]), math.ceil(needed / 12)
            count, depths = 1, [*range(int(0.9 * needed), most, step), most]
        else:
            products = min(left // 2, budget.spare)
            count, depths = 2, [d for d in _DEPTHS if self.depth < d <= products // 2]
        self.searched, before = True, budget.left
        # Their numbers lie past those of any vector of the reduction.
        first = 2 * reduction.operator.n
        lanczos = Recurrence(reduction.operator, reduction.sketch(first, first + count))
        for depth in depths:
            rules = lanczos.advance(depth).rules()
            self.function(np.array(rules.ends))  # refuses a singular matrix
            self.bounds = enclose(rules, self.function, self.bounds)
            unseen = self._unseen()
            if lanczos.ended or np.isfinite(unseen).all():
                break
        self.overhead += before - budget.left

    def _lone_depth(self) -> float:
        """Forecast the depth at which one probe would rule out f's pole at zero."""
        if not self.function.has_pole:
            return math.inf
        half = self.rules.cut(self.depth // 2, self.count)
        return lone_depth(half, self.rules, -self.function.shifts.min())


class Quadrature(Hutchinson):
    """Hutchinson's estimator of tr f(A), which carries on from the pilot's samples.

    `forms` has a row for each shift, and a last one for the probes' squared norms. With
    `shortcut`, the later probes may stop short of the pilot's depth.
    """

    def __init__(self, pilot: Pilot, shortcut: bool = False) -> None:
        self.pilot, self.reduction = pilot, pilot.reduction
        super().__init__(self.reduction.operator, self.reduction.probes)
        self.name, self.first = self.reduction.name, self.reduction.first
        self.correction, self.size = pilot.correction, pilot.count
        self.forms = np.vstack([pilot.forms, pilot.rules.squares])
        self.witnesses = {0: pilot.rules}
        self.gain = np.zeros(len(pilot.forms))
        if shortcut:
            found = self.correction
            depth, self.gain, error = pilot.shortcut()
            self.correction = found._replace(
                bias=found.bias + error,
                depth=depth,
                overhead=found.overhead + pilot.count * (found.depth - depth),
            )
            self.witnesses = {0: pilot.rules.cut(depth, pilot.count)}

    def grow(self, size: int) -> None:
        super().grow(size)
        if self.size >= _WITNESSES:
            return
        # More probes may meet an eigenvector that the pilot's missed.
        old, pilot = self.correction, self.pilot
        parts = [self.witnesses[start] for start in sorted(self.witnesses)]
        rules = GaussRules.join(parts).cut(old.depth, _WITNESSES)
        shallow = old.depth < pilot.correction.depth
        unseen = unseen_effect(rules, pilot.function, pilot.bounds, poles_only=shallow)
        unseen = np.maximum(
            unseen + self.reduction.unseen,
            old.unseen if shallow else pilot.one_sided_bias,
        )
        settled = old.settled & np.isfinite(unseen).all(axis=0)
        self.correction = old._replace(unseen=unseen, settled=settled)

    def block(self, start: int, stop: int) -> tuple[Array, float]:
        V = self.reduction.vectors(start, stop)
        rules = Recurrence(self.A, V).advance(self.correction.depth).rules()
        if start < _WITNESSES:
            self.witnesses[start] = rules
        forms = rules.coefficients(self.pilot.function)[:, 0] * rules.squares
        return np.vstack([forms + self.gain[:, None], rules.squares]), 0.0

    def samples(self, size: int) -> Samples:
        forms = self.forms[:, :size]
        return Samples(self.reduction.values(forms[:-1], forms[-1].real))


class ShiftedDiagonals(Hutchinson):
    """Hutchinson's estimator from whole vectors f(A + shift I)v, at several shifts."""

    A: FunctionOperator

    def block(self, start: int, stop: int) -> tuple[Array, Array]:
        V = self.probes(start, stop)
        terms = V * self.A.at_all_shifts(V)
        return terms.sum(axis=1), np.vstack([terms.sum(axis=2), dots(V.T, V.T)])


def _mean_norm(columns: Array) -> Array:
    """Return, for each shift, the mean length of the columns."""
    exponents = np.frexp(abs(columns).max(axis=(1, 2)))[1]
    scale = np.ldexp(1.0, np.clip(exponents, -1000, 1000))
    return scale * np.linalg.norm(columns / scale[:, None, None], axis=1).mean(axis=1)
