"""Keep rows assigned to their nearest centres in L1, as the centres move.

By the triangle inequality, a centre that moves by s changes its distance to any row by
at most s (Elkan, "Using the triangle inequality to accelerate k-means", 2003). Each row
has an upper bound on the distance to its own centre. It also has a lower bound for each
*group* of consecutive centres, on the distances to all of them but its own. A group is
*in doubt* if its bound does not exceed the upper one.

An iteration has three steps. `loosen` moves the bounds, `screen` renews them from byte
codes for the rows with many groups in doubt, and `measure` settles what remains.

Distances are summed as in `dense.manhattan`, and the bounds allow for that rounding,
so the labels are those that a scan of all centres gives.
"""

from typing import NamedTuple

import numpy as np

from skl1proj._kernels.dense import STRETCH_BYTES, add_totals
from skl1proj._kernels.encoding import MAX_EXCESS
from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.keys import MAX_KEY, Coded
from skl1proj._kernels.processor import VECTOR_BYTES
from skl1proj._kernels.simd import (
    anywhere,
    full,
    gaps,
    lane_count,
    load,
    load_as,
    load_part,
    prefetch,
    store,
    total,
    where,
    zero_line,
)
from skl1proj._typing import Array

MARGIN = 1 + 2.0**-14
"""Exceeds the relative error of a distance, a sum of 64 float32 terms to a lane."""
_SHRINK = 1 - 2.0**-22  # undoes the rounding up of a float32 difference
_FEW_DOUBTS = 4  # centres: `_distances` takes no longer for these than for one


class Bounds(NamedTuple):
    """What is known of each row, with the centres in groups of `size`.

    `upper` is the distance itself where it is `tight`. The rows of `lower` are padded
    with infinity to whole vectors. `doubts` counts the groups in doubt.
    """

    size: int
    labels: Array
    upper: Array
    tight: Array
    lower: Array
    doubts: Array


@inline
def _read(X: Array, i: int, soon: int, centers: Array, own: int, row: Array) -> float:
    """Copy X[i] to `row`, and return the distance to centre `own`.

    This asks memory for the first half of X[soon]: it could not deliver more meanwhile.
    `_distances` asks for the second half, if it has any centre to measure.
    """
    width, line = X.shape[1], zero_line(row)
    lanes = lane_count(line)
    stretch, distance = STRETCH_BYTES // row.itemsize, 0.0
    for start in range(0, width, stretch):
        sums = line
        for at in range(start, min(start + stretch, width), lanes):
            prefetch(X, soon * width + (at >> 1))
            if at + lanes <= width:
                x = load_as(X, i * width + at, line)
            else:
                x = load_part(X, i * width + at, width - at, line)
            store(row, at, x)
            sums = sums + gaps(x, load_as(centers, own * len(row) + at, line))
        distance += total(sums)
    return distance


