"""Exact distances between dense rows of float32, float64 or uint8.

In float64 a pair's distance is summed in one order, by `manhattan` and by `pair`
alike: each lane down a stretch of columns, then across the lanes, then the stretches.
"""

from typing import Any

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.simd import (
    VECTOR_BYTES,
    add_gaps,
    aligned,
    full,
    gaps,
    load,
    load_as,
    load_part,
    prefetch,
    store,
    total,
)
from skl1proj._typing import Array

# Four rows of this length stay in the first cache, and `_ROWS` of them in the second.
# Each stretch is added to a float64, which also keeps float32 sums short.
_STRETCH_BYTES = 4096
_ROWS = 96
_DOUBLES = np.zeros(1)


@inline
def _pack(X: Array, rows: range, start: int, stop: int, group: int, out: Array) -> None:
    """Copy a stretch of rows, padded with zeros, with `group` rows' vectors in turn."""
    lanes = VECTOR_BYTES // out.itemsize
    whole, rest = divmod(stop - start, lanes)
    for n, i in enumerate(rows):
        source = i * X.shape[1] + start
        target = (n // group * group * (whole + (rest > 0)) + n % group) * lanes
        for _ in range(whole):
            store(out, target, load_as(X, source, out))
            source, target = source + lanes, target + group * lanes
        if rest:
            store(out, target, load_part(X, source, rest, out))


@inline
def _add(sums: Any, a: Any, b: Any, one: float) -> Any:
    return (
        add_gaps(sums[0], a, b[0], one),
        add_gaps(sums[1], a, b[1], one),
        add_gaps(sums[2], a, b[2], one),
        add_gaps(sums[3], a, b[3], one),
    )


@inline
def _flush(out: Array, i: np.uint64, j: np.uint64, sums: Any) -> None:
    out[i, j] += total(sums[0])
    out[i, j + np.uint64(1)] += total(sums[1])
    out[i, j + np.uint64(2)] += total(sums[2])
    out[i, j + np.uint64(3)] += total(sums[3])


@inline
def _two_by_four(
    left: Array, at: int, right: Array, steps: int, one: float
) -> tuple[Any, Any]:
    lanes = VECTOR_BYTES // left.itemsize
    zero = gaps(full(left, 0), full(left, 0))
    upper = lower = (zero, zero, zero, zero)
    for step in range(steps):
        c = 4 * lanes * step
        b = (
            load(right, c),
            load(right, c + lanes),
            load(right, c + 2 * lanes),
            load(right, c + 3 * lanes),
        )
        upper = _add(upper, load(left, at + 2 * lanes * step), b, one)
        lower = _add(lower, load(left, at + 2 * lanes * step + lanes), b, one)
    return upper, lower


@kernel(allocates=False)
def _add_manhattan(
    A: Array, B: Array, left: Array, right: Array, one: float, out: Array
) -> None:
    lanes, stretch = VECTOR_BYTES // left.itemsize, _STRETCH_BYTES // left.itemsize
    for top in range(0, len(A), _ROWS):
        bottom = min(top + _ROWS, len(A))
        for start in range(0, A.shape[1], stretch):
            stop = min(start + stretch, A.shape[1])
            steps = (stop - start + lanes - 1) // lanes
            _pack(A, range(top, bottom), start, stop, np.intp(2), left)
            for j in range(0, len(B), 4):
                _pack(B, range(j, min(j + 4, len(B))), start, stop, np.intp(4), right)
                for i in range(top, bottom, 2):
                    sums = _two_by_four(
                        left, (i - top) * steps * lanes, right, steps, one
                    )
                    _flush(out, np.uint64(i), np.uint64(j), sums[0])
                    _flush(out, np.uint64(i + 1), np.uint64(j), sums[1])


def manhattan(A: Array, B: Array, dtype: np.dtype) -> Array:
    """Return the float64 matrix of L1 distances, subtracting in `dtype`."""
    size = dtype.itemsize
    length = min(_STRETCH_BYTES // size, A.shape[1] + VECTOR_BYTES // size)
    left = aligned((min(len(A) + 1, _ROWS) * length,), dtype)
    right = aligned((4 * length,), dtype)
    out = np.zeros((len(A) + len(A) % 2, len(B) + -len(B) % 4))  # whole blocks
    _add_manhattan(A, B, left, right, 1.0, out)
    return out[: len(A), : len(B)]


@inline
def pair(A: Array, i: int, B: Array, j: int, soon: int) -> float:
    """Return the float64 distance of ``A[i]`` and ``B[j]``, and fetch ``B[soon]``."""
    width, lanes, stretch = A.shape[1], VECTOR_BYTES // 8, _STRETCH_BYTES // 8
    result, ahead = 0.0, (soon - j) * width
    for start in range(0, width, stretch):
        a, b, left = i * width + start, j * width + start, min(stretch, width - start)
        sums = full(_DOUBLES, 0)
        while left >= lanes:
            prefetch(B, b + ahead)
            sums = sums + gaps(load_as(A, a, sums), load_as(B, b, sums))
            a, b, left = a + lanes, b + lanes, left - lanes
        if left:
            prefetch(B, b + ahead)
            sums = sums + gaps(load_part(A, a, left, sums), load_part(B, b, left, sums))
        result += total(sums)
    return result


@kernel(reorder=True)
def paired_powers(
    A: Array, B: Array, first: Array, second: Array, p: float, out: Array
) -> None:
    """Sum ``|A[first] - B[second]| ** p`` along the rows, in float64."""
    for pair in range(len(out)):
        u, v = A[first[pair]], B[second[pair]]
        result = 0.0
        if p == 1:
            for c in range(len(u)):
                result += abs(np.float64(u[c]) - np.float64(v[c]))
        elif p == 2:
            for c in range(len(u)):
                result += (np.float64(u[c]) - np.float64(v[c])) ** 2
        else:
            for c in range(len(u)):
                result += abs(np.float64(u[c]) - np.float64(v[c])) ** p
        out[pair] = result
