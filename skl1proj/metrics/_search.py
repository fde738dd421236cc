"""Scan all pairs in blocks: keep every distance, the nearest, or those in a radius.

A *block* is the distances from a few rows of A to a few rows of B. Each thread holds
one block at a time, so a search needs no memory for the whole matrix.
"""

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from skl1proj._checks import params
from skl1proj._checks.params import check_output_size
from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.selection import push
from skl1proj._parallel import blocks, run
from skl1proj._typing import Array, Data
from skl1proj.metrics._distance import Distance

BLOCK_NANOSECONDS = 5e7  # the time for one block, during which Ctrl-C must wait
_BLOCK_PAIRS = 2**20  # the most distances in one block: 8 MiB

# A block's *height* is its rows of A, and its *width* its rows of B. The kernels take
# several rows of B at once, so a narrower block than this would leave them partly idle.
_LEAST_WIDTH = 16
# A kernel may copy its rows of B. So even if A has very few rows, a block is no wider
# than one of this height would be.
_ASSUMED_HEIGHT = 64
# Work of less than this share of one block is not worth starting threads for.
_THREADED_SHARE = 1 / 16


def _cut_into_blocks(
    distance: Distance, A: Data, B: Data, n_jobs: int | None
) -> tuple[list[slice], list[slice]]:
    """Return slices of A and slices of B. Each pair of them makes one block."""
    m, n = A.shape[0], B.shape[0]
    pairs = min(_BLOCK_PAIRS, BLOCK_NANOSECONDS / distance.pair_cost(B))
    wanted_height = max(distance.block_rows(B), pairs / n)
    height = min(m, wanted_height, max(1, pairs / _LEAST_WIDTH))
    width = max(_LEAST_WIDTH, pairs / max(height, _ASSUMED_HEIGHT))
    # If B is a single slice, only the slices of A can give every thread a block.
    threaded = n <= width and m * n > _THREADED_SHARE * pairs
    return blocks(m, height, n_jobs if threaded else 1), blocks(n, width)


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

    With `upper`, skip what lies below the diagonal, for a matrix that is symmetric.
    A block that meets the diagonal starts at the column of its first row.
    """
    left, right = _cut_into_blocks(distance, A, B, n_jobs)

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
        if symmetric:  # mirror the columns that lie to the right of the diagonal square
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
    allowed: Array | None = None,
) -> tuple[Array, Array]:
    """Find up to `count` nearest rows of B for each row of A.

    Return their values from `Distance.block` and their indices, nearest first and with
    ties to the lowest index. With a mask, only the `allowed` rows of B count.
    """
    n_rows = B.shape[0] if allowed is None else np.count_nonzero(allowed)
    values = np.full((A.shape[0], min(count, n_rows)), np.inf)
    indices = np.full(values.shape, np.iinfo(np.intp).max)
    locks: dict[int, threading.Lock] = {}

    def keep(rows: slice, columns: slice, block: Array) -> None:
        if allowed is not None:
            block = np.where(allowed[columns], block, np.nan)  # `push` skips NaN
        block = frozen(block)
        with locks.setdefault(rows.start, threading.Lock()):
            push(block, columns.start, values[rows], indices[rows])

    _scan(distance, A, B, keep, n_jobs, label)
    return smallest(values, indices, count)


def smallest(values: Array, indices: Array, count: int) -> tuple[Array, Array]:
    """Keep the `count` least values of each row, with ties to the lowest index."""
    # A sort by value alone is ten times as fast as one by value and index. So only the
    # rows that turn out to have a tie are sorted again.
    order = np.argsort(values)
    ranked = np.take_along_axis(values, order[:, : count + 1], 1)
    tied = (ranked[:, 1:] == ranked[:, :-1]).any(axis=1)
    order[tied] = np.lexsort((indices[tied], values[tied]))
    order = order[:, :count]
    return np.take_along_axis(values, order, 1), np.take_along_axis(indices, order, 1)


class Matches:
    """Gathers the pairs that a search by radius finds, up to the limit on memory."""

    def __init__(self) -> None:
        none = np.empty(0, np.intp)
        self._found: list[tuple[Array, ...]] = [(none, none, np.empty(0))]
        self._total, self._lock = 0, threading.Lock()

    @staticmethod
    def can_hold(count: int) -> bool:
        """Tell whether so many pairs are within the limit."""
        return 3 * 8 * count <= params.MAX_OUTPUT_BYTES

    def expect(self, count: int) -> None:
        """Refuse `count` more pairs if they would pass the limit."""
        shape = self._total + count, 3  # a query, a row and a distance for each pair
        check_output_size(shape, float, "Use a smaller radius.")

    def add(self, queries: Array, rows: Array, distances: Array) -> None:
        """Keep some pairs. Any thread may call this."""
        with self._lock:
            self.expect(len(queries))
            self._total += len(queries)
            self._found.append((queries, rows, distances))

    def arrays(self) -> tuple[Array, ...]:
        """Return the queries, rows and distances of all pairs, in no order."""
        return tuple(map(np.concatenate, zip(*self._found, strict=True)))


def within(
    distance: Distance,
    A: Data,
    B: Data,
    radii: Array,
    n_jobs: int | None = None,
    label: str | None = None,
    allowed: Array | None = None,
) -> tuple[Array, ...]:
    """Find the rows of B that lie within each row of A's radius.

    Return the pairs as three arrays: the row of A, the row of B and their distance.
    With a mask, only the `allowed` rows of B count.
    """
    matches = Matches()

    def keep(rows: slice, columns: slice, block: Array) -> None:
        block = distance.checked(distance.finish(block, A.shape[1]))
        inside = block <= radii[rows, None]
        i, j = np.nonzero(inside if allowed is None else inside & allowed[columns])
        matches.add(i + rows.start, j + columns.start, block[i, j])

    _scan(distance, A, B, keep, n_jobs, label)
    return matches.arrays()
