"""A run for tr f(A), by Lanczos quadrature.

It has a reduction, which at first is none (`_reductions`), and a pilot on the operator
that the reduction leaves (`_pilot`). After each step of the pilot, `_assess` draws up
the error budget and sets up the sampler that would carry on from there. A new basis
starts a new pilot.
"""

import math

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._allowances import Allowances, allowances
from skl1proj.trace._basis_plan import FIRST_RANK, BasisPlanner
from skl1proj.trace._errors import ErrorBudget, Estimate
from skl1proj.trace._forecasts import Spectrum
from skl1proj.trace._function_operator import AllOutputs, FunctionOperator
from skl1proj.trace._integrand import Integrand
from skl1proj.trace._interval import Samples, ratio
from skl1proj.trace._methods import METHODS, Hutchinson, XNysTrace
from skl1proj.trace._operator import BLOCK_ENTRIES, EPS
from skl1proj.trace._pilot import DEPTHS, LEAST_DEPTH, Pilot
from skl1proj.trace._poles import plan_search, search
from skl1proj.trace._policy import Action, Cost, Status, Step
from skl1proj.trace._quadrature import (
    WITNESSES,
    DepthError,
    Quadrature,
    Rung,
    depth_error,
    measure,
    rounding_error,
)
from skl1proj.trace._reductions import (
    BLOCK,
    OUTLYING,
    REDUCTIONS,
    Krylov,
    Nystrom,
    Reduction,
)
from skl1proj.trace._request import Request
from skl1proj.trace._run import Run
from skl1proj.trace._unseen import Bounds, open_sides, unseen_in_rules

_FEW_PROBES = 4  # in a pilot whose work may be thrown away
_MOST_PROBES = 16  # in any other pilot
_GROWTH_WITH_BASIS = 1.35  # of a round; few samples overstate how many more are needed
_TRUTH_IS_ABOVE = {"log": False, "inverse": True}  # a Gauss rule, for a definite A


