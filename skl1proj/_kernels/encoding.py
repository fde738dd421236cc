"""Round rows to one byte a column: the loops behind `_codes`."""

import math

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.keys import Coded
from skl1proj._kernels.processor import VECTOR_BYTES
from skl1proj._kernels.simd import (
    absolute,
    floor,
    full,
    gaps,
    lane_count,
    load,
    load_as,
    load_part,
    multiply_add,
    store,
    total,
    where,
    zero_line,
)
from skl1proj._typing import Array

MAX_EXCESS = 2**25
"""An excess stops here, to fit in a key. That can only lower a lower bound."""

_NO_COLUMNS = np.empty(0, np.intp)
_LANES = VECTOR_BYTES // 8
# A slack this small, in steps, is float64's own rounding, as of pixels divided by 255.
_NO_SLACK = 0.01


@inline
def _read(X: Array, i: int, columns: Array, row: Array) -> None:
    """Copy the coded columns of ``X[i]`` to `row`. No `columns` means all."""
    for c in range(len(columns)):
        row[c] = X[i, np.uint64(columns[c])]
    width = 0 if len(columns) else X.shape[1]
    rest = width % _LANES
    for c in range(0, width - rest, _LANES):
        store(row, c, load_as(X, i * width + c, row))
    if rest:
        store(row, width - rest, load_part(X, (i + 1) * width - rest, rest, row))


@kernel(allocates=False)
def encode(
    X: Array,
    columns: Array,
    grid: Array,
    sigmas: float,
    row: Array,
    out: Coded,
    losses: Array,
) -> None:
    """Compute floor(clip((x - low) * scale, 0, 255) + dither) for each coded column.

    The rows of `grid` are -low / 2, 2 * scale and the dither: halves cannot overflow.
    A row's slack is the sum of its rounding errors, or `sigmas` times the root of the
    sum of their squares if that is less. `losses` gets what rounding and clipping took
    from each row, in steps. `row` is zeroed scratch space, and ``out.words`` is bytes.
    """
    length, line = grid.shape[1], zero_line(row)
    for i in range(len(X)):
        _read(X, i, columns, row)
        errors = squares = clipped = line
        for c in range(0, length, lane_count(line)):
            halves = multiply_add(load_as(row, c, line), 0.5, load_as(grid, c, line))
            t = halves * load_as(grid, length + c, line)
            inside = where(t > 0, t, 0)
            inside = where(inside < 255, inside, 255)
            code = floor(inside + load_as(grid, 2 * length + c, line))
            store(out.words, i * length + c, code)
            error = inside - code
            errors, clipped = errors + absolute(error), clipped + gaps(t, inside)
            squares = squares + error * error  # not fused: some processors cannot
        slack, excess = total(errors), total(clipped)
        losses[i] = slack + excess
        if sigmas < np.inf:
            slack = min(slack, sigmas * math.sqrt(total(squares)))
        excess = min(excess, MAX_EXCESS)
        out.excess[i] = whole = math.floor(excess + 0.5)
        out.slack[i] = math.ceil(slack + abs(excess - whole) - _NO_SLACK)


@kernel(allocates=False)
def encode_quantiles(X: Array, edges: Array, out: Array) -> None:
    """Count the values of the sorted ``edges[c, 1:]`` below each ``X[i, c]``.

    These are binary searches. A row's take each step together, so that none waits for
    its own last step. `out` starts as zeros.
    """
    for i in range(len(X)):
        for bit in range(8):
            step = np.uint8(128 >> bit)
            for c in range(np.uint64(X.shape[1])):
                below = edges[c, np.uint64(out[i, c] + step)] < X[i, c]
                out[i, c] += step * below


@kernel(allocates=False)
def encode_folded(X: Array, grid: Array, row: Array, out: Array) -> None:
    """Count steps from each column's middle, at 128, and turn back at 0 and at 255.

    `grid` is as in `FoldedCodes`, and `row` is zeroed scratch space.
    """
    length = grid.shape[1]
    for i in range(len(X)):
        _read(X, i, _NO_COLUMNS, row)
        for c in range(0, length, _LANES):
            steps = (load(row, c) - load(grid, c)) * load(grid, length + c)
            turns = (steps + 128) * (1 / 510)
            code = absolute(turns - floor(turns + 0.5)) * 510
            store(out, i * length + c, where(code < 255, code + 0.5, 255))


@kernel(allocates=False)
def byte_sums(words: Array, out: Array) -> None:
    """Add up the bytes of each row."""
    length, zero = words.shape[1], full(words, 0)
    for i in range(len(out)):
        sums = zero
        for w in range(0, length, _LANES):
            part = load_part(words, i * length + w, min(_LANES, length - w), words)
            sums = sums + gaps(part, zero)
        out[i] = total(sums)


@kernel(allocates=False)
def byte_medians(octets: Array, groups: Array, values: Array, out: Array) -> None:
    """Put the median of the rows ``octets[groups[g]]`` in ``out[g]``, by column.

    It is found bit by bit, for a vector of columns at once. Vectors compare as signed,
    so each byte is first lowered by 128. `values` has room for a vector a member, and
    the rows of `out` are padded to whole vectors.
    """
    width, members = octets.shape[1], groups.shape[1]
    for g in range(len(groups)):
        for c in range(0, width, VECTOR_BYTES):
            count = min(VECTOR_BYTES, width - c)
            for i in range(members):
                part = load_part(octets, groups[g, i] * width + c, count, values)
                store(values, i * VECTOR_BYTES, part - 128)
            median = full(values, 128)
            for bit in range(8):
                trial, below = median + (128 >> bit), full(values, 0)
                for i in range(members):
                    lower = load(values, i * VECTOR_BYTES) < trial
                    below = where(lower, below + 1, below)
                median = where(below > members // 2, median, trial)
            store(out, g * out.shape[1] + c, median + 128)
