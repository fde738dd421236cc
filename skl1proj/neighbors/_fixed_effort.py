"""Plan a scan of all sketches with one effort for every query, from a measured recall.

Users ask for this with an integer `n_components` or `n_candidates`, `rerank=False` or
"precomputed". A seed must keep giving the same plan.
"""

import math
from dataclasses import replace

import numpy as np

from skl1proj._rows.center import central_point
from skl1proj._rows.reading import sample, take
from skl1proj._typing import Array, Data
from skl1proj.bounds import l1_min_dim
from skl1proj.metrics._exact import Manhattan
from skl1proj.neighbors._costs import LEAST_GAIN, FixedCosts
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.sketches import (
    RerankedSketches,
    Sketches,
    nearest_rows,
)
from skl1proj.neighbors._settings import Settings
from skl1proj.neighbors._trials import Apart

_SIZES = (128, 64, 256, 512, 1024)  # in the order in which they are considered
_MOST_CANDIDATES = 2**14
_GROUP_ROWS, _GROUP_JUMP = 128, 1.15
_STANDARD_ERRORS = 2.5  # the margin, for the luck of the sample


def _group_sizes(distances: Array) -> Array:
    """Count each row's near copies: the neighbours before a jump in the distances.

    Repeated measurements and augmented images have them. A new query has none, and
    its neighbours are much harder to find.
    """
    near, far = distances[:, :-1][:, :_GROUP_ROWS], distances[:, 1 : _GROUP_ROWS + 1]
    jumps = (near > 0) & np.isfinite(far) & (far / _GROUP_JUMP > near)
    return (jumps * np.arange(1, jumps.shape[1] + 1)).max(axis=1, initial=0)


def _probe_size(target: float) -> int:
    """Return how many rows it takes to tell a recall of `target` from a lower one."""
    return int(np.clip(6 / max(1 - target, 1e-9), 128, 1024))


class _Probe:
    """Sampled training rows as queries, with their true neighbours."""

    def __init__(
        self, X: Data, settings: Settings, work: Work, *, copies: bool = False
    ) -> None:
        self.target, self.work = settings.target, work
        self.ids = sample(X.shape[0], _probe_size(self.target), settings.seed)
        self.rows = take(X, self.ids)
        width = settings.n_neighbors + copies
        distance, depth = Manhattan() if copies else Apart(), width + _GROUP_ROWS
        values, found = nearest_rows(
            distance, self.rows, X, depth, work, "Measuring recall"
        )
        # Each query has two truths: its neighbours, and those beyond its own group.
        self.skipped = np.outer(_group_sizes(values), [0, 1]).repeat(width, axis=1)
        places = self.skipped + np.tile(np.arange(width), 2)
        exists, places = places < found.shape[1], places % found.shape[1]
        values, self.truth = (np.take_along_axis(a, places, 1) for a in (values, found))
        self.real = exists & np.isfinite(values) & (self.truth != self.ids[:, None])
        self.radii = np.where(self.real, values, 0).max(axis=1, keepdims=True)

    def crowding(self, sizes: list[int]) -> dict[int, float]:
        """Give for each size the share of rows that it cannot tell from a neighbour.

        These are the rows within one standard error of the farthest true neighbour.
        """
        queries = slice(0, 128)
        distances = Apart().block(self.rows[queries], self.rows[queries])
        errors = {k: math.exp(math.pi / 2 / math.sqrt(k)) for k in sizes}
        radii = self.radii[queries]
        with np.errstate(over="ignore"):
            return {k: float(np.mean(distances < radii * errors[k])) for k in sizes}

    def ranks(self, index: Sketches, depth: int) -> Array:
        """Say how many candidates find each true neighbour; inf if `depth` do not."""
        own, depth = take(index.sketches, self.ids), depth + _GROUP_ROWS
        found = nearest_rows(index.estimate, own, index.sketches, depth, self.work)[1]
        ranks = np.zeros(self.truth.shape)
        for row, (candidates, truth) in enumerate(zip(found, self.truth, strict=True)):
            order = np.argsort(candidates)
            places = order[np.searchsorted(candidates[order], truth) % len(order)]
            ranks[row] = np.where(candidates[places] == truth, places + 1, np.inf)
        return ranks - self.skipped

    def recalls(self, ranks: Array, n_candidates: int) -> Array:
        """Return the recall of each query, by the worse of its two truths."""
        real = self.real.reshape(len(ranks), 2, -1)
        missed = (real & (ranks.reshape(real.shape) > n_candidates)).sum(axis=2)
        return 1 - (missed / np.maximum(1, real.sum(axis=2))).max(axis=1)

    def reaches_target(self, ranks: Array, n_candidates: int) -> bool:
        """Tell whether the recall is on target with a margin."""
        # One poor query is added, so that a sample without a miss still has a spread.
        recalls = np.append(self.recalls(ranks, n_candidates), 0.5)
        margin = _STANDARD_ERRORS * recalls.std() / math.sqrt(len(recalls))
        return bool(recalls.mean() - margin >= self.target)

    def plan(
        self, index: RerankedSketches, least: int, most: int
    ) -> tuple[RerankedSketches, bool]:
        """Find the fewest candidates that reach the target, and say if any do."""
        n_rows = index.rows.shape[0]
        most = min(n_rows, max(least, most))
        n_candidates, depth = min(least, most), 0
        while True:
            if n_candidates > depth:
                depth = min(most, max(1024, 4 * n_candidates))
                ranks = self.ranks(index, depth)
            reached = n_candidates == n_rows or self.reaches_target(ranks, n_candidates)
            if reached or n_candidates == most:
                recall = float(self.recalls(ranks, n_candidates).mean())
                return replace(index, n_candidates=n_candidates, recall=recall), reached
            n_candidates = min(most, math.ceil(1.05 * n_candidates))