@inline
def _distances(
    X: Array,
    soon: int,
    row: Array,
    centers: Array,
    which: Array,
    count: int,
    out: Array,
) -> None:
    """Compute the distances to the first `count` centres in `which`, four at a time.

    `X` and `soon` serve only to fetch the next row; see `_read`.
    """
    width, line = len(row), zero_line(row)
    lanes = lane_count(line)
    stretch, last = STRETCH_BYTES // row.itemsize, count - 1
    second_half = soon * X.shape[1] + X.shape[1] // 2
    for n in range(0, count, 4):
        a, b = which[n] * width, which[min(n + 1, last)] * width
        c, d = which[min(n + 2, last)] * width, which[min(n + 3, last)] * width
        out[n] = out[n + 1] = out[n + 2] = out[n + 3] = 0.0
        for start in range(0, width, stretch):
            p = q = r = s = line
            for step in range(min(stretch, width - start) // lanes):
                at = start + step * lanes
                prefetch(X, second_half + (at >> 1))
                x = load_as(row, at, line)
                p = p + gaps(x, load_as(centers, a + at, line))
                q = q + gaps(x, load_as(centers, b + at, line))
                r = r + gaps(x, load_as(centers, c + at, line))
                s = s + gaps(x, load_as(centers, d + at, line))
            add_totals(out, n, (p, q, r, s))


@inline
def _limit(upper: float, lower: Array) -> float:
    """Return a value below which a lower bound does not rule out a tie with `upper`."""
    return upper * MARGIN + np.finfo(lower.dtype).tiny


@inline
def _count_doubts(bounds: Bounds, i: int) -> None:
    lower, limit = bounds.lower, _limit(bounds.upper[i], bounds.lower)
    count = full(lower, 0)
    for g in range(0, lower.shape[1], VECTOR_BYTES // lower.itemsize):
        count = where(load(lower, i * lower.shape[1] + g) < limit, count + 1, count)
    bounds.doubts[i] = total(count)


@kernel(allocates=False)
def loosen(shifts: Array, group_shifts: Array, bounds: Bounds) -> None:
    """Allow for how far each centre has moved, and the farthest of each group."""
    lower, width = bounds.lower, len(group_shifts)
    for i, label in enumerate(bounds.labels):
        bounds.upper[i] += shifts[label]
        bounds.tight[i] &= shifts[label] == 0
        for g in range(0, width, VECTOR_BYTES // lower.itemsize):
            less = load(lower, i * width + g) - load(group_shifts, g)
            store(lower, i * width + g, less * _SHRINK)
        _count_doubts(bounds, i)


@inline
def _most_steps(key: int, rows: Coded, i: int, centers: Coded, center: int) -> float:
    """Bound a distance from above, in steps: let every error add to it.

    A key holds the difference of the excesses and takes away the centre's slack. This
    bound needs their sum, and adds both slacks.
    """
    own, other = rows.excess[i], centers.excess[center]
    if key == MAX_KEY or max(own, other) == MAX_EXCESS:  # cut short to fit in a key
        return np.inf
    return key + 2.0 * (min(own, other) + centers.slack[center]) + rows.slack[i] + 1


@kernel(allocates=False)
def screen(
    which: Array,
    keys: Array,
    rows: Coded,
    centers: Coded,
    step: float,
    bounds: Bounds,
) -> None:
    """Give the rows numbered in `which` the centre of least key, and new bounds.

    ``keys[n]`` holds the keys from row ``which[n]`` to the centres; it is overwritten.
    A key less the row's slack is a lower bound, in steps; see `_codes.bytes`.
    """
    size, k, largest = bounds.size, len(centers.slack), np.finfo(bounds.lower.dtype).max
    for n, i in enumerate(which):
        own, lower, least = keys[n], bounds.lower[i], np.int64(MAX_KEY + 1) << 32
        for center in range(np.uint64(k)):
            least = min(least, np.int64(own[center]) << 32 | np.int64(center))
        best = least & 0xFFFFFFFF
        if best != bounds.labels[i]:
            lower[bounds.labels[i] // size] = 0  # it did not count the former centre
            bounds.labels[i], bounds.upper[i], bounds.tight[i] = best, np.inf, False
        most = _most_steps(own[best], rows, i, centers, best) * step * MARGIN
        bounds.upper[i], own[best] = min(bounds.upper[i], most), MAX_KEY
        n_groups = (k + size - 1) // size
        for g in range(n_groups if size > 1 else 0):  # gather each group's least key
            own[g] = own[g * size]
            for center in range(g * size + 1, min((g + 1) * size, k)):
                own[g] = min(own[g], own[center])
        slack, unit = rows.slack[i] + 1.0, step / MARGIN
        for g in range(np.uint64(n_groups)):
            lower[g] = max(lower[g], min((own[g] - slack) * unit, largest))
        _count_doubts(bounds, i)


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


@kernel
def measure(X: Array, which: Array, centers: Array, row: Array, bounds: Bounds) -> None:
    """Compute the distances that are in doubt, for the rows numbered in `which`.

    `row` is scratch space. It and the centres are padded to whole lines.
    """
    size, labels, upper, tight, lower, doubts = bounds
    k = len(centers)
    (others, groups), found = np.empty((2, k + 1), np.int64), np.empty(k + 4)
    for place, i in enumerate(which):
        own, soon = labels[i], which[min(place + 1, len(which) - 1)]
        # A centre that the exact distance rules out, but the loose upper bound did not,
        # would soon be in doubt again. So if the doubts are few, all are measured.
        loose = upper[i] if doubts[i] * size <= _FEW_DOUBTS else 0.0
        upper[i], tight[i] = _read(X, i, soon, centers, own, row), True
        n_groups = _near(lower, i, soon, _limit(max(upper[i], loose), lower), groups)
        count = _reopen(lower[i], size, groups[:n_groups], k, own, others)
        _distances(X, soon, row, centers, others, count, found)
        for n in range(count):
            other, distance = others[n], found[n]
            if distance < upper[i] or (distance == upper[i] and other < labels[i]):
                other, labels[i] = labels[i], other
                distance, upper[i] = upper[i], distance
            _note(lower[i], size, other, distance)
