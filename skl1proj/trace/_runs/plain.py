"""The loop for the plain trace, tr A."""

from skl1proj.trace._runs.choices import Outlook, larger_rank, most_rank
from skl1proj.trace._runs.forecasts import breadth_of_products
from skl1proj.trace._runs.request import Request
from skl1proj.trace._runs.tally import History, Tally, grown_size, larger_size, record
from skl1proj.trace._sampling.interval import Samples
from skl1proj.trace._sampling.methods import Hutchinson, Remainder, Sampler, XTrace


def sample_trace(request: Request, history: History) -> Tally:
    """Add rounds of probes until the interval is narrow enough, or they must end."""
    request.require(request.sampler_class.least_size)
    sampler = request.sampler_class(request.A, request.probes, request.diagonal)
    if request.chooses_basis and not request.A.meter.noise.is_found:
        sampler = _deflate(request, history)
    tally = _tally(request, sampler)
    while size := larger_size(tally):
        sampler.extend(size)
        tally = _tally(request, sampler)
        record(tally, history)
    return tally


def _deflate(request: Request, history: History) -> Sampler:
    """Grow a basis by XTrace while that pays, and return the sampler to go on with."""
    A = request.A
    plain = Hutchinson(A, request.probes, request.diagonal)
    xtrace = XTrace(A, request.probes, request.diagonal)
    # One product may go to a test for noise.
    most = min(most_rank(request, XTrace.copies), request.left - A.may_repeat)
    wanted = min(XTrace.first_round, most - most % 2)
    xtrace.first_round = wanted  # this one cannot have more
    if wanted < XTrace.least_size:
        return plain
    # The first probes serve plain sampling and XTrace alike, so none is wasted.
    xtrace.add_probes(request.probes(0, wanted // 2))
    plain.adopt(xtrace.V, xtrace.Y)
    if A.meter.noise.is_found:
        return plain

    # `sampler` takes over if the basis stops growing, and would need `needed` products.
    sampler: Sampler = plain
    needed = _tally(request, plain).products_needed.max()
    breadth = breadth_of_products(xtrace.V, xtrace.Y)
    while True:
        outlook = Outlook(needed, Remainder.first_round, breadth)
        rank = larger_rank(request, xtrace.size, wanted, most, outlook)
        if rank < xtrace.first_round:
            return sampler
        xtrace.extend(int(rank) // 2 * 2)
        tally = _tally(request, xtrace)
        record(tally, history)
        if request.left < Remainder.first_round:
            return xtrace
        if tally.converged.all():  # but new probes must confirm an error that all share
            return Remainder(xtrace) if xtrace.errs_alike() else xtrace

        sampler, needed = Remainder(xtrace), _afresh(tally)
        # The basis may have made things worse: signs are exact on a diagonal, which it
        # mixes into the other entries.
        plain.adopt(xtrace.V, xtrace.Y)
        undeflated = _tally(request, plain).products_needed.max()
        if max(undeflated, Remainder.first_round) < needed:
            sampler, needed = plain, undeflated
        wanted, breadth = grown_size(tally), breadth_of_products(*xtrace.remainder())


def _afresh(tally: Tally) -> float:
    """Forecast the new probes that would sample what XTrace's basis leaves."""
    goal, values = tally.request.goal, tally.sampler.samples(tally.size).values
    deviation = goal.mean(Samples(values)).deviation
    radius = goal.tolerance(tally.estimate.trace)
    return goal.samples_needed(deviation, radius, Remainder.first_round).max()


def _tally(request: Request, sampler: Sampler) -> Tally:
    return Tally(request, sampler, sampler.size, request.A.n_matvecs - sampler.size)
