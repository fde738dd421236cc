"""List the cells for each query, nearest centre first.

A full sort would take longer than an easy query's whole walk, and cells at nearly the
same distance are equally promising. So a counting sort orders them by *bucket*: the
rounded logarithm of how far a centre's key lies above the least one.
"""

import numpy as np

from skl1proj._kernels.integers import minimum
from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.keys import STRIP, Coded, all_keys
from skl1proj._kernels.simd import load, reinterpret, store, to_float
from skl1proj._typing import Array

_OCTAVES = 28  # two keys differ by less than 2**28
_ORDERED_AT_ONCE = 16  # queries, whose keys to the centres stay in the second cache


@inline
def _to_buckets(keys: Array, fine_bits: int, scratch: Array) -> None:
    """Replace each key by its bucket, with 2**`fine_bits` buckets to an octave."""
    lowest = load(keys, 0)
    for c in range(0, len(keys), STRIP):
        lowest = minimum(lowest, load(keys, c))
    store(scratch, 0, lowest)
    least = scratch[0]
    for lane in range(STRIP):
        least = min(least, scratch[lane])
    for c in range(0, len(keys), STRIP):  # a float's leading bits are its logarithm
        bits = reinterpret(to_float(load(keys, c) - (least - 1)))
        store(keys, c, (bits >> (23 - fine_bits)) - (127 << fine_bits))


@inline
def _sort(buckets: Array, counts: Array, places: Array, order: Array) -> None:
    """List the cells by bucket. `counts` and `places` are scratch space.

    Finding the places and filling them are separate loops. In one loop each read would
    wait to learn where the last write went, and the sort would take 1.6 times as long.
    """
    cells = range(np.uint64(len(order)))
    for bucket in range(len(counts)):
        counts[bucket] = 0
    for c in cells:
        own = np.uint32(buckets[c])
        places[c], counts[own] = counts[own], counts[own] + 1
    start = 0
    for bucket in range(len(counts)):
        counts[bucket], start = start, start + counts[bucket]
    for c in cells:
        places[c] += counts[np.uint32(buckets[c])]
    for c in cells:
        order[places[c]] = c


@kernel
def order_cells(centers: Coded, queries: Coded, order: Array) -> None:
    """Fill each query's row of `order` with the cells, nearest centre first."""
    n_queries, n_cells = order.shape
    fine_bits = 2  # about a bucket for each cell, but none finer than 3%
    while fine_bits < 5 and _OCTAVES << (fine_bits + 1) <= n_cells:
        fine_bits += 1
    counts = np.empty(_OCTAVES << fine_bits, np.int32)
    keys = np.empty((min(n_queries, _ORDERED_AT_ONCE), len(centers.slack)), np.int32)
    which, places = np.empty(len(keys), np.intp), np.empty(n_cells, np.uint32)
    for first in range(0, n_queries, len(keys)):
        size = min(len(keys), n_queries - first)
        for i in range(size):
            which[i] = first + i
        all_keys(centers, queries, which[:size], keys)
        for i in range(size):
            _to_buckets(keys[i], fine_bits, counts)
            _sort(keys[i], counts, places, order[first + i])
