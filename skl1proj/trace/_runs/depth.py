"""Finding the depth: a pilot of a few probes goes deeper until its rules are accurate.

It stops early if the budget ends, or if a basis or the exact answer looks quicker.
"""

import math

from skl1proj.trace._operators.operator import BLOCK_ENTRIES, LEAST_WIDTH
from skl1proj.trace._quadrature.assessment import Assessment, assess
from skl1proj.trace._quadrature.function_operator import WholeVectors
from skl1proj.trace._quadrature.pilot import DEPTHS, LEAST_DEPTH, Pilot
from skl1proj.trace._quadrature.poles import rule_out_pole
from skl1proj.trace._quadrature.reductions import Reduction
from skl1proj.trace._quadrature.sampler import WATCHED_PROBES, measure
from skl1proj.trace._runs.basis import rank_against_bias
from skl1proj.trace._runs.choices import products_to_spare, turns_exact
from skl1proj.trace._runs.request import Request

# More probes in a pilot judge the errors better, but each one climbs the whole ladder.
# It has few if its work may be thrown away, for a new basis or for whole vectors.
_FEW_PROBES, _MOST_PROBES = 4, 16
# A pilot that is too wide cannot go deep enough on a fixed budget. So it is kept narrow
# enough to reach this depth, and also this many times the budget's square root.
_PILOT_DEPTH, _ROOT_SHARE = 64, 4


def find_depth(request: Request, reduction: Reduction) -> tuple[Assessment, int]:
    """Return the errors at the pilot's last depth, and the *funds* for all the probes.

    Those are the products that were left for the pilot, less any search for a pole.
    """
    A, goal, size = request.A, request.goal, _pilot_size(request, reduction)
    pilot = Pilot(reduction.operator, reduction.vectors, size)
    rungs, funds, bounds, has_searched = [], request.left, reduction.bounds, False
    for depth in DEPTHS:
        rules = pilot.advance(depth)
        rungs.append(measure(rules, reduction.integrand, request.whole_vectors))
        if depth < LEAST_DEPTH:
            continue
        A.meter.say(f"{size} probes are at depth {depth}")
        found = assess(reduction, rungs, goal, request.offset, request.budget)
        if rank_against_bias(request, found, _products_if_deeper(found)):
            break
        if found.is_shallow and _may_go_deeper(request, found, funds):
            continue

        # Unseen eigenvalues are dear to judge, so they have waited until here.
        found = found.with_unseen(bounds, _later_probes(request, found, funds))
        if found.needs_search and not has_searched:
            A.meter.say("ruling out an eigenvalue at the function's pole")
            left, spare = request.left, products_to_spare(request, reduction.rank)
            spare -= _reserved(request, found, depth)
            bounds, has_searched = rule_out_pole(found, int(spare), goal.adaptive), True
            funds -= left - request.left
            found = found.with_unseen(bounds, _later_probes(request, found, funds))
        if not (found.is_shallow and _may_go_deeper(request, found, funds)):
            break
    return found.with_shortcut() if request.chooses_basis else found, funds


def _pilot_size(request: Request, reduction: Reduction) -> int:
    """Return the number of probes. Both it and their depth grow with a fixed budget."""
    left = request.left
    if request.chooses_basis:
        return min(reduction.block, left // LEAST_DEPTH)
    most = _FEW_PROBES if request.whole_vectors else _MOST_PROBES
    fitting = max(BLOCK_ENTRIES // request.A.n, _FEW_PROBES)
    affordable = min(left // _PILOT_DEPTH, math.isqrt(left) // _ROOT_SHARE)
    size = max(2, min(affordable, most, fitting))
    # A sparse matrix multiplies four vectors at a time, so an odd one costs as many.
    return size if size < 2 * LEAST_WIDTH else size - size % LEAST_WIDTH


def _may_go_deeper(request: Request, found: Assessment, funds: int) -> bool:
    """Tell whether there is a next rung, and the products and the time to reach it."""
    rules = found.rules
    if found.rungs[-1].is_exact or rules.depth == DEPTHS[-1]:
        return False
    depth = DEPTHS[len(found.rungs)]
    if rules.count * depth + _reserved(request, found, depth) > funds:
        return False
    step, rank = rules.count * (depth - rules.depth), found.reduction.rank
    return not turns_exact(request, step, _products_if_deeper(found), rank)


def _products_if_deeper(found: Assessment) -> int:
    """Forecast what a first round of samples still takes, if the depth must double."""
    return (2 * found.reduction.first_round - found.rules.count) * found.rules.depth


def _reserved(request: Request, found: Assessment, depth: int) -> int:
    """Return the products to keep for the least samples, if the pilot gives none."""
    if not request.whole_vectors:
        return 0
    vectors = WholeVectors(found.reduction.integrand, depth, request.most_vectors)
    return request.sampler_class.least_size * vectors.cost


def _later_probes(request: Request, found: Assessment, funds: int) -> int:
    """Return how many probes will help to rule out unseen eigenvalues."""
    most = found.reduction.first_round if request.goal.adaptive else WATCHED_PROBES
    return 1 if request.whole_vectors else min(funds // found.rules.depth, most)
