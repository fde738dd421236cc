"""Approximate search: visit the cells near a query, and refine the best rows in them.

This is an inverted file (IVF); `centers` builds its cells. `effort` has the rule by
which a query stops.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from skl1proj._codes.base import Codes, some_of
from skl1proj._codes.bytes import ByteCodes
from skl1proj._codes.cauchy import CauchyCodes
from skl1proj._codes.folded import FoldedCodes
from skl1proj._codes.profiles import ProfileCodes
from skl1proj._codes.quantiles import QuantileCodes
from skl1proj._codes.table import read_only
from skl1proj._kernels.keys import Coded
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes
from skl1proj._typing import Array, Data
from skl1proj.metrics._search import smallest
from skl1proj.neighbors._indexes import graph, pooled
from skl1proj.neighbors._indexes.base import (
    ALONE,
    Found,
    Goal,
    Index,
    Pairs,
    Summary,
    Work,
)
from skl1proj.neighbors._indexes.cell_table import CellTable
from skl1proj.neighbors._indexes.effort import Effort, reach_for, rows_of_first_round
from skl1proj.neighbors._indexes.inverted import Inverted
from skl1proj.neighbors._indexes.ranking import like, paired, readable
from skl1proj.neighbors._indexes.recall import GROUP_ROWS, RecallSample, group_sizes
from skl1proj.neighbors._indexes.scan import PlainScan, scan
from skl1proj.neighbors._indexes.subset import Subset, is_small
from skl1proj.neighbors._kernels import lone
from skl1proj.neighbors._kernels.walk import Stop

_CODES: dict[str, Any] = {
    codes.kind: codes
    for codes in (ByteCodes, CauchyCodes, FoldedCodes, ProfileCodes, QuantileCodes)
}
_QUERIES_FOR_BYTES = 64  # from here on, an exact search repays encoding the rows
# Outside the Manhattan metric, a scan and refinement round a distance differently, by
# less than this factor. Cells report that of refinement, however they found the pair.
_SCAN_ROUNDING = 1 + 1e-4
_REACH_QUERIES = 64  # each gives hundreds of neighbours
_TASK_QUERIES = 4096  # many, since they share each read of a cell
_TASK_TERMS = 2**38  # if every query scanned every row, they would take about a second
_ORDER_BYTES = 2**25  # for a task's lists of cells, one list for each query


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
            return Subset.of(self.rows, allowed, lambda X: self._exact_index(X, ALONE))
        return self.masked(allowed)

    def masked(self, allowed: Array) -> Self:
        """Return these cells with the rows outside a mask hidden."""
        return replace(self, allowed=allowed, cells=self.cells.only(allowed))

    def exact(self) -> Self:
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
        first_rows = rows_of_first_round(size, self.n_allowed, self.cells.n_cells)
        return self.effort.stop(size, first_rows, self.codes.scale)

    def _request(self, count: int) -> pooled.Request:
        return self.effort.request(count, self.n_allowed, self.codes.has_unit)

    def measure_reach(self, Q: Data, target: float, work: Work) -> float:
        """Measure the reach, on queries that are like the rows; see `effort`.

        Their neighbours are taken as deep as a first round, which is past a query's
        own cell and its near copies.
        """
        some = like(Q[:: -(-Q.shape[0] // _REACH_QUERIES)], self.rows)
        coded, scale = self.codes.encode(some), self.codes.scale
        depth = rows_of_first_round(1, self.n_allowed, self.cells.n_cells)
        depth = min(depth, self.n_allowed)
        ratios = run(
            lambda part: self.cells.reaches(some_of(coded, part), depth, scale),
            blocks(len(coded.words), self.task_size, work.n_jobs),
            work.n_jobs,
        )
        return reach_for(np.vstack(ratios), target)

    def holding_out(self, numbers: Array, work: Work) -> Self:
        """Hide some rows and their near copies, unless too few rows would be left."""
        depth, Q = (
            min(GROUP_ROWS + 1, self.n_allowed),
            like(self.rows[numbers], self.rows),
        )
        distances, near = self.search(Q, depth, work)[:2]
        shown = (
            np.ones(self.n_rows, bool) if self.allowed is None else self.allowed.copy()
        )
        shown[near[np.arange(depth) < group_sizes(distances)[:, None]]] = False
        shown[numbers] = False
        return self if is_small(shown) else self.masked(shown)

    def recall_sample(self, numbers: Array, count: int, work: Work) -> RecallSample:
        """Find the true neighbours of some training rows.

        If the codes have a unit, a search of every cell with a wider margin for their
        error stands in for an exact one. On wide rows that would outlast all of `fit`.
        """
        thorough = replace(self, effort=self.effort.thorough())
        reference = thorough if self.codes.has_unit else self.exact()

        def truth(Q: Data) -> Found:
            Q, label = like(Q, self.rows), "Measuring recall"
            return reference.search(Q, min(count, self.n_allowed), work, label)[:2]

        return RecallSample.of(self.rows, numbers, truth)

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
            found = found.first(count)
            last = np.where(found.settled, found.indices[:, -1], 0)
            found.settled[:] &= self.codes.ranks_well(Q, self.rows, last)
        if len(left := (~found.settled).nonzero()[0]):
            rest = Q if len(left) == Q.shape[0] else Q[left]
            found.distances[left], found.indices[left] = self._scanned(
                rest, count, work
            )
        return found

    def _scanned(self, Q: Data, count: int, work: Work) -> Found:
        """Search exactly, and give each pair the distance that refinement would."""
        distances, indices = self._exact(Q.shape[0], work).nearest(Q, count, work)
        if self.metric == "manhattan":
            return distances, indices
        queries = np.repeat(np.arange(len(Q)), count)
        again = paired(Q, self.rows, queries, indices.ravel(), work.n_jobs, self.metric)
        return smallest(again.reshape(indices.shape), indices, count)

    def _exact(self, n_queries: int, work: Work) -> Index:
        few = n_queries < _QUERIES_FOR_BYTES and not sp.issparse(self.rows)
        plain = PlainScan(self.rows, metric=self.metric)
        index = plain if few else self._exact_index(self.rows, work)
        return index if self.allowed is None else index.only(self.allowed)

    def _exact_index(self, X: Data, work: Work) -> Index:
        return (
            Inverted.restore(X, work) if sp.issparse(X) else scan(X, work, self.metric)
        )

    def graph(self, count: int, goal: Goal, work: Work) -> Found | None:
        return (
            None
            if self.effort.late is None
            else graph.of_cells(self, count, goal, work)
        )

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        Q = like(Q, self.rows)
        if Q.shape[0] == 1 and (request := self._lone_request(count)):
            query: tuple[Any, ...] = Q, self.codes.rounding, None
            if query[1] is None:
                query = readable(Q), None, self.codes.encode_block(Q)
            distances, indices, settled = lone.answer_one(*query, self._arrays, request)
            if settled and self.codes.ranks_well(Q, self.rows, indices[:, count - 1]):
                return distances[:, :count], indices[:, :count]
        return self.search(Q, count, work)[:2]

    @cached_property
    def _arrays(self) -> tuple[Any, ...]:
        """The index, as `lone.answer_one` reads it."""
        table, centers, layout = self.cells.table, self.cells.centers, self.cells.layout
        rows = readable(self.rows, self.metric)
        return rows, self.ids, table, centers, layout, self.codes.scale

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
        exact = self._exact(Q.shape[0], work)
        if self.metric == "manhattan":
            return exact.within(Q, radii, work)
        Q = like(Q, self.rows)
        with np.errstate(over="ignore"):
            queries, rows, _ = exact.within(Q, radii * _SCAN_ROUNDING, work)
        distances = paired(Q, self.rows, queries, rows, work.n_jobs, self.metric)
        inside = distances <= radii[queries]
        return queries[inside], rows[inside], distances[inside]

    def query_bytes(self, Q: Data, count: int) -> float:
        return super().query_bytes(Q, count) + 8 * self.cells.table.words.shape[1]

    def state(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "metric": self.metric,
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
        kind = _CODES[codes["name"]]
        return cls(
            codes=kind(**{k: value for k, value in codes.items() if k != "name"}),
            cells=CellTable.of(read_only(table), read_only(centers), ids, edges),
            effort=Effort(**effort),
            **fields,
        )
