"""Measure how many cells a query must visit, on rows and on points between rows."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from skl1proj._rows.reading import entries_per_row, sample
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.cells import Cells, Effort, Trace
from skl1proj.neighbors._indexes.table import encode
from skl1proj.neighbors._trials import Trial

_REACHES = np.geomspace(0.1, 2, 41)
_PROBED_VALUES = 2**21
_PARTNER_CELL = 8
_ATTEMPTS = 2  # at the target, after which all queries are exact
_MOST_NEIGHBORS = 32
_STANDARD_ERRORS = 1.5


def _blends(cells: Cells, rows: Data, work: Work) -> Data:
    """Return the midpoints between rows and members of cells a little way off.

    A training row may have near copies, or overlapping windows, beside it. A new query
    has none, and its neighbours are much harder to find. So are those of a midpoint.
    """
    gaps = cells.gaps(encode(cells.table.codes, rows, work)[0])
    rank = min(_PARTNER_CELL, gaps.shape[1] - 1)
    chosen = np.argsort(gaps, kind="stable")[:, rank]
    partners = cells.rows[cells.ids[cells.edges[chosen]]]
    return (rows * 0.5 + partners * 0.5).astype(rows.dtype)


class _Probes:
    """Queries with their true neighbours, and the gaps of those neighbours' cells.

    The truth comes from every cell that could hold a neighbour, with a wider margin
    for the keys. An exact search would take longer than all the rest of `fit`.
    """

    def __init__(
        self, cells: Cells, effort: Effort, Q: Data, own: bool, count: int, work: Work
    ) -> None:
        self.Q, self.own, self.count = Q, int(own), count
        self.frontier, thorough = effort.frontier, effort.raised(1.5)
        depth = min(cells.n_rows, count + count // 2 + 3)  # some of these may tie
        truth = cells.search(Q, depth, thorough, work, "Measuring recall")
        gaps = cells.gaps(encode(cells.table.codes, Q, work)[0])
        self.distances = truth.distances[:, self.own :]
        self.gaps = np.take_along_axis(gaps, cells.cell_of[truth.indices], 1)
        self.gaps, self.first = self.gaps[:, self.own :], cells.first_gaps(gaps, 1)

    @np.errstate(over="ignore")
    def recalls(self, reach: float, count: int) -> Array:
        """Replay each query's walk among its true neighbours."""
        r = self.distances[:, count - 1]
        right, frontier = (
            self.distances <= r[:, None],
            np.maximum(self.first, reach * r),
        )
        for _ in range(3):
            found = right & (self.gaps <= frontier[:, None])
            frontier = np.maximum(
                frontier, self.frontier * (self.gaps * found).max(axis=1)
            )
        return np.minimum(1, found.sum(axis=1) / count)

    def reach(self, count: int, allowed: float) -> float:
        """Return the least reach that misses a share `allowed`, with a margin."""

        def enough(reach: float) -> bool:
            misses = 1 - self.recalls(reach, count)
            error = math.hypot(misses.std(), 0.3 / math.sqrt(len(misses)))
            margin = _STANDARD_ERRORS * error / math.sqrt(len(misses))
            return bool(misses.mean() + margin <= allowed)

        return float(_REACHES[bisect_left(_REACHES[:-1], True, key=enough)])

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def reach_by_pair(self, allowed: float) -> float:
        """Return a reach for any count, as a quantile of gap over distance."""
        needed = np.where(
            self.gaps > self.first[:, None], self.gaps / self.distances, 0
        )
        return float(np.quantile(np.fmin(needed, 2), 1 - allowed, method="higher"))

    def measure(self, cells: Cells, work: Work) -> tuple[float, Trace]:
        """Search in earnest, and return the recall."""
        trace = cells.search(self.Q, self.count + self.own, cells.effort, work)
        last = self.distances[:, self.count - 1, None]
        return float(np.mean(trace.distances[:, self.own :] <= last)), trace


def calibrate(
    cells: Cells, trial: Trial, count: int, target: float, seed: int, work: Work
) -> tuple[Cells, Trace]:
    """Set the effort of queries, and try it on sampled rows."""
    miss, count = 1 - target, min(count, _MOST_NEIGHBORS)
    affordable = min(1024, _PROBED_VALUES / entries_per_row(cells.rows))
    n_probes = int(max(128, min(3 / max(miss, 1e-9), affordable)))
    rows = cells.rows[sample(cells.n_rows, n_probes, seed ^ 1)]
    count = min(count, cells.n_rows)
    kinds = [(rows, count < cells.n_rows), (_blends(cells, rows, work), False)]
    nines = -math.log10(max(miss, 1e-9))
    effort = Effort(trial.slope, trial.sigmas, frontier=min(1.5, 1 + 0.4 * nines))
    probes = [_Probes(cells, effort, Q, own, count, work) for Q, own in kinds]

    # Keys that leave no column out miss next to nothing, so the cells may miss more.
    allowed = miss * (0.5 if trial.sigmas else 0.8)
    least = 0.1 + 0.1 * nines  # for queries of yet other kinds
    reach = max(least, *(p.reach(count, allowed) for p in probes))
    wide = max(reach, *(p.reach_by_pair(0.4 * miss) for p in probes))
    effort = effort._replace(reach=reach, wide_reach=wide, n_neighbors=count)
    for _ in range(_ATTEMPTS):
        cells = replace(cells, effort=effort)
        measured = [p.measure(cells, Work(work.n_jobs)) for p in probes]
        recall, trace = min(recall for recall, _ in measured), measured[0][1]
        if target <= recall and target < 1:
            spent = math.ceil(trace.reranked.mean())
            return replace(cells, recall=recall, n_candidates=spent), trace
        effort = effort.raised(1.25)
    useless = trace._replace(gave_up=np.ones_like(trace.gave_up))
    return replace(cells, effort=Effort(), n_candidates=cells.n_rows), useless
