"""Keep rows assigned to their nearest centres in L1, as the centres move.

By the triangle inequality, a centre that moves by s changes its distance to any row by
at most s (Elkan, 2003). Each row has an upper bound on the distance to its own centre,
and a lower bound on that to the others of each *group* of consecutive centres. Only
groups whose bound does not exceed the upper one are measured.

Distances are rounded as in `dense.manhattan`, and the bounds allow for that rounding,
so the labels are those that a scan of all centres gives.
"""

import numpy as np

from skl1proj._kernels.dense import _STRETCH_BYTES
from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.simd import (
    VECTOR_BYTES,
    anywhere,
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

MARGIN = 1 + 2.0**-14
"""Exceeds the relative error of a distance, a sum of 128 float32 terms to a lane."""
_SHRINK = 1 - 2.0**-22  # undoes the rounding up of a float32 difference


@inline
def _read(X: Array, i: int, soon: int, centers: Array, own: int, row: Array) -> float:
    """Copy X[i] to `row`, ask for X[soon], and return the distance to centre `own`."""
    width, lanes = X.shape[1], VECTOR_BYTES // row.itemsize
    stretch, distance = _STRETCH_BYTES // row.itemsize, 0.0
    for start in range(0, width, stretch):
        sums = full(row, 0)
        for at in range(start, min(start + stretch, width), lanes):
            prefetch(X, soon * width + at)
            if at + lanes <= width:
                x = load_as(X, i * width + at, row)
            else:
                x = load_part(X, i * width + at, width - at, row)
            store(row, at, x)
            sums = sums + gaps(x, load(centers, own * len(row) + at))
        distance += total(sums)
    return distance


@inline
def _measure(row: Array, centers: Array, which: Array, count: int, out: Array) -> None:
    """Compute the distances to the first `count` centres in `which`, four at a time."""
    width, lanes = len(row), VECTOR_BYTES // row.itemsize
    stretch, last = _STRETCH_BYTES // row.itemsize, count - 1
    for n in range(0, count, 4):
        a, b = which[n] * width, which[min(n + 1, last)] * width
        c, d = which[min(n + 2, last)] * width, which[min(n + 3, last)] * width
        out[n] = out[n + 1] = out[n + 2] = out[n + 3] = 0.0
        for start in range(0, width, stretch):
            p = q = r = s = full(row, 0)
            for step in range(min(stretch, width - start) // lanes):
                at = start + step * lanes
                x = load(row, at)
                p = p + gaps(x, load(centers, a + at))
                q = q + gaps(x, load(centers, b + at))
                r = r + gaps(x, load(centers, c + at))
                s = s + gaps(x, load(centers, d + at))
            out[n] += total(p)
            out[n + 1] += total(q)
            out[n + 2] += total(r)
            out[n + 3] += total(s)


@inline
def _limit(upper: float, lower: Array) -> float:
    """Return a value below which a lower bound does not rule out a tie with `upper`."""
    return upper * MARGIN + np.finfo(lower.dtype).tiny


@inline
def _loosen(lower: Array, i: int, shifts: Array, limit: float) -> bool:
    """Lower the bounds of row i, and tell whether any is now within `limit`."""
    near = False
    for g in range(0, len(shifts), VECTOR_BYTES // lower.itemsize):
        bounds = (load(lower, i * len(shifts) + g) - load(shifts, g)) * _SHRINK
        store(lower, i * len(shifts) + g, bounds)
        near |= anywhere(bounds < limit)
    return near


@kernel
def reassign(
    X: Array,
    centers: Array,
    size: int,
    moves: tuple[Array, Array],
    state: tuple[Array, Array, Array, Array],
    row: Array,
    tighten: bool,
) -> None:
    """Update `state` for new centres, of which groups have `size`.

    `moves` bounds how far each centre went, and how far any of each group. `state` is
    the labels, the upper bounds, whether those are the distances themselves, and the
    lower bounds. With `tighten`, all upper bounds become distances. `row` is scratch
    space; it, the centres and the lower bounds are padded to whole vectors.
    """
    (shifts, group_shifts), (labels, upper, tight, lower) = moves, state
    k, largest = len(centers), np.finfo(lower.dtype).max
    which, found = np.empty(k + 1, np.int64), np.empty(k + 4)
    doubtful, n_doubtful = np.empty(len(X), np.int64), 0
    for i in range(len(X)):
        upper[i] += shifts[labels[i]]
        tight[i] &= shifts[labels[i]] == 0
        near = _loosen(lower, i, group_shifts, _limit(upper[i], lower))
        doubtful[n_doubtful] = i
        n_doubtful += near | (tighten & (not tight[i]))
    for place in range(n_doubtful):
        i, soon = doubtful[place], doubtful[min(place + 1, n_doubtful - 1)]
        own, bounds, count = labels[i], lower[i], 0
        upper[i], tight[i] = _read(X, i, soon, centers, own, row), True
        limit, lanes = _limit(upper[i], lower), VECTOR_BYTES // lower.itemsize
        for first in range(0, len(bounds), lanes):
            prefetch(lower, soon * len(bounds) + first)
            if not anywhere(load(bounds, first) < limit):
                continue
            for g in range(first, first + lanes):
                if bounds[np.uint64(g)] < limit:
                    bounds[g] = largest
                    for center in range(g * size, min((g + 1) * size, k)):
                        which[count] = center
                        count += center != own
        _measure(row, centers, which, count, found)
        for n in range(count):
            other, distance = which[n], found[n]
            if distance < upper[i] or (distance == upper[i] and other < labels[i]):
                other, labels[i] = labels[i], other
                distance, upper[i] = upper[i], distance
            group = np.uint32(other) // np.uint32(size)
            bounds[group] = min(bounds[group], distance / MARGIN)
