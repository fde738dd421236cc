"""Approximate search: visit the cells near a query, and re-rank their codes exactly.

Each query decides how far to go, by the exact distance r of its farthest neighbour so
far. A cell's *gap* is how much farther its centre is than the nearest centre. The query
visits the few nearest cells, and then all with a gap of at most *reach* times r. By the
triangle inequality, a reach of 2 would miss nothing if keys were exact. While it finds
neighbours near that frontier, it moves the frontier out. `Rule` ends the re-ranking.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._kernels.selection import push
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes, entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes import centers as lloyd
from skl1proj.neighbors._indexes.base import Found, Index, Pairs, Summary, Work
from skl1proj.neighbors._indexes.codes import Codes, restore_codes
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.ranking import Ranking, Rule, like
from skl1proj.neighbors._indexes.scan import PlainScan, most_reranked, scan
from skl1proj.neighbors._indexes.table import Table, bare, encode
from skl1proj.neighbors._kernels.codes import Coded

_FIRST_CELLS = 3
_QUERIES_FOR_BYTES = 64  # from here on, an exact search repays encoding the rows
_TASK_QUERIES, _TASK_BYTES = 1024, 2**34


class Effort(NamedTuple):
    """How far queries go. An infinite `slope` makes them all exact.

    `reach` was measured for `n_neighbors`. Other counts use `wide_reach`.
    """

    slope: float = math.inf
    sigmas: float = 0.0
    reach: float = 2.0
    wide_reach: float = 2.0
    n_neighbors: int = 0
    frontier: float = 1.0  # times the largest gap at which a neighbour was found

    def raised(self, factor: float) -> "Effort":
        """Return this effort with wider margins."""
        return self._replace(
            slope=1 + factor * (self.slope - 1),
            sigmas=factor * self.sigmas,
            reach=min(2, factor * self.reach),
            wide_reach=min(2, factor * self.wide_reach),
        )

    def reach_for(self, count: int) -> float:
        """Return the reach for a count, which may include the query's own place."""
        return self.reach if 0 <= count - self.n_neighbors <= 1 else self.wide_reach


class Trace(NamedTuple):
    """The outcome of a search, with what each query spent on it."""

    distances: Array
    indices: Array
    scanned: Array
    reranked: Array
    gave_up: Array


