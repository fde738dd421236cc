"""The basis for tr f(A), and the two reasons to grow it.

Large eigenvalues may keep the quadrature from being accurate, or a few eigenvalues may
carry the variance. Either way, `choices.larger_rank` decides whether growing pays.
"""

import math

from skl1proj._typing import Array
from skl1proj.trace._quadrature.assessment import Assessment
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.pilot import LEAST_DEPTH
from skl1proj.trace._quadrature.reductions import (
    BLOCK,
    REDUCTIONS,
    SAMPLES_WITH_BASIS,
    Krylov,
    Reduction,
)
from skl1proj.trace._runs.choices import Outlook, larger_rank, most_rank
from skl1proj.trace._runs.forecasts import breadth_of_rules, has_outliers
from skl1proj.trace._runs.request import Request

_FIRST_RANK = 64  # enough to remove a few outliers, for the products of a short pilot
_LEAST_BLOCKS = 6  # in any basis; four of them run ahead of those that are deflated


def first_reduction(request: Request, integrand: Integrand) -> Reduction:
    """Return an empty basis, or a first one if the user named its kind."""
    A, kind = request.A, REDUCTIONS.get(request.method, Krylov)
    # Whole batches take less time, and the least block takes fewer products.
    block = max(BLOCK, A.batch) if request.goal.adaptive else BLOCK
    reduction = kind(integrand, request.probes, block)
    if request.method in REDUCTIONS:
        request.require(2 * _FIRST_RANK)
        rank = min(request.budget, A.n) // 2
        if request.goal.adaptive:
            rank = min(_FIRST_RANK, most_rank(request, kind.copies))
        grow(request, reduction, _in_blocks(rank, block))
    return reduction


def grow(request: Request, reduction: Reduction, rank: int) -> None:
    """Grow to this rank, and on from there while the basis itself shows outliers."""
    while rank:
        request.A.meter.say(f"growing a basis to {rank} vectors")
        reduction.extend(rank)
        if not reduction.leaves_outliers:
            return
        rank = _larger(request, reduction, math.inf, LEAST_DEPTH)


def rank_against_bias(request: Request, found: Assessment, by_depth: float) -> int:
    """Return a larger rank if that is the way to an accurate quadrature, or else 0.

    `by_depth` is the products that more depth would take: infinite if none is left.
    """
    reduction = found.reduction
    if found.is_accurate.all():
        return 0
    if reduction.rank and (found.basis_overrun.max() > 1 or by_depth == math.inf):
        return _larger(request, reduction, math.inf, LEAST_DEPTH)
    if has_outliers(found.rules, reduction.integrand.shifts.min()):
        depth = found.depth if by_depth < math.inf else LEAST_DEPTH
        breadth = breadth_of_rules(found.rules, found.rules.nodes.points)
        return _larger(request, reduction, by_depth, depth, breadth)
    return 0


def rank_against_variance(request: Request, found: Assessment, needed: Array) -> int:
    """Return a larger rank if that beats the products `needed` by the outputs, or 0."""
    reduction, rules = found.reduction, found.rules
    values = rules.nodes.evaluate(reduction.integrand)[needed.argmax()]
    breadth = breadth_of_rules(rules, values)
    # Block Lanczos finds those eigenvalues at about the depth at which the pilot did.
    least = max(reduction.block * rules.depth, reduction.rank + 2 * breadth)
    return _larger(request, reduction, needed.max(), found.depth, breadth, least)


def _larger(
    request: Request,
    reduction: Reduction,
    needed: float,
    depth: int,
    breadth: float = 0,
    least_rank: float = 0,
) -> int:
    """Return the next rank or 0, if the samples after it would have this depth."""
    if not request.chooses_basis:
        return 0
    wanted = max(least_rank, _FIRST_RANK, reduction.growth * reduction.rank)
    outlook = Outlook(needed, SAMPLES_WITH_BASIS * depth, breadth)
    affordable = (
        reduction.rank + (request.left - outlook.least) / 2
    )  # half is for probes
    most = min(most_rank(request, reduction.copies), affordable)
    rank = larger_rank(request, reduction.rank, wanted, most, outlook)
    return _in_blocks(rank, reduction.block)


def _in_blocks(rank: float, block: int) -> int:
    return int(rank) // block * block if rank >= _LEAST_BLOCKS * block else 0
