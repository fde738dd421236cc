"""Answer a lone query from the cells, in one compiled call.

The steps and the result are those of a batch. But the Python between the steps would
take as long as the steps themselves, as each scan pushes the interpreter out of the
cache. This kernel is compiled only when a lone query first comes.
"""

import numpy as np

from skl1proj._codes.base import KeyScale
from skl1proj._kernels.encoding import encode
from skl1proj._kernels.jit import kernel
from skl1proj._kernels.keys import MAX_KEY, STRIP, Coded
from skl1proj._typing import Array
from skl1proj.neighbors._kernels.distance import Indexed, Rows
from skl1proj.neighbors._kernels.order import order_cells
from skl1proj.neighbors._kernels.pools import EMPTY, Pools
from skl1proj.neighbors._kernels.refine import Refined, Refinement, refine
from skl1proj.neighbors._kernels.walk import Layout, Stop, walk

MOST_POOL = 256
"""The largest pool to sort by insertion."""


@kernel
def _rounded(Q: Array, columns: Array, grid: Array, sigmas: float) -> Coded:
    """Return the byte code of one query."""
    length = grid.shape[1]
    slack, excess = np.empty(1, np.int32), np.empty(1, np.int32)
    out = Coded(np.empty((1, length), np.uint8), slack, excess)
    encode(Q, columns, grid, sigmas, np.zeros(length), out, np.empty(1))
    return Coded(out.words.view(np.int64), slack, excess)


@kernel
def answer_one(
    Q: Rows,
    rounding: tuple[Array, Array, float] | None,
    code: Coded | None,
    index: tuple[Indexed, Array, Coded, Coded, Layout, KeyScale],
    request: tuple[int, int, Refinement, Stop],
) -> tuple[Array, Array, bool]:
    """Return the distances and rows of the neighbours, and whether they are settled.

    Pass the `rounding` of byte codes, or else the query's `code`.
    """
    if rounding is not None:  # numba compiles only the branch whose argument is given
        coded = _rounded(Q, *rounding)
    if code is not None:
        coded = code
    X, ids, table, centers, layout, scale = index
    count, size, rule, stop = request
    order = np.empty((1, len(layout.sizes)), np.uint16)
    order_cells(centers, coded, order)

    entries, scratch = np.empty((1, 2 * size), np.int64), np.empty(4 * STRIP, np.int32)
    pools = Pools(entries, np.empty(1, np.int32), np.empty(1, np.int32), scratch)
    pools.counts[0], pools.limits[0] = 0, MAX_KEY + 1
    for place in range(size):
        entries[0, place] = EMPTY
    walk(table, centers, layout, coded, order, stop, pools, np.empty(1, np.int64))

    ranked = np.empty((1, size), np.int64)
    for place in range(size):
        entry = entries[0, place]
        while place and ranked[0, place - 1] > entry:
            ranked[0, place], place = ranked[0, place - 1], place - 1
        ranked[0, place] = entry

    distances, indices = np.empty((1, count)), np.empty((1, count), np.intp)
    out = Refined(distances, indices, np.empty(1, np.int64), np.empty(1, np.bool_))
    own = np.empty(1, np.intp)
    own[0] = 0
    refine(Q, own, coded.slack, X, ids, ranked, scale, rule, out)
    return distances, indices, out.settled[0]
