"""Exact search among dense rows: plainly, or through lower bounds from bytes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes, sample
from skl1proj._typing import Array, Data
from skl1proj.metrics._braycurtis import BrayCurtis
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._exact import Manhattan, PreciseManhattan
from skl1proj.metrics._search import Matches, nearest, within
from skl1proj.metrics._xi import Rho
from skl1proj.neighbors._indexes.base import Found, Index, Pairs, Work
from skl1proj.neighbors._indexes.codes import ByteCodes
from skl1proj.neighbors._indexes.ranking import ROUNDING, Ranking, Rule, like, paired
from skl1proj.neighbors._indexes.table import Keys, Table, encode
from skl1proj.neighbors._kernels.codes import TILE, Coded, byte_sums

DISTANCES: dict[str, Distance] = {
    "manhattan": PreciseManhattan(),
    "xi": Rho(),
    "braycurtis": BrayCurtis(),
}

_FLOAT32_ROUNDING = 1 + 2e-5  # `Manhattan` adds at most 140 gaps in float32 in a row
_LEAST_ROWS = 256  # for which bytes pay
_MOST_CODE_BYTES = 2**33
_SLAB_ROWS, _FIRST_SLABS = 256, 8
_BLOCK_KEYS = 2**20
_TASK_TERMS = 2**33


@dataclass(frozen=True)
class PlainScan(Index):
    """Every distance, a block at a time."""

    kind = "scan"

    rows: Data
    metric: str = "manhattan"

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        label = work.label("Searching")
        if self.metric == "manhattan":
            Q = like(Q, self.rows)
            if Q.dtype == np.float32 and len(Q) >= 16:  # fewer wait for memory
                return self._nearest_in_float32(Q, count, work)
        return nearest(DISTANCES[self.metric], Q, self.rows, count, work.n_jobs, label)

    def _nearest_in_float32(self, Q: Array, count: int, work: Work) -> Found:
        """Take float32 distances, which are twice as fast, as keys."""
        ranking = Ranking(Q, np.arange(len(Q)), self.rows, count)
        n, width = self.rows.shape

        def search(part: slice) -> None:
            queries = np.arange(part.start, part.stop, dtype=np.intp)
            for rows in _row_blocks(n, len(queries)):
                block = Manhattan().block(Q[part], self.rows[rows])
                ranking.offer(_as_keys(block, queries, rows), Rule(_FLOAT32_ROUNDING))

        parts = blocks(len(Q), _task_size(n, 4 * width), work.n_jobs)
        run(search, parts, work.n_jobs, work.label("Searching"))
        return ranking.result()

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        Q = like(Q, self.rows) if self.metric == "manhattan" else Q
        options = work.n_jobs, work.label("Searching")
        return within(DISTANCES[self.metric], Q, self.rows, radii, *options)

    def state(self) -> dict[str, Any]:
        return {"rows": self.rows, "metric": self.metric}

    @classmethod
    def restore(cls, rows: Data, metric: str) -> Index:
        """Undo `state`, here and in `ByteScan`."""
        return scan(rows, Work()) if metric == "manhattan" else cls(rows, metric)


@dataclass(frozen=True)
class ByteScan(PlainScan):
    """Exact L1 distances only for the rows that two lower bounds cannot rule out.

    The table holds the rows ``ids``, in order of the sum of their bytes, cut into slabs
    at `edges`. Sums differ by no more than rows do, so a query reads the slabs from its
    own sum outwards until they are out of reach. Within them, the keys are the bound.
    A query for which these rule out too few rows takes the plain scan.
    """

    table: Table = field(kw_only=True)
    ids: Array = field(kw_only=True)
    edges: Array = field(kw_only=True)
    sums: Array = field(kw_only=True)  # the least and the greatest of each slab

    @classmethod
    def build(cls, X: Array, work: Work) -> Self:
        """Round the rows to bytes. No result depends on the grid, so it has no seed."""
        codes = ByteCodes.fit(X[sample(len(X), 256, 0)])
        coded = encode(codes, X, work, work.label("Encoding"))
        sums = _byte_sums(coded[0])
        ids = np.argsort(sums, kind="stable")
        edges = np.append(np.arange(0, len(X), _SLAB_ROWS, dtype=np.intp), len(X))
        ends = sums[ids[np.stack([edges[:-1], edges[1:] - 1])]]
        table = Table.of_codes(codes, coded, ids, work)
        return cls(X, table=table, ids=ids, edges=edges, sums=ends)

    def _sweep(self, coded: Coded, radii: Callable[[], Array]) -> Iterator[Keys]:
        """Yield the keys of the slabs within reach, a few at a time, nearest first."""
        own, codes = _byte_sums(coded[0])[:, None], self.table.codes
        gaps = np.maximum(self.sums[0] - own, own - self.sums[1]).clip(0)
        ordered, band = np.sort(gaps), np.full((len(own), 2), -1.0)
        seen, frontier = band.T
        at_once = max(_FIRST_SLABS, _BLOCK_KEYS // (len(own) * _SLAB_ROWS))
        for done in range(
            _FIRST_SLABS, gaps.shape[1] + at_once + _FIRST_SLABS, at_once
        ):
            # Rounding moves each of two rows' sums by at most half a step a column.
            with np.errstate(over="ignore"):
                reach = radii() / codes.step * ROUNDING + codes.length + 1
            np.minimum(reach, ordered[:, min(done, gaps.shape[1]) - 1], out=frontier)
            yield from self.table.visits(coded, self.edges, gaps, band)
            np.maximum(seen, frontier, out=seen)
            if (seen >= np.minimum(reach, ordered[:, -1])).all():
                return

    def _each_part(
        self, search: Callable[[Array, Coded], None], Q: Array, work: Work
    ) -> None:
        """Call `search` on queries with like sums, which read the same slabs."""
        words, slack, excess = encode(self.table.codes, Q, work)
        order, size = np.argsort(_byte_sums(words)), _task_size(*self.rows.shape)
        parts = [
            order[p] for p in blocks(len(Q), size, work.n_jobs if len(Q) >= 8 else 1)
        ]
        run(
            lambda own: search(own, (words[own], slack[own], excess[own])),
            parts,
            work.n_jobs,
            work.label("Searching"),
        )

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        Q = like(Q, self.rows)
        found = np.empty((len(Q), count)), np.empty((len(Q), count), np.intp)
        gave_up = np.empty(len(Q), bool)
        rule = Rule(ROUNDING, most=most_reranked(self.n_rows, count))

        def search(own: Array, coded: Coded) -> None:
            ranking = Ranking(Q, own, self.rows, count)
            for keys in self._sweep(coded, lambda: ranking.radii):
                ranking.offer(keys, rule, self.ids)
            found[0][own], found[1][own] = ranking.result()
            gave_up[own] = ranking.gave_up

        self._each_part(search, Q, work)
        if gave_up.any():
            rest = super().nearest(Q[gave_up], count, work)
            found[0][gave_up], found[1][gave_up] = rest
        return found

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        Q, matches = like(Q, self.rows), Matches()

        def search(own: Array, coded: Coded) -> None:
            reach, rows = radii[own], Q[own]
            for queries, starts, keys, places in self._sweep(coded, lambda: reach):
                limits = np.repeat(reach[queries], np.diff(starts) // TILE)[:, None]
                close = np.flatnonzero(keys.reshape(-1, TILE) / ROUNDING <= limits)
                i = queries[np.searchsorted(starts, close, "right") - 1]
                j = self.ids[places[close // TILE] * TILE + close % TILE]
                order = np.argsort(j)  # each row comes from memory once
                i, j = i[order], j[order]
                distances = paired(rows, self.rows, i, j, 1)
                inside = distances <= reach[i]
                matches.add(own[i[inside]], j[inside], distances[inside])

        self._each_part(search, Q, work)
        return matches.arrays()

    def query_bytes(self, Q: Data, count: int) -> float:
        return super().query_bytes(Q, count) + Q.shape[1]


def most_reranked(n_rows: int, count: int) -> float:
    """Return how many rows, read at random, cost a query about a plain scan."""
    return 256 + 16 * count + n_rows / 8


def _byte_sums(words: Array) -> Array:
    sums = np.empty(len(words))
    byte_sums(words, sums)
    return sums


def scan(X: Array, work: Work) -> Index:
    """Build the scan that suits these dense rows."""
    pays = len(X) >= _LEAST_ROWS and X.size <= _MOST_CODE_BYTES
    return ByteScan.build(X, work) if pays else PlainScan(X)


def _task_size(n: int, row_bytes: int) -> float:
    """Return how many queries share a pass over the rows, in a fraction of a second."""
    return min(128, max(16, 4 * _TASK_TERMS / (n * (row_bytes + 64))))


def _row_blocks(n: int, n_queries: int) -> list[slice]:
    """Cut the rows at tiles, so that the keys of a block stay in the cache."""
    most = min(_BLOCK_KEYS, block_bytes(8 * _BLOCK_KEYS) / 8)
    size = max(1, int(most / n_queries) // TILE) * TILE
    return [slice(start, min(n, start + size)) for start in range(0, n, size)]


def _as_keys(block: Array, queries: Array, rows: slice) -> Keys:
    """Lay out distances as whole tiles. An overflowed one is at least 1e38."""
    count = -(-block.shape[1] // TILE)
    keys = np.full((len(block), count * TILE), np.nan)
    np.minimum(block, 1e38, out=keys[:, : block.shape[1]])
    starts = np.arange(len(block) + 1, dtype=np.intp) * keys.shape[1]
    places = np.tile(np.arange(count, dtype=np.intp) + rows.start // TILE, len(block))
    return queries, starts, keys.ravel(), places
