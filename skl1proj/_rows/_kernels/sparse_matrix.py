"""Draw the entries of a sparse random matrix, and multiply sparse rows by them.

The components are cut into blocks at `edges`, and each feature has one entry in each
block.
"""

import numpy as np

from skl1proj._kernels import counter
from skl1proj._kernels.entries import SPARSE_MATRIX
from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array

_DRAWN_AT_ONCE = 128  # features: enough to vectorise, and few enough for the L1 cache


@kernel
def draw(
    seed: int, features: Array, edges: Array, scales: Array, cauchy: bool
) -> tuple[Array, Array]:
    """Return the component and the value of the entry of each block and feature.

    A value is its block's scale times a Cauchy number, or else times a random sign.
    Stored sketches depend on this function, so its results may never change.
    """
    shape = len(scales), len(features)
    components, values = np.empty(shape, np.uint32), np.empty(shape)
    key, keys = counter.fold(seed, SPARSE_MATRIX), np.empty(len(features), np.uint64)
    for j in range(len(features)):
        keys[j] = counter.fold(key, features[j])
    half = np.uint64(32)
    for block in range(len(scales)):
        start, scale = np.uint64(edges[block]), scales[block]
        length = np.uint64(edges[block + 1]) - start
        for j in range(len(features)):
            bits = counter.fold(keys[j], block)
            components[block, j] = start + ((bits >> half) * length >> half)
            if cauchy:
                values[block, j] = scale * counter.cauchy(counter.fold(bits, 0))
            else:
                values[block, j] = -scale if bits & np.uint64(1) else scale
    return components, values


@kernel
def add_sparse_rows(
    seed: int,
    edges: Array,
    scales: Array,
    cauchy: bool,
    X: tuple[Array, Array, Array],
    sums: Array,
) -> None:
    """Add the sketches of CSR rows to `sums`, drawing each entry where it is needed.

    That takes about as long as to look it up, and no memory however wide X is.
    """
    indptr, indices, data = X
    i = 0
    for start in range(0, indptr[-1], _DRAWN_AT_ONCE):
        stop = min(start + _DRAWN_AT_ONCE, indptr[-1])
        components, values = draw(seed, indices[start:stop], edges, scales, cauchy)
        for j in range(stop - start):
            while start + j >= indptr[i + 1]:
                i += 1
            row, x = sums[i], data[start + j]
            for block in range(len(scales)):
                row[components[block, j]] += x * values[block, j]
