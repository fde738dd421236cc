"""Exact search among sparse rows, through the columns that they share with a query."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skl1proj._kernels.jit import frozen
from skl1proj._kernels.selection import push
from skl1proj._kernels.sparse import Csr, Postings
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import csr_parts
from skl1proj.metrics._search import Matches, smallest
from skl1proj.neighbors._indexes.base import ALONE, Found, Index, Pairs, Work
from skl1proj.neighbors._indexes.ranking import like
from skl1proj.neighbors._indexes.subset import Subset

_SEGMENT_ROWS = 2**12  # a query's sums for them stay in the first cache
_BLOCK_BYTES = 2**21  # of distances at a time, so that they stay in the cache


@dataclass(frozen=True)
class Inverted(Index):
    """Segments of rows, each with its first row's number and its postings."""

    kind = "inverted"

    segments: list[tuple[int, Csr, Postings]]

    @classmethod
    def restore(cls, rows: Data, work: Work = ALONE) -> Self:
        """Build the postings, which is quick, and so they are not stored."""

        def segment(part: slice) -> tuple[int, Csr, Postings]:
            arrays = csr_parts(rows[part])
            return part.start, arrays, Postings(arrays)

        parts = blocks(rows.shape[0], _SEGMENT_ROWS)
        return cls(rows, run(segment, parts, work.n_jobs, work.label("Indexing")))

    def state(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def only(self, allowed: Array) -> Index:
        return Subset.of(self.rows, allowed, self.restore)

    def _scan(
        self, Q: Data, use: Callable[[slice, int, Array], None], work: Work
    ) -> None:
        """Call `use(queries, first row, distances)`, on one thread for each query."""
        Q = like(Q, self.rows)

        def search(part: slice) -> None:
            queries = csr_parts(Q if len(parts) == 1 else Q[part])
            for start, arrays, postings in self.segments:
                use(part, start, postings.manhattan(queries, arrays))

        size = block_bytes(_BLOCK_BYTES) / 8 / min(self.n_rows, _SEGMENT_ROWS)
        parts = blocks(Q.shape[0], size)
        run(search, parts, work.n_jobs, work.label("Searching"))

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        distances = np.full((Q.shape[0], count), np.inf)
        indices = np.full(distances.shape, self.n_rows, np.intp)

        def keep(part: slice, start: int, block: Array) -> None:
            push(frozen(block), start, distances[part], indices[part])

        self._scan(Q, keep, work)
        return smallest(distances, indices, count)

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        matches = Matches()

        def keep(part: slice, start: int, block: Array) -> None:
            i, j = np.nonzero(block <= radii[part, None])
            matches.add(i + part.start, j + start, block[i, j])

        self._scan(Q, keep, work)
        return matches.arrays()
