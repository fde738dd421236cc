"""Exact search among dense rows: plainly, or through lower bounds from bytes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from skl1proj._codes.base import some_of
from skl1proj._codes.bytes import GRID_ROWS, MAX_LENGTH, ByteCodes
from skl1proj._codes.table import tiled
from skl1proj._kernels.encoding import byte_sums
from skl1proj._kernels.keys import MAX_KEY, Coded
from skl1proj._parallel import run
from skl1proj._rows.reading import sample
from skl1proj._typing import Array, Data
from skl1proj.metrics._braycurtis import UnboundedBrayCurtis
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._exact import Manhattan, PreciseManhattan
from skl1proj.metrics._recall import ROUNDING
from skl1proj.metrics._search import Matches, nearest, smallest, within
from skl1proj.metrics._xi import Rho
from skl1proj.neighbors._indexes import pooled
from skl1proj.neighbors._indexes.base import ALONE, Found, Index, Pairs, Work
from skl1proj.neighbors._indexes.cell_table import visible_bits
from skl1proj.neighbors._indexes.ranking import like, paired
from skl1proj.neighbors._indexes.subset import Subset, is_small
from skl1proj.neighbors._kernels.pools import NO_ROW, empty_pools, ranked
from skl1proj.neighbors._kernels.refine import Refinement
from skl1proj.neighbors._kernels.sweep import Slabs, sweep

DISTANCES: dict[str, Distance] = {
    "manhattan": PreciseManhattan(),
    "xi": Rho(),
    "braycurtis": UnboundedBrayCurtis(),
}

_FLOAT32_ROUNDING = 1 + 2e-5  # `Manhattan` adds at most 140 gaps in float32 in a row
_FLOAT32_QUERIES = 16  # fewer wait for memory, whatever the type of their sums
_SPARE_ROWS = 32  # kept beyond the neighbours, for those that rounding puts ahead
_LEAST_ROWS = 256  # for which bytes pay
_MOST_CODE_BYTES = 2**33  # 8 GiB; larger data may be a memory map, and codes are not
_SLAB_ROWS = 256  # of like byte sums, which a query can rule out all at once
_RADIUS_POOL = 256  # a first guess at the rows within a radius; a full pool grows
_TASK_QUERIES = 128  # their codes and pools stay in the second cache
_TASK_TERMS = 2**36  # differences of bytes, which take about a third of a second


@dataclass(frozen=True)
class PlainScan(Index):
    """Every distance, a block at a time."""

    kind = "scan"

    def only(self, allowed: Array) -> Index:
        if is_small(allowed):
            return Subset.of(self.rows, allowed, lambda X: self.restore(X, self.metric))
        return super().only(allowed)

    def _nearest(self, distance: Distance, Q: Data, count: int, work: Work) -> Found:
        label = work.label("Searching")
        return nearest(distance, Q, self.rows, count, work.n_jobs, label, self.allowed)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        if self.metric == "manhattan":
            Q = like(Q, self.rows)
            if Q.dtype == np.float32 and Q.shape[0] >= _FLOAT32_QUERIES:
                return self._nearest_in_float32(Q, count, work)
        return self._nearest(DISTANCES[self.metric], Q, count, work)

    def _nearest_in_float32(self, Q: Array, count: int, work: Work) -> Found:
        """Pick candidates by float32 distances, which are twice as fast."""
        rough, found = self._nearest(Manhattan(), Q, count + _SPARE_ROWS, work)
        rough = np.minimum(rough, np.finfo(np.float32).max)  # an overflow is no less
        with np.errstate(over="ignore"):
            near = rough <= rough[:, count - 1, None] * _FLOAT32_ROUNDING**2
        exact = np.full(found.shape, np.inf)
        exact[near] = paired(Q, self.rows, near.nonzero()[0], found[near], work.n_jobs)
        distances, indices = smallest(exact, found, count)
        if found.shape[1] < self.n_allowed and (tied := near[:, -1]).any():
            rest = self._nearest(PreciseManhattan(), Q[tied], count, work)
            distances[tied], indices[tied] = rest
        return distances, indices

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        Q = like(Q, self.rows) if self.metric == "manhattan" else Q
        options = work.n_jobs, work.label("Searching"), self.allowed
        return within(DISTANCES[self.metric], Q, self.rows, radii, *options)

    def state(self) -> dict[str, Any]:
        return {"rows": self.rows, "metric": self.metric}

    @staticmethod
    def restore(rows: Data, metric: str) -> Index:
        """Undo `state`, here and in `ByteScan`."""
        return scan(rows, ALONE, metric)


@dataclass(frozen=True)
class ByteScan(PlainScan):
    """Exact distances only for the rows that the bytes' lower bound cannot rule out.

    Position p of the table holds the code of row ``ids[p]``.
    """

    codes: ByteCodes = field(kw_only=True)
    table: Coded = field(kw_only=True)
    ids: Array = field(kw_only=True)
    slabs: Slabs = field(kw_only=True)

    @classmethod
    def build(cls, X: Array, work: Work) -> Self:
        """Round the rows to bytes. No result depends on the grid, so it has no seed."""
        codes = ByteCodes.fit(X[sample(len(X), GRID_ROWS, 0)])
        coded = codes.encode(X, work.n_jobs, work.label("Encoding"))
        sums = _byte_sums(coded)
        ids = np.argsort(sums, kind="stable")
        ids.setflags(write=False)
        edges = np.append(np.arange(0, len(X), _SLAB_ROWS, dtype=np.intp), len(X))
        slack = np.maximum.reduceat(coded.slack[ids], edges[:-1])
        slabs = Slabs(edges, sums[ids[edges[:-1]]], sums[ids[edges[1:] - 1]], slack)
        table = tiled(coded, ids, work.n_jobs)
        return cls(X, codes=codes, table=table, ids=ids, slabs=slabs)

    @cached_property
    def _visible(self) -> Array:
        everything = np.ones(self.n_rows, bool)
        return visible_bits(
            everything if self.allowed is None else self.allowed[self.ids]
        )

    @property
    def task_size(self) -> float:
        by_time = max(pooled.LEAST_TASK_QUERIES, _TASK_TERMS / self.table.words.nbytes)
        return min(_TASK_QUERIES, by_time)

    def arrange(self, coded: Coded) -> Array:
        """Order queries by their sums; see `pooled.Source`."""
        return np.argsort(_byte_sums(coded))

    def fill(self, coded: Coded, size: int, radii: Array | None) -> tuple[Array, Array]:
        """Pool the least keys, of the rows whose bounds lie within `radii`."""
        m, limits = len(coded.words), np.array(MAX_KEY + 1)
        if radii is not None:
            with np.errstate(over="ignore"):
                steps = radii / self.codes.step * ROUNDING - self.codes.scale.offset
            limits = np.minimum(np.floor(steps) + coded.slack + 1, limits)
        pools, visitors = empty_pools(m, size, limits), np.empty(m, np.int32)
        sums = _byte_sums(coded)
        sweep(self.table, self._visible, self.slabs, coded, sums, visitors, 0, pools)
        return ranked(pools), np.zeros(m, int)

    def search(self, Q: Data, count: int, work: Work) -> pooled.Outcome:
        """Search for queries `like` the rows. Those left unsettled scan plainly."""
        request = pooled.Request(count, 2 * count + _SPARE_ROWS, Refinement(ROUNDING))
        found = pooled.search(self, Q, request, work, "Searching")
        if not found.settled.all():
            left = ~found.settled
            rest = super().nearest(Q[left], count, work)
            found.distances[left], found.indices[left] = rest
        return found

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        return self.search(like(Q, self.rows), count, work)[:2]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        Q, matches = like(Q, self.rows), Matches()
        coded = self.codes.encode(Q, work.n_jobs)

        def task(own: Array) -> Array:
            """Add the matches of the queries whose pools hold them; return the rest."""
            pools, _ = self.fill(some_of(coded, own), size, radii[own])
            positions = pools & NO_ROW
            full = positions[:, -1] != NO_ROW
            which, places = np.nonzero((positions != NO_ROW) & ~full[:, None])
            rows = self.ids[positions[which, places]]
            order = np.argsort(rows)  # each row comes from memory once
            queries, rows = own[which[order]], rows[order]
            distances = paired(Q, self.rows, queries, rows, 1)
            inside = distances <= radii[queries]
            matches.add(queries[inside], rows[inside], distances[inside])
            return own[full]

        left = self.arrange(coded)
        for size in pooled.pool_sizes(_RADIUS_POOL, self.n_rows):
            tasks = pooled.tasks_for(self, left, size, work)
            left = np.concatenate(
                run(task, tasks, work.n_jobs, work.label("Searching"))
            )
            if not len(left):
                return matches.arrays()
        queries, rows, distances = super().within(Q[left], radii[left], work)
        matches.add(left[queries], rows, distances)
        return matches.arrays()

    def query_bytes(self, Q: Data, count: int) -> float:
        return super().query_bytes(Q, count) + Q.shape[1]


def _byte_sums(coded: Coded) -> Array:
    sums = np.empty(len(coded.words), np.int64)
    byte_sums(coded.words, sums)
    return sums


def scan(X: Data, work: Work, metric: str = "manhattan") -> Index:
    """Build the scan that suits these rows. In the Manhattan metric they are dense."""
    if metric != "manhattan":
        return PlainScan(X, metric=metric)
    pays = len(X) >= _LEAST_ROWS and X.size <= _MOST_CODE_BYTES
    fits = X.shape[1] <= MAX_LENGTH and len(X) < NO_ROW
    return ByteScan.build(X, work) if pays and fits else PlainScan(X)
