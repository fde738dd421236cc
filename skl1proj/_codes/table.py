"""Codes stored in tiles, which is the layout that `_kernels.keys` reads."""

import numpy as np

from skl1proj._kernels.jit import frozen
from skl1proj._kernels.keys import TILE, Coded, all_keys
from skl1proj._kernels.simd import aligned
from skl1proj._parallel import blocks, run
from skl1proj._typing import Array

_TASK_WORDS = 2**16  # a task's copy of its rows stays in the second cache


def tiled(coded: Coded, order: Array | None = None, n_jobs: int | None = 1) -> Coded:
    """Return a *table*: the codes in tiles, by default in their own order."""
    n, length = coded.words.shape
    n_tiles = -(-n // TILE)
    # The last tile is filled up with copies of the last row.
    rows = np.minimum(np.arange(n_tiles * TILE), n - 1)
    rows = rows if order is None else order[rows]
    words = aligned((n_tiles, length, TILE), coded.words.dtype)

    def fill(tiles: slice) -> None:
        block = coded.words.take(rows[TILE * tiles.start : TILE * tiles.stop], axis=0)
        words[tiles] = block.reshape(-1, TILE, length).transpose(0, 2, 1)

    run(fill, blocks(n_tiles, _TASK_WORDS / (TILE * length)), n_jobs)
    return read_only((words, coded.slack[rows], coded.excess[rows]))


def read_only(arrays: tuple[Array, ...]) -> Coded:
    """Return a table whose arrays have the one form that the kernels compile for."""
    return Coded(*map(frozen, arrays))


def key_matrix(table: Coded, queries: Coded, which: Array) -> Array:
    """Return the keys from the queries numbered in `which` to all of a table's rows.

    There is a column for each row of the last tile, whether or not it is in use.
    """
    keys = np.empty((len(which), len(table.slack)), np.int32)
    all_keys(table, queries, which, keys)
    return keys
