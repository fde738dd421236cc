"""The one loop of a fit: ask the policy for a step, and take it."""

from typing import NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._diagonal import Diagonal
from skl1proj.trace._errors import Estimate
from skl1proj.trace._exact import exact_trace
from skl1proj.trace._function_run import FunctionRun
from skl1proj.trace._methods import METHODS, Hutchinson
from skl1proj.trace._pilot import LEAST_DEPTH
from skl1proj.trace._plain_run import DeflatingRun, PlainRun
from skl1proj.trace._policy import Action, next_step
from skl1proj.trace._request import Request
from skl1proj.trace._run import Run

History = dict[int, Estimate]
"""The estimates by the products behind each; the last is the answer."""


class Result(NamedTuple):
    """The outcome of a fit."""

    history: History
    method: str
    converged: Array
    diagonal: Diagonal | None = None
    depth: int = 0
    advice: str = ""
    """Why the first output that has not converged has not, and what to do."""


def solve(request: Request) -> Result:
    """Answer a request."""
    A, budget = request.A, request.budget
    history: History = {}
    if _starts_exact(request) and (result := _exact(request, history)):
        return result

    run = _new_run(request)
    while (step := next_step(run.status())).action is not Action.STOP:
        if step.action is Action.TURN_EXACT:
            if result := _exact(request, history):
                return result
            continue  # the products are noisy, so this step is no longer open
        A.may_repeat = step.products < budget.left
        run.take(step)
        gives_samples = step.action is Action.ADD_PROBES or step.method == "xtrace"
        if gives_samples and run.has_first_round:
            history[A.n_matvecs] = run.estimate()

    history = history if budget.adaptive else _halvings(run)
    history[A.n_matvecs] = run.estimate()
    converged = run.is_accurate
    if budget.adaptive:
        converged = converged & (run.shortfall() <= 1)
    diagonal = run.diagonal() if request.diagonal else None
    advice = "" if converged.all() else _advice(run, int(converged.argmin()))
    return Result(history, run.sampler.name, converged, diagonal, run.depth, advice)


def _starts_exact(request: Request) -> bool:
    """Tell whether even the least sampling would take as many products as A has rows."""
    budget, least = request.budget, request.budget.products
    if budget.adaptive:
        least = METHODS.get(request.method, Hutchinson).first
        least *= LEAST_DEPTH if request.integrand else 1
    return least >= request.A.n and budget.allows_exact


def _new_run(request: Request) -> Run:
    if request.integrand is not None:
        return FunctionRun(request, request.integrand)
    if request.method == "auto" and request.goal.adaptive and not request.A.noisy:
        return DeflatingRun(request)
    return PlainRun(request)


def _exact(request: Request, history: History) -> Result | None:
    """End with the exact answer, unless the products prove to be noisy."""
    A = request.A
    A.may_repeat = A.n < request.budget.left
    if (found := exact_trace(request)) is None:
        return None
    estimate, diagonal = found
    history[A.n_matvecs] = estimate
    return Result(history, "exact", np.ones(len(estimate.trace), bool), diagonal)


def _halvings(run: Run) -> History:
    """Return the estimates from a half, a quarter, ... of a fixed budget's samples."""
    sampler, spent = run.sampler, run.request.A.n_matvecs
    overhead = min(run.overhead, spent)
    sizes = (
        (sampler.size >> j) // sampler.step * sampler.step for j in range(6, 0, -1)
    )
    return {
        overhead + (spent - overhead) * size // sampler.size: run.estimate(size)
        for size in sizes
        if size >= 2 * sampler.least
    }


def _advice(run: Run, output: int) -> str:
    """Name the term of the error budget that is too large, and a remedy."""
    A, budget, estimate = run.request.A, run.budget, run.estimate()
    bias = estimate.bias[:, output].max()
    if run.is_accurate[output]:
        trace, radius = estimate.trace[output], estimate.radius[output]
        needed = run.overhead + run.unit_cost * run.sizes_needed()[output]
        remedy = "Raise max_matvecs or eps."
        if abs(trace) <= radius:
            remedy += " If the trace is near zero, set atol."
        elif budget.products < needed < 1e9:
            remedy = f"Raise max_matvecs to about {1.2 * needed:,.0f}, or eps or atol."
        if A.noisy:
            remedy += " A's products are noisy: larger minibatches would help."
        elif run.lacks_memory:
            remedy += " More working_memory would allow deflation, which may save most."
        return (
            f"After {A.n_matvecs} products the trace is {trace:.6g} +/- {radius:.2g}, "
            f"which is not within eps={run.goal.eps:g} of its size. {remedy}"
        )

    cause = f"The error bar includes {bias:.2g} for its bias, which may be larger."
    remedy = f"Raise {budget.name}, or shift or precondition A."
    if np.isinf(bias):
        cause = (
            "A may be singular or indefinite, or have an eigenvalue at which the "
            "function is infinite, so the interval is open. If A is a positive "
            "semidefinite matrix plus a ridge, pass that matrix, with the ridge as "
            "shift= and assume_semidefinite=True."
        )
    elif isinstance(run, FunctionRun) and run.error.bounded[output] > 0:
        cause = f"The function jumps, and the error bar includes {bias:.2g} for that."
        remedy = f"Raise {budget.name}, or smooth the function."
    return (
        f"The Lanczos quadrature has not converged at depth {run.depth}. {cause} "
        + remedy
    )
