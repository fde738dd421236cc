"""Turn rows into short codes, and codes into *keys*: cheap stand-ins for distances.

A code is a row of words: int64 words of eight bytes, or the float32 components of a
Cauchy sketch. The codes of `TILE` rows are stored word by word, in an array of shape
(tiles, words, TILE). So one word of a query, copied to every lane, meets many rows.

A *job* names ranges of rows, and for each the queries that visit it:

- ``edges[c]`` to ``edges[c + 1]`` are the rows of range c;
- ``starts[c]`` to ``starts[c + 1]`` are its visits;
- visit v is by ``queries[v]``, and its keys go to ``keys[targets[v]:]``.

A visit writes whole tiles, with NaN for the rows outside its range, and notes the
number of each tile in `places`.
"""

import math
from typing import Any

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.simd import (
    VECTOR_BYTES,
    absolute,
    floor,
    full,
    gaps,
    load,
    load_as,
    load_part,
    multiply_add,
    reinterpret,
    store,
    total,
    where,
)
from skl1proj._typing import Array

TILE = 16
Coded = tuple[Array, Array, Array]
"""Words, and two numbers a row, in steps: its slack, and its excess over the grid."""
Job = tuple[Array, Array, Array, Array]
"""Edges, starts, queries and targets."""

_LANES = VECTOR_BYTES // 8
_IN_TILE = np.arange(float(TILE))
_WHOLE = 2.0**52  # in a float64 from here on, the low bits are a whole number
_MEAN_LOG_ERROR = 1.5 - 1 / math.log(2)  # of reading a float's bits as its log2


@kernel(allocates=False)
def encode(
    X: Array, columns: Array, grid: Array, row: Array, out: Array, sums: Array
) -> None:
    """Compute floor(clip((x - low) * scale, 0, 255) + dither) for each of `columns`.

    No `columns` means all. The rows of `grid` are -low / 2, 2 * scale and the dither:
    halves cannot overflow. The rows of `sums` get each row's sum of absolute rounding
    errors, of their squares, and of what was clipped off. `row` is zeroed scratch.
    """
    width, length = X.shape[1], grid.shape[1]
    for i in range(len(X)):
        if len(columns):
            for c in range(len(columns)):
                row[c] = X[i, np.uint64(columns[c])]
        else:
            rest = width % _LANES
            for c in range(0, width - rest, _LANES):
                store(row, c, load_as(X, i * width + c, row))
            if rest:
                store(
                    row, width - rest, load_part(X, (i + 1) * width - rest, rest, row)
                )
        errors = squares = excess = full(row, 0)
        for c in range(0, length, _LANES):
            t = multiply_add(load(row, c), 0.5, load(grid, c)) * load(grid, length + c)
            inside = where(t > 0, t, 0)
            inside = where(inside < 255, inside, 255)
            code = floor(inside + load(grid, 2 * length + c))
            store(out, i * length + c, code)
            error = inside - code
            errors, excess = errors + absolute(error), excess + gaps(t, inside)
            squares = multiply_add(error, error, squares)
        sums[0, i], sums[1, i], sums[2, i] = (
            total(errors),
            total(squares),
            total(excess),
        )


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
def schedule(
    gaps: Array, band: Array, most: int, job: Job, chosen: Array, offsets: Array
) -> int:
    """Plan that query q visits range c if ``band[q, 0] < gaps[q, c] <= band[q, 1]``.

    Take queries until they have `most` keys, and return how many. Fill in the `job`,
    whose starts are zeros, and the `offsets` at which each query's keys start.
    """
    edges, starts, queries, targets = job
    n_ranges, stop, n_keys, n_visits = gaps.shape[1], 0, 0, 0
    while stop < len(gaps) and n_keys < most:
        low, high, before = band[stop, 0], band[stop, 1], n_visits
        for c in range(np.uint64(n_ranges if low < high else 0)):
            chosen[np.uint64(n_visits)] = c
            n_visits += (low < gaps[stop, c]) & (gaps[stop, c] <= high)
        for v in range(before, n_visits):
            starts[chosen[v]] += 1
            n_keys += _padded(edges, chosen[v])
        stop += 1
        offsets[stop] = n_keys
    for c in range(n_ranges):
        starts[c + 1] += starts[c]
    q = stop
    for v in range(n_visits - 1, -1, -1):  # each range's end moves back to its start
        place = starts[chosen[v]] = starts[chosen[v]] - 1
        n_keys -= _padded(edges, chosen[v])
        while offsets[q] > n_keys:
            q -= 1
        queries[place], targets[place] = q, n_keys
    return stop


