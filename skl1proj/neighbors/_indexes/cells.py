"""Approximate search: visit the cells near a query, and refine the best rows in them.

This is an inverted file (IVF); `centers` builds its cells.

**The stopping rule.** A query visits the cells in order of their centres, in rounds.
Each round doubles the rows that it has scanned. The query keeps a *pool* of the best
rows so far, by their keys. The rows that entered the pool in the last round are its
*late finds*, and they tell how much the next round would still add. So the query stops
once their share is small enough for the target: see `Effort.for_target`.

Neighbours come in clumps, a cell at a time, so a few cells can hold none by chance. A
query therefore earns its allowance of late finds in proportion to the cells that it has
visited. The early rounds, in which this makes it go on, are also the cheap ones.

The rule has no units and knows nothing of the training rows. A hard query keeps finding
better rows, and so goes on by itself.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import scipy.sparse as sp

from skl1proj._codes.base import Codes
from skl1proj._codes.bytes import ByteCodes
from skl1proj._codes.cauchy import CauchyCodes
from skl1proj._codes.table import read_only
from skl1proj._kernels.keys import Coded
from skl1proj._rows.reading import block_bytes
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes import pooled
from skl1proj.neighbors._indexes.base import ALONE, Found, Index, Pairs, Summary, Work
from skl1proj.neighbors._indexes.cell_table import CellTable
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.ranking import like, readable
from skl1proj.neighbors._indexes.scan import PlainScan, scan
from skl1proj.neighbors._indexes.subset import Subset, is_small
from skl1proj.neighbors._kernels import lone
from skl1proj.neighbors._kernels.refine import Refinement
from skl1proj.neighbors._kernels.walk import Stop

# The constants of the rule come from ``benchmarks/derive_constants.py rule``. A smaller
# pool counts its late finds too roughly. Starting from fewer cells takes more rounds,
# and scans no fewer rows. Starting from more would slow the easiest queries.
LEAST_POOL, POOL_PER_NEIGHBOR = 64, 2
FIRST_CELLS = 4
MOST_LATE = 0.45
"""The late share for a target of 0. Were the cells in no order, half would be late."""
EARNING_CELLS = 6.4
"""A query earns a late share s in full by visiting ``EARNING_CELLS / s`` cells.

