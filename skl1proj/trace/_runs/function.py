"""The loop for tr f(A), by Lanczos quadrature.

A *reduction* is a basis, which at first is empty, and the operator that it leaves to
sample. A pilot finds the depth for that operator (see `depth`), and more probes follow.
A larger basis leaves another operator, so the pilot and the samples then begin again.
"""

import math
from dataclasses import replace

from skl1proj.trace._quadrature.assessment import Assessment
from skl1proj.trace._quadrature.function_operator import AllOutputs, WholeVectors
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.pilot import LEAST_DEPTH
from skl1proj.trace._quadrature.reductions import Reduction
from skl1proj.trace._quadrature.sampler import WATCHED_PROBES, Quadrature
from skl1proj.trace._runs.basis import (
    first_reduction,
    grow,
    rank_against_bias,
    rank_against_variance,
)
from skl1proj.trace._runs.depth import find_depth
from skl1proj.trace._runs.request import Request
from skl1proj.trace._runs.tally import History, Tally, larger_size, record
from skl1proj.trace._sampling.methods import XNysTrace


def sample_function(request: Request, integrand: Integrand, history: History) -> Tally:
    """Grow a basis while that pays; else add probes, while they are needed."""
    reduction = first_reduction(request, integrand)
    afresh = request.sampler_class.least_size if request.whole_vectors else 0
    request.require((2 + afresh) * LEAST_DEPTH)  # the least pilot has two probes
    found, tally = _run_pilot(request, reduction)
    while True:
        if rank := _larger_basis(found, tally):
            grow(request, reduction, rank)
            found, tally = _run_pilot(request, reduction)
        elif size := larger_size(tally):
            tally.sampler.extend(size)
            if isinstance(tally.sampler, Quadrature) and tally.size < WATCHED_PROBES:
                found = found.with_later_rules(tally.sampler.watched_rules())
            tally = replace(tally, size=size, quadrature=found)
            record(tally, history)
        else:
            return tally


def _larger_basis(found: Assessment, tally: Tally) -> int:
    """Return the rank to grow the basis to, or 0 to keep it."""
    if not tally.request.chooses_basis or tally.converged.all():
        return 0
    if found.is_accurate.all():
        return rank_against_variance(tally.request, found, tally.products_needed)
    return rank_against_bias(tally.request, found, by_depth=math.inf)


def _run_pilot(request: Request, reduction: Reduction) -> tuple[Assessment, Tally]:
    """Find the depth, and set up the sampler that carries on from there."""
    found, funds = find_depth(request, reduction)
    size, depth = found.rules.count, found.depth
    spent = request.budget - funds + size * found.rules.depth
    if not request.whole_vectors:  # the pilot's probes are the first samples
        sampler = Quadrature(reduction, found.rules, found.depth_error, found.shortcut)
        return found, Tally(request, sampler, size, spent - size * depth, depth, found)

    # The diagonal and the XTrace family sample the operator f(A) afresh.
    rung, method = found.rungs[-1], request.sampler_class
    if method is XNysTrace and rung.forms.imag.any():
        raise ValueError(
            "method='xnystrace' needs function(A) to be positive semidefinite, "
            "but function has complex values. Use method='xtrace'."
        )
    vectors = WholeVectors(reduction.integrand, depth, request.most_vectors)
    request.require(method.least_size * vectors.cost)
    error = found.depth_error.estimated[0] + found.rounding[0]
    fA = vectors.operator(precision=error / (rung.magnitude[0] or 1))
    method = AllOutputs if len(reduction.integrand) > 1 else method
    fresh = method(fA, request.probes, request.diagonal)
    return found, Tally(request, fresh, 0, spent, vectors.cost, found)
