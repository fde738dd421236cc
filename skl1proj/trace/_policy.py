"""Which method answers a request.

1. The exact answer is taken if even the first round of samples would cost as much.
2. A named method is used as named. So is "hutchinson" for "auto" with a fixed budget.
3. Otherwise plain sampling starts, and a basis of A's outlying eigenvectors grows
   for as long as that looks cheaper than the samples still needed, and fits in memory.

Rule 3 rests on two forecasts. The samples' spread gives the number still needed. The
*breadth* (Σ g²)² / Σ g⁴, over the eigenvalues g less their mean, gives the number of
directions that carry the variance, and so the least basis that would cut it.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._functions import Function
from skl1proj.trace._interval import Correction
from skl1proj.trace._lanczos import FunctionOperator
from skl1proj.trace._methods import (
    METHODS,
    Hutchinson,
    Method,
    Remainder,
    XNysTrace,
    XTrace,
    adjoint,
    check_semidefinite,
    dots,
)
from skl1proj.trace._operator import BLOCK_ENTRIES, binary_scale, check_hermitian
from skl1proj.trace._quadrature import (
    LEAST_DEPTH,
    Pilot,
    Quadrature,
    ShiftedDiagonals,
)
from skl1proj.trace._reductions import BLOCK, REDUCTIONS, Krylov, Nystrom, Reduction
from skl1proj.trace._request import Request
from skl1proj.trace._sampling import Result, Run

_XTRACE_COPIES = 10  # the most vectors that XTrace holds at once, for each probe
_PILOT_PROBES = 4  # of a function; each costs a whole recurrence
_LEAST_RANK = 64  # of a reduction that grows
_MOST_RANK = 2048  # past this, the algebra on a basis outweighs most products


def solve(request: Request, name: str) -> Result:
    """Answer a request with the method of this name, which may be "auto"."""
    A, budget, function = request.A, request.budget, request.function
    method = METHODS.get(name, Hutchinson)
    run = Run(request, semidefinite=method is XNysTrace)
    if A.matrix is not None and (function or method is XNysTrace):
        check_hermitian(A.matrix)
        if function is None:
            check_semidefinite(A.matrix.diagonal().real.astype(float), A)

    depth = LEAST_DEPTH if function else 1
    opening = method.first * depth if budget.adaptive else budget.products
    if opening >= A.n and budget.allows_exact():
        return run.exact()
    choose = name == "auto" and budget.adaptive
    if function is None:
        budget.require(method.least)
        if choose:
            return _sample_or_deflate(run)
        return run.finish(method(A, request.probes, request.diagonal))
    if name in REDUCTIONS:
        return _reduce_as_named(run, REDUCTIONS[name](function, request.probes))
    if request.diagonal or method is not Hutchinson:
        budget.require((method.least + 2) * depth)
        return _sample_vectors(run, function, method)
    budget.require(method.least * depth)
    whole = Reduction(function, request.probes)
    if choose and _most_rank(request, Krylov.copies) >= _LEAST_RANK:
        return _sample_or_reduce(run, whole)
    return _sample_forms(run, whole, thorough=not choose)


def _sample_or_deflate(run: Run) -> Result:
    """Estimate tr A: by plain sampling, by XTrace, or on the basis that XTrace left."""
    request = run.request
    A, goal, budget = request.A, request.goal, request.budget
    plain = Hutchinson(A, request.probes, request.diagonal)
    xtrace = XTrace(A, request.probes, request.diagonal)

    def needed(method: Method, least: int) -> float:
        samples = method.samples(method.size)
        return goal.samples_needed(samples, A.n * request.offset, least).max()

    def pays(samples: float, remainder: Callable[[], tuple[Array, Array]]) -> bool:
        spare = samples - 2 * xtrace.V.shape[1]  # less the price of the next round
        if spare <= 0:
            return False
        cost = 2 * _breadth_of_products(*remainder())
        return cost < spare and cost < 2 * _most_rank(request, _XTRACE_COPIES)

    # The pilot's products are samples if sampling goes on, and else XTrace's sketch.
    for count in (XTrace.first // 2, Hutchinson.first):
        if count > _most_rank(request, _XTRACE_COPIES):
            return run.finish(plain)
        xtrace.add_probes(request.probes(plain.size, count))
        plain.adopt(xtrace.V, xtrace.Y)
        if pays(needed(plain, plain.first) - count, lambda: (xtrace.V, xtrace.Y)):
            break
    else:
        return run.finish(plain)

    def to_finish() -> tuple[float, float]:
        """Return the samples still needed with the present basis, and with none."""
        plain.adopt(xtrace.V, xtrace.Y)
        return needed(xtrace, Remainder.first), needed(plain, plain.first) - plain.size

    limit = 2 * max(count, _most_rank(request, _XTRACE_COPIES))
    xtrace.extend(2 * count)
    result = run.attempt(
        xtrace, lambda: not pays(min(to_finish()), xtrace.remainder), limit
    )
    can_check = budget.left >= Remainder.first  # with new probes
    if result and not (
        result.method == xtrace.name and can_check and xtrace.errs_alike()
    ):
        return result
    deflated, undeflated = to_finish()
    if budget.exact_is_next(min(deflated, undeflated), Remainder.first):
        return run.exact()
    deflate = deflated <= max(undeflated, Remainder.first) and can_check
    rest = Remainder(xtrace) if deflate else plain
    rest.correction = Correction(overhead=A.n_matvecs - rest.size)
    return run.finish(rest)


def _sample_forms(run: Run, reduction: Reduction, thorough: bool = False) -> Result:
    """Estimate tr f(A) by quadrature, with a reduction that does not grow."""
    budget = run.request.budget
    # The pilot holds the vectors of all its probes at once.
    most = min(max(BLOCK_ENTRIES // reduction.A.n, 4), 16)
    count = min(max(budget.left // 64, 2), most)
    pilot = Pilot(run.request, reduction, count, thorough=thorough)
    pilot.deepen(budget.spare / count)
    if budget.adaptive and not pilot.settled and budget.allows_exact():
        return run.exact()
    return run.finish(Quadrature(pilot, shortcut=budget.adaptive and not thorough))


def _sample_vectors(run: Run, function: Function, method: type[Method]) -> Result:
    """Estimate tr f(A) by a method that multiplies whole vectors by f(A)."""
    request, budget = run.request, run.request.budget
    count = min(max(budget.left // 64, 2), 4)
    whole = Reduction(function, request.probes)
    pilot = Pilot(request, whole, count, vectors=method.least, thorough=True)
    pilot.deepen(budget.spare / count)
    if budget.adaptive and not pilot.settled and budget.allows_exact():
        return run.exact()
    if method is XNysTrace and pilot.forms.imag.any():
        raise ValueError(
            "method='xnystrace' needs function(A) to be positive semidefinite, "
            "but function has complex values. Use method='xtrace'."
        )
    found = pilot.correction
    precision = found.bias[0] / (pilot.magnitude[0] or 1)
    fA = FunctionOperator(request.A, function, found.depth, precision)
    several = len(function.shifts) > 1
    sampler = (ShiftedDiagonals if several else method)(
        fA, request.probes, request.diagonal
    )
    sampler.correction = found._replace(overhead=found.overhead + count * found.depth)
    return run.finish(sampler)


def _reduce_as_named(run: Run, reduction: Reduction) -> Result:
    """Estimate tr f(A) with a reduction: as large as pays, or half a fixed budget."""
    budget = run.request.budget
    budget.require(2 * _LEAST_RANK)
    if budget.adaptive:
        reduction.extend(_LEAST_RANK)
        return _sample_or_reduce(run, reduction)
    reduction.extend(min(budget.products, reduction.A.n) // (2 * BLOCK) * BLOCK)
    return _sample_forms(run, reduction)


def _sample_or_reduce(run: Run, reduction: Reduction) -> Result:
    """Estimate tr f(A) by quadrature, and grow a reduction for as long as that pays."""
    while not isinstance(outcome := _sample_or_grow(run, reduction), Result):
        reduction, rank = outcome
        reduction.extend(rank)
    return outcome


def _sample_or_grow(run: Run, reduction: Reduction) -> Result | tuple[Reduction, int]:
    """Finish with this reduction, or return one to grow, and the rank to give it."""
    request, budget = run.request, run.request.budget
    larger = reduction if reduction.rank else Krylov(reduction.target, request.probes)
    if reduction.is_crude and (rank := _next_rank(request, larger)):
        return larger, rank

    # A few large eigenvalues make every recurrence long: remove them first. For one
    # log-determinant, Nyström does that in the fewest passes over A.
    pilot = Pilot(request, reduction, _PILOT_PROBES)
    affordable = min(budget.left // 2, budget.spare) // _PILOT_PROBES
    glance = max(2 * LEAST_DEPTH, reduction.rank // 16)
    for depth, ratio in [(LEAST_DEPTH, 1000), (glance, 10 if reduction.rank else 100)]:
        pilot.deepen(min(depth, affordable), search=False)
        if pilot.settled or not _is_top_heavy(pilot, ratio):
            continue
        candidates = [larger]
        logdet = reduction.target.name == "log" and len(request.shifts) == 1
        if logdet and not reduction.rank:
            candidates.insert(0, Nystrom(reduction.target, request.probes))
        for candidate in candidates:
            if rank := _next_rank(request, candidate):
                return candidate, rank

    # No affordable depth will do: grow, or else turn exact, or else say so.
    quadrature = Quadrature(pilot.deepen(affordable), shortcut=True)
    if not pilot.settled:
        if reduction.rank and (rank := _next_rank(request, larger)):
            return larger, rank
        return run.exact() if budget.allows_exact() else run.finish(quadrature)

    # A few eigenvalues carry the variance: remove them once sampling looks dearer.
    paying_rank = partial(_paying_rank, request, quadrature, larger)
    if not paying_rank() and (result := run.attempt(quadrature, paying_rank)):
        return result
    return larger, paying_rank()


def _paying_rank(request: Request, quadrature: Quadrature, larger: Reduction) -> int:
    """Return a rank that looks clearly cheaper than sampling on, or else 0."""
    pilot, depth = quadrature.pilot, quadrature.correction.depth
    samples, offset = quadrature.samples(quadrature.size), quadrature.correction.offset
    needed = request.goal.samples_needed(samples, offset, quadrature.first)
    nodes, counts = pilot.rules.spectrum()
    breadth = _breadth(pilot.function(nodes)[needed.argmax()], counts)
    # Block Lanczos finds those eigenvalues at about the depth that the probes did.
    least = max(BLOCK * pilot.depth, larger.rank + 2 * breadth)
    rank = _next_rank(request, larger, least)
    cost = rank - larger.rank + larger.first * depth
    return rank if (needed.max() - quadrature.size) * depth > 1.5 * cost else 0


def _next_rank(request: Request, reduction: Reduction, least: float = 0) -> int:
    """Return a reduction's next rank, of at least `least`, or 0 if there is no room."""
    now, left = reduction.rank, request.budget.left
    most = _most_rank(request, reduction.copies, now)
    most = min(most, now + left - reduction.first * LEAST_DEPTH)
    least = max(least, _LEAST_RANK, 1.25 * now)
    rank = min(max(least, reduction.growth * now), most)
    return int(rank) // BLOCK * BLOCK if least <= most else 0


