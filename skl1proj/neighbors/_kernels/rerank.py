"""Compute exact distances in order of key, until each query decides to stop."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from skl1proj._kernels import dense, sparse
from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.selection import after, replace_top
from skl1proj._kernels.simd import VECTOR_BYTES, anywhere, load
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.codes import TILE

Rows = Array | sparse.Csr

SPENT, GAVE_UP, RESIDUALS, SQUARES, UNIT = TALLY = range(5)
"""What a query notes: the rows that it re-ranked; whether its keys proved useless; and
the sums of (key - distance)² and of distance², in a unit that keeps them finite."""

_LANES = VECTOR_BYTES // 8
_FAIR_TRIAL = 100  # rows re-ranked before a query may give up


def _distance(A: Rows, i: int, B: Rows, j: int, soon: int) -> float:
    """Return the distance of ``A[i]`` and ``B[j]``, while fetching ``B[soon]``."""
    raise NotImplementedError("Only kernels call this.")


@overload(_distance, jit_options={"forceinline": True})
def _for_storage(A, i, B, j, soon) -> Any:  # type: ignore[no-untyped-def]  # noqa: ANN001
    if isinstance(B, types.Array):
        return lambda A, i, B, j, soon: dense.pair(A, i, B, j, soon)
    return lambda A, i, B, j, soon: sparse.pair(A, i, B, j)


@kernel(allocates=False)
def paired(A: Rows, B: Rows, first: Array, second: Array, out: Array) -> None:
    """Compute the distances of ``A[first]`` and ``B[second]``."""
    for p in range(len(out)):
        soon = second[min(p + 2, len(out) - 1)]
        out[p] = _distance(A, first[p], B, second[p], soon)


@inline
def _select(
    keys: Array, span: tuple[int, int], done: Any, limit: float, best: Any, size: int
) -> int:
    """Sort into `best` the least keys after `done`, up to `limit`; count them."""
    values, positions = best
    for i in range(size):
        values[0, i], positions[0, i] = limit, span[1]
    count = 0
    for start in range(span[0], span[1], _LANES):
        if anywhere(load(keys, start) <= values[0, 0]):
            for p in range(start, start + _LANES):
                key = keys[np.uint64(p)]
                top = after(values[0, 0], positions[0, 0], key, p)
                if top & after(key, p, done[0], done[1]):
                    replace_top(values, positions, np.intp(0), size, key, p)
                    count += 1
    for last in range(size - 1 if count else 0, 0, -1):
        key, p = values[0, last], positions[0, last]
        values[0, last], positions[0, last] = values[0, 0], positions[0, 0]
        replace_top(values, positions, np.intp(0), last, key, p)
    return min(count, size)


@kernel(allocates=False)
def rerank(
    Q: Rows,
    X: Rows,
    own: Array,
    ids: Array,
    found: tuple[Array, Array, Array, Array],
    rule: tuple[float, float, float],
    heaps: tuple[Array, Array, Array],
    best: tuple[Array, Array],
) -> None:
    """Offer the rows behind the keys to each query's max-heap of neighbours.

    Query q is ``Q[own[q]]``.
    In `found`, the keys of ``queries[i]`` run from ``starts[i]`` to ``starts[i + 1]``,
    and `places` names their tiles. `ids` gives each tiled row's number, if it has
    another. `best` is a scratch heap, for the keys that are next in turn.

    With r its worst neighbour's distance, a query stops at the first key above
    r * max(slope, 1 + sigmas * s), where s is the relative error of the keys that it
    has checked. It gives up if that would take it past `most` rows in all.
    """
    queries, starts, keys, places = found
    (slope, sigmas, most), (distances, indices, tally) = rule, heaps
    count, (values, positions) = distances.shape[1], best
    for i in range(len(queries)):
        q, span, done = queries[i], (starts[i], starts[i + 1]), (-np.inf, starts[i] - 1)
        size, stopped, sums = count + count // 2 + 6, False, tally[q]
        # Copies of a query have one key and come by index, so none beats the first.
        while not stopped and distances[q, 0] > 0 and not sums[GAVE_UP]:
            size = min(size, span[1] - span[0] + 1, values.shape[1])
            limit = _limit(distances[q, 0], slope, sigmas, sums)
            if sums[SPENT] >= _FAIR_TRIAL + 2 * count:
                crowd = 0
                for p in range(np.uint64(span[0]), np.uint64(span[1])):
                    crowd += keys[p] <= limit
                if sums[SPENT] + crowd > most:
                    sums[GAVE_UP] = 1
                    break
            n = _select(keys, span, done, limit, best, size)
            for c in range(n):
                p = positions[0, c]
                row = places[p // TILE] * TILE + p % TILE
                positions[0, c] = ids[row] if len(ids) else row
                done = values[0, c], p
            for c in range(n):
                key, row, r = values[0, c], positions[0, c], distances[q, 0]
                stopped = r == 0 or key > _limit(r, slope, sigmas, sums)
                if stopped:
                    break
                d = _distance(Q, own[q], X, row, positions[0, min(c + 1, n - 1)])
                if after(r, indices[q, 0], d, row):
                    replace_top(distances, indices, q, count, d, row)
                sums[SPENT] += 1
                if sigmas and 0 < d < np.inf:
                    unit = sums[UNIT] = sums[UNIT] if sums[UNIT] else d
                    sums[RESIDUALS] += ((key - d) / unit) ** 2
                    sums[SQUARES] += (d / unit) ** 2
            widened = _limit(distances[q, 0], slope, sigmas, sums) > limit
            stopped |= n < size and not widened
            size *= 3


@inline
def _limit(r: float, slope: float, sigmas: float, sums: Array) -> float:
    error = math.sqrt(sums[RESIDUALS] / sums[SQUARES])
    return r * (1 + sigmas * error if 1 + sigmas * error > slope else slope)
