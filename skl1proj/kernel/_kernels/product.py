"""Multiply vectors by a tile and by its transpose, reading the tile once."""

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._kernels.simd import (
    full,
    lane_count,
    load,
    load_as,
    multiply_add,
    prefetch,
    store,
    totals,
)
from skl1proj._typing import Array

PADDING = 8
"""A tile's sides are multiples of this: whole vectors, and whole fours of rows."""

_AHEAD = 8  # rows, which are fetched from memory while the present ones are multiplied


@kernel(allocates=False)
def both_products(
    tile: Array, V: Array, top: int, left: int, by_row: Array, by_column: Array
) -> None:
    """Multiply each row v of V by a tile that begins at (top, left) of its matrix.

    Set its row of `by_row` to ``tile @ v[left:]``, and add ``v[top:] @ tile`` to its
    row of `by_column`. The sums are float64, whatever the type of the tile.
    """
    height, width = tile.shape
    zero = full(V, 0.0)
    for i in range(0, height, 4):
        for c in range(len(V)):
            v0, v1 = V[c, top + i], V[c, top + i + 1]
            v2, v3 = V[c, top + i + 2], V[c, top + i + 3]
            s0 = s1 = s2 = s3 = zero
            for j in range(0, width, lane_count(V)):
                at, place = i * width + j, c * width + j
                prefetch(tile, (i + _AHEAD) * width + np.intp(4) * j)
                k0, k1 = load_as(tile, at, V), load_as(tile, at + width, V)
                k2 = load_as(tile, at + 2 * width, V)
                k3 = load_as(tile, at + 3 * width, V)
                v = load(V, c * V.shape[1] + left + j)
                s0, s1 = multiply_add(k0, v, s0), multiply_add(k1, v, s1)
                s2, s3 = multiply_add(k2, v, s2), multiply_add(k3, v, s3)
                sums = multiply_add(k0, v0, load(by_column, place))
                sums = multiply_add(k2, v2, multiply_add(k1, v1, sums))
                store(by_column, place, multiply_add(k3, v3, sums))
            store(by_row, c * height + i, totals((s0, s1, s2, s3)))
