"""Lloyd's iteration with coordinate-wise medians as centres."""

import numpy as np

from skl1proj._parallel import progress
from skl1proj._rows.reading import stack
from skl1proj._typing import Array, Data
from skl1proj.cluster._medians import medians, members
from skl1proj.cluster._points import Clustering, Points
from skl1proj.metrics._exact import Manhattan

_PATIENCE = 20  # iterations without a lower cost; under xi the labels could cycle


def lloyd(
    points: Points, start: Data, max_iter: int, tol: float, label: str | None = None
) -> Clustering:
    """Move the centres to their clusters' medians and assign the rows, in turn.

    Medians minimise the L1 cost but not the xi cost, so under xi the result is the
    best state visited. Refusing each move that does not pay would stall early, and
    lose about twice as much in L1.
    """
    descends = isinstance(points.distance, Manhattan)
    best = state = _assign(points, start, 0)
    stale = np.arange(start.shape[0])
    for n_iter in progress(range(1, max_iter + 1), max_iter, label):
        before, state = state, _assign(points, _moved(points, state, stale), n_iter)
        centers, labels = state.centers, state.labels
        if descends or state.cost < best.cost:
            best = state
        changed = (labels != before.labels) & (points.weights > 0)
        stale = np.union1d(labels[changed], before.labels[changed])
        limit = tol * (state.cost / points.weights.sum())
        settled = not len(stale) or _within(points, before.centers, centers, limit)
        if settled or n_iter >= best.n_iter + _PATIENCE:
            break
    return best._replace(n_iter=state.n_iter)


def _moved(points: Points, state: Clustering, stale: Array) -> Data:
    """Return the centres, with the `stale` ones at the medians of their clusters."""
    groups = members(points, state.labels, state.centers.shape[0])
    moving = [cluster for cluster in stale if len(groups[cluster])]
    targets = medians(points, [groups[cluster] for cluster in moving])
    return _replaced(state.centers, moving, targets)


def _assign(points: Points, centers: Data, n_iter: int) -> Clustering:
    """Assign the rows, after moving the centres without any to the farthest rows.

    A centre so moved keeps its row, so this ends. Clusters stay empty only if every
    row of any weight lies on a centre.
    """
    while True:
        distances, labels = points.nearest(centers)
        sizes = np.bincount(labels, points.weights, centers.shape[0])
        empty = np.flatnonzero(sizes == 0).tolist()
        gaps = np.where(points.weights > 0, distances, 0)
        if not empty or not gaps.any():
            return Clustering(centers, labels, points.cost(distances), n_iter)
        rows: list[np.intp] = []
        while len(rows) < len(empty) and gaps.any():
            rows.append(gaps.argmax())
            gaps = np.minimum(gaps, points.distances(points.X[rows[-1:]])[0])
        farthest = points.centers_at(np.array(rows))
        centers = _replaced(centers, empty[: len(rows)], farthest)


def _replaced(centers: Data, clusters: list[int], new: Data) -> Data:
    """Return a copy of dense or sparse centres, with `new` ones for some clusters."""
    order = np.arange(centers.shape[0])
    order[clusters] = len(order) + np.arange(len(clusters))
    return stack([centers, new])[order]


def _within(points: Points, before: Data, after: Data, limit: float) -> bool:
    """Tell whether no centre moved farther than `limit`."""
    return all(
        points.distance.block(before[[cluster]], after[[cluster]])[0, 0] <= limit
        for cluster in range(before.shape[0])
    )