That is the share of misses for every ``EARNING_CELLS / MOST_LATE**2``, or 32, cells.
"""

_THOROUGH = 1.5  # makes 2 standard errors 3, which miss 17 times less
_QUERIES_FOR_BYTES = 64  # from here on, an exact search repays encoding the rows
_TASK_QUERIES = 4096  # many, since they share each read of a cell
_TASK_TERMS = 2**38  # if every query scanned every row, they would take about a second
_ORDER_BYTES = 2**25  # for a task's lists of cells, one list for each query


class Effort(NamedTuple):
    """How hard queries search.

    A query that has visited enough cells stops once at most a share `late` of its pool
    is late. With `late` None, every query is exact. It refines by `slope` and `sigmas`
    (see `Refinement`), unless the user has fixed `n_candidates`.
    """

    late: float | None
    slope: float
    sigmas: float
    n_candidates: int | None = None

    @classmethod
    def for_target(
        cls, target: float, slope: float, sigmas: float, n_candidates: int | None
    ) -> list[Self]:
        """List the efforts to try in turn, until one reaches the target on a sample.

        A small late share also means that the finds dwindle quickly from round to
        round. So the share that is never found goes about as its square, and the first
        effort allows the root of the misses. A user who fixes the candidates expects
        the best ones, so then no late find is allowed.
        """
        late = MOST_LATE * math.sqrt(1 - target)
        shares = [0.0] if n_candidates else [late, late / 2, 0.0] if late else []
        return [cls(share, slope, sigmas, n_candidates) for share in [*shares, None]]

    def thorough(self) -> "Effort":
        """Return an effort that visits every cell, and allows for larger errors."""
        slope = 1 + _THOROUGH * (self.slope - 1)
        return Effort(-1.0, slope, _THOROUGH * self.sigmas)


@dataclass(frozen=True)
class Cells(Index):
    """An inverted file over the rows' codes, with exact refinement."""

    kind = "cells"

    codes: Codes
    cells: CellTable
    effort: Effort
    recall: float = 1.0
    n_refined: int = 0

    @property
    def summary(self) -> Summary:
        return Summary(self.recall, self.codes.name, self.codes.length, self.n_refined)

    def only(self, allowed: Array) -> Index:
        if is_small(allowed):
            return Subset.of(self.rows, allowed, lambda X: _exact_index(X, ALONE))
        return self.masked(allowed)

    def masked(self, allowed: Array) -> Self:
        """Return these cells with the rows outside a mask hidden."""
        return replace(self, allowed=allowed, cells=self.cells.only(allowed))

    def exact(self) -> Index:
        return replace(self, effort=self.effort._replace(late=None))

    @property
    def ids(self) -> Array:
        return self.cells.ids

    @property
    def task_size(self) -> float:
        code_bytes = self.cells.table.words.nbytes
        by_time = max(pooled.LEAST_TASK_QUERIES, _TASK_TERMS / code_bytes)
        by_memory = block_bytes(_ORDER_BYTES) / (2 * self.cells.n_cells)
        return min(_TASK_QUERIES, by_time, by_memory)

    def arrange(self, coded: Coded) -> Array:
        """Order queries by region; see `pooled.Source`."""
        return self.cells.by_region(coded)

    def fill(self, coded: Coded, size: int, radii: Array | None) -> tuple[Array, Array]:
        """Walk the cells under the stopping rule; see `pooled.Source`."""
        return self.cells.search(coded, size, self._stop(size))

    def _stop(self, size: int) -> Stop:
        first_rows = max(size, FIRST_CELLS * self.n_allowed // self.cells.n_cells)
        share, cell_rows = float(self.effort.late or 0), first_rows / FIRST_CELLS
        earned_per_row = share / (EARNING_CELLS * cell_rows)
        return Stop(first_rows, share * size, share * size * earned_per_row)

    def _request(self, count: int) -> pooled.Request:
        pool = max(LEAST_POOL, POOL_PER_NEIGHBOR * count)
        _, slope, sigmas, fixed = self.effort
        if fixed is None or fixed < count:
            return pooled.Request(count, pool, Refinement(slope, sigmas))
        pool = max(pool, min(fixed, self.n_allowed + 1))
        return pooled.Request(count, pool, Refinement(math.inf, 0.0, float(fixed)))

    def search(
        self,
        Q: Data,
        count: int,
        work: Work,
        label: str = "Searching",
        order: Array | None = None,
    ) -> pooled.Outcome:
        """Search for queries `like` the rows. Those that the codes fail end exactly."""
        if self.effort.late is None:
            found = pooled.blank(Q.shape[0], count)
        else:
            found = pooled.search(self, Q, self._request(count), work, label, order)
        if len(left := (~found.settled).nonzero()[0]):
            rest = Q if len(left) == Q.shape[0] else Q[left]
            exact = self._exact(len(left), work).nearest(rest, count, work)
            found.distances[left], found.indices[left] = exact
        return found

    def _exact(self, n_queries: int, work: Work) -> Index:
        few = n_queries < _QUERIES_FOR_BYTES and not sp.issparse(self.rows)
        index = PlainScan(self.rows) if few else _exact_index(self.rows, work)
        return index if self.allowed is None else index.only(self.allowed)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        Q = like(Q, self.rows)
        if Q.shape[0] == 1 and (request := self._lone_request(count)):
            query: tuple[Any, ...]
            if isinstance(self.codes, ByteCodes):
                query = Q, self.codes.rounding, None
            else:
                query = readable(Q), None, self.codes.encode_block(Q)
            distances, indices, settled = lone.answer_one(*query, self._arrays, request)
            if settled:
                return distances, indices
        return self.search(Q, count, work)[:2]

    @cached_property
    def _arrays(self) -> tuple[Any, ...]:
        """The index, as `lone.answer_one` reads it."""
        table, centers, layout = self.cells.table, self.cells.centers, self.cells.layout
        return readable(self.rows), self.ids, table, centers, layout, self.codes.scale

    @cached_property
    def _lone_requests(self) -> dict[int, tuple[Any, ...] | None]:
        """The requests so far, by count. Working one out would add 5% to a query."""
        return {}

    def _lone_request(self, count: int) -> tuple[Any, ...] | None:
        """Return the request for `lone.answer_one`, or None if it cannot serve."""
        if count not in (known := self._lone_requests):
            request = self._request(count)
            serves = self.effort.late is not None and request.pool <= lone.MOST_POOL
            known[count] = (*request, self._stop(request.pool)) if serves else None
        return known[count]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        return self._exact(Q.shape[0], work).within(Q, radii, work)

    def query_bytes(self, Q: Data, count: int) -> float:
        return super().query_bytes(Q, count) + 8 * self.cells.table.words.shape[1]

    def state(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "codes": self.codes.state(),
            "table": tuple(self.cells.table),
            "centers": tuple(self.cells.centers),
            "ids": self.cells.ids,
            "edges": self.cells.layout.edges,
            "effort": self.effort._asdict(),
            "recall": self.recall,
            "n_refined": self.n_refined,
        }

    @classmethod
    def restore(
        cls,
        codes: dict[str, Any],
        table: tuple[Array, ...],
        centers: tuple[Array, ...],
        ids: Array,
        edges: Array,
        effort: dict[str, Any],
        **fields: Any,
    ) -> Self:
        """Undo `state`."""
        kind = ByteCodes if codes["name"] == "bytes" else CauchyCodes
        return cls(
            codes=kind(**{k: value for k, value in codes.items() if k != "name"}),
            cells=CellTable.of(read_only(table), read_only(centers), ids, edges),
            effort=Effort(**effort),
            **fields,
        )


def _exact_index(X: Data, work: Work) -> Index:
    return Inverted.restore(X, work) if sp.issparse(X) else scan(X, work)
