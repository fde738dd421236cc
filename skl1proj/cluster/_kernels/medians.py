"""Weighted medians of the columns of a matrix, one column to a vector lane.

Quickselect branches unpredictably on every value. Here each pass over a *tile*, one
vector of columns by all the rows, weighs the values below a pivot and narrows the range
that holds the median, without a branch. Pivots are interpolated, so a few passes do if
the first is near the median, as last iteration's centre is. Tiles hold *keys*: integers
that sort as the floats do, and are quicker to compare.

Copying rows into tiles waits for memory, so the copy also makes a `Tally` of each tile.
With equal weights that is the first pass, and the only one if no median has moved.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skl1proj._kernels.integers import maximum, minimum
from skl1proj._kernels.jit import frozen, inline, kernel
from skl1proj._kernels.processor import VECTOR_BYTES
from skl1proj._kernels.simd import (
    aligned,
    anywhere,
    full,
    lane_count,
    load,
    load_as,
    load_part,
    prefetch,
    reinterpret,
    store,
    to_float,
    where,
)
from skl1proj._typing import Array

_CACHED_BYTES = 2**18  # of tiles, which are filled together
_LEAST_RUN_BYTES = 256  # of each row at a time, or a large group waits for memory
_AHEAD = 128  # vectors, which are asked for from memory before they are needed
_BATCH = 8  # rows, for which a tally stays in registers; 4 and 16 are slower
_INTERPOLATED = 8  # passes; then every second one bisects, which ends on any data
_COUNTED_IN_FLOAT32 = 2**20  # rows; half of such a count, give or take 1/8, is exact


class Tally(NamedTuple):
    """A tile's least and greatest key, and what lies on each side of a guess.

    For each side, that is the number of keys and the closest one. Keys equal to the
    guess are on neither side.
    """

    low: Any
    high: Any
    n_below: Any
    n_above: Any
    below: Any
    above: Any


_FIELDS = len(Tally._fields)


@inline
def _flip(bits: Any, tile: Array) -> Any:
    """Turn the bits of floats into keys, or back. -0 becomes 0."""
    return where(bits < 0, full(bits, np.iinfo(tile.dtype).min) - bits, bits)


@inline
def _key(value: Any, tile: Array) -> Any:
    return _flip(reinterpret(value), tile)


@inline
def _value(key: Any, tile: Array) -> Any:
    return reinterpret(_flip(key, tile))


@inline
def _split(
    tile: Array, weights: Array, counted: bool, pivot: Any
) -> tuple[Any, Any, Any]:
    """Return the weight below `pivot`, and the closest keys on either side of it.

    Less `origin`, the keys from the pivot up wrap around to come before the others.
    Weights that are all 1 are `counted` as integers, which is quicker.
    """
    lanes, origin = lane_count(tile), pivot + np.iinfo(tile.dtype).min
    last = load(tile, (len(tile) - 1) * lanes)
    below = above = last - origin
    odd, count = full(weights, 0), full(tile, 0)
    even = where(last < pivot, odd + weights[-1] * (len(tile) % 2), odd)
    for pair in range(len(tile) // 2):
        i = np.uint64(2 * pair)
        x, y = load(tile, 2 * pair * lanes), load(tile, (2 * pair + 1) * lanes)
        if counted:
            count = where(x < pivot, count + 1, count)
            count = where(y < pivot, count + 1, count)
        else:
            even = where(x < pivot, even + weights[i], even)
            odd = where(y < pivot, odd + weights[i + np.uint64(1)], odd)
        below = maximum(maximum(below, x - origin), y - origin)
        above = minimum(minimum(above, x - origin), y - origin)
    return even + odd + to_float(count), below + origin, above + origin


@inline
def _add(tally: Tally, key: Any, guess: Any) -> Tally:
    """Return the tally with one more row."""
    low, high, n_below, n_above, below, above = tally
    low, high = minimum(low, key), maximum(high, key)
    n_below = where(key < guess, n_below + 1, n_below)
    n_above = where(key > guess, n_above + 1, n_above)
    below = maximum(below, where(key < guess, key, below))
    above = minimum(above, where(key > guess, key, above))
    return Tally(low, high, n_below, n_above, below, above)


@inline
def _split_at_guess(tally: Tally, guess: Any, n_rows: int) -> tuple[Any, Any, Any]:
    """Split at the guess without a pass, for weights of 1. Return as `_split` does.

    Keys equal to the guess go to whichever side makes the split more even. If they go
    to both, the guess is the closest key on either side, and so is the median.
    """
    fewest, half = to_float(tally.n_below), n_rows / 2
    most = full(fewest, n_rows) - to_float(tally.n_above)
    weight = where(fewest > half, fewest, where(most < half, most, half))
    below = where(fewest < half, guess, tally.below)
    return weight, below, where(most > half, guess, tally.above)


@inline
def _middle(
    tile: Array, weights: Array, masses: Any, guess: Any, tally: Tally
) -> tuple[Any, Any]:
    """Narrow the range of each lane down to its median, or to its two middle values.

    `masses` are the total weight, the least, and the slack for rounding in their sums.
    """
    total, least, slack = masses
    under, over = total / 2 - slack, total / 2 + slack
    low, high = tally.low, tally.high
    counted = least == 1  # unequal weights are scaled to less
    before, upto = full(weights, 0), full(weights, total)  # below low, and up to high
    passes = 0
    while anywhere(low < high):
        if passes > _INTERPOLATED and passes % 2:
            pivot = low + ((high - low) >> 1) + 1
        else:
            share = (before + (least - total) / 2) / (before - upto + least)
            bottom, top = _value(low, tile), _value(high, tile)
            pivot = _key(bottom + (top - bottom) * share, tile) if passes else guess
        pivot = where(pivot > low, where(pivot < high, pivot, high), low + 1)
        if counted and not passes:
            weight, below, above = _split_at_guess(tally, guess, len(tile))
        else:
            weight, below, above = _split(tile, weights, counted, pivot)
        # An even split moves both ends, so they cross at the two middle values.
        searching, passes = low < high, passes + 1
        rises, falls = searching & (weight < over), searching & (weight > under)
        low, before = where(rises, above, low), where(rises, weight, before)
        high, upto = where(falls, below, high), where(falls, weight, upto)
        # An end is the median if even the lightest row there would tip the balance.
        high = where((low < high) & (before + least > over + slack), low, high)
        low = where((low < high) & (upto - least < under - slack), high, low)
    return _value(high, tile), _value(low, tile)


@inline
def _load_tally(tallies: Array, t: int) -> Tally:
    lanes = lane_count(tallies)
    at = t * _FIELDS * lanes
    return Tally(
        load(tallies, at),
        load(tallies, at + lanes),
        load(tallies, at + 2 * lanes),
        load(tallies, at + 3 * lanes),
        load(tallies, at + 4 * lanes),
        load(tallies, at + 5 * lanes),
    )


@inline
def _fill_tiles(
    X: Array,
    rows: Array,
    start: int,
    width: int,
    guesses: Array,
    tiles: Array,
    tallies: Array,
) -> None:
    """Copy `width` columns from `start` on as keys, and tally them about `guesses`."""
    n, lanes, limits = len(rows), lane_count(tiles), np.iinfo(tiles.dtype)
    count = (width + lanes - 1) // lanes
    ahead = max(_BATCH, _AHEAD // count)  # in rows
    least, most, zero = full(tiles, limits.min), full(tiles, limits.max), full(tiles, 0)
    empty = Tally(most, least, zero, zero, least, most)
    for first in range(0, n, _BATCH):
        for t in range(count):
            column, used = start + t * lanes, min(lanes, width - t * lanes)
            guess = _key(load(guesses, t * lanes), tiles)
            tally = _load_tally(tallies, t) if first else empty
            for i in range(first, min(first + _BATCH, n)):
                prefetch(X, rows[np.uint64(min(i + ahead, n - 1))] + column + used - 1)
                at = rows[np.uint64(i)] + column
                if used == lanes:
                    key = _key(load_as(X, at, guesses), tiles)
                else:
                    key = _key(load_part(X, at, used, guesses), tiles)
                store(tiles, (t * n + i) * lanes, key)
                tally = _add(tally, key, guess)
            for field, vector in enumerate(tally):
                store(tallies, (t * _FIELDS + field) * lanes, vector)


@inline
def _select(
    X: Array,
    rows: Array,
    start: int,
    weights: Array,
    masses: Any,
    tiles: Array,
    tallies: Array,
    out: Array,
) -> None:
    """Replace the guesses in ``out[0]`` by the medians. ``out[1]`` is scratch.

    `rows` are flat positions in X.
    """
    count, _, lanes = tiles.shape
    width = out.shape[1] - lanes
    for first in range(0, width, lanes):
        t = first // lanes % count
        if t == 0:
            run = min(count * lanes, width - first)
            _fill_tiles(X, rows, start + first, run, out[0, first:], tiles, tallies)
        guess, tally = _key(load(out, first), tiles), _load_tally(tallies, t)
        lower, upper = _middle(tiles[t], weights, masses, guess, tally)
        store(out, first, lower)
        store(out, out.shape[1] + first, upper)
    for c in range(width):  # in float64, where half of any float32 is exact
        mean = np.float64(out[0, c]) * 0.5 + np.float64(out[1, c]) * 0.5
        out[0, c] = mean if out[0, c] < out[1, c] else out[0, c]


@kernel
def _select_each(
    X: Array, start: int, groups: tuple[Array, ...], room: Array, out: Array
) -> None:
    (edges, rows, weights, masses), lanes = groups, VECTOR_BYTES // room.itemsize
    tallies = np.empty(_FIELDS * out.shape[2], room.dtype)
    for g in range(len(out)):
        a, b = edges[g], edges[g + 1]
        count = len(room) // ((b - a) * lanes)
        tiles = room[: count * (b - a) * lanes].reshape((count, b - a, lanes))
        mass = masses[0, g], masses[1, g], masses[2, g]
        _select(X, rows[a:b], start, weights[a:b], mass, tiles, tallies, out[g])


def move_to_medians(
    X: Array, groups: Sequence[Array], weights: Array, start: int, out: Array
) -> None:
    """Replace guesses in `out` by the medians of groups of rows, from column `start`.

    No group is empty, and their rows have positive `weights`. Where those split evenly,
    the median is the mean of two values, as in NumPy. Guesses affect only the speed,
    unless a weight is so small that it is lost in the rounding of their sum.
    """
    rows, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
    weights, edges = weights[rows], np.append(0, sizes.cumsum()).astype(np.intp)
    if weights.min() == weights.max():
        narrow = X.itemsize <= 4 and sizes.max() < _COUNTED_IN_FLOAT32
        weights = np.ones(len(rows), np.float32 if narrow else float)
        masses = [sizes, np.ones(len(sizes)), np.full(len(sizes), 0.125)]  # all exact
    else:
        # Scale each group's weights to just below 1, which tells them from counts. If
        # the slack underflowed, an even split would move neither end, for ever.
        exponents = np.frexp(np.maximum.reduceat(weights, edges[:-1]))[1]
        weights = np.ldexp(weights, -exponents.repeat(sizes))
        totals, least = (f.reduceat(weights, edges[:-1]) for f in (np.add, np.minimum))
        # The rounding of a sum of weights, so that weights of 0.1 split as those of 1.
        slack = totals * (sizes * np.finfo(float).eps)
        masses = [totals, least, slack]
    width, lanes = out.shape[1], VECTOR_BYTES // weights.itemsize
    room_bytes = max(_CACHED_BYTES, sizes.max() * _LEAST_RUN_BYTES)
    vectors = min(room_bytes // VECTOR_BYTES, sizes.max() * -(-width // lanes))
    keys = np.dtype(f"i{weights.itemsize}")
    room = aligned((vectors * lanes,), keys)
    middles = np.zeros((len(out), 2, width + lanes), weights.dtype)
    with np.errstate(over="ignore"):  # any guess will do
        middles[:, 0, :width] = out
    positions = rows.astype(np.intp) * X.shape[1]
    members = edges, positions, weights, np.array(masses, float)
    _select_each(frozen(X), start, members, room, middles)
    out[:] = middles[:, 0, :width]
