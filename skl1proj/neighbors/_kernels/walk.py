"""Visit cells, nearest first, until each query's stopping rule ends its walk.

The rule is stated in `_indexes.effort`. All queries take each round together, and the
round goes cell by cell, so that a cell comes from memory once for all its visitors.
"""

from typing import NamedTuple

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.keys import STRIP, Coded, keys_of_one
from skl1proj._kernels.simd import store
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.pools import MAX_ROUND, ROUND_SHIFT, Pools, scan, trim


class Layout(NamedTuple):
    """Cell c holds the positions ``edges[c]:edges[c + 1]``, `sizes` of them visible."""

    edges: Array
    sizes: Array
    visible: Array


class Stop(NamedTuple):
    """Scan `first_rows` in the first round, and stop once the late finds are few.

    That is `late_per_row` for each row scanned, or fewer, and at most `most_late`. The
    next centre's key must also exceed `reach` times the pool's limit, plus `beyond`.
    """

    first_rows: int
    most_late: float = 0.0
    late_per_row: float = 0.0
    reach: float = 0.0
    beyond: float = 0.0


@inline
def _late_finds(pools: Pools, query: int, round_number: int) -> int:
    """Count the places in a pool that were filled in this round, or are still empty."""
    late = 0
    for place in range(np.uint64(pools.entries.shape[1] // 2)):
        entry = pools.entries[np.uint64(query), place]
        late += (entry >> ROUND_SHIFT & MAX_ROUND) >= round_number
    return late


@inline
def _within_reach(
    centers: Coded, cell: int, queries: Coded, query: int, stop: Stop, pools: Pools
) -> bool:
    """Tell whether a cell is near enough to hold rows that belong in a pool."""
    if not stop.reach:
        return False
    lane = cell & (STRIP - 1)
    store(pools.keys, 0, keys_of_one(centers, cell - lane, queries, np.uint64(query)))
    # A row's key is less its slack, and a centre has none. The query's is much alike.
    limit = pools.limits[query] + queries.slack[query]
    return pools.keys[lane] <= stop.reach * limit + stop.beyond


@kernel
def walk(
    table: Coded,
    centers: Coded,
    cells: Layout,
    queries: Coded,
    order: Array,
    stop: Stop,
    pools: Pools,
    scanned: Array,
) -> None:
    """Fill the pools, and count in `scanned` the rows that each query has seen."""
    n_queries, n_cells = order.shape
    # Query q has visited its first `visited[q]` cells, and will go on to `planned[q]`.
    visited, planned = np.empty(n_queries, np.intp), np.empty(n_queries, np.intp)
    walking: Array = np.empty(n_queries, np.intp)  # the queries that have not stopped
    ends = np.empty(n_cells + 1, np.intp)  # where each cell's visitors end
    for q in range(n_queries):
        walking[q], visited[q], scanned[q] = q, 0, 0
    round_number = np.int64(0)
    while len(walking):
        # Each query plans to double its rows. Count the visits to each cell.
        for c in range(len(ends)):
            ends[c] = 0
        for q in walking:
            goal, place = max(stop.first_rows, 2 * scanned[q]), visited[q]
            while scanned[q] < goal and place < n_cells:
                ends[order[q, place] + 1] += 1
                scanned[q] += cells.sizes[order[q, place]]
                place += 1
            planned[q] = place
        for c in range(n_cells):
            ends[c + 1] += ends[c]

        # List the visitors of each cell. That moves its start on to its end.
        visitors = np.empty(ends[n_cells], np.int32)
        for q in walking:
            for place in range(visited[q], planned[q]):
                visitors[ends[order[q, place]]] = q
                ends[order[q, place]] += 1
            visited[q] = planned[q]

        start = 0
        for c in range(n_cells):
            if ends[c] > start:
                first, last = cells.edges[c], cells.edges[c + 1]
                own, start = visitors[start : ends[c]], ends[c]
                scan(
                    table, cells.visible, first, last, queries, own, round_number, pools
                )

        going_on = 0
        for q in walking:
            trim(pools, np.uint64(q))
            allowed = min(stop.most_late, stop.late_per_row * scanned[q])
            if visited[q] < n_cells and (
                _late_finds(pools, q, round_number) > allowed
                or _within_reach(
                    centers, np.int64(order[q, visited[q]]), queries, q, stop, pools
                )
            ):
                walking[going_on] = q
                going_on += 1
        walking, round_number = walking[:going_on], round_number + 1