@dataclass(frozen=True)
class Cells(Index):
    """Codes in order of cell: cell c holds the rows ``ids[edges[c]:edges[c + 1]]``."""

    kind = "cells"

    rows: Data
    table: Table
    centers: Table
    edges: Array
    ids: Array
    cell_of: Array
    effort: Effort = field(default_factory=Effort)
    recall: float = 1.0
    n_candidates: int = 0

    @classmethod
    def build(cls, X: Data, codes: Codes, rng: Any, work: Work) -> Self:
        """Encode the rows, and divide them among cells."""
        coded = encode(codes, X, work, work.label("Sketching"))
        words = lloyd.fit_centers(codes, coded, rng, work)
        table = Table.of_codes(codes, bare(words))
        cells = lloyd.nearest_centers(table, coded[0], work, work.label("Grouping"))
        used, ids, edges = lloyd.grouped(cells)
        cell_of = np.searchsorted(used, cells).astype(np.int32)
        centers = Table.of_codes(codes, bare(words[used]))
        return cls(
            X, Table.of_codes(codes, coded, ids, work), centers, edges, ids, cell_of
        )

    @property
    def summary(self) -> Summary:
        codes = self.table.codes
        return Summary(self.recall, codes.name, codes.length, self.n_candidates)

    def gaps(self, words: Array) -> Array:
        """Return the gap of every cell, for each code."""
        keys = self.centers.matrix(bare(words))
        return keys - np.minimum(keys.min(axis=1, keepdims=True), 1e308)

    def first_gaps(self, gaps: Array, count: int) -> Array:
        """Return the gaps up to which queries go before they know any distance."""
        cells = max(_FIRST_CELLS, math.ceil(3 * count * gaps.shape[1] / self.n_rows))
        least = np.full((len(gaps), min(cells, gaps.shape[1])), np.inf)
        push(frozen(gaps), 0, least, np.zeros(least.shape, np.intp))
        return least[:, 0]

    @np.errstate(over="ignore")
    def _walk(
        self, Q: Data, own: Array, coded: Coded, count: int, effort: Effort
    ) -> Trace:
        """Search for ``Q[own]``, which are few enough to hold a gap for every cell."""
        ranking, gaps = Ranking(Q, own, self.rows, count), self.gaps(coded[0])
        most = most_reranked(self.n_rows, count)
        rule, scanned = Rule(effort.slope, effort.sigmas, most), np.zeros(len(gaps))
        band = np.full((len(gaps), 2), -np.inf)
        seen, frontier = band.T
        frontier[:] = self.first_gaps(gaps, count)
        reach, rows = effort.reach_for(count), np.arange(len(gaps))[:, None]
        blur = coded[1] * self.table.codes.step  # rounding moves the gaps too
        while (frontier > seen).any():
            for keys in self.table.visits(coded, self.edges, gaps, band):
                ranking.offer(keys, rule, self.ids)
                scanned[keys[0]] += keys[1][1:] - keys[1][:-1]
            np.maximum(seen, frontier, out=seen)
            homes = self.cell_of.take(ranking.indices, mode="clip")
            found_at = gaps[rows, homes].max(axis=1)
            r, far = ranking.radii, np.minimum(ranking.distances, 1e300)
            beyond = effort.frontier * found_at + (far[:, 0] - far.mean(axis=1))
            frontier[:] = np.maximum(np.maximum(reach * r, beyond), blur)
            frontier[ranking.gave_up] = -np.inf
        return Trace(*ranking.result(), scanned, ranking.spent, ranking.gave_up)

    def _walk_in_parts(
        self,
        Q: Data,
        coded: Coded,
        parts: list[slice],
        count: int,
        effort: Effort,
        work: Work,
        label: str,
    ) -> Trace:
        """Give each thread queries from one region, which read the same cells."""
        some = replace(self.centers, n_rows=min(self.centers.n_rows, 14 + len(parts)))
        places = [lloyd.nearest_centers(some, coded[0], work)]
        if entries_per_row(self.rows) >= 4 * self.table.codes.length:
            # Re-ranking takes the time, and queries of one cell read the same rows.
            places.insert(0, lloyd.nearest_centers(self.centers, coded[0], work))
        order = np.lexsort(places)

        def walk(part: slice) -> Trace:
            queries = order[part]
            own = coded[0][queries], coded[1][queries], coded[2][queries]
            return self._walk(Q, queries, own, count, effort)

        traces = run(walk, parts, work.n_jobs, work.label(label))
        back = np.argsort(order)
        return Trace(*(np.concatenate(a)[back] for a in zip(*traces, strict=True)))

    def search(
        self, Q: Data, count: int, effort: Effort, work: Work, label: str = "Searching"
    ) -> Trace:
        """Search with some effort. Queries that give up finish exactly."""
        Q, m = like(Q, self.rows), Q.shape[0]
        coded = encode(self.table.codes, Q, work)
        worst = self.n_rows * (self.table.codes.length + entries_per_row(self.rows) / 2)
        size = min(_TASK_QUERIES, max(16, 4 * _TASK_BYTES / worst))
        size = min(size, block_bytes(2**25) / (8 * self.centers.n_rows))
        parts = blocks(m, size, work.n_jobs if m >= 32 else 1)
        if len(parts) == 1 and not work.verbose:
            trace = self._walk(Q, np.arange(m), coded, count, effort)
        else:
            trace = self._walk_in_parts(Q, coded, parts, count, effort, work, label)
        if len(left := np.flatnonzero(trace.gave_up)):
            rest = self._exact(len(left), work).nearest(Q[left], count, work)
            trace.distances[left], trace.indices[left] = rest
        return trace

    def _exact(self, n_queries: int, work: Work) -> Index:
        if sp.issparse(self.rows):
            return Inverted.restore(self.rows, work)
        many = n_queries >= _QUERIES_FOR_BYTES
        return scan(self.rows, work) if many else PlainScan(self.rows)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        if self.effort.slope == math.inf:
            return self._exact(Q.shape[0], work).nearest(Q, count, work)
        return self.search(Q, count, self.effort, work)[:2]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        return self._exact(Q.shape[0], work).within(Q, radii, work)

    def query_bytes(self, Q: Data, count: int) -> float:
        return super().query_bytes(Q, count) + self.table.arrays[0][0, :, 0].nbytes

    def state(self) -> dict[str, Any]:
        tables = {"table": self.table.arrays, "centers": self.centers.arrays}
        plain = {"codes": self.table.codes.state(), "effort": tuple(self.effort)}
        return vars(self) | tables | plain

    @classmethod
    def restore(
        cls, codes: Any, table: Coded, centers: Coded, effort: Any, **fields: Any
    ) -> Self:
        """Undo `state`."""
        codes = restore_codes(codes)
        return cls(
            table=Table(codes, table, len(fields["ids"])),
            centers=Table(codes, centers, len(fields["edges"]) - 1),
            effort=Effort(*effort),
            **fields,
        )
