"""Bound a row's L1 distances to many centres, from one byte a column.

The bytes count steps on a grid over the box that holds the centres. A row outside the
box is as far from any centre as its nearest point in the box is, plus its *excess*, the
distance to that point. A *slack* is the sum of a row's rounding errors, in steps. So a
distance is within both slacks of the excess plus the distance between the bytes.
"""

from typing import NamedTuple

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.simd import (
    VECTOR_BYTES,
    aligned,
    floor,
    full,
    gaps,
    load,
    store,
    total,
    where,
)
from skl1proj._typing import Array

_WORDS = VECTOR_BYTES // 8
_COLUMN_ERROR = 2.0**-14  # in steps; exceeds that of a float32 place on the grid
_LEAST_WIDTH = 128  # narrower rows are measured as quickly as they are screened


class Grid(NamedTuple):
    """Centres as bytes, eight to a word. A `scale` of 0 means that there are none."""

    box: Array
    scale: float
    words: Array
    slacks: Array


def grid_of(centers: Array) -> Grid:
    """Encode centres that are padded to whole vectors, where that is of any use."""
    k, width = centers.shape
    box = aligned((2, width), centers.dtype)
    box[:] = centers.min(axis=0), centers.max(axis=0)
    with np.errstate(over="ignore"):
        side = float(np.ptp(box, axis=0).max())
    useful = width >= _LEAST_WIDTH and 1e-30 < side < 1e30  # so that float32 holds all
    scale = float(np.float32(255 / side)) if useful else 0.0
    codes = aligned((k, width + -width % VECTOR_BYTES), np.dtype(np.uint8))
    grid = Grid(box, scale, codes.view(np.int64), np.zeros(k))
    if useful:
        _encode_centers(centers, grid, codes)
    return grid


@inline
def _sum_margin(row: Array) -> float:
    """Exceed the factor by which a float32 sum along the row can be wrong."""
    return 1 + len(row) * 2.0**-23


@inline
def _encode(row: Array, grid: Grid, code: Array) -> tuple[float, float]:
    """Write the row's bytes to `code`, and return its excess and its slack."""
    excess = errors = full(row, 0)
    for at in range(0, len(row), VECTOR_BYTES // row.itemsize):
        x, low, high = load(row, at), load(grid.box, at), load(grid.box, len(row) + at)
        inside = where(x > low, x, low)
        inside = where(inside < high, inside, high)
        place = (inside - low) * grid.scale
        steps = floor(place + 0.5)
        store(code, at, steps)
        excess, errors = excess + gaps(x, inside), errors + gaps(place, steps)
    return total(excess), total(errors) * _sum_margin(row) + len(row) * _COLUMN_ERROR


@kernel(allocates=False)
def _encode_centers(centers: Array, grid: Grid, codes: Array) -> None:
    for c in range(len(centers)):
        grid.slacks[c] = _encode(centers[c], grid, codes[c])[1]


@inline
def screen(
    row: Array, grid: Grid, code: tuple[Array, Array], which: Array, floors: Array
) -> float:
    """Put lower bounds on the distances to the centres in `which` into `floors`.

    Return an upper bound on the least of them. `code` is zero-padded scratch space for
    the row, viewed as bytes and as words. `floors` has three places to spare.
    """
    (excess, own_slack), words = _encode(row, grid, code[0]), code[1]
    margin, step, ceiling = _sum_margin(row), 1 / grid.scale, np.inf
    least, most = min(excess, np.finfo(row.dtype).max) / margin, excess * margin
    width, last = len(words), len(which) - 1
    for n in range(0, len(which), 4):
        a, b = which[n] * width, which[min(n + 1, last)] * width
        c, d = which[min(n + 2, last)] * width, which[min(n + 3, last)] * width
        p = q = r = s = full(words, 0)
        for vector in range(width // _WORDS):
            at = vector * _WORDS
            x = load(words, at)
            p = p + gaps(x, load(grid.words, a + at))
            q = q + gaps(x, load(grid.words, b + at))
            r = r + gaps(x, load(grid.words, c + at))
            s = s + gaps(x, load(grid.words, d + at))
        floors[n], floors[n + 1] = total(p), total(q)
        floors[n + 2], floors[n + 3] = total(r), total(s)
    for n, center in enumerate(which):
        steps, slack = floors[n], own_slack + grid.slacks[np.uint64(center)]
        floors[n] = least + (steps - slack) * step
        ceiling = min(ceiling, most + (steps + slack) * step)
    return ceiling
