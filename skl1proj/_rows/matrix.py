"""A random matrix that is never stored: a seed, and the rule to multiply by it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from skl1proj._checks.cells import refuse_missing
from skl1proj._checks.params import check_output_size
from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels import entries
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.sparse import scatter
from skl1proj._parallel import blocks, configured, run
from skl1proj._rows.memory import Slabs
from skl1proj._rows.reading import block_bytes, entries_per_row
from skl1proj._typing import Array, Data, float_type, is_dask

_CACHED_ENTRIES = 2**16  # what the processor's cache holds while entries are made
_BLOCK_BYTES = 2**25
_BLOCK_PRODUCTS = 2**33  # a fraction of a second of matrix multiplication

Center = tuple[Array, Array]
"""A point to subtract from every row, as its non-zero columns and their values."""


@dataclass(frozen=True)
class RandomMatrix:
    """A matrix with one row for each feature, and `width` columns."""

    seed: int
    width: int
    law: str = "stable"
    parameter: float = 1.0  # with the default law, Cauchy entries
    factor: float = 1.0

    def rows(self, features: Array, dtype: DTypeLike = np.float64) -> Array:
        """Generate the rows for some features."""
        out = np.empty((len(features), self.width), dtype)
        for part in blocks(len(features), _CACHED_ENTRIES / self.width):
            wanted = np.array(features[part], np.int64)
            bits = entries.random_bits(self.seed, entries.MATRIX, wanted, self.width)
            values = entries.LAWS[self.law](bits.ravel(), self.parameter)
            np.multiply(values.reshape(bits.shape), self.factor, out=out[part])
        return out

    def project(
        self,
        X: Data,
        center: Center | None = None,
        n_jobs: int | None = None,
        label: str | None = None,
        dtype: DTypeLike | None = None,
        *,
        watch: Callable[[Data, Array], None] | None = None,
        names: Any = None,
    ) -> Data:
        """Return ``(X - center) @ matrix``, lazily for a Dask array.

        `watch` is shown the rows and their sketches, once they are computed. `names`
        are those of the columns, for messages.
        """
        dtype = dtype or float_type(X)
        if is_dask(X):
            chunks, meta = (X.chunks[0], (self.width,)), np.empty((0, 0), dtype)
            sketch = partial(self.project, center=center, n_jobs=1, dtype=dtype)
            task = configured(partial(sketch, watch=watch))
            return X.map_blocks(task, chunks=chunks, meta=meta)
        shape = X.shape[0], self.width
        check_output_size(shape, dtype, "Transform fewer rows at a time, or use Dask.")
        out = np.zeros(shape, dtype)
        if center is not None and len(center[0]) == 0:
            center = None
        if len(out):
            multiply = self._multiply_sparse if sp.issparse(X) else self._multiply_dense
            multiply(X, center, out, n_jobs, label)
        if len(out) and not np.isfinite([out.min(), out.max()]).all():
            refuse_missing(X, "X", names)
            row = int(np.isfinite(out).all(axis=1).argmin())
            peak = abs(X[[row]].astype(float)).max()
            cause = f"a row holds values as large as {peak:.3g}, which may be sentinels"
            refuse_overflow(out, "sketches", cause)
        if watch is not None:
            watch(X, out)
        return out

    @np.errstate(over="ignore", invalid="ignore")
    def _multiply_dense(
        self,
        X: Array,
        center: Center | None,
        out: Array,
        n_jobs: int | None,
        label: str | None,
    ) -> None:
        """Multiply block by block, on the threads of BLAS."""
        values = block_bytes(_BLOCK_BYTES) / out.itemsize
        origin = np.zeros(X.shape[1], float if X.dtype == float else out.dtype)
        if center is not None:
            origin[center[0]] = center[1]
        as_is = center is None and X.dtype == out.dtype and X.flags.forc
        features = blocks(X.shape[1], values / self.width)
        span = math.ceil(X.shape[1] / len(features))
        height = min(values / self.width, _BLOCK_PRODUCTS / (span * self.width))
        parts = blocks(len(X), height if as_is else min(height, values / span))
        buffer = np.empty(
            0 if as_is else math.ceil(len(X) / len(parts)) * span, out.dtype
        )

        key = self, out.dtype, X.shape[1], len(features)
        slabs = Slabs(key, values * out.itemsize, lasting=len(X) == 1)

        def make(columns: slice) -> Array:
            return frozen(self.rows(np.arange(columns.start, columns.stop), out.dtype))

        def add(task: int) -> None:
            columns, rows = features[task // len(parts)], parts[task % len(parts)]
            block = X[rows, columns]
            if not as_is:
                copy = buffer[: block.size].reshape(block.shape)
                block = np.subtract(block, origin[columns], out=copy)
            slab = slabs.get(columns.start, partial(make, columns))
            if columns.start == 0:
                np.matmul(block, slab, out=out[rows])
            else:
                out[rows] += block @ slab

        run(add, range(len(features) * len(parts)), 1, label)

    def _multiply_sparse(
        self,
        X: Data,
        center: Center | None,
        out: Array,
        n_jobs: int | None,
        label: str | None,
    ) -> None:
        """Multiply in float64, generating only the matrix rows that X touches."""

        @np.errstate(over="ignore", invalid="ignore")
        def fill(rows: slice) -> None:
            block = subtract(X[rows], center).tocoo()
            sums = np.zeros((block.shape[0], self.width))
            self.add_entries(block.row, block.col, block.data, sums)
            out[rows] = sums

        values = block_bytes(_BLOCK_BYTES // 4) / 8
        stored = max(entries_per_row(X), 0 if center is None else len(center[0]))
        height = values / max(self.width, stored * max(1, self.width / 64))
        run(fill, blocks(len(out), height, n_jobs), n_jobs, label)

    def add_entries(
        self, rows: Array, features: Array, values: Array, out: Array
    ) -> None:
        """Add the sketch of each (row, feature, value) to its row of float64 `out`."""
        order = np.argsort(features)
        rows, values = frozen(rows[order], np.intp), frozen(values[order], np.float64)
        features = features[order]
        new = np.diff(features, prepend=-1) != 0
        slots = np.cumsum(new) - 1
        starts = np.append(np.flatnonzero(new), len(features))
        for part in blocks(len(starts) - 1, _CACHED_ENTRIES / self.width):
            matrix = self.rows(features[starts[part]])
            span = slice(starts[part.start], starts[part.stop])
            scatter(rows[span], slots[span] - part.start, values[span], matrix, out)


def subtract(X: Data, center: Center | None) -> Data:
    """Return sparse rows less a point, which costs an entry for each of its own."""
    if center is None:
        return X
    n, (columns, values) = X.shape[0], center
    starts = np.arange(n + 1, dtype=np.int64) * len(columns)
    return X - sp.csr_array((np.tile(values, n), np.tile(columns, n), starts), X.shape)
