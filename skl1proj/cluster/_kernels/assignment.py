"""Keep rows assigned to their nearest centres in L1, as the centres move.

By the triangle inequality, a centre that moves by s changes its distance to any row by
at most s (Elkan, 2003). Each row has an upper bound on the distance to its own centre,
and a lower bound on that to the others of each *group* of consecutive centres. Only
groups whose bound does not exceed the upper one are looked at. If those hold many
centres, `screening` rules out most of them before the rest are measured.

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
from skl1proj.cluster._kernels.screening import Grid, screen

MARGIN = 1 + 2.0**-14
"""Exceeds the relative error of a distance, a sum of 128 float32 terms to a lane."""
_SHRINK = 1 - 2.0**-22  # undoes the rounding up of a float32 difference
_LEAST_SCREENED = 8  # centres; fewer do not repay encoding the row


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


@inline
def _note(bounds: Array, size: int, center: int, distance: float) -> None:
    """Make the bound of a centre's group hold for a centre at this distance."""
    group = np.uint32(center) // np.uint32(size)
    bounds[group] = min(bounds[group], distance / MARGIN)


@inline
def _near(lower: Array, i: int, soon: int, limit: float, groups: Array) -> int:
    """List the groups whose bounds for row i are within `limit`, and count them."""
    width, lanes, count = lower.shape[1], VECTOR_BYTES // lower.itemsize, 0
    for first in range(0, width, lanes):
        prefetch(lower, soon * width + first)
        if anywhere(load(lower, i * width + first) < limit):
            for lane in range(lanes):  # no branch here: it could not be predicted
                groups[np.uint64(count)] = first + lane
                count += lower[np.uint64(i), np.uint64(first + lane)] < limit
    return count


@inline
def _reopen(
    bounds: Array, size: int, groups: Array, k: int, own: int, which: Array
) -> int:
    """Forget the bounds of `groups`; list and count their centres other than `own`."""
    count = 0
    for g in groups:
        bounds[np.uint64(g)] = np.finfo(bounds.dtype).max
        for center in range(g * size, min((g + 1) * size, k)):
            which[np.uint64(count)] = center
            count += center != own
    return count


@inline
def _drop_far(
    bounds: Array, size: int, limit: float, which: Array, floors: Array
) -> int:
    """Keep and count centres whose `floors` are within `limit`; note the others."""
    count = 0
    for n, center in enumerate(which):
        far = floors[n] > limit
        _note(bounds, size, center, floors[n] if far else np.inf)
        which[np.uint64(count)] = center
        count += not far
    return count


@kernel
def reassign(
    X: Array,
    targets: tuple[Array, Grid],
    size: int,
    moves: tuple[Array, Array],
    state: tuple[Array, Array, Array, Array],
    scratch: tuple[Array, Array],
    tighten: bool,
) -> None:
    """Update `state` for `targets`: new centres, in groups of `size`, and their grid.

    `moves` bounds how far each centre went, and how far any of each group. `state` is
    the labels, the upper bounds, whether those are the distances themselves, and the
    lower bounds. With `tighten`, all upper bounds become distances. `scratch` holds a
    row and its bytes; those, the centres and the lower bounds fill whole vectors.
    """
    (shifts, group_shifts), (labels, upper, tight, lower) = moves, state
    (centers, grid), (row, octets) = targets, scratch
    code = octets, octets.view(np.int64)
    k = len(centers)
    (which, groups), found = np.empty((2, k + 1), np.int64), np.empty(k + 4)
    doubtful, n_doubtful = np.empty(len(X), np.int64), 0
    for i in range(len(X)):
        upper[i] += shifts[labels[i]]
        tight[i] &= shifts[labels[i]] == 0
        near = _loosen(lower, i, group_shifts, _limit(upper[i], lower))
        doubtful[n_doubtful] = i
        n_doubtful += near | (tighten & (not tight[i]))
    for place in range(n_doubtful):
        i, soon = doubtful[place], doubtful[min(place + 1, n_doubtful - 1)]
        own, bounds = labels[i], lower[i]
        upper[i], tight[i] = _read(X, i, soon, centers, own, row), True
        limit = _limit(upper[i], lower)
        n_groups = _near(lower, i, soon, limit, groups)
        count = _reopen(bounds, size, groups[:n_groups], k, own, which)
        if count >= _LEAST_SCREENED and grid.scale:
            ceiling = screen(row, grid, code, which[:count], found)
            limit = min(limit, _limit(ceiling, lower))
            count = _drop_far(bounds, size, limit, which[:count], found)
        _measure(row, centers, which, count, found)
        for n in range(count):
            other, distance = which[n], found[n]
            if distance < upper[i] or (distance == upper[i] and other < labels[i]):
                other, labels[i] = labels[i], other
                distance, upper[i] = upper[i], distance
            _note(bounds, size, other, distance)