def _sketch_type(rows: Data) -> type:
    """Pick float32, which scans twice as fast, unless these rows outrange it."""
    peak = float(abs(rows).max())
    return np.float32 if 1e-12 < peak < 1e12 else np.float64


def plan_fixed_effort(X: Data, settings: Settings, work: Work) -> Sketches | None:
    """Build the sketches that were asked for, or None if exact search is cheaper."""
    seed, method = settings.seed, settings.method
    if settings.precomputed:
        return Sketches(None, None, None, seed, method).with_sketches(X)
    center = central_point(X, seed)
    if not settings.keeps_rows:
        return _alone(X, Sketches(None, None, center, seed, method), settings, work)
    planned = {"planned_neighbors": settings.n_neighbors, "planned_rows": X.shape[0]}
    index = RerankedSketches(X, None, center, seed, method, **planned)
    return _reranked(index, settings, work)


def _alone(X: Data, index: Sketches, settings: Settings, work: Work) -> Sketches:
    """Sketch the rows, and measure the recall without re-ranking."""
    dtype = np.float32 if X.dtype in (np.float32, np.uint8) else np.float64
    k, depth = settings.n_components or l1_min_dim(eps=0.2), settings.n_neighbors + 1
    index = index.with_sketches(index.sketch(X, work, k, dtype))
    probe = _Probe(X, settings, work, copies=True)
    recall = probe.recalls(probe.ranks(index, depth), depth).mean()
    return replace(index, recall=float(recall))


def _reranked(
    index: RerankedSketches, settings: Settings, work: Work
) -> RerankedSketches | None:
    """Find the cheapest size and candidates that reach the target."""
    count, target, n_candidates = (
        settings.n_neighbors,
        settings.target,
        settings.n_candidates,
    )
    n_rows, forced = index.rows.shape[0], settings.algorithm == "sketch"
    rows = take(index.rows, sample(n_rows, _probe_size(target), index.seed))
    costs = FixedCosts(rows, n_rows, index.method)
    sizes = [settings.n_components] if settings.n_components else list(_SIZES)
    least = max(count + 1, n_candidates or 2 * count + 20)
    most = n_candidates or _MOST_CANDIDATES

    best, best_rank = None, (math.inf, math.inf)
    if not forced:
        best_rank = 0, costs.exact / LEAST_GAIN
        most = min(most, int(costs.exact / costs.candidate))
        probing = costs.exact * rows.shape[0] / costs.n_queries
        hope = costs.sketch_from_scratch(sizes[0], n_candidates or 10 * count)
        if target == 1 or hope + probing >= best_rank[1]:
            return None

    probe = _Probe(index.rows, settings, work)
    if not forced and not n_candidates:
        crowds = {k: n_rows * share / 2 for k, share in probe.crowding(sizes).items()}
        sizes = [k for k in sizes if costs.sketch(k, crowds[k]) < best_rank[1]]
        if not sizes:
            return None
    needed: float = n_candidates or 0  # at the size tried last
    last = sizes[0]
    for k in sizes:
        # Doubling k divides the candidates that are needed by 3 at best.
        hope = costs.sketch_from_scratch(k, max(least, needed * (last / k) ** 1.6))
        if k != sizes[0] and ((0, hope) >= best_rank or (k < last and best_rank[0])):
            continue
        sketches = index.sketch(index.rows, work, k, _sketch_type(rows))
        plan, reached = probe.plan(index.with_sketches(sketches), least, most)
        needed, last = plan.n_candidates, k
        rank = (0 if reached else 2 - plan.recall), costs.sketch(k, needed)
        if rank < best_rank:
            best, best_rank = plan, rank
        if not reached and not n_candidates:
            needed *= max(1, target / max(plan.recall, 0.01)) ** 2
    return best
