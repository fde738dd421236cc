"""Scan all pairs in blocks: keep every distance, the nearest, or those in a radius.

The searches hold one block of distances per thread. Their B may be a Dask array, which
is then searched partition by partition.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from skl1proj._checks.data import refuse_overflow
from skl1proj._checks.params import check_output_size
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.selection import push
from skl1proj._parallel import blocks, run
from skl1proj._rows.lazy import partitions
from skl1proj._typing import Array, Data, is_dask
from skl1proj.metrics._distance import Distance

_BLOCK_NANOSECONDS = 5e7
_BLOCK_PAIRS = 2**20
_MERGED_AT_ONCE = 8


def _scan(
    distance: Distance,
    A: Data,
    B: Data,
    use: Callable[[slice, slice, Array], None],
    n_jobs: int | None,
    label: str | None,
    *,
    upper: bool = False,
) -> None:
    """Call `use(rows of A, rows of B, block)` for every block, in any order.

    With `upper`, leave out the columns before a block's first row.
    """
    m, n = A.shape[0], B.shape[0]
    pairs = min(_BLOCK_PAIRS, _BLOCK_NANOSECONDS / distance.pair_cost(B))
    tall = min(m, max(distance.block_rows(B), pairs / n), max(1, pairs / 16))
    # Copies of B's block must stay small too, however few the queries.
    wide = max(16, pairs / max(tall, 64))
    left = blocks(m, tall, n_jobs if n <= wide and m * n > pairs / 16 else 1)
    right = blocks(n, wide)

    def visit(task: int) -> None:
        rows, columns = left[task % len(left)], right[task // len(left)]
        if upper:
            columns = slice(max(columns.start, rows.start), columns.stop)
        if columns.start < columns.stop:
            use(rows, columns, distance.block(A[rows], B[columns]))

    run(visit, range(len(left) * len(right)), n_jobs, label)


def pairwise(
    distance: Distance, A: Data, B: Data, dtype: DTypeLike, n_jobs: int | None
) -> Array:
    """Return the matrix of all distances."""
    shape = A.shape[0], B.shape[0]
    remedy = "Pass fewer rows at a time, or search with L1NeighborsTransformer."
    check_output_size(shape, dtype, remedy)
    out, symmetric = np.empty(shape, dtype), A is B

    def keep(rows: slice, columns: slice, block: Array) -> None:
        with np.errstate(over="ignore"):
            block = distance.finish(block, A.shape[1]).astype(dtype, copy=False)
        out[rows, columns] = refuse_overflow(block, "distances")
        if symmetric:
            beyond = max(columns.start, rows.stop)
            out[beyond : columns.stop, rows] = block[:, beyond - columns.start :].T

    _scan(distance, A, B, keep, n_jobs, None, upper=symmetric)
    return out


def nearest(
    distance: Distance,
    A: Data,
    B: Data,
    count: int,
    n_jobs: int | None = None,
    label: str | None = None,
    offset: int = 0,
    ordered: bool = True,
) -> tuple[Array, Array]:
    """Find up to `count` nearest rows of B, numbered from `offset`, for each row of A.

    Return their values, not yet finished, and their indices: in order of both, unless
    the caller can do without `ordered` results.
    """
    if is_dask(B):
        import dask

        tasks = _over_partitions(nearest, distance, A, B, count)
        while len(tasks) > 1:
            groups = blocks(len(tasks), _MERGED_AT_ONCE)
            tasks = [dask.delayed(_merge)(tasks[group], count) for group in groups]
        return tasks[0].compute()

    values = np.full((A.shape[0], min(count, B.shape[0])), np.inf)
    indices = np.full(values.shape, np.iinfo(np.intp).max)
    locks: dict[int, threading.Lock] = {}

    def keep(rows: slice, columns: slice, block: Array) -> None:
        block = frozen(block)
        with locks.setdefault(rows.start, threading.Lock()):
            push(block, offset + columns.start, values[rows], indices[rows])

    _scan(distance, A, B, keep, n_jobs, label)
    return smallest(values, indices, count) if ordered else (values, indices)


def smallest(values: Array, indices: Array, count: int) -> tuple[Array, Array]:
    """Keep the `count` least values of each row, with ties to the lowest index."""
    order = np.argsort(values)  # ten times as fast as a sort by two keys
    ranked = np.take_along_axis(values, order[:, : count + 1], 1)
    tied = (ranked[:, 1:] == ranked[:, :-1]).any(axis=1)
    order[tied] = np.lexsort((indices[tied], values[tied]))
    order = order[:, :count]
    return np.take_along_axis(values, order, 1), np.take_along_axis(indices, order, 1)


def _merge(results: Sequence[tuple[Array, Array]], count: int) -> tuple[Array, Array]:
    values, indices = map(np.hstack, zip(*results, strict=True))
    return smallest(values, indices, count)


def within(
    distance: Distance,
    A: Data,
    B: Data,
    radius: float,
    n_jobs: int | None = None,
    label: str | None = None,
    offset: int = 0,
) -> tuple[Array, ...]:
    """Return the rows of A, rows of B and distances of the pairs within `radius`."""
    found: list[tuple[Array, ...]] = []
    total = 0

    def keep(rows: slice, columns: slice, block: Array) -> None:
        nonlocal total
        block = refuse_overflow(distance.finish(block, A.shape[1]), "distances")
        i, j = np.nonzero(block <= np.float64(radius))
        total += len(i)
        check_output_size((total, 3), float, "Use a smaller radius.")
        found.append((i + rows.start, j + columns.start + offset, block[i, j]))

    if is_dask(B):
        import dask

        found += dask.compute(*_over_partitions(within, distance, A, B, radius))
    else:
        _scan(distance, A, B, keep, n_jobs, label)
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _over_partitions(
    search: Callable[..., Any], distance: Distance, A: Data, B: Any, limit: float
) -> list[Any]:
    import dask

    shared = dask.delayed(A)
    return [
        dask.delayed(search)(distance, shared, part, limit, n_jobs=1, offset=rows.start)
        for rows, part in partitions(B)
    ]
