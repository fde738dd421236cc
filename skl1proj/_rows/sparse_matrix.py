"""A seeded matrix with a few entries for each feature, which is quick to multiply by.

Its k components are cut into s blocks, and each feature has one entry in each block,
at a place that the seed chooses. So a value of the data costs s operations, not k.
This is the block construction of Kane and Nelson, "Sparser Johnson-Lindenstrauss
Transforms". `skl1proj.bounds._sparse` says how large s must be.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, progress, run
from skl1proj._rows._kernels import sparse_matrix as kernels
from skl1proj._rows._kernels.tiles import GroupedEntries, add_dense_rows, tile_height
from skl1proj._rows.matrix import (
    Center,
    RandomMatrix,
    SeededMatrix,
    dense_origin,
    sum_by_rows,
)
from skl1proj._rows.memory import Slabs
from skl1proj._rows.reading import block_bytes, thread_bytes
from skl1proj._typing import Array, Data
from skl1proj.bounds._sparse import block_edges

# On dense rows, a denser matrix goes to BLAS with its zeros, which is then as fast. See
# `break_even` in benchmarks/bench_projections.py.
_MOST_DENSITY = 0.25

_BLOCK_BYTES = 2**23
_BLOCK_PRODUCTS = 2**29  # some hundredths of a second on dense rows
_BYTES_TO_DRAW = 32  # for an entry, while it is drawn and grouped

# In floats, 0.07 * 100 is just above 7. This factor makes its ceiling 7, and not 8.
_JUST_BELOW_ONE = 1 - 1e-12


@dataclass(frozen=True)
class SparseMatrix(SeededMatrix):
    """A matrix with `n_blocks` entries for each feature, from 1 up to `width`.

    An entry is `factor` times a sign, or times a Cauchy number and the length of its
    block. The length makes up for the features that a component does not see.
    """

    n_blocks: int
    law: Literal["cauchy", "sign"] = "cauchy"
    factor: float = 1.0

    def rows(self, features: Array, dtype: DTypeLike = np.float64) -> Array:
        """Generate the rows for some features, zeros included."""
        out = np.zeros((len(features), self.width), dtype)
        for part in blocks(len(features), self._features_at_once()):
            components, values = self._draw(features[part])
            np.put_along_axis(out[part], components.T, values.T, axis=1)
        return out

    def _rule(self) -> tuple[Array, Array, bool]:
        """Return the blocks' edges and scales, and whether the entries are Cauchy."""
        edges, cauchy = block_edges(self.width, self.n_blocks), self.law == "cauchy"
        lengths = np.diff(edges) if cauchy else np.ones(self.n_blocks)
        return edges, lengths * float(self.factor), cauchy

    def _features_at_once(self) -> float:
        return block_bytes(_BLOCK_BYTES) / (_BYTES_TO_DRAW * self.n_blocks)

    def _draw(self, features: Array) -> tuple[Array, Array]:
        return kernels.draw(self.seed, frozen(features, np.int64), *self._rule())

    def _grouped(self, columns: slice, dtype: DTypeLike) -> GroupedEntries:
        components, values = self._draw(np.arange(columns.start, columns.stop))
        return GroupedEntries.from_drawn(components, values, self.width, dtype)

    @np.errstate(over="ignore", invalid="ignore")
    def _multiply_dense(
        self,
        X: Array,
        center: Center | None,
        out: Array,
        n_jobs: int | None,
        label: str | None,
    ) -> None:
        """Multiply by a slab of features at a time, with the rows on threads."""
        if self.n_blocks > _MOST_DENSITY * self.width:
            return super()._multiply_dense(X, center, out, n_jobs, label)
        origin = dense_origin(X, center, out.dtype)
        as_is = X.flags.forc and X.flags.aligned and X.dtype in (out.dtype, np.uint8)
        features = blocks(X.shape[1], self._features_at_once())
        span = -(-X.shape[1] // len(features))
        height = _BLOCK_PRODUCTS / (span * self.n_blocks)
        if not as_is:
            room = thread_bytes(_BLOCK_BYTES, n_jobs)
            height = min(height, room / (span * out.itemsize))
        # The threads take whole tiles of rows, since part of one costs as much.
        tile = tile_height(out.dtype)
        tiles = blocks(-(-len(X) // tile), height / tile, n_jobs)
        parts = [slice(part.start * tile, part.stop * tile) for part in tiles]

        @np.errstate(over="ignore", invalid="ignore")
        def add(columns: slice, entries: GroupedEntries, rows: slice) -> None:
            block, corner, shift = X, (rows.start, columns.start), origin[columns]
            if not as_is:
                block = np.empty(X[rows, columns].shape, out.dtype)
                np.subtract(X[rows, columns], shift, out=block)
                corner, shift = (0, 0), np.zeros(len(shift), out.dtype)
            resume = columns.start > 0
            add_dense_rows(block, corner, shift, entries, out[rows], resume)

        key = self, out.dtype, X.shape[1], len(features)
        slabs = Slabs(key, block_bytes(_BLOCK_BYTES), lasting=len(X) == 1)
        for columns in progress(features, len(features), label):
            make = partial(self._grouped, columns, out.dtype)
            run(partial(add, columns, slabs.get(columns.start, make)), parts, n_jobs)

    def _multiply_sparse(
        self,
        X: Data,
        center: Center | None,
        out: Array,
        n_jobs: int | None,
        label: str | None,
    ) -> None:
        add = partial(kernels.add_sparse_rows, self.seed, *self._rule())
        sum_by_rows(add, self.width, X, center, out, n_jobs, label)


def cauchy_matrix(seed: int, width: int, density: float, factor: float) -> SeededMatrix:
    """Describe a Cauchy matrix with a share `density` of entries, times `factor`."""
    n_blocks = math.ceil(density * width * _JUST_BELOW_ONE)
    if n_blocks == width:
        return RandomMatrix(seed, width, factor=factor)
    return SparseMatrix(seed, width, n_blocks, "cauchy", factor)
