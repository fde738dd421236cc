"""A fit from start to end: sample, and compute the exact answer if that fails.

`_runs/plain.py` has the loop for a plain trace, and `_runs/function.py` that for a
function. A loop ends when it has converged, when the budget is spent, or when
`_runs/choices.py` finds the exact answer quicker.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._advice import advise, unchecked_noise
from skl1proj.trace._runs.choices import starts_exact
from skl1proj.trace._runs.exact import exact_trace
from skl1proj.trace._runs.function import sample_function
from skl1proj.trace._runs.plain import sample_trace
from skl1proj.trace._runs.request import Request
from skl1proj.trace._runs.tally import History, Tally, record
from skl1proj.trace._sampling.diagonal import Diagonal

_HALVINGS = 6  # of a fixed budget's samples, to give its history enough points to plot


class Result(NamedTuple):
    """The outcome of a fit."""

    history: History
    method: str
    converged: Array
    diagonal: Diagonal | None = None
    depth: int = 0
    advice: str = ""
    """What the user should be warned of, and what to do about it."""
    worst: int = 0
    """The output that the advice is about."""


def solve(request: Request) -> Result:
    """Answer a request."""
    history: History = {}
    if not starts_exact(request):
        tally = _sample(request, history)
        if tally.converged.all() or not request.may_turn_exact:
            return _sampled(tally, history)
    # If the first products prove to be noisy, only sampling is valid after all.
    return _exact(request, history) or _sampled(_sample(request, history), history)


def _sample(request: Request, history: History) -> Tally:
    if request.integrand:
        return sample_function(request, request.integrand, history)
    method = request.sampler_class
    first = method.first_round if request.goal.adaptive else request.budget
    return sample_trace(_before(request, first - first % method.multiple), history)


def _before(request: Request, step: int) -> Request:
    """Let A repeat a product, to test for noise, only if this step leaves one over."""
    return replace(request, A=replace(request.A, may_repeat=step < request.left))


def _sampled(tally: Tally, history: History) -> Result:
    """End with the estimate from the samples."""
    if not tally.request.goal.adaptive:
        history = _halvings(tally)
    record(tally, history)
    diagonal = tally.diagonal() if tally.request.diagonal else None
    depth = tally.quadrature.depth if tally.quadrature else 0
    name = tally.sampler.name
    return Result(history, name, tally.converged, diagonal, depth, *advise(tally))


def _exact(request: Request, history: History) -> Result | None:
    """End with the exact answer, unless the products prove to be noisy."""
    if (found := exact_trace(_before(request, request.A.n))) is None:
        return None
    estimate, diagonal = found
    history[request.A.n_matvecs] = estimate
    converged = np.ones(len(estimate.trace), bool)
    return Result(history, "exact", converged, diagonal, 0, unchecked_noise(request))


def _halvings(tally: Tally) -> History:
    """Return the estimates from a half, a quarter, ... of a fixed budget's samples."""
    sampler, spent = tally.sampler, tally.request.A.n_matvecs
    overhead, history = min(tally.overhead, spent), {}
    for j in range(_HALVINGS, 0, -1):
        size = (tally.size >> j) // sampler.multiple * sampler.multiple
        if size >= 2 * sampler.least_size:
            products = overhead + (spent - overhead) * size // tally.size
            history[products] = replace(tally, size=size).estimate
    return history
