"""Fill pools exactly, skipping the rows whose sums alone rule them out.

Two codes differ by at least the difference of their sums. So the table is sorted by the
sum of each code's bytes and cut into *slabs*, and a query skips each slab that is too
far from its own sum to hold a key below its pool's limit.
"""

from typing import NamedTuple

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._kernels.keys import Coded
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.pools import Pools, scan, trim


class Slabs(NamedTuple):
    """Slab s holds the positions ``edges[s]:edges[s + 1]``.

    Their sums run from ``low[s]`` to ``high[s]``, and no slack exceeds ``slack[s]``.
    """

    edges: Array
    low: Array
    high: Array
    slack: Array


@kernel(allocates=False)
def sweep(
    table: Coded,
    visible: Array,
    slabs: Slabs,
    queries: Coded,
    sums: Array,
    visitors: Array,
    round_number: int,
    pools: Pools,
) -> None:
    """Go up through the slabs and then down, each query starting from its own sum.

    A query thus meets near slabs first, which lowers its limit early. `visitors` is
    scratch space.
    """
    n_slabs = len(slabs.low)
    for turn in range(2 * n_slabs):
        upwards = turn < n_slabs
        s, count = turn if upwards else 2 * n_slabs - 1 - turn, 0
        for q in range(len(sums)):
            gap = max(slabs.low[s] - sums[q], sums[q] - slabs.high[s])
            ahead = (slabs.high[s] >= sums[q]) == upwards
            visitors[count] = q
            count += ahead & (gap - slabs.slack[s] < pools.limits[q])
        if count:
            first, last, own = slabs.edges[s], slabs.edges[s + 1], visitors[:count]
            scan(table, visible, first, last, queries, own, round_number, pools)
    for q in range(len(sums)):
        trim(pools, np.uint64(q))
