"""The nearest centre of every row, from one iteration to the next."""

import math

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.simd import VECTOR_BYTES, aligned
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes
from skl1proj._typing import Array, Data, float_type
from skl1proj.cluster._kernels.assignment import MARGIN, reassign
from skl1proj.cluster._kernels.screening import grid_of
from skl1proj.cluster._points import Points
from skl1proj.metrics._exact import Manhattan

_BOUND_BYTES = 2**25  # or half the size of the data, if that is more
_TASK_NANOSECONDS = 5e7  # if no distance can be skipped
_LEAST_SAVING = 16  # clusters times bytes an entry; below it, a full scan is as fast


class Assignment:
    """Labels, found by measuring from every row to every centre.

    `upper` holds at least each row's distance to its centre.
    """

    labels: Array
    upper: Array

    def __init__(self, points: Points) -> None:
        self.points = points

    def move(self, centers: Data) -> None:
        """Assign the rows to new centres. `labels` becomes a new array."""
        self.upper, self.labels = self.points.nearest(centers)

    def distances(self) -> Array:
        """Return each row's distance to its centre."""
        return self.upper


class BoundedAssignment(Assignment):
    """The same for dense rows in L1, skipping the centres that bounds rule out."""

    def __init__(self, points: Points, n_clusters: int) -> None:
        super().__init__(points)
        X, n = points.X, len(points)
        self.dtype = np.dtype(float_type(X))
        self.lanes = VECTOR_BYTES // self.dtype.itemsize
        room = block_bytes(max(_BOUND_BYTES, X.nbytes // 2)) // (n * VECTOR_BYTES)
        self.size = math.ceil(n_clusters / (max(1, room) * self.lanes))
        groups = math.ceil(n_clusters / self.size)
        self.lower = self._padded(np.broadcast_to(0, (n, groups)))
        self.lower[:, groups:] = np.inf
        self.labels, self.upper = np.zeros(n, np.int32), np.zeros(n)
        self.tight = np.zeros(n, bool)
        self.centers = self._padded(np.zeros((n_clusters, X.shape[1])))

    def move(self, centers: Array) -> None:
        before, self.centers = self.centers, self._padded(centers)
        with np.errstate(over="ignore"):
            shifts = abs(self.centers - before).sum(axis=1, dtype=float) * MARGIN
        self.labels = self.labels.copy()
        self._update(shifts, tighten=False)

    def distances(self) -> Array:
        if not self.tight.all():
            self._update(np.zeros(len(self.centers)), tighten=True)
        return refuse_overflow(self.upper, "distances")

    def _update(self, shifts: Array, tighten: bool) -> None:
        X, centers = frozen(self.points.X), self.centers
        grid = grid_of(centers)
        most = np.maximum.reduceat(shifts, np.arange(0, len(shifts), self.size))
        moves = shifts, self._padded(most.clip(max=np.finfo(self.dtype).max)[None])[0]

        def visit(rows: slice) -> None:
            state = (
                self.labels[rows],
                self.upper[rows],
                self.tight[rows],
                self.lower[rows],
            )
            row = aligned(centers.shape[1:], self.dtype)
            scratch = row, aligned((grid.words[0].nbytes,), np.dtype(np.uint8))
            reassign(
                X[rows], (centers, grid), self.size, moves, state, scratch, tighten
            )

        cost = len(centers) * self.points.distance.pair_cost(centers)
        n_jobs = self.points.jobs_for(len(X) * cost / 4)
        run(visit, blocks(len(X), _TASK_NANOSECONDS / cost / 4, n_jobs), n_jobs)

    def _padded(self, rows: Array) -> Array:
        """Copy rows, with zeros after each up to a whole number of vectors."""
        n, width = rows.shape
        out = aligned((n, width + -width % self.lanes), self.dtype)
        out[:, :width] = rows
        return out


def assignment_for(points: Points, n_clusters: int) -> Assignment:
    """Choose the faster way to assign these rows."""
    X = points.X
    plain = isinstance(points.distance, Manhattan) and not sp.issparse(X)
    if plain and n_clusters * X.dtype.itemsize >= _LEAST_SAVING:
        return BoundedAssignment(points, n_clusters)
    return Assignment(points)
