"""The graph of all training rows, from their cells.

Three things are known here that an ordinary query lacks:

- Each row's own cell. Rows search in order of cell, so that the rows of a task visit
  the same cells, and a cell is read from memory once for hundreds of them.
- The queries themselves. A sample of the rows tells their recall, and no effort need be
  kept in hand for harder queries. So the search takes the least that meets the target.
- That distances are symmetric. When a row finds a neighbour, it is also offered to that
  neighbour, at no further cost. An edge is then lost only if both of its ends miss it.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from skl1proj._parallel import blocks, run
from skl1proj._typing import Array
from skl1proj.neighbors._indexes.base import Found, Goal, Work
from skl1proj.neighbors._indexes.effort import MOST_LATE
from skl1proj.neighbors._indexes.recall import draw_queries, sample_size
from skl1proj.neighbors._kernels.edges import add_edges, mark_one_sided

if TYPE_CHECKING:
    from skl1proj.neighbors._indexes.cells import Cells

_LATE_SHARES = MOST_LATE / 1.3 ** np.arange(14)
_STANDARD_ERRORS = 2  # by which the sample must pass the target, as it may be lucky
# A sampled row scans every cell, so more of them would cost a fair part of the graph.
_ROWS_A_SAMPLED, _MOST_SAMPLED = 256, 1024
_TASK_EDGES = 2**19  # in one call of a kernel, during which Ctrl-C must wait


def of_cells(cells: "Cells", count: int, goal: Goal, work: Work) -> Found:
    """Find `count` neighbours for every row, counting the row itself."""
    if cells.effort.n_candidates is None:
        cells = _least_effort(cells, count, goal, Work(work.n_jobs))
    found = cells.search(cells.rows, count, work, order=cells.ids)[:2]
    _add_reverse_edges(*found, cells.allowed, work)
    return found


def _least_effort(cells: "Cells", count: int, goal: Goal, work: Work) -> "Cells":
    """Return cells that stop as early as the target permits, or else unchanged ones."""
    size = max(
        sample_size(goal.target), min(cells.n_rows // _ROWS_A_SAMPLED, _MOST_SAMPLED)
    )
    if size * len(_LATE_SHARES) >= cells.n_rows:  # the trials could outlast the graph
        return cells
    sampled = cells.recall_sample(
        draw_queries(cells.rows, size, goal.seed), count, work
    )
    for late in _LATE_SHARES[(cells.effort.late or 0) < _LATE_SHARES]:
        eased = replace(cells, effort=cells.effort._replace(late=float(late), reach=0))
        recalls = sampled.recalls(eased.nearest(sampled.rows, count, work)[0])
        error = recalls.std() / np.sqrt(len(recalls))
        if recalls.mean() - _STANDARD_ERRORS * error >= goal.target:
            return eased
    return cells


def _add_reverse_edges(
    distances: Array, indices: Array, allowed: Array | None, work: Work
) -> None:
    """Offer each allowed row to its own neighbours, in place."""
    marks: Array = np.empty(indices.shape, bool)
    run(
        lambda rows: mark_one_sided(rows.start, rows.stop, distances, indices, marks),
        blocks(len(marks), _TASK_EDGES / marks.shape[1]),
        work.n_jobs,
    )
    if allowed is not None:
        marks[~allowed] = False
    rows = indices[marks]
    order = np.argsort(rows)
    others = np.flatnonzero(marks) // marks.shape[1]
    edges = rows[order], others[order], distances[marks][order]
    for part in blocks(len(order), _TASK_EDGES):
        add_edges(*(column[part] for column in edges), distances, indices)
