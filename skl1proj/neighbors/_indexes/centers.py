"""Divide codes among cells, by a few of Lloyd's iterations with median centres."""

import math
from typing import Any

import numpy as np

from skl1proj._parallel import blocks, run
from skl1proj._typing import Array
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.codes import Codes
from skl1proj.neighbors._indexes.table import Table, bare
from skl1proj.neighbors._kernels.codes import Coded

_ITERATIONS = 3
_SAMPLED_A_CELL = 24
_VOTERS = 31  # members that decide a median
_BLOCK_KEYS = 2**18


def n_cells(n_rows: int) -> int:
    """Return the number of cells that balances the centres against their members."""
    return max(1, min(round(2 * math.sqrt(n_rows)), n_rows // 32))


def nearest_centers(
    centers: Table, words: Array, work: Work, label: str | None = None
) -> Array:
    """Return the cell of each code."""
    parts = blocks(len(words), min(4096, max(64, _BLOCK_KEYS / centers.n_rows)))
    cells = run(
        lambda part: centers.matrix(bare(words[part])).argmin(axis=1),
        parts,
        work.n_jobs,
        label,
    )
    return np.concatenate(cells)


def grouped(cells: Array) -> tuple[Array, Array, Array]:
    """Return the cells in use, the rows in order of cell, and each cell's start."""
    sizes = np.bincount(cells)
    used = np.flatnonzero(sizes)
    order = np.argsort(cells.astype(np.min_scalar_type(len(sizes))), kind="stable")
    return used, order, np.append(0, np.cumsum(sizes[used]))


def fit_centers(codes: Codes, coded: Coded, rng: Any, work: Work) -> Array:
    """Return the words of the centres."""
    n, count = len(coded[0]), n_cells(len(coded[0]))
    words = coded[0][rng.choice(n, min(n, _SAMPLED_A_CELL * count), replace=False)]
    centers = words[:count]
    for _ in range(_ITERATIONS):
        table = Table.of_codes(codes, bare(centers))
        _, order, edges = grouped(nearest_centers(table, words, work))
        places = np.arange(_VOTERS) * np.diff(edges)[:, None] // _VOTERS
        voters = order[edges[:-1, None] + places]
        tasks = [voters[part] for part in blocks(len(voters), 2**12 / words.shape[1])]
        middles = run(lambda rows: codes.middles(words[rows]), tasks, work.n_jobs)
        centers = np.concatenate(middles)
    return centers
