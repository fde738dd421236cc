"""Visit cells, nearest first, until each query's stopping rule ends its walk.

The rule is stated in `_indexes.cells`. All queries take each round together, and the
round goes cell by cell, so that a cell comes from memory once for all its visitors.
"""

from typing import NamedTuple

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.keys import Coded
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.pools import (
    MAX_ROUND,
    ROUND_SHIFT,
    Pools,
    scan,
    trim,
)

# Cells are sorted by buckets of the logarithm of a key's distance from the least key.
# With 32 buckets to a doubling, cells are out of order only if that is within 3%.
_BUCKET_SHIFT = 23 - 5
_FIRST_BUCKET = 127 << 5
_N_BUCKETS = 28 << 5


class Layout(NamedTuple):
    """Cell c holds the positions ``edges[c]:edges[c + 1]``, `sizes` of them visible."""

    edges: Array
    sizes: Array
    visible: Array


class Stop(NamedTuple):
    """The first round scans `first_rows`. A query stops at `late` finds or fewer."""

    first_rows: int
    late: int


@kernel(allocates=False)
def order_cells(keys: Array, counts: Array, order: Array) -> None:
    """Sort the cells by each query's keys to their centres, by counting.

    The keys are overwritten. `counts` is scratch space for the buckets.
    """
    n_cells = order.shape[1]
    for q in range(len(order)):
        own, least = keys[q], keys[q, 0]
        for c in range(np.uint64(n_cells)):
            least = min(least, own[c])
        for c in range(np.uint64(n_cells)):
            bits = np.float32(np.int32(own[c] - least + 1)).view(np.int32)
            own[c] = (bits >> _BUCKET_SHIFT) - _FIRST_BUCKET
        for bucket in range(len(counts)):
            counts[bucket] = 0
        for c in range(np.uint64(n_cells)):
            counts[np.uint32(own[c])] += 1
        start = 0
        for bucket in range(len(counts)):
            counts[bucket], start = start, start + counts[bucket]
        for c in range(np.uint64(n_cells)):
            place = counts[np.uint32(own[c])]
            order[q, np.uint32(place)], counts[np.uint32(own[c])] = c, place + 1


def bucket_counts() -> Array:
    """Return the scratch space of `order_cells`."""
    return np.empty(_N_BUCKETS, np.int32)


@inline
def _late_finds(pools: Pools, query: int, round_number: int) -> int:
    """Count the places in a pool that were filled in this round, or are still empty."""
    late = 0
    for place in range(np.uint64(pools.entries.shape[1] // 2)):
        entry = pools.entries[np.uint64(query), place]
        late += (entry >> ROUND_SHIFT & MAX_ROUND) >= round_number
    return late


@kernel
def walk(
    table: Coded,
    cells: Layout,
    queries: Coded,
    order: Array,
    stop: Stop,
    pools: Pools,
    scanned: Array,
) -> None:
    """Fill the pools, and count in `scanned` the rows that each query has seen."""
    n_queries, n_cells = order.shape
    visited, planned = np.zeros(n_queries, np.int64), np.zeros(n_queries, np.int64)
    walking, n_walking = np.empty(n_queries, np.int64), n_queries
    for q in range(n_queries):
        walking[q] = q
    for round_number in range(MAX_ROUND + 1):
        # Each query takes cells until it has doubled its rows. Count them by cell.
        ends = np.zeros(n_cells + 1, np.int64)
        for q in walking[:n_walking]:
            goal, place = max(stop.first_rows, 2 * scanned[q]), visited[q]
            while scanned[q] < goal and place < n_cells:
                ends[order[q, place] + 1] += 1
                scanned[q] += cells.sizes[order[q, place]]
                place += 1
            planned[q] = place
        for c in range(n_cells):
            ends[c + 1] += ends[c]

        # List the visitors of each cell, which moves its start on to its end.
        visitors = np.empty(ends[n_cells], np.int32)
        for q in walking[:n_walking]:
            for c in order[q, visited[q] : planned[q]]:
                visitors[ends[c]] = q
                ends[c] += 1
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
        for q in walking[:n_walking]:
            trim(pools, np.uint64(q))
            if visited[q] < n_cells and _late_finds(pools, q, round_number) > stop.late:
                walking[going_on] = q
                going_on += 1
        n_walking = going_on
        if not n_walking:
            return
