"""Spend a budget of products: on the exact answer, or on samples until they suffice."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import get_config

from skl1proj._typing import Array
from skl1proj.trace._functions import evaluate
from skl1proj.trace._interval import Estimate, Samples, summarise
from skl1proj.trace._lanczos import FunctionOperator
from skl1proj.trace._methods import (
    Hutchinson,
    Method,
    XNysTrace,
    check_semidefinite,
)
from skl1proj.trace._operator import BLOCK_ENTRIES, EPS, Operator, check_hermitian
from skl1proj.trace._probes import Probes
from skl1proj.trace._quadrature import LEAST_DEPTH, Pilot, Quadrature, run_pilot

_BIAS_SHARE = 0.25  # of the standard error: the Lanczos bias that is accepted
_BIAS_FLOOR = 1e-3  # of eps times the trace: a bias too small to chase
_STALL_DEPTH = 32  # below this, a small bias may be a stall on clustered eigenvalues


@dataclass
class Result:
    """The estimates of a run, by the products behind each; the last is the answer."""

    history: dict[int, Estimate] = field(default_factory=dict)
    diagonal: Array | None = None
    depth: int = 0
    warning: str | None = None


@dataclass(frozen=True)
class Job:
    """One request for a trace. `budget` is a cap if `adaptive`, and else a target."""

    A: Operator
    probes: Probes
    method: type[Method]
    function: Any
    diagonal: bool
    budget: int
    adaptive: bool
    eps: float
    delta: float

    def run(self) -> Result:
        """Compute the trace exactly where that is no dearer, and else by sampling."""
        self._check_entries()
        depth = 1 if self.function is None else LEAST_DEPTH
        opening = self.method.first * depth if self.adaptive else self.budget
        if opening >= self.A.n and self._can_be_exact():
            return self._exact()
        self._check_budget(depth)
        if self.function is None:
            return self._sample(self.method(self.A, self.probes, self.diagonal), None)

        pilot = self._pilot()
        if self.adaptive and not pilot.settled and self._can_be_exact():
            return self._exact()
        if not self._needs_vectors:
            sampler: Method = Quadrature(self.A, self.probes, self.function, pilot)
        else:
            if self.method is XNysTrace and pilot.forms.imag.any():
                raise ValueError(
                    "method='xnystrace' needs function(A) to be positive semidefinite, "
                    "but function has complex values. Use method='xtrace'."
                )
            precision = pilot.bias / (pilot.magnitude or 1)
            fA = FunctionOperator(self.A, self.function, pilot.depth, precision)
            sampler = self.method(fA, self.probes, self.diagonal)
        return self._sample(sampler, pilot)

    @property
    def _needs_vectors(self) -> bool:
        """Whether products f(A)v are needed, where plain quadrature gives v'f(A)v."""
        return self.diagonal or self.method is not Hutchinson

    @property
    def _budget_name(self) -> str:
        return "max_matvecs" if self.adaptive else "n_matvecs"

    def _check_entries(self) -> None:
        matrix, nystrom = self.A.matrix, self.method is XNysTrace
        if matrix is not None and (nystrom or self.function is not None):
            check_hermitian(matrix)
            if self.function is None:
                check_semidefinite(matrix.diagonal().real.astype(float), self.A)

    def _check_budget(self, depth: int) -> None:
        pilot = 2 if self.function is not None and self._needs_vectors else 0
        least = (self.method.least + pilot) * depth
        if self.budget < least:
            raise ValueError(
                f"{self._budget_name}={self.budget} is too few for an error bar with "
                f"these settings. Allow at least {min(least, self.A.n)} products."
            )

    def _can_be_exact(self, after: int = 0) -> bool:
        """Tell whether n products still fit in the budget `after` some more."""
        n = self.A.n
        # A function takes the dense matrix's eigenvalues. Unasked, only a small one's.
        room = (
            BLOCK_ENTRIES if self.adaptive else get_config()["working_memory"] * 2**17
        )
        fits = self.function is None or n * n <= room
        return fits and self.A.n_matvecs + after + n <= self.budget

    def _exact(self, result: Result | None = None) -> Result:
        nystrom = self.method is XNysTrace
        if self.function is None and not (nystrom and self.A.n**2 <= BLOCK_ENTRIES):
            terms = diagonal = self.A.diagonal()
            spectrum = terms.real
        else:
            matrix = self.A.toarray()
            check_hermitian(matrix)
            if self.function is None:
                terms = diagonal = matrix.diagonal().copy()
                spectrum = np.linalg.eigvalsh(matrix)
            elif self.diagonal:
                eigenvalues, vectors = np.linalg.eigh(matrix)
                terms = spectrum = evaluate(self.function, eigenvalues)
                diagonal = abs(vectors) ** 2 @ terms
            else:
                eigenvalues = np.linalg.eigvalsh(matrix)
                terms = spectrum = diagonal = evaluate(self.function, eigenvalues)
        if nystrom:
            name = None if self.function is None else FunctionOperator.name
            check_semidefinite(spectrum.real, self.A, name)
        trace = _real_if_close(terms.sum().item(), 8 * EPS * abs(terms).sum())
        history = result.history if result else {}
        history[self.A.n_matvecs] = _check_range(Estimate(trace, 0.0, 0.0, 0))
        return Result(history, diagonal if self.diagonal else None)

    def _pilot(self) -> Pilot:
        vectors = self._needs_vectors
        # The pilot holds the vectors of all its probes at once.
        most = 4 if vectors else min(max(BLOCK_ENTRIES // self.A.n, 4), 16)
        count = min(max(self.budget // 64, 2), most)
        max_depth = self.budget // (count + self.method.least * vectors)
        if self.adaptive and self._can_be_exact(after=self.A.n):
            max_depth = min(max_depth, max(self.A.n // count, LEAST_DEPTH))
        return run_pilot(
            self.A,
            self.probes,
            self.function,
            count,
            max_depth,
            self._bias_tolerance,
            vectors=vectors,
        )

    def _bias_tolerance(self, forms: Array, depth: int) -> float:
        """Return the Lanczos bias to accept, from the error the run should end with."""
        now = _check_range(summarise(Samples(forms), self.delta, self.adaptive))
        floor = _BIAS_FLOOR * self.eps * abs(now.trace)
        if self._needs_vectors:  # the pilot cannot tell what deflation will gain
            return floor
        if depth < _STALL_DEPTH and 2 * depth * len(forms) <= self.budget:
            floor = 0.0
        final: float = self.budget // depth
        if self.adaptive:
            final = min(
                final, max(self.method.first, len(forms) * self._shortfall(now))
            )
        return max(floor, _BIAS_SHARE * now.stderr * math.sqrt(len(forms) / final))

    def _shortfall(self, estimate: Estimate) -> float:
        """Return by what factor independent samples must multiply to reach eps."""
        wanted = self.eps * abs(estimate.trace)
        return min(estimate.radius / wanted, 1e9) ** 2 if wanted else 1e18

    def _sample(self, sampler: Method, pilot: Pilot | None) -> Result:
        depth = pilot.depth if pilot else 1
        bias, rounding = (pilot.bias, pilot.rounding) if pilot else (0.0, 0.0)
        result = Result(depth=depth if pilot else 0)
        # Every probe is charged the full depth, as what breakdown saves depends on how
        # the threads share them out.
        unused = len(pilot.forms) if pilot and self._needs_vectors else 0
        overhead = self.A.n_matvecs if unused else 0
        most = self.budget // depth - unused
        if sampler.stores_vectors:
            most = min(most, self.A.n - 1)
        most -= most % sampler.step

        def look(size: int) -> tuple[Estimate, bool]:
            """Record the estimate at `size`; tell whether more samples would help."""
            raw = summarise(sampler.samples(size), self.delta, self.adaptive)
            scale = max(abs(raw.trace), math.sqrt(self.A.n) * sampler.A.peak)
            fixed = bias + 8 * self.A.precision * scale
            estimate = raw._replace(
                trace=_real_if_close(raw.trace, fixed),
                stderr=math.hypot(raw.stderr, fixed),
                radius=raw.radius + fixed,
            )
            spent = overhead + (self.A.n_matvecs - overhead) * size // sampler.size
            result.history[spent] = _check_range(estimate)
            # A trace of zero is never within eps of itself, but can be pinned down.
            pinned = raw.radius <= fixed <= max(self.eps * scale, 8 * rounding)
            return estimate, self._shortfall(estimate) > 1 and not pinned

        if not self.adaptive:
            sampler.extend(most)
            for size in _halvings(most, sampler):
                look(size)
        else:
            size = min(sampler.first, most)
            while True:
                sampler.extend(size)
                estimate, unfinished = look(size)
                if not unfinished:
                    break
                growth = 1.1 * self._shortfall(estimate)
                step = size * min(max(growth, 1.25), 2) / sampler.step
                following = min(math.ceil(step) * sampler.step, most)
                if self._exact_is_next(
                    size * growth * depth, (following - size) * depth
                ):
                    return self._exact(result)
                if size == most:
                    result.warning = self._unfinished_message(estimate)
                    break
                size = following

        if pilot and not pilot.settled:
            result.warning = self._bias_message(pilot)
        if self.diagonal:
            result.diagonal = sampler.diagonal()
            self.A.check_finite(result.diagonal)
        return result

    def _exact_is_next(self, forecast: float, round_cost: int) -> bool:
        """Tell whether to turn exact: sampling looks dearer, and it is now or never."""
        spent, n = self.A.n_matvecs, self.A.n
        dearer = forecast >= n or round_cost == 0
        last_chance = not (round_cost and self._can_be_exact(after=round_cost))
        return (
            self._can_be_exact() and dearer and (last_chance or spent + round_cost >= n)
        )

    def _unfinished_message(self, estimate: Estimate) -> str:
        return (
            f"After {self.A.n_matvecs} products the trace is {estimate.trace:.6g} +/- "
            f"{estimate.radius:.2g}, which is not within eps={self.eps:g} of its size. "
            "Raise max_matvecs or eps, or try method='xtrace' if the spectrum decays. "
            "A trace near zero needs a fixed n_matvecs."
        )

    def _bias_message(self, pilot: Pilot) -> str:
        return (
            f"The Lanczos quadrature has not converged at depth {pilot.depth}. The "
            f"error bar includes an estimate of its bias, {pilot.bias:.2g}, but the "
            f"true bias may be larger. Raise {self._budget_name}, or shift or "
            "precondition A."
        )


def _halvings(size: int, sampler: Method) -> list[int]:
    """Return the sizes at which a run of fixed size is recorded, smallest first."""
    sizes = ((size >> j) // sampler.step * sampler.step for j in range(6, 0, -1))
    return [*(s for s in sizes if s >= 2 * sampler.least), size]


def _real_if_close(trace: complex, tolerance: float) -> complex:
    return trace.real if abs(trace.imag) <= tolerance else trace


def _check_range(estimate: Estimate) -> Estimate:
    if not math.isfinite(abs(estimate.trace) + estimate.radius):
        raise ValueError(
            "The trace or its error bar overflows double precision. Divide A by a "
            "constant, and multiply the result by it."
        )
    return estimate
