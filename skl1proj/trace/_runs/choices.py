"""The two rules that both loops follow: when to turn exact, and when to grow a basis.

A *basis* spans eigenvectors that stand out. Their part of the trace is computed, and
only the rest is sampled. Its *rank* counts the products that went into it.

These functions only answer questions. benchmarks/bench_trace_auto.py counts the
products that their answers lead to, and bench_trace_speed.py times them.
"""

import math
from typing import NamedTuple

from skl1proj.trace._quadrature.pilot import LEAST_DEPTH
from skl1proj.trace._runs.request import Request

# Sampling a function of a kernel takes about this many products. So on a stored matrix
# it is not tried if the exact answer takes less time.
_USUAL_RUN = 700
_PLANNED_SHARE = 0.8  # of the budget, lest a low forecast lose the exact answer too
_MOST_RANK = 2048  # past this, the algebra on a basis outweighs most products
_LEAST_GROWTH = 1.25  # a smaller step in the rank does not repay the sampling after it
_RANK_PER_EIGENVALUE = 2  # the products that a basis takes to remove one


def starts_exact(request: Request) -> bool:
    """Tell whether sampling is not worth beginning."""
    A = request.A
    if not request.goal.adaptive:
        return request.exact_fits and request.budget >= A.n
    depth = LEAST_DEPTH if request.integrand else 1
    least = request.sampler_class.first_round * depth
    if A.matrix is not None and request.method == "auto":
        least = _USUAL_RUN
    return request.exact_fits and request.prices.exact <= least


def turns_exact(request: Request, step: float, to_finish: float, rank: int) -> bool:
    """Tell whether to give up sampling for the exact answer, instead of a next step.

    The step takes `step` products, and `to_finish` is a forecast of all that are still
    needed. Early forecasts are poor. So a run goes on for half the time of the exact
    answer, if the budget keeps room for that answer. From then on it takes a step only
    if it expects to finish sooner than if it had turned exact at that point.
    """
    if not request.may_turn_exact:
        return False
    elapsed = (request.A.n_matvecs + step) * request.prices.product(rank)
    keeps_room = request.left - step >= request.exact_products
    if elapsed <= request.prices.exact / 2 and keeps_room:
        return False
    return to_finish > products_to_spare(request, rank)


def products_to_spare(request: Request, rank: int) -> float:
    """Return the most products that a run should plan to finish in."""
    if not request.may_turn_exact:
        return request.left
    exact = request.prices.exact / request.prices.product(rank)
    past_half = max(request.A.n_matvecs - exact / 2, 0)
    return min(exact - past_half, _PLANNED_SHARE * request.left)


class Outlook(NamedTuple):
    """What a run expects of sampling, in products."""

    needed: float
    """To finish with the basis as it is."""
    least: float
    """To finish with a basis that leaves no variance: one round of samples."""
    breadth: float = 0.0
    """How many eigenvalues stand out, and so have to be removed; see `forecasts`."""


def most_rank(request: Request, copies: int) -> int:
    """Return the largest basis, if it holds `copies` vectors for each unit of rank."""
    return min(request.most_vectors // copies, request.A.n // 2, _MOST_RANK)


def larger_rank(
    request: Request, rank: int, wanted: float, most: float, outlook: Outlook
) -> float:
    """Return the rank `wanted`, capped at `most`; or 0 if growing would not pay.

    The basis has to grow at least until it has removed the eigenvalues that stand out.
    That is taken to halve the sampling, twice as many to leave a third, and so on.
    It pays if that, and the sampling that remains, is quicker than sampling now.
    But if sampling now would overrun the budget, only products count.
    """
    needed, least, breadth = outlook
    new = min(wanted, most)
    added = max(new - rank, _RANK_PER_EIGENVALUE * breadth)
    if new <= rank or new < min(wanted, _LEAST_GROWTH * rank) or rank + added > most:
        return 0

    removed = added / _RANK_PER_EIGENVALUE
    remaining = min(needed, request.left) * breadth / (breadth + removed)
    to_finish, final = added + max(remaining, least), math.ceil(rank + added)
    slowdown = request.prices.product(final) / request.prices.product(rank)
    if to_finish * (slowdown if needed <= request.left else 1) >= needed:
        return 0
    return 0 if turns_exact(request, new - rank, added + least, final) else new