@inline
def _padded(edges: Array, c: int) -> int:
    return ((edges[c + 1] + TILE - 1) // TILE - edges[c] // TILE) * TILE


@inline
def _in_range(values: Any, row: int, first: int, last: int) -> Any:
    """Keep the lanes, numbered from `row`, that lie from `first` to before `last`."""
    rows = load(_IN_TILE, 0) + row
    return where(rows < first, np.nan, where(rows < last, values, np.nan))


@inline
def _add(sums: Any, rows: Any, word: int) -> Any:
    query = full(rows[0], word)
    return sums[0] + gaps(rows[0], query), sums[1] + gaps(rows[1], query)


@kernel(allocates=False)
def byte_keys(
    table: Coded, coded: Coded, job: Job, step: float, keys: Array, places: Array
) -> None:
    """Compute step * (SAD + |difference of the excesses| - both slacks).

    With the sum of a row's rounding errors as its slack, that is a lower bound on the
    L1 distance over the coded columns: clipping only shrinks a difference, and what it
    took from the two rows differs by no more than it took from their difference.
    """
    (tiles, slack, excess), (words, own_slack, own_excess) = table, coded
    edges, starts, queries, targets = job
    length = words.shape[1]
    zero = reinterpret(full(keys, _WHOLE))
    for c in range(len(edges) - 1):
        first, last, start, stop = edges[c], edges[c + 1], starts[c], starts[c + 1]
        if start == stop:
            continue
        top = first // TILE * TILE
        for row in range(top, last + -last % TILE, 2 * _LANES):
            source, next_row = row // TILE * TILE * length + row % TILE, row + _LANES
            slacks = (
                _in_range(load(slack, row), row, first, last),
                _in_range(load(slack, next_row), next_row, first, last),
            )
            for v in range(start, stop, 4):  # the last visit fills up a group of four
                q0, q1 = np.uint64(queries[v]), np.uint64(queries[min(v + 1, stop - 1)])
                q2 = np.uint64(queries[min(v + 2, stop - 1)])
                q3 = np.uint64(queries[min(v + 3, stop - 1)])
                s0 = s1 = s2 = s3 = (zero, zero)
                at = source
                for w in range(np.uint64(length)):
                    rows, at = (load(tiles, at), load(tiles, at + _LANES)), at + TILE
                    s0, s1 = _add(s0, rows, words[q0, w]), _add(s1, rows, words[q1, w])
                    s2, s3 = _add(s2, rows, words[q2, w]), _add(s3, rows, words[q3, w])
                for visit in range(np.uint64(v), np.uint64(min(v + 4, stop))):
                    q, at = np.uint64(queries[visit]), targets[visit] + row - top
                    places[np.uint64(at) // np.uint64(TILE)] = row // TILE
                    beyond, own = full(keys, own_excess[q]), own_slack[q]
                    key = reinterpret(s0[0]) - _WHOLE + gaps(load(excess, row), beyond)
                    store(keys, at, (key - slacks[0] - own) * step)
                    key = reinterpret(s0[1]) - _WHOLE
                    key = key + gaps(load(excess, next_row), beyond)
                    store(keys, at + _LANES, (key - slacks[1] - own) * step)
                    s0, s1, s2 = s1, s2, s3


@kernel
def cauchy_keys(
    table: Coded, coded: Coded, job: Job, step: float, keys: Array, places: Array
) -> None:
    """Compute step * the geometric mean of the gaps between sketches, to about 1%.

    A float's bits, read as an integer, are its logarithm to within 0.06. The sums hold
    up to 512 components.
    """
    tiles, words = table[0], coded[0]
    edges, starts, queries, targets = job
    length, sums = words.shape[1], np.empty(TILE, np.int32)
    for c in range(len(edges) - 1):
        first, last = edges[c], edges[c + 1]
        top = first // TILE * TILE
        for row in range(top, last, TILE):
            for visit in range(starts[c], starts[c + 1]):
                q, at = np.uint64(queries[visit]), targets[visit] + row - top
                places[at // TILE] = row // TILE
                for lane in range(0, TILE, 2 * _LANES):
                    bits, source = full(sums, 0), row * length + lane
                    for w in range(np.uint64(length)):
                        gap = absolute(load(tiles, source) - words[q, w])
                        bits, source = bits + (reinterpret(gap) >> 9), source + TILE
                    store(sums, lane, bits)
                for lane in range(0, TILE, _LANES):
                    log = load_as(sums, lane, keys) * (2.0**-14 / length)
                    log = log + (_MEAN_LOG_ERROR + 1023 - 127)
                    whole = floor(log)
                    part = log - whole
                    power = reinterpret(reinterpret(whole + _WHOLE) * 2**52)
                    key = power * ((part * 0.3435 + 0.6565) * part + 1) * step
                    store(keys, at + lane, _in_range(key, row + lane, first, last))
