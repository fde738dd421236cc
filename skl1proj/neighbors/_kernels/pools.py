"""The one scan of the search: compute keys, and keep only each query's least.

A query's *pool* holds the rows with the least keys so far. The keys of a strip stay in
a register, where one comparison with the pool's limit dismisses nearly all of them. A
row that passes is appended to the pool. When the pool is twice its size, it is trimmed
and its limit falls, so a row costs the same to enter however large the pool is.
"""

from typing import Any, NamedTuple

import numpy as np

from skl1proj._kernels.integers import as_bits, lowest_bit
from skl1proj._kernels.jit import inline
from skl1proj._kernels.keys import (
    MAX_KEY,
    STRIP,
    TILE,
    Coded,
    four_from,
    keys_of_four,
    keys_of_one,
)
from skl1proj._kernels.simd import store
from skl1proj._typing import Array

# An entry is one int64 that sorts by key, then by the round in which the row was found,
# then by its position in the table.
KEY_SHIFT, ROUND_SHIFT = 37, 32
MAX_ROUND = 2 ** (KEY_SHIFT - ROUND_SHIFT) - 1
NO_ROW = 2**ROUND_SHIFT - 1
"""The position in an empty entry, and the mask that takes the position from any."""
EMPTY = 2**63 - 1

_EACH_OF_FOUR = sum(1 << i * STRIP for i in range(4))  # repeats a strip's bits


class Pools(NamedTuple):
    """For each query: room for its entries, their count, and the limit on a new key.

    `keys` is scratch space.
    """

    entries: Array
    counts: Array
    limits: Array
    keys: Array


def empty_pools(n_queries: int, size: int, limits: Array | int = MAX_KEY + 1) -> Pools:
    """Return pools that hold no row yet."""
    entries, own = np.empty((n_queries, 2 * size), np.int64), np.empty(n_queries, "i4")
    entries[:, :size], own[:] = EMPTY, limits
    return Pools(entries, np.zeros(n_queries, "i4"), own, np.empty(4 * STRIP, "i4"))


def ranked(pools: Pools) -> Array:
    """Return the entries of trimmed pools in order, with the empty ones last."""
    return np.sort(pools.entries[:, : pools.entries.shape[1] // 2])


@inline
def trim(pools: Pools, query: np.uint64) -> None:
    """Cut a pool to its size, by quickselect, and lower its limit to its worst key."""
    entries, last = pools.entries[query], pools.entries.shape[1] // 2 - 1
    low, high = np.int64(0), np.int64(pools.counts[query]) - 1
    if high < last:
        return
    while low < high:
        middle = (low + high) >> 1
        pivot, entries[middle] = entries[middle], entries[high]
        split = np.uint64(low)
        following = entries[split]  # read a step early, so as not to wait for a write
        for i in range(np.uint64(low), np.uint64(high)):  # with no branch to mispredict
            entry, following = following, entries[i + np.uint64(1)]
            entries[i], entries[split] = entries[split], entry
            split += np.uint64(entry < pivot)
        entries[high], entries[split] = entries[split], pivot
        if np.int64(split) <= last:
            low = np.int64(split) + 1
        if np.int64(split) >= last:
            high = np.int64(split) - 1
    pools.counts[query], pools.limits[query] = last + 1, entries[last] >> KEY_SHIFT


@inline
def _hits(keys: Any, pools: Pools, query: np.uint64, lane: np.uint64) -> int:
    """Return the bits of the keys below a pool's limit. Number them from `lane` on."""
    store(pools.keys, lane, keys)
    return as_bits(keys < pools.limits[query]) << lane


@inline
def scan(
    table: Coded,
    visible: Array,
    first: int,
    last: int,
    queries: Coded,
    visitors: Array,
    round_number: int,
    pools: Pools,
) -> None:
    """Offer the rows from `first` to before `last` to the pools of the `visitors`.

    `visible` has a uint16 for each tile, with a bit set for each row that may be found.
    """
    strip = np.uint64(STRIP)
    for row in range(first - (first & (STRIP - 1)), last, STRIP):
        wanted = visible[np.uint64(row) // np.uint64(TILE)] >> (row & (TILE - 1))
        wanted &= (1 << min(last - row, STRIP)) - (1 << max(first - row, 0))
        v = np.int64(0)  # the visitors come four at a time, and the last few singly
        while wanted and v < len(visitors):
            if v + 4 <= len(visitors):
                # The hits of four queries lie side by side, with a bit for each row.
                which, count = four_from(visitors, v), 4
                keys = keys_of_four(table, row, queries, which)
                hits = _hits(keys[0], pools, which[0], np.uint64(0))
                hits |= _hits(keys[1], pools, which[1], strip)
                hits |= _hits(keys[2], pools, which[2], np.uint64(2 * STRIP))
                hits |= _hits(keys[3], pools, which[3], np.uint64(3 * STRIP))
            else:
                query, count = np.uint64(visitors[np.uint64(v)]), 1
                lone = keys_of_one(table, row, queries, query)
                hits = _hits(lone, pools, query, np.uint64(0))
            hits &= wanted * _EACH_OF_FOUR
            while hits:
                bit = np.uint64(lowest_bit(hits))
                hits &= hits - 1
                query = np.uint64(visitors[np.uint64(v) + bit // strip])
                position = row + np.int64(bit % strip)
                key, place = np.int64(pools.keys[bit]), np.uint32(pools.counts[query])
                entry = key << KEY_SHIFT | round_number << ROUND_SHIFT | position
                pools.entries[query, place], pools.counts[query] = entry, place + 1
                if place + 1 == pools.entries.shape[1]:
                    trim(pools, query)
            v += count
