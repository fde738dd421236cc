"""The text of a warning: which term of the error budget is too large, and a remedy."""

import numpy as np

from skl1proj.trace._quadrature.assessment import Assessment
from skl1proj.trace._quadrature.lanczos import MOST_DEPTH
from skl1proj.trace._runs.choices import most_rank
from skl1proj.trace._runs.request import Request
from skl1proj.trace._runs.tally import Tally
from skl1proj.trace._sampling.methods import Hutchinson, XTrace

_HEADROOM = 1.2  # on a forecast of products, so that a second fit is likely to finish
_HOPELESS = 1e9  # a forecast of more products than this is no use as advice


def advise(tally: Tally) -> tuple[str, int]:
    """Return what to warn of, if anything, and the output that it is about."""
    if tally.quadrature and not tally.is_accurate.all():
        output = int(tally.is_accurate.argmin())
        return _on_bias(tally, tally.quadrature, output), output
    if not tally.converged.all():
        output = int(tally.overrun.argmax())
        return _on_sampling(tally, output), output
    is_plain = type(tally.sampler) is Hutchinson  # which is valid on noisy products
    return "" if is_plain else unchecked_noise(tally.request), 0


def unchecked_noise(request: Request) -> str:
    """Return a warning if the result needs products that repeat, and they may not."""
    if not request.A.meter.noise.is_possible:
        return ""
    return (
        "A is either not symmetric, which is fine, or gives another product at each "
        "call, as on minibatches, which would make this result wrong. Allow one more "
        f"product, {request.budget_name}={request.budget + 1}, to have that checked."
    )


def _on_sampling(tally: Tally, output: int) -> str:
    request, A, estimate = tally.request, tally.request.A, tally.estimate
    trace, radius = estimate.trace[output], estimate.radius[output]
    needed = A.n_matvecs + tally.products_needed[output]
    remedy = "Raise max_matvecs or eps."
    if abs(trace) <= radius:
        remedy += " If the trace is near zero, set atol."
    elif request.budget < needed < _HOPELESS:
        enough = float(f"{_HEADROOM * needed:.2g}")
        remedy = f"Raise max_matvecs to about {enough:,.0f}, or raise eps."
        remedy += " Or set atol to an absolute error that would do."
    if A.meter.noise.is_found:
        remedy += " A's products are noisy: larger minibatches would help."
    elif request.chooses_basis and most_rank(request, XTrace.copies) < most_rank(
        request, 1
    ):
        remedy += (
            " More working_memory would allow more deflation, which may help most."
        )
    return (
        f"After {A.n_matvecs} products the trace is {trace:.6g} +/- {radius:.2g}, "
        f"which is not within eps={request.goal.eps:g} of its size. {remedy}"
    )


def _on_bias(tally: Tally, found: Assessment, output: int) -> str:
    request, bias = tally.request, tally.estimate.bias[:, output].max()
    cause = f"The error bar includes {bias:.2g} for its bias, which may be larger."
    remedy = "shift or precondition A"
    if np.isinf(bias):
        cause = (
            "A may be singular or indefinite, or have an eigenvalue at which the "
            "function is infinite, so the interval is open."
        )
        if not request.A.semidefinite:
            cause += (
                " If A is a positive semidefinite matrix plus a ridge, pass that "
                "matrix, with the ridge as shift= and assume_semidefinite=True."
            )
    elif found.depth_error.bounded[output] > 0:
        cause = f"The function jumps, and the error bar includes {bias:.2g} for that."
        remedy = (
            "raise eps, or smooth the function"
            if request.goal.adaptive
            else "smooth the function"
        )
    elif found.depth_error.is_blind[output]:
        cause = "The function may vary at eigenvalues that it has yet to reach."
        remedy = "check that the function varies within A's spectrum"
    if found.rules.depth < MOST_DEPTH:
        remedy = f"raise {request.budget_name}, or {remedy}"
    return (
        f"The Lanczos quadrature has not converged at depth {found.depth}. {cause} "
        f"{remedy[0].upper()}{remedy[1:]}."
    )
