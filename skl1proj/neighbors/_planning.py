"""Choose the kind of index, from a sample of the rows and a model of the costs."""

import math
from functools import partial

import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._rows.reading import stack
from skl1proj._typing import Data, is_dask
from skl1proj.neighbors._calibration import calibrate
from skl1proj.neighbors._costs import LEAST_GAIN, TREE_COLUMNS, Costs
from skl1proj.neighbors._fixed_effort import plan_fixed_effort
from skl1proj.neighbors._indexes.base import Index, Work
from skl1proj.neighbors._indexes.cells import Cells
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.partitioned import LazyPartitioned, Partitioned
from skl1proj.neighbors._indexes.scan import PlainScan, scan
from skl1proj.neighbors._indexes.sketches import RerankedSketches, Sketches
from skl1proj.neighbors._indexes.tree import Tree, fits_tree
from skl1proj.neighbors._settings import Settings
from skl1proj.neighbors._trials import Sample, Trial, generator

_BUILDS = 2  # the most codes on which cells are built and measured


class LowRecallWarning(UserWarning):
    """A search at a fixed effort finds fewer neighbours than `target_recall` asks.

    Examples
    --------
    >>> import warnings
    >>> from skl1proj.neighbors import LowRecallWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", LowRecallWarning)
    """


def plan(X: Data, settings: Settings, work: Work) -> Index:
    """Build the index that serves these settings best."""
    if settings.keeps_rows and hasattr(X, "flags"):
        X = frozen(X)  # re-ranking reads whole rows
    if settings.fixed_effort and settings.algorithm != "exact":
        if (index := plan_fixed_effort(X, settings, work)) is not None:
            return index
        settings = settings._replace(algorithm="exact")
    if is_dask(X):
        return LazyPartitioned.build(X, partial(plan, settings=settings, work=Work()))
    if settings.metric != "manhattan":
        return PlainScan(X, settings.metric)
    forced = settings.algorithm == "sketch"
    if not forced:
        if sp.issparse(X):
            return Inverted.restore(X, work)
        if X.shape[1] <= TREE_COLUMNS and fits_tree(X):
            return Tree.restore(X)
        if settings.algorithm == "exact" or settings.target == 1:
            return scan(X, work)
    return _cells(X, settings, work) or scan(X, work)


def _options(X: Data, codes: str) -> list[tuple[str, int]]:
    """List the codes worth a try. On wide rows, none exceeds a quarter of float32."""
    width = X.shape[1]
    options = [("bytes", length) for length in (512, 1024, 2048) if 2 * length <= width]
    options += [("bytes", width), ("cauchy", 128)]
    options += [("cauchy", 256)] if width >= 1024 else []
    wanted = "cauchy" if sp.issparse(X) else codes
    return [option for option in options if wanted in ("auto", option[0])]


def _cells(X: Data, settings: Settings, work: Work) -> Cells | None:
    """Build cells on the best codes, or None if the exact scan would do as well."""
    count, target, seed = settings.n_neighbors, settings.target, settings.seed
    costs, forced = Costs(X, X.shape[0]), settings.algorithm == "sketch"
    hopes = {
        option: costs.cells(*option, count) for option in _options(X, settings.codes)
    }
    if not forced and LEAST_GAIN * min(hopes.values()) >= costs.scan(count):
        return None

    rows = Sample(X, target, seed, work)

    trials: list[tuple[float, Trial]] = []
    for name, length in sorted(hopes, key=hopes.__getitem__):
        # Measuring cannot help codes that would lose even if they were perfect.
        if not trials or hopes[name, length] < 0.8 * trials[0][0]:
            trial = (rows.bytes if name == "bytes" else rows.cauchy)(length)
            trials.append(
                (costs.cells(name, length, costs.reranked(trial.crowds, count)), trial)
            )
            trials.sort(key=lambda entry: entry[0])

    exact = math.inf if forced else costs.scan(count)
    if LEAST_GAIN * trials[0][0] >= exact:
        exact = costs.scan(costs.reranked(rows.bound().crowds, count))
    best, least = None, exact / LEAST_GAIN
    for expected, trial in trials[:_BUILDS]:
        if expected >= least:
            break
        cells = Cells.build(X, trial.codes, generator(seed, 0), work)
        cells, trace = calibrate(cells, trial, count, target, seed, work)
        spent = trace.scanned.mean(), trace.reranked.mean()
        cost = costs.query(trial.codes.name, trial.codes.length, *spent)
        cost += trace.gave_up.mean() * costs.scan(count)
        if cost < least:
            best, least = cells, cost
    return best


def extend(index: Index, X: Data, settings: Settings, work: Work) -> Index:
    """Return an index with the rows X added. It keeps X, so the caller must not.

    New rows form a part of their own, planned on them alone, so no drift can outdate a
    calibration. A part is merged with the one before once it is half as large, so a
    row is indexed, and a query searches parts, a logarithmic number of times.
    """
    if isinstance(index, Sketches):
        return _extend_sketches(index, X, settings, work)
    parts = list(index.parts if isinstance(index, Partitioned) else [index])
    merged, n_rows = [X], X.shape[0]
    while parts and parts[-1].n_rows <= 2 * n_rows:
        n_rows += parts[-1].n_rows
        merged.insert(0, parts.pop().rows)
    if not parts:
        return plan(stack(merged), settings, work)
    exact = settings.fixed_effort or settings.algorithm == "exact"
    own = settings._replace(algorithm="exact" if exact else "auto")
    return Partitioned((*parts, plan(stack(merged), own, work)))


def _extend_sketches(index: Sketches, X: Data, settings: Settings, work: Work) -> Index:
    total = index.n_rows + X.shape[0]
    if isinstance(index, RerankedSketches) and total >= 2 * index.planned_rows:
        return plan(stack([index.all_rows(), X]), settings, work)
    return index.add(X, work)


def settle(index: Sketches, settings: Settings, work: Work) -> Index:
    """Join the chunks that wait, and plan anew if they have added over 5%."""
    if isinstance(index, RerankedSketches) and index.n_rows > 1.05 * index.planned_rows:
        return plan(index.all_rows(), settings, work)
    return index.joined()
