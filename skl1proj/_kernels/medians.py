"""Weighted medians of the columns of a matrix, one column to a vector lane.

Quickselect branches unpredictably on every value. Bisection reads the values a dozen
times or so, but without a branch and for several columns at once.
"""

from typing import Any

import numpy as np

from skl1proj._kernels.jit import frozen, inline, kernel
from skl1proj._kernels.simd import (
    VECTOR_BYTES,
    aligned,
    anywhere,
    full,
    load,
    reinterpret,
    store,
    where,
)
from skl1proj._typing import Array

LANES = VECTOR_BYTES // 8


@inline
def _pivot(low: Any, high: Any) -> Any:
    """Return a value in (low, high] that halves the number of floats between them.

    Unlike the mean of the two, it ends the search in 64 steps on any data.
    """
    middle = reinterpret((reinterpret(low) >> 1) + (reinterpret(high) >> 1))
    middle = where(middle > low, middle, high)
    return where(low < 0, where(high < 0, middle, 0), middle)


@inline
def _split(tile: Array, weights: Array, pivot: Any) -> tuple[Any, Any, Any]:
    """Return the weight below `pivot`, and the closest values on either side of it."""
    weight, below, above = full(tile, 0), full(tile, -np.inf), full(tile, np.inf)
    for i in range(len(weights)):
        x = load(tile, i * LANES)
        less = x < pivot
        weight = where(less, weight + weights[i], weight)
        left, right = where(less, x, -np.inf), where(less, np.inf, x)
        below = where(below > left, below, left)
        above = where(above < right, above, right)
    return weight, below, above


@inline
def _median(tile: Array, weights: Array, half: float, slack: float) -> Any:
    """Narrow the range of each lane down to its median."""
    low = high = load(tile, 0)
    for i in range(len(weights)):
        x = load(tile, i * LANES)
        low, high = where(low < x, low, x), where(high > x, high, x)
    while anywhere(low < high):
        searching = low < high
        weight, below, above = _split(tile, weights, _pivot(low, high))
        # An even split moves both ends, so they cross at the two middle values.
        low = where(searching & (weight < half + slack), above, low)
        high = where(searching & (weight > half - slack), below, high)
    return where(low > high, low * 0.5 + high * 0.5, low)


@kernel
def _fill(A: Array, weights: Array, total: float, tile: Array, out: Array) -> None:
    slack = total * (len(A) * 2.0**-52)  # so that weights of 0.1 split as those of 1
    last = A.shape[1] - 1
    for start in range(0, A.shape[1], LANES):
        # Adding 0 turns -0 into 0, as `_pivot` needs.
        if start + LANES <= A.shape[1]:
            for i in range(len(A)):
                for lane in range(LANES):
                    tile[i, lane] = A[i, np.uint64(start + lane)] + 0.0
        else:
            for i in range(len(A)):
                for lane in range(LANES):
                    tile[i, lane] = A[i, np.uint64(min(start + lane, last))] + 0.0
        store(out, start, _median(tile, weights, total / 2, slack))


@kernel
def gather(X: Array, rows: Array, start: int, out: Array) -> None:
    """Copy some rows from column `start` on; NumPy is slow if they are short."""
    for i in range(len(rows)):
        source, target = X[rows[i], start:], out[i]
        for c in range(len(target)):
            target[c] = source[c]


def column_medians(A: Array, weights: Array) -> Array:
    """Return the median of each column, for positive weights of the rows.

    Where the weight splits evenly it is the mean of two values, as in `numpy.median`.
    """
    # If the slack underflowed, an even split would move neither end, for ever.
    weights = frozen(np.ldexp(weights, -np.frexp(weights.max())[1]))
    out = np.empty(A.shape[1] + LANES)
    _fill(A, weights, weights.sum(), aligned((len(A), LANES), out.dtype), out)
    return out[: A.shape[1]]
