"""Lloyd's iteration with coordinate-wise medians as centres."""

import numpy as np

from skl1proj._parallel import progress
from skl1proj._validation import Array
from skl1proj.cluster._medians import medians, members
from skl1proj.cluster._points import Clustering, Points
from skl1proj.metrics._exact import Manhattan

_PATIENCE = 20  # iterations without a lower cost; under xi the labels could cycle


def lloyd(
    points: Points, start: Array, max_iter: int, tol: float, label: str | None = None
) -> Clustering:
    """Move the centres to their clusters' medians and assign the rows, in turn.

    Medians minimise the L1 cost but not the xi cost, so under xi the result is the
    best state visited. Refusing each move that does not pay would stall early, and
    lose about twice as much in L1.
    """
    descends = isinstance(points.distance, Manhattan)
    centers, stale = start.copy(), np.arange(len(start))
    distances, labels = _assign(points, centers)
    best = state = Clustering(centers, labels, points.cost(distances), 0)
    for n_iter in progress(range(1, max_iter + 1), max_iter, label):
        before, centers = state, _moved(points, state, stale)
        distances, labels = _assign(points, centers)
        state = Clustering(centers, labels, points.cost(distances), n_iter)
        if descends or state.cost < best.cost:
            best = state
        changed = (labels != before.labels) & (points.weights > 0)
        stale = np.union1d(labels[changed], before.labels[changed])
        limit = tol * (state.cost / points.weights.sum())
        settled = not len(stale) or _within(points, before.centers, centers, limit)
        if settled or n_iter >= best.n_iter + _PATIENCE:
            break
    return best._replace(n_iter=state.n_iter)


def _moved(points: Points, state: Clustering, stale: Array) -> Array:
    """Return the centres, with the `stale` ones at the medians of their clusters."""
    centers = state.centers.copy()
    groups = members(points, state.labels, len(centers))
    moving = [cluster for cluster in stale if len(groups[cluster])]
    centers[moving] = medians(points, [groups[cluster] for cluster in moving])
    return centers


def _assign(points: Points, centers: Array) -> tuple[Array, Array]:
    """Assign the rows, after moving the centres without any to the farthest rows.

    A centre so moved keeps its row, so this ends. Clusters stay empty only if every
    row of any weight lies on a centre.
    """
    while True:
        distances, labels = points.nearest(centers)
        empty = np.flatnonzero(np.bincount(labels, points.weights, len(centers)) == 0)
        gaps = np.where(points.weights > 0, distances, 0)
        if not len(empty) or not gaps.any():
            return distances, labels
        for cluster in empty:
            if gaps.any():
                row = gaps.argmax(keepdims=True)
                farthest = centers[[cluster]] = points.centers_at(row)
                gaps = np.minimum(gaps, points.distances(farthest)[0])


def _within(points: Points, before: Array, after: Array, limit: float) -> bool:
    """Tell whether no centre moved farther than `limit`."""
    return all(
        points.distance.block(old[None], new[None])[0, 0] <= limit
        for old, new in zip(before, after, strict=True)
    )