def _most_rank(request: Request, copies: int, rank: int = 0) -> int:
    """Return the largest basis that fits in memory and leaves products to sample."""
    budget, n = request.budget, request.A.n
    products = rank + budget.left // 2
    if budget.spare < math.inf:  # it would be better to turn exact than to pass n
        products = min(products, rank + n - request.A.n_matvecs)
    return min(budget.vectors // copies, products, n // 3, _MOST_RANK)


def _is_top_heavy(pilot: Pilot, ratio: float) -> bool:
    """Tell whether a few eigenvalues are over `ratio` times most of the others."""
    nodes, counts = pilot.rules.spectrum()
    sizes = abs(nodes + pilot.function.shifts.min())
    large = counts[sizes > sizes.max() / ratio].sum()
    return large < counts.sum() / 2 and _breadth(nodes, counts) < counts.sum() / 5


def _breadth(values: Array, counts: Array) -> float:
    """Return the breadth of a spectrum in which each value occurs so many times."""
    values = values / binary_scale(values)
    squares = abs(values - np.average(values, weights=counts)) ** 2
    fourth = counts @ squares**2
    return float((counts @ squares) ** 2 / fourth) if fourth else math.inf


def _breadth_of_products(V: Array, Y: Array) -> float:
    """Estimate the breadth of an operator from independent probes and their products.

    With the mean eigenvalue removed, E ‖yᵢ‖² = Σ g² and E |yᵢ'yⱼ|² = Σ g⁴.
    """
    Y = Y / binary_scale(Y)
    Y -= V * (dots(V, Y).sum() / dots(V, V).sum())
    gram = abs(adjoint(Y) @ Y)
    fourth = np.mean(gram[np.triu_indices(len(gram), 1)] ** 2)
    return gram.diagonal().mean() ** 2 / fourth if fourth else math.inf
