"""Exact search that looks at every row: plainly, or through a bound from bytes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skl1proj._kernels.codes import TILE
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
from skl1proj.neighbors._indexes.table import Keys, Table

DISTANCES: dict[str, Distance] = {
    "manhattan": PreciseManhattan(),
    "xi": Rho(),
    "braycurtis": BrayCurtis(),
}

_FLOAT32_ROUNDING = 1 + 2e-5  # `Manhattan` adds at most 140 gaps in float32 in a row
_LEAST_ROWS = 256  # for which bytes pay
_MOST_CODE_BYTES = 2**33
RANDOM_READ = 8  # times the cost of a row in a plain scan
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
        ranking, (n, width) = Ranking(Q, self.rows, count), self.rows.shape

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
    """Exact L1 distances only for the rows that a lower bound cannot rule out.

    A query for which the bound rules out too few takes the plain scan.
    """

    table: Any = None

    @classmethod
    def build(cls, X: Array, work: Work) -> Self:
        """Round the rows to bytes. No result depends on the grid, so it has no seed."""
        codes = ByteCodes.fit(X[sample(len(X), 256, 0)])
        return cls(X, table=Table.of_rows(codes, X, work))

    def _parts(self, m: int, work: Work) -> list[slice]:
        n, width = self.rows.shape
        return blocks(m, _task_size(n, width), work.n_jobs if m >= 8 else 1)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        Q = like(Q, self.rows)
        found = np.empty((len(Q), count)), np.empty((len(Q), count), np.intp)
        gave_up = np.empty(len(Q), bool)

        def search(part: slice) -> None:
            ranking = Ranking(Q[part], self.rows, count)
            coded = self.table.codes.encode(Q[part])
            for rows in _row_blocks(self.n_rows, part.stop - part.start):
                queries = np.flatnonzero(~ranking.gave_up & (ranking.radii > 0))
                most = count + (rows.stop - rows.start) / RANDOM_READ
                keys = self.table.span(coded, queries, rows)
                ranking.offer(keys, Rule(ROUNDING, most=max(most, 200)))
            found[0][part], found[1][part] = ranking.result()
            gave_up[part] = ranking.gave_up

        run(search, self._parts(len(Q), work), work.n_jobs, work.label("Searching"))
        if gave_up.any():
            rest = super().nearest(Q[gave_up], count, work)
            found[0][gave_up], found[1][gave_up] = rest
        return found

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        Q, matches = like(Q, self.rows), Matches()

        def search(part: slice) -> None:
            coded, reach = self.table.codes.encode(Q[part]), radii[part, None]
            queries = np.arange(len(reach), dtype=np.intp)
            for rows in _row_blocks(self.n_rows, len(reach)):
                keys = self.table.span(coded, queries, rows)[2].reshape(len(reach), -1)
                close = np.flatnonzero(keys / ROUNDING <= reach)
                if len(close) > keys.size / 4:
                    block = PreciseManhattan().block(Q[part], self.rows[rows])
                    i, j = np.nonzero(block <= reach)
                    distances = block[i, j]
                else:
                    i, j = np.divmod(close, keys.shape[1])
                    distances = paired(Q[part], self.rows[rows], i, j, 1)
                inside = distances <= reach[i, 0]
                i, j = i[inside] + part.start, j[inside] + rows.start
                matches.add(i, j, distances[inside])

        run(search, self._parts(len(Q), work), work.n_jobs, work.label("Searching"))
        return matches.arrays()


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
