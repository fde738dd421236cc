"""The stopping rule: grow a method's samples in rounds, and record each estimate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._exact import exact_trace
from skl1proj.trace._interval import Correction, Estimate, real_if_close
from skl1proj.trace._methods import Method
from skl1proj.trace._request import Request

_NEGLIGIBLE = 0.25  # of the standard error: an error that leaves the coverage as it is


class Result(NamedTuple):
    """The outcome of a fit."""

    history: dict[int, Estimate]
    """The estimates by the products behind each; the last is the answer."""
    method: str
    converged: Array
    diagonal: Array | None = None
    depth: int = 0
    warning: str | None = None


class Run:
    """The estimates of one fit, to which several methods may add in turn."""

    def __init__(self, request: Request, semidefinite: bool = False) -> None:
        self.request, self.semidefinite = request, semidefinite
        self.history: dict[int, Estimate] = {}

    def exact(self) -> Result:
        """End with the exact answer."""
        estimate, diagonal = exact_trace(self.request, self.semidefinite)
        self.history[self.request.A.n_matvecs] = estimate
        return Result(self.history, "exact", estimate.stderr == 0, diagonal)

    def finish(self, method: Method) -> Result:
        """Spend a fixed budget, or sample until the estimate is within eps."""
        if self.request.goal.adaptive:
            result = self.attempt(method, lambda: False)
            assert result is not None
            return result
        A, size = self.request.A, self._most(method)
        overhead = min(method.correction.overhead, A.n_matvecs)
        method.extend(size)
        for part in _halvings(size, method):
            spent = overhead + (A.n_matvecs - overhead) * part // size
            self.history[spent], _ = self._look(method, part)
        return self._result(method, np.zeros(len(self.request.shifts), bool))

    def attempt(
        self, method: Method, give_up: Callable[[], object], limit: float = math.inf
    ) -> Result | None:
        """Sample in rounds until within eps, out of products, or better off exact.

        Return None if `give_up` says so between two rounds, or at the size `limit`.
        A method with a limit is expected to gain faster than sampling would.
        """
        budget, cost = self.request.budget, max(method.correction.depth, 1)
        most = self._most(method)
        size = max(min(method.first, most), method.size)
        while True:
            method.extend(size)
            estimate, shortfall = self._look(method, size)
            self.history[self.request.A.n_matvecs] = estimate
            if shortfall.max() <= 1:
                break
            if size < most and (size >= limit or give_up()):
                return None
            growth = 1.1 * shortfall.max()
            steps = size * min(max(growth, 1.25), 2) / method.step
            following = int(min(math.ceil(steps) * method.step, most, limit))
            forecast = size * growth * cost if limit == math.inf else 0
            if budget.exact_is_next(forecast, (following - size) * cost):
                return self.exact()
            if size == most:
                break
            size = following
        if not np.all(method.correction.settled) and budget.allows_exact():
            return self.exact()
        return self._result(method, shortfall > 1)

    def _most(self, method: Method) -> int:
        """Return the largest size that the budget pays for.

        Every probe is charged the full depth, as what breakdown saves depends on how
        the threads share them out.
        """
        products = self.request.budget.products - method.correction.overhead
        most = products // max(method.correction.depth, 1)
        if method.stores_vectors:
            most = min(most, self.request.A.n - 1)
        return most - most % method.step

    def _look(self, method: Method, size: int) -> tuple[Estimate, Array]:
        """Return the estimate at `size`, and the factor by which it lacks samples."""
        A, goal, correction = self.request.A, self.request.goal, method.correction
        offset = correction.offset + A.n * self.request.offset
        raw = goal.summarise(method.samples(size), offset)
        scale = np.maximum(abs(raw.trace), math.sqrt(A.n) * method.A.peak)
        fixed = correction.bias + 8 * A.precision * scale
        beyond = correction.unseen - fixed
        beyond[beyond <= _NEGLIGIBLE * raw.stderr] = 0
        estimate = Estimate(
            real_if_close(raw.trace, fixed),
            np.hypot(raw.stderr, fixed + beyond.max(axis=0)),
            raw.radius + fixed,
            raw.n_probes,
            beyond,
        ).checked()
        # No number of samples closes an interval that is open for want of depth.
        radius = estimate.radius + np.where(correction.settled, beyond.max(axis=0), 0)
        # A trace of zero is never within eps of itself, but can be pinned down.
        enough = np.maximum(goal.eps * scale, 8 * correction.rounding)
        pinned = (raw.radius <= fixed) & (fixed <= enough)
        return estimate, np.where(pinned, 0, goal.shortfall(estimate.trace, radius))

    def _result(self, method: Method, unfinished: Array) -> Result:
        request, correction = self.request, method.correction
        diagonal = None
        if request.diagonal:
            diagonal = method.diagonal() + request.offset[:, None]
            request.A.check_finite(diagonal)
        converged = correction.settled & ~unfinished
        warning = None if converged.all() else self._warning(correction, converged)
        return Result(
            self.history, method.name, converged, diagonal, correction.depth, warning
        )

    def _warning(self, correction: Correction, converged: Array) -> str:
        """Explain the first shift that has not converged."""
        request, i = self.request, int(converged.argmin())
        estimate = self.history[request.A.n_matvecs]
        where = ""
        if len(converged) > 1:
            where = (
                f"{np.sum(~converged)} of {len(converged)} shifts have not converged, "
                f"among them shift={request.shifts[i]:g}. "
            )
        if np.broadcast_to(correction.settled, converged.shape)[i]:
            return where + (
                f"After {request.A.n_matvecs} products the trace is "
                f"{estimate.trace[i]:.6g} +/- {estimate.radius[i]:.2g}, which is not "
                f"within eps={request.goal.eps:g} of its size. Raise max_matvecs or "
                "eps; with method='auto', more working_memory may help too. A trace "
                "near zero needs a fixed n_matvecs."
            )
        if np.isinf(estimate.beyond[:, i]).any():
            cause = (
                "A may be singular, or have an eigenvalue at which the function is "
                "infinite, so the interval is open. If A is a positive semidefinite "
                "matrix plus a ridge, pass that matrix, and the ridge as shift=."
            )
        else:
            bias = correction.bias[i] + estimate.beyond[:, i].max()
            cause = (
                f"The error bar includes an estimate of its bias, {bias:.2g}, but the "
                "true bias may be larger."
            )
        return where + (
            f"The Lanczos quadrature has not converged at depth {correction.depth}. "
            f"{cause} Raise {request.budget.name}, or shift or precondition A."
        )


def _halvings(size: int, method: Method) -> list[int]:
    """Return the sizes at which a run of fixed size is recorded, smallest first."""
    sizes = ((size >> j) // method.step * method.step for j in range(6, 0, -1))
    return [*(s for s in sizes if s >= 2 * method.least), size]
