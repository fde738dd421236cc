"""The loops of trace estimation: probe vectors, and the Lanczos recurrence."""

import numpy as np

from skl1proj._kernels.counter import fold, normal
from skl1proj._kernels.jit import kernel
from skl1proj._kernels.simd import VECTOR_BYTES, full, load, store
from skl1proj._typing import Array

LANES = VECTOR_BYTES // 8


@kernel
def sign_probes(seed: int, first: int, out: Array) -> None:
    """Fill the rows of `out` with the sign probes numbered from `first`."""
    for j in range(out.shape[0]):
        key = fold(seed, first + j)
        for i in range(out.shape[1]):
            out[j, i] = 1.0 - 2.0 * np.int64(fold(key, i) >> np.uint64(63))


@kernel
def normal_probes(seed: int, first: int, out: Array) -> None:
    """Fill the rows of `out` with the Gaussian probes numbered from `first`."""
    for j in range(out.shape[0]):
        key = fold(seed, first + j)
        for i in range(out.shape[1]):
            out[j, i] = normal(fold(key, i))


# The next two loops read C-ordered (n, width) blocks as flat arrays. Their factors and
# sums hold one entry for each column, repeated several times over, so that the inner
# loop is long enough to vectorise however narrow the block is.


@kernel
def combine_and_project(
    product: Array, a: Array, previous: Array, b: Array, current: Array, dots: Array
) -> None:
    """Set previous = a * product - b * previous; add previous * current to `dots`."""
    for start in range(0, len(product), len(dots)):
        stop = start + len(dots)
        y, w, v = product[start:stop], previous[start:stop], current[start:stop]
        for j in range(len(y)):
            value = a[j] * y[j] - b[j] * w[j]
            w[j] = value
            dots[j] += value * v[j]


@kernel
def subtract_and_square(
    previous: Array, a: Array, current: Array, squares: Array
) -> None:
    """Take a * current from `previous`, and add the result's squares to `squares`."""
    for start in range(0, len(current), len(squares)):
        stop = start + len(squares)
        w, v = previous[start:stop], current[start:stop]
        for j in range(len(v)):
            value = w[j] - a[j] * v[j]
            w[j] = value
            squares[j] += value * value


@kernel
def multiply_combine_and_project(
    indptr: Array,
    indices: Array,
    data: Array,
    a: Array,
    previous: Array,
    b: Array,
    current: Array,
    dots: Array,
) -> None:
    """Do `combine_and_project` with the product of a CSR matrix, never storing that.

    The blocks are `len(dots)` wide, which must be a multiple of `LANES`.
    """
    width = len(dots)
    for lane in range(0, width, LANES):
        scale, back, total = load(a, lane), load(b, lane), load(dots, lane)
        for i in range(len(indptr) - 1):
            y = full(data, 0.0)
            for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                y = y + load(current, indices[entry] * width + lane) * data[entry]
            at = i * width + lane
            value = scale * y - back * load(previous, at)
            store(previous, at, value)
            total = total + value * load(current, at)
        store(dots, lane, total)
