"""Choose the kind of index, from a sample of the rows and a model of the costs."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.params import check_output_size
from skl1proj._kernels.jit import frozen
from skl1proj._rows.center import central_point
from skl1proj._rows.reading import stack
from skl1proj._typing import Array, Data, is_dask
from skl1proj.bounds import l1_min_dim
from skl1proj.neighbors._costs import LEAST_GAIN, TREE_COLUMNS, Costs
from skl1proj.neighbors._indexes.base import ALONE, Index, Work
from skl1proj.neighbors._indexes.cells import Cells
from skl1proj.neighbors._indexes.centers import divide
from skl1proj.neighbors._indexes.copies import Copies
from skl1proj.neighbors._indexes.effort import Effort
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.partitioned import LazyPartitioned, Partitioned
from skl1proj.neighbors._indexes.pooled import Outcome
from skl1proj.neighbors._indexes.ranking import like
from skl1proj.neighbors._indexes.recall import draw_queries, sample_size
from skl1proj.neighbors._indexes.scan import scan
from skl1proj.neighbors._indexes.sketches import Sketches
from skl1proj.neighbors._indexes.tree import Tree, fits_tree
from skl1proj.neighbors._settings import Settings
from skl1proj.neighbors._trials import Sample, Trial, generator

# The lengths of code to try. A trial costs time, so each is double the last.
_SAMPLED_COLUMNS = (512, 1024, 2048)
_CAUCHY_LENGTHS = (128, 256)
_CODES_OF_METRIC = {"xi": ["folded", "quantiles"], "braycurtis": ["profiles"]}
_MOST_MEASURED = 1024  # neighbours; measuring more would be slow, and tell no more
_SKETCH_ERROR = 0.2  # sizes the sketches of rerank=False, as it does a projection's


class LowRecallWarning(UserWarning):
    """Explicit settings keep a search from finding what `target_recall` asks.

    Examples
    --------
    >>> import warnings
    >>> from skl1proj.neighbors import LowRecallWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", LowRecallWarning)
    """


def plan(X: Data, settings: Settings, work: Work) -> Index:
    """Build the index that serves these settings best."""
    if not settings.keeps_rows:
        return _sketches(X, settings, work)
    if is_dask(X):
        return LazyPartitioned.build(X, partial(plan, settings=settings, work=ALONE))
    X = X if sp.issparse(X) else frozen(X)  # the kernels read whole rows
    copies = Copies.find(X)
    shown = copies.shown(None, settings.n_neighbors + 1)
    return copies.hidden_in(_index_of_rows(X, shown, settings, work))


def _index_of_rows(
    X: Data, shown: Array | None, settings: Settings, work: Work
) -> Index:
    metric, optional = settings.metric, settings.algorithm != "sketch"
    if sp.issparse(X) and metric != "manhattan":
        return scan(X, work, metric)
    if optional and metric == "manhattan":
        if sp.issparse(X):
            return Inverted.restore(X, work)
        if X.shape[1] <= TREE_COLUMNS and fits_tree(X):
            return Tree.restore(X)
    if optional and (settings.algorithm == "exact" or settings.target == 1):
        return scan(X, work, metric)
    return _cells(X, shown, settings, work) or scan(X, work, metric)


def _cells(
    X: Data, shown: Array | None, settings: Settings, work: Work
) -> Cells | None:
    """Build cells on the best codes, or None if the exact scan would do as well.

    Unless cells were asked for, they must beat the scan three times: with perfect
    codes, with the codes as they did on a sample, and as they were built.
    """
    count, costs = settings.n_neighbors, Costs(X, settings.metric)
    optional = settings.algorithm != "sketch"
    best_case = {code: costs.cells(*code, count) for code in _options(X, settings)}
    least = LEAST_GAIN * min(best_case.values())
    if optional and least >= costs.plain:  # the most that the scan can cost
        return None

    if settings.n_components:
        shape = X.shape[0], settings.n_components
        check_output_size(shape, np.float32, "Use a smaller n_components.")
    rows = Sample(X, settings.target, settings.seed, work, settings.metric)
    exact = costs.plain
    if optional and settings.metric == "manhattan":  # its bound lets it skip rows
        exact = costs.scan(costs.refined(rows.bound(), count))
    if optional and least >= exact:
        return None
    expected, trial = _best_trial(rows, best_case, costs, settings)
    if not optional:
        return _built(X, trial, shown, settings, work)[0]
    if LEAST_GAIN * expected >= exact:
        return None

    cells, spent = _built(X, trial, shown, settings, work)
    effort = spent.scanned.mean(), spent.refined.mean()
    cost = costs.query(trial.codes.kind, trial.codes.length, *effort)
    cost += np.mean(~spent.settled) * exact
    pays = cells.recall >= settings.target and LEAST_GAIN * cost < exact
    return cells if pays else None


def _options(X: Data, settings: Settings) -> list[tuple[str, int]]:
    """List the codes worth a try. On wide rows, none exceeds a quarter of float32."""
    if settings.n_components:
        return [("cauchy", settings.n_components)]
    width, shortest = X.shape[1], _CAUCHY_LENGTHS[0]
    if settings.metric in _CODES_OF_METRIC:
        return [(kind, width) for kind in _CODES_OF_METRIC[settings.metric]]
    options = {
        "bytes": [*(k for k in _SAMPLED_COLUMNS if 2 * k <= width), width],
        "profiles": [width],
        "cauchy": [k for k in _CAUCHY_LENGTHS if 4 * k <= width] or [shortest],
    }
    wanted = "cauchy" if sp.issparse(X) else settings.codes
    kinds = {"auto": options, "bytes": ["bytes", "profiles"], "cauchy": ["cauchy"]}
    return [(kind, length) for kind in kinds[wanted] for length in options[kind]]


def _best_trial(
    rows: Sample,
    best_case: dict[tuple[str, int], float],
    costs: Costs,
    settings: Settings,
) -> tuple[float, Trial]:
    """Try codes, the most promising first. Return the best, with its expected cost."""
    tried: list[tuple[float, Trial]] = []
    for name, length in sorted(best_case, key=best_case.__getitem__):
        if any(cost <= LEAST_GAIN * best_case[name, length] for cost, _ in tried):
            break  # these could gain little, even if they were perfect
        trial = getattr(rows, name)(length)
        refined = costs.refined(trial, settings.n_neighbors)
        tried.append((costs.cells(name, length, refined), trial))
    return min(tried, key=lambda entry: entry[0])


def _built(
    X: Data, trial: Trial, shown: Array | None, settings: Settings, work: Work
) -> tuple[Cells, Outcome]:
    """Build cells, and raise the effort until the recall on a sample is enough."""
    coded = trial.codes.encode(X, work.n_jobs, work.label("Encoding"))
    table = divide(trial.codes, coded, generator(settings.seed, 0), work)
    del coded
    first, *others = Effort(
        None, trial.slope, trial.sigmas, settings.n_candidates
    ).for_target(settings.target)
    cells = Cells(X, trial.codes, table, first, metric=settings.metric)
    seen = cells if shown is None else cells.masked(shown)
    numbers = draw_queries(X, sample_size(settings.target), settings.seed)
    asked, count = seen, min(settings.n_neighbors, _MOST_MEASURED) + 1
    if first.late and not trial.codes.has_unit:
        # Near copies come in a run, which can end this kind of refinement too soon.
        # And of the neighbours that a query follows, the last are the hardest.
        asked = seen.holding_out(numbers, Work(work.n_jobs))
        count = first.request(count - 1, asked.n_allowed, False).n_neighbors
    own = int(asked is seen)  # each sampled row finds itself
    sampled = asked.recall_sample(numbers, count, work)
    Q, count = like(sampled.rows, X), sampled.distances.shape[1]
    reach = seen.measure_reach(Q, settings.target, work)
    for effort in (effort._replace(reach=reach) for effort in [first, *others]):
        fixed = effort.n_candidates and effort.n_candidates + own
        tried = replace(asked, effort=effort._replace(n_candidates=fixed))
        spent = tried.search(Q, count, Work(work.n_jobs))
        recall = float(sampled.recalls(spent.distances, own).mean())
        if fixed or recall >= settings.target:
            break
    n_refined = math.ceil(np.where(spent.settled, spent.refined, X.shape[0]).mean())
    n_refined = min(n_refined, effort.n_candidates or n_refined)
    return replace(cells, effort=effort, recall=recall, n_refined=n_refined), spent


def _sketches(X: Data, settings: Settings, work: Work) -> Sketches:
    """Store sketches alone: those given, or those of the rows, with their recall."""
    seed, method = settings.seed, settings.method
    if settings.precomputed:
        return Sketches(None, None, None, seed, method).with_sketches(X)
    index = Sketches(None, None, central_point(X, seed), seed, method)
    dtype = np.float32 if X.dtype in (np.float32, np.uint8) else np.float64
    length = settings.n_components or l1_min_dim(eps=_SKETCH_ERROR)
    index = index.with_sketches(index.sketch(X, work, length, dtype))
    return index.measured(X, settings.n_neighbors, settings.goal, work)


def extend(index: Index, X: Data, settings: Settings, work: Work) -> Index:
    """Return an index with the rows X added. It keeps X, so the caller must not.

    New rows form a part of their own, planned on them alone, so that no drift can
    outdate its codes. A part is merged with the one before once it is half as large. So
    a row is indexed, and a query searches parts, a logarithmic number of times.
    """
    if (extended := index.extended(X, work)) is not None:
        return extended
    parts = list(index.pieces)
    merged, n_rows = [X], X.shape[0]
    while parts and parts[-1].n_rows <= 2 * n_rows:
        n_rows += parts[-1].n_rows
        merged.insert(0, parts.pop().rows)
    if not parts:
        return plan(stack(merged), settings, work)
    if settings.algorithm == "sketch":  # a small part is better searched exactly
        settings = settings._replace(algorithm="auto")
    return Partitioned.restore([*parts, plan(stack(merged), settings, work)])