class FunctionRun(Run):
    """Stochastic Lanczos quadrature, with a basis where that pays."""

    def __init__(self, request: Request, integrand: Integrand) -> None:
        super().__init__(request)
        self.method = METHODS.get(request.method, Hutchinson)
        self.whole_vectors = request.diagonal or self.method is not Hutchinson
        self.is_named_basis = request.method in REDUCTIONS
        self.is_auto = request.method == "auto" and self.goal.adaptive
        self.is_auto &= not self.whole_vectors
        # Whole vectors are sampled afresh, so the budget must keep some recurrences.
        self.reserved = self.method.least if self.whole_vectors else 0
        least = (2 + self.reserved) * LEAST_DEPTH
        self.budget.require(2 * FIRST_RANK if self.is_named_basis else least)
        self._start(Reduction(integrand, request.probes))

    def _start(self, reduction: Reduction) -> None:
        """Begin again, on the operator that this reduction leaves."""
        A = self.request.A
        self.reduction, self.integrand = reduction, reduction.integrand
        self.offset = A.n * self.request.offset + reduction.offset
        self.bounds = reduction.bounds
        self.before_pilot = A.n_matvecs  # the products of the basis and of searches
        self.count = self._pilot_size()
        self.pilot: Pilot | None = None
        self.rungs: list[Rung] = []
        self.has_searched = self.is_sampling = False

    def _pilot_size(self) -> int:
        """Return the number of probes in the pilot.

        A fixed budget is shared out so that both they and their depth grow with it.
        """
        left, most = self.budget.left, _MOST_PROBES
        if self.goal.adaptive and (self.is_auto or self.is_named_basis):
            return min(_FEW_PROBES, left // LEAST_DEPTH)
        if self.whole_vectors:
            most = _FEW_PROBES
        fitting = max(BLOCK_ENTRIES // self.request.A.n, _FEW_PROBES)
        return max(2, min(left // 64, math.isqrt(left) // 4, most, fitting))

    # Steps

    def take(self, step: Step) -> None:
        if step.action is Action.GO_DEEPER:
            self._go_deeper(step.size)
        elif step.action is Action.RULE_OUT_POLE:
            self._rule_out_pole(step.size)
        elif step.action is Action.GROW_BASIS:
            self._grow_basis(step.method, step.size)
        else:
            self._add_probes(step.size)

    def _go_deeper(self, depth: int) -> None:
        reduction = self.reduction
        if self.pilot is None:
            self.pilot = Pilot(reduction.operator, reduction.vectors, self.count)
        for rung in DEPTHS[len(self.rungs) : DEPTHS.index(depth) + 1]:
            rules = self.pilot.advance(rung)
            self.rungs.append(measure(rules, self.integrand, self.whole_vectors))
        self.is_exact_rule = self.pilot.ended
        self._assess()

    def _rule_out_pole(self, products: int) -> None:
        def is_enough(bounds: Bounds) -> bool:
            return bool(np.isfinite(self._unseen(bounds)).all())

        rules, left = self.rungs[-1].rules, self.budget.left
        plan = plan_search(rules, self.reduction, products, self.goal.adaptive)
        self.bounds = search(self.reduction, *plan, is_enough)
        self.before_pilot += left - self.budget.left
        self.has_searched = True
        self._assess()

    def _grow_basis(self, name: str, rank: int) -> None:
        reduction, self.pilot = self.reduction, None
        if not reduction.rank:
            reduction = REDUCTIONS[name](reduction.target, self.request.probes)
        reduction.extend(rank)
        self._start(reduction)

    def _add_probes(self, size: int) -> None:
        sampler, before = self.sampler, self.sampler.size
        self.is_sampling, self.pilot = True, None
        sampler.extend(size)
        if isinstance(sampler, Quadrature) and before < WITNESSES:
            # More probes may meet an eigenvector that the pilot's missed.
            rules = sampler.witnesses()
            if sampler.depth < self.rungs[-1].rules.depth:
                poles = open_sides(rules, self.integrand, self.bounds)
                self.unseen = np.maximum(self.unseen, poles)
            else:
                self.unseen = unseen_in_rules(rules, self.integrand, self.bounds)
            self._tally()

    # The error budget

    def _assess(self) -> None:
        """Judge the pilot's last rung, and set up the sampler that would follow it."""
        rung, reduction = self.rungs[-1], self.reduction
        self.rounding = rounding_error(self.rungs, self.integrand, reduction.operator)
        self.error = error = self._depth_error()
        samples = Samples(reduction.values(error.forms, rung.rules.squares))
        self.allowed: Allowances = allowances(
            self.goal,
            self.goal.mean(samples, self.offset),
            self.rounding,
            depth=rung.rules.depth,
            products=self.budget.products - reduction.rank,
            least_samples=reduction.first,
            has_basis=reduction.rank > 0,
            whole_vectors=self.whole_vectors,
        )
        excess = np.maximum(
            ratio(error.estimated, self.allowed.estimated),
            ratio(error.bounded, self.allowed.jumps),
        )
        # With a basis, f may well be constant on all that is left.
        self.excess = np.where(error.is_blind & (not reduction.rank), math.inf, excess)

        # Unseen eigenvalues are dear to judge, and matter only once the rest is small.
        self.unseen = np.zeros((2, len(excess)))
        may_be_last = self.excess.max() <= 1 or self.has_searched or not self._deeper()
        if may_be_last and not self.is_exact_rule:
            self.unseen = self._unseen(self.bounds)
        self.unseen_excess = ratio(
            np.nan_to_num(self.unseen, posinf=0).max(axis=0), self.allowed.unseen
        )
        self.shortcut_error = np.zeros(len(excess))
        self._tally()
        self._set_up_sampler()
        self._tally()

    def _depth_error(self) -> DepthError:
        error = depth_error(self.rungs, self.integrand)
        if not self.is_exact_rule:
            return error
        # The nodes are eigenvalues, to rounding.
        nodes, poles = self.rungs[-1].rules.nodes.points, self.integrand.zeros
        met = abs(nodes.reshape(-1, 1) - poles) <= 128 * EPS * abs(nodes).max()
        if (singular := met.any(axis=0) & self.integrand.has_pole).any():
            self.integrand(poles[singular])  # refuses a singular matrix
        none = np.zeros(len(poles))
        return error._replace(estimated=none, is_blind=none > 0)

    def _unseen(self, bounds: Bounds) -> Array:
        """Forecast the effect of unseen eigenvalues, as the sampler will find it."""
        rules, later = self.rungs[-1].rules, 1
        if not self.whole_vectors:
            most = self.reduction.first if self.goal.adaptive else WITNESSES
            later = min((self.budget.products - self.before_pilot) // rules.depth, most)
        return unseen_in_rules(rules, self.integrand, bounds, later)

    def _tally(self) -> None:
        """Gather the terms into `errors`, and say which outputs are accurate."""
        reduction, error = self.reduction, self.error
        basis_error = reduction.bias + reduction.unseen.max(axis=0)
        self.basis_excess = ratio(basis_error, self.allowed.basis)
        worst = np.max([self.excess, self.unseen_excess, self.basis_excess], axis=0)
        self.is_accurate = (worst <= 1) & np.isfinite(self.unseen).all(axis=0)

        # Gauss rules close in on log and 1 / x from one side. Where the error is large,
        # that keeps the other end of the interval tight.
        estimated = np.tile(error.estimated, (2, 1))
        is_definite = self.rungs[-1].rules.ends[0] > self.integrand.zeros
        for i in np.flatnonzero(~self.is_accurate & is_definite):
            name = self.integrand.names[i]
            if name in _TRUTH_IS_ABOVE and not self.whole_vectors:
                estimated[0 if _TRUTH_IS_ABOVE[name] else 1, i] = 0
        self.errors = ErrorBudget(
            quadrature=estimated + error.bounded + self.shortcut_error + reduction.bias,
            unseen=self.unseen + reduction.unseen,
            rounding=self.rounding,
        )

    # The sampler

    def _set_up_sampler(self) -> None:
        rung, request = self.rungs[-1], self.request
        self.depth = self.unit_cost = rung.rules.depth
        self.overhead = self.before_pilot + self.count * self.depth
        if not self.whole_vectors:
            self.depth, gain, self.shortcut_error = self._shortcut()
            self.sampler = Quadrature(
                self.reduction, rung.rules, self.error, self.depth, gain
            )
            self.unit_cost = self.depth
            self.overhead -= self.count * self.depth  # the pilot's probes are samples
            return

        if self.method is XNysTrace and rung.forms.imag.any():
            raise ValueError(
                "method='xnystrace' needs function(A) to be positive semidefinite, "
                "but function has complex values. Use method='xtrace'."
            )
        fA = FunctionOperator(self.integrand, self.depth, self.budget.vectors)
        error = self.error.estimated[0] + self.rounding[0]
        fA.precision = max(fA.precision, error / (rung.magnitude[0] or 1))
        method = AllOutputs if len(self.integrand) > 1 else self.method
        self.sampler = method(fA, request.probes, request.diagonal)
        self.unit_cost *= fA.passes
        self.budget.require(self.reserved * self.unit_cost)

    def _shortcut(self) -> tuple[int, Array, Array]:
        """Return the least depth that will do for the later probes.

        Probes differ far less in what a shallow rule misses than in their values. So
        the pilot's mean gain from that depth to its own can stand for everyone's, as
        in multilevel Monte Carlo. Return that gain too, and a bound on its error.
        """
        last, none = self.rungs[-1], np.zeros(len(self.integrand))
        adaptive = self.is_auto or (self.is_named_basis and self.goal.adaptive)
        eligible = adaptive and self.is_accurate.all() and not self.error.jumps
        if not eligible or self.is_exact_rule:
            return last.rules.depth, none, none
        # The later probes will not be deep enough to confirm the pilot's forecast.
        unseen = unseen_in_rules(last.rules, self.integrand, self.bounds)
        if (unseen <= self.allowed.unseen).all():
            for rung in self.rungs[:-1]:
                gain = self.goal.mean(Samples(last.forms - rung.forms))
                error = 3 * gain.stderr
                if (error <= self.allowed.estimated).all() and not open_sides(
                    rung.rules, self.integrand, self.bounds
                ).any():
                    self.unseen = unseen
                    return rung.rules.depth, gain.value, error
        return last.rules.depth, none, none

    def _deviation(self, estimate: Estimate) -> Array:
        """Cap the samples' spread, which a few probes can overstate, by the spectrum's."""
        deviation, rung = super()._deviation(estimate), self.rungs[-1]
        if self.is_sampling:
            return deviation
        gaussian = self.request.probes.distribution == "gaussian"
        size = rung.magnitude if gaussian else rung.spread
        return np.minimum(deviation, size * math.sqrt(2 / self.request.A.n))

    # What the policy is told

    def status(self) -> Status:
        reduction, rank = self.reduction, self.reduction.rank
        common = {"rank": rank, "spent": self.request.A.n_matvecs}
        common["left"] = self.budget.left
        if not self.rungs:
            wanted = reduction.leaves_outliers or (self.is_named_basis and not rank)
            return Status(
                quadrature=math.inf,
                has_outliers=wanted,
                deeper=self._deeper(),
                basis=self._basis_against_bias(wanted) if wanted else None,
                exact=self._exact(),
                **common,
            )

        is_accurate = bool(self.is_accurate.all())
        is_open = np.isinf(self.unseen).any(axis=0) & (self.excess <= 1)
        has_outliers = not is_accurate and self._has_outliers()
        growth = _GROWTH_WITH_BASIS if rank else 2
        sampling, probes = self._sampling(self.prices.deflation(rank), growth)
        if is_accurate:
            basis = self._basis_against_variance() if probes else None
        else:
            basis = self._basis_against_bias(has_outliers)
        return Status(
            sampling=sampling,
            quadrature=self.excess.max(),
            unseen=self.unseen_excess.max(),
            basis_error=self.basis_excess.max(),
            pole_is_possible=bool(is_open.any()),
            has_outliers=has_outliers,
            depth=self.rungs[-1].rules.depth,
            deeper=self._deeper(),
            search=self._search(),
            basis=basis,
            probes=probes,
            exact=self._exact(),
            **common,
        )

    def _first_round(self, depth: int) -> Cost:
        """Return the cost of the pilot and the least samples, at this depth."""
        samples = self.method.first + self.count if self.whole_vectors else 0
        samples = samples or max(self.reduction.first, self.count)
        done = self.count * self.rungs[-1].rules.depth if self.rungs else 0
        products = samples * depth - done
        return Cost(products, products * self.prices.deflation(self.reduction.rank))

    def _deeper(self) -> Step | None:
        """Return the step to the next rung, if the budget allows it."""
        if not self.rungs:
            products = self.count * LEAST_DEPTH
            cost = self._first_round(LEAST_DEPTH)
            return Step(Action.GO_DEEPER, LEAST_DEPTH, products, cost)
        if self.is_sampling or self.is_exact_rule or len(self.rungs) == len(DEPTHS):
            return None
        now, depth = DEPTHS[len(self.rungs) - 1 : len(self.rungs) + 1]
        recurrences = self.count
        if self.whole_vectors:
            fA = FunctionOperator(self.integrand, depth, self.budget.vectors)
            recurrences += self.reserved * fA.passes
        elif self.is_auto or (self.is_named_basis and self.goal.adaptive):
            recurrences *= 2  # so that a few probes are not all there is
        if recurrences * depth > self.budget.products - self.before_pilot:
            return None
        products = self.count * (depth - now)
        return Step(Action.GO_DEEPER, depth, products, self._first_round(depth))

    def _search(self) -> Step | None:
        """Return the step that tries to rule out a pole, which is taken only once."""
        if self.has_searched or self.is_sampling:
            return None
        A, depth = self.request.A, self.rungs[-1].rules.depth
        products = self.budget.left - self.reserved * self.unit_cost
        if self.goal.adaptive:
            products //= 2
            if self._exact():  # stop where the policy would weigh the exact answer
                to_half = A.n // 2 - A.n_matvecs
                products = min(products, to_half if to_half > 0 else A.n // 2)
        return Step(Action.RULE_OUT_POLE, products, products, self._first_round(depth))

    def _has_outliers(self) -> bool:
        """Tell whether a few large eigenvalues are what makes the recurrences long.

        The deeper the pilot has had to go, the less they need to stand out.
        """
        rules, rank = self.rungs[-1].rules, self.reduction.rank
        if not (self.is_auto or self.is_named_basis):
            return False
        is_deep = rules.depth >= max(2 * LEAST_DEPTH, rank // 19)
        values, counts = Spectrum.of(rules)
        shifted = Spectrum(values + self.integrand.shifts.min(), counts)
        return shifted.has_outliers((10 if rank else 100) if is_deep else OUTLYING)

    def _kinds(self) -> list[type[Reduction]]:
        """Return the kind of basis that may grow, if there is one."""
        if self.is_named_basis:
            return [REDUCTIONS[self.request.method]] * self.goal.adaptive
        return [type(self.reduction) if self.reduction.rank else Krylov] * self.is_auto

    def _basis_against_bias(self, has_outliers: bool) -> Step | None:
        budget, rank = self.budget, self.reduction.rank
        planner = BasisPlanner(budget, self.prices, rank)
        if self.is_named_basis and not rank:
            half = min(budget.products, budget.A.n) // (2 * BLOCK) * BLOCK
            first = FIRST_RANK if self.goal.adaptive else half
            return planner.step(REDUCTIONS[self.request.method], first, LEAST_DEPTH)
        kinds = self._kinds()
        # For one log-determinant, Nyström removes outliers in the fewest passes over A.
        if kinds and has_outliers and not rank and self.integrand.names == ["log"]:
            kinds.insert(0, Nystrom)
        sampling = 0.0
        if kinds and rank and not has_outliers:
            sampling = self.sizes_needed().max() * self.depth
        for kind in kinds:
            if larger := planner.next_rank(kind, sampling=sampling):
                return planner.step(kind, larger, LEAST_DEPTH)
        return None

    def _basis_against_variance(self) -> Step | None:
        planner = BasisPlanner(self.budget, self.prices, self.reduction.rank)
        for kind in self._kinds():
            rules, needed = self.rungs[-1].rules, self.sizes_needed()
            nodes, counts = Spectrum.of(rules)
            spectrum = Spectrum(self.integrand(nodes)[needed.argmax()], counts)
            step = planner.step_against_variance(
                kind, rules, spectrum, self.depth, needed.max()
            )
            fitting = self.budget.vectors // kind.copies
            self.lacks_memory = not step and planner.most_rank(kind) == fitting
            return step
        return None
