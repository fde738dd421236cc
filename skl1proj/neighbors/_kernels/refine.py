"""Refinement: compute exact distances to the rows of a pool, in order of key.

The nearest rows so far are kept in a heap. r is the distance of the farthest of them.
"""

import math
from typing import NamedTuple

import numpy as np

from skl1proj._codes.base import KeyScale
from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.selection import offer, sort_heap
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.distance import Indexed, Rows, exact_distance
from skl1proj.neighbors._kernels.pools import EMPTY, KEY_SHIFT, NO_ROW

_CHECK_GROWTH = 4  # late finds are counted whenever the rows have grown by a quarter


class Refinement(NamedTuple):
    """When a query stops refining: as soon as one of three rules says so.

    - By estimate: at the first row whose estimated distance is above r times the larger
      of `slope` and 1 + `sigmas` * s. Here s is the relative error of the estimates
      that the query has checked so far.
    - By late finds, for keys that estimate no distance: once the later half of the rows
      so far holds no more than `late_neighbors` of the neighbours.
    - By count: after `most` rows.

    Under the first rule, a query gives its pool up early if it will clearly run out.
    """

    slope: float = math.inf
    sigmas: float = 0.0
    late_neighbors: int = -1
    most: float = math.inf


class Refined(NamedTuple):
    """Each query's neighbours, nearest first, and the exact distances that it took.

    A query is `settled` unless its pool ran out before its refinement had stopped.
    """

    distances: Array
    indices: Array
    spent: Array
    settled: Array


@inline
def _estimate_at(pool: Array, place: int, slack: int, scale: KeyScale) -> float:
    """Return the estimated distance of an entry, or NaN if the entry is empty."""
    if pool[place] == EMPTY:
        return np.nan
    x = scale.per_key * ((pool[place] >> KEY_SHIFT) - slack) + scale.offset
    return scale.step * (2.0**x if scale.logarithmic else x)


@kernel
def refine(
    Q: Rows,
    own: Array,
    slack: Array,
    X: Indexed,
    ids: Array,
    pools: Array,
    scale: KeyScale,
    rule: Refinement,
    out: Refined,
) -> None:
    """Find the neighbours of each query ``Q[own[q]]`` among the rows of pool q.

    Position p of the table holds the code of ``X[ids[p]]``.
    """
    distances, indices = out.distances, out.indices
    count, size = distances.shape[1], pools.shape[1]
    seen = np.empty(size)  # the distances of one pool's rows
    # By this point r is near its final value. If a query would still go past the end of
    # its pool, it asks for a larger one at once, and wastes no more exact distances.
    checkpoint = max(2 * count, size // 8) * (rule.slope < np.inf)
    for q in range(len(own)):
        pool = pools[q]
        for place in range(count):
            distances[q, place], indices[q, place] = np.inf, NO_ROW
        # The sums behind s are in a unit of the data's own, which keeps them finite.
        errors = squares = unit = 0.0
        spent, settled, factor = np.int64(0), False, rule.slope
        check = 2 * count if rule.late_neighbors >= 0 else 0
        while spent < size and not settled:
            position = pool[spent] & NO_ROW
            estimate = _estimate_at(pool, spent, slack[q], scale)
            settled = position == NO_ROW or estimate > factor * distances[q, 0]
            if settled:
                break
            soon = min(pool[min(spent + 2, size - 1)] & NO_ROW, len(ids) - 1)
            distance = exact_distance(Q, own[q], X, ids[position], ids[soon])
            if math.isnan(distance):  # an overflow, which the exact scan will refuse
                break
            offer(distances, indices, q, distance, ids[position])
            seen[spent] = distance
            spent += 1
            settled = bool(spent >= rule.most)
            if rule.sigmas and 0 < distance < np.inf:
                unit = unit or distance
                errors += ((estimate - distance) / unit) ** 2
                squares += (distance / unit) ** 2
                factor = max(rule.slope, 1 + rule.sigmas * math.sqrt(errors / squares))
            if spent == check:
                late = 0
                for place in range(spent // 2, spent):
                    late += seen[place] <= distances[q, 0]
                settled = bool(late <= rule.late_neighbors)
                check = min(size, spent + 1 + spent // _CHECK_GROWTH)
            if (
                spent == checkpoint
                and _estimate_at(pool, size - 1, slack[q], scale)
                <= factor * distances[q, 0]
            ):
                break
        sort_heap(distances, indices, q)
        out.spent[q], out.settled[q] = spent, settled
