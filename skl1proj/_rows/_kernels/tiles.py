"""Multiply dense rows by a sparse matrix, a tile at a time.

A *tile* is a rectangle of the data, copied with its rows as columns, so that each of
its features is one wide vector. An entry of the matrix then costs one multiply-add for
all the tile's rows. The entries are grouped by component, so that a component's sum
stays in registers while its features are added to it.

Each sum takes its features in ascending order. So the result depends neither on the
threads, nor on the other rows, nor on the width of the processor's registers.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from skl1proj._kernels.jit import frozen, inline, kernel
from skl1proj._kernels.processor import VECTOR_BYTES
from skl1proj._kernels.simd import (
    WIDE_BYTES,
    aligned,
    lane_count,
    load_as,
    load_wide,
    multiply_add,
    prefetch,
    store,
)
from skl1proj._kernels.transpose import transpose_square
from skl1proj._typing import Array

# A tile of this many features takes 64 KiB, well within any L2 cache. One that fits the
# L1 cache is up to 1.5 times as slow, because its groups have too few entries each.
_TILE_FEATURES = 512
_COLUMNS_AHEAD = 16  # of data in Fortran's order, whose columns lie far apart
_VECTORS_IN_WIDE = WIDE_BYTES // VECTOR_BYTES


def tile_height(dtype: DTypeLike) -> int:
    """Return the number of rows that are multiplied at once."""
    return WIDE_BYTES // np.dtype(dtype).itemsize


class GroupedEntries(NamedTuple):
    """Entries of the matrix. A *group* is those of one component within one tile."""

    first_groups: Array  # of each tile, and then the number of groups
    components: Array  # of each group
    stops: Array  # where each group's entries end
    features: Array  # of each entry, counted from the first of its tile
    values: Array  # of each entry

    @classmethod
    def from_drawn(
        cls, components: Array, values: Array, k: int, dtype: DTypeLike
    ) -> Self:
        """Group entries with a row for each block and a column for each feature."""
        *positions, values = _group(components, values, k)
        return cls._make([*positions, values.astype(dtype, copy=False)])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


@kernel
def _group(components: Array, values: Array, k: int) -> tuple[Array, ...]:
    """Order each tile's groups by their size, with a counting sort.

    The loop over a group then mostly runs as long as the one before it, so the
    processor predicts its end.
    """
    n_blocks, width = components.shape
    n_tiles = -(-width // _TILE_FEATURES)
    first_groups = np.zeros(n_tiles + 1, np.uint32)
    owners = np.empty(min(values.size, n_tiles * k), np.uint32)
    stops = np.empty(len(owners), np.uint32)
    features, ordered = np.empty(values.size, np.uint16), np.empty(values.size)
    places = np.empty(k, np.uint32)  # of the next entry of each component
    group = entry = 0
    for tile in range(n_tiles):
        left = tile * _TILE_FEATURES
        count = min(_TILE_FEATURES, width - left)
        sizes = np.zeros(k, np.uint32)
        for block in range(n_blocks):
            for j in range(count):
                sizes[components[block, left + j]] += 1

        # For each size: how many groups have it, and then where the next of them goes.
        next_group = np.zeros(count + 1, np.uint32)
        next_entry = np.zeros(count + 1, np.uint32)
        for c in range(k):
            next_group[sizes[c]] += 1
        for size in range(1, count + 1):
            n_groups = next_group[size]
            next_group[size], next_entry[size] = group, entry
            group, entry = group + n_groups, entry + n_groups * size
        first_groups[tile + 1] = group

        for c in range(k):
            own = sizes[c]
            if own:
                slot, places[c] = next_group[own], next_entry[own]
                next_group[own] += 1
                next_entry[own] += own
                owners[slot], stops[slot] = c, next_entry[own]
        for block in range(n_blocks):
            for j in range(count):
                owner = components[block, left + j]
                place = places[owner]
                features[place], ordered[place] = j, values[block, left + j]
                places[owner] += 1
    return first_groups, owners, stops, features, ordered


@kernel(allocates=False)
def _transpose(
    source: Array,
    start: int,
    steps: tuple[int, int],
    shape: tuple[int, int],
    target: Array,
    at: int,
    step: int,
) -> None:
    """Copy a rectangle between flat arrays, so that its columns become rows.

    It lies in `source` from `start` on, with `steps` from row to row and from column
    to column, of which one is 1. Its columns go to `target` from `at` on, `step` apart.
    """
    lanes = lane_count(target)
    (down, right), (height, width) = steps, shape
    whole_rows, whole_columns = height - height % lanes, width
    if right == 1:
        whole_columns -= width % lanes
        for i in range(0, whole_rows, lanes):
            for j in range(0, whole_columns, lanes):
                corner, place = start + i * down + j, at + j * step + i
                transpose_square(source, corner, down, target, place, step)
    else:
        for j in range(width):
            # A column's values seldom begin on a line, so the last has one of its own.
            prefetch(source, start + (j + _COLUMNS_AHEAD) * right + height - 1)
            for i in range(0, whole_rows, lanes):
                first = start + j * right + i
                prefetch(source, first + _COLUMNS_AHEAD * right)
                store(target, at + j * step + i, load_as(source, first, target))
    for i in range(height):  # what whole vectors did not cover
        for j in range(whole_columns if i < whole_rows else 0, width):
            target[at + j * step + i] = source[start + i * down + j * right]


@inline
def _add_tile(tile: Array, number: int, entries: GroupedEntries, sums: Array) -> None:
    """Add to the sums of each component its features in the tile of this number."""
    lanes, one = lane_count(sums) * _VECTORS_IN_WIDE, np.uint64(1)
    first, last = entries.first_groups[number], entries.first_groups[number + 1]
    entry = np.uint64(entries.stops[first - 1] if first else 0)
    for group in range(np.uint64(first), np.uint64(last)):
        at, stop = entries.components[group] * lanes, entries.stops[group]
        total = load_wide(sums, at)
        while True:  # no group is empty, and LLVM would unroll a counted loop
            x = load_wide(tile, entries.features[entry] * lanes)
            total = multiply_add(x, entries.values[entry], total)
            entry += one
            if entry == stop:
                break
        store(sums, at, total)


@kernel(allocates=False)
def _add_dense_rows(
    X: Array,
    start: int,
    steps: tuple[int, int],
    origin: Array,
    centered: bool,
    entries: GroupedEntries,
    tile: Array,
    sums: Array,
    out: Array,
    resume: bool,
) -> None:
    lanes, zero = lane_count(sums) * _VECTORS_IN_WIDE, np.intp(0)
    (down, right), width, k = steps, len(origin), len(sums) // lanes
    n = len(out) // k
    for top in range(0, n, lanes):
        height = min(lanes, n - top)
        if resume:
            _transpose(out, top * k, (k, 1), (height, k), sums, zero, lanes)
        else:
            for c in range(len(sums)):
                sums[c] = 0
        for left in range(0, width, _TILE_FEATURES):
            count = min(_TILE_FEATURES, width - left)
            corner = start + top * down + left * right
            _transpose(X, corner, steps, (height, count), tile, zero, lanes)
            for j in range(count if centered else 0):
                store(tile, j * lanes, load_wide(tile, j * lanes) - origin[left + j])
            _add_tile(tile, left // _TILE_FEATURES, entries, sums)
        _transpose(sums, zero, (lanes, 1), (k, height), out, top * k, k)


def add_dense_rows(
    X: Array,
    corner: tuple[int, int],
    origin: Array,
    entries: GroupedEntries,
    out: Array,
    resume: bool,
) -> None:
    """Sketch a rectangle of X, less `origin`, into `out`; with `resume`, add to it.

    X is contiguous in C's or Fortran's order. The rectangle begins at the row and
    column `corner`. It has as many rows as `out`, and as many columns as `origin`.
    """
    steps = (X.shape[1], 1) if X.flags.c_contiguous else (1, X.shape[0])
    start = corner[0] * steps[0] + corner[1] * steps[1]
    lanes = tile_height(out.dtype)
    tile = aligned((min(_TILE_FEATURES, len(origin)) * lanes,), out.dtype)
    sums = aligned((out.shape[1] * lanes,), out.dtype)
    flat, centered = frozen(X.ravel("K")), bool(origin.any())
    _add_dense_rows(
        flat, start, steps, origin, centered, entries, tile, sums, out.ravel(), resume
    )
