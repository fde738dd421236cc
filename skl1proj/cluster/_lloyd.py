"""Lloyd's iteration with coordinate-wise medians as centres."""

import numpy as np

from skl1proj._parallel import progress
from skl1proj._validation import Array
from skl1proj.cluster._medians import medians, members
from skl1proj.cluster._points import Clustering, Points
from skl1proj.metrics._exact import Manhattan


def lloyd(
    points: Points, start: Array, max_iter: int, tol: float, label: str | None = None
) -> Clustering:
    """Move the centres to their clusters' medians and assign the rows, in turn.

    No step raises the cost. Only the clusters whose rows changed are computed again.
    """
    centers, n_iter = start.copy(), 0
    distances, labels = _assign(points, centers)
    stale = np.arange(len(centers))
    for _ in progress(range(max_iter), max_iter, label):
        n_iter += 1
        before, previous = centers.copy(), labels
        _move(points, centers, stale, labels, distances)
        distances, labels = _assign(points, centers)
        changed = (labels != previous) & (points.weights > 0)
        stale = np.union1d(labels[changed], previous[changed])
        radius = points.cost(distances) / points.weights.sum()
        if not len(stale) or _within(points, before, centers, tol * radius):
            break
    return Clustering(centers, labels, points.cost(distances), n_iter)


def _move(
    points: Points, centers: Array, stale: Array, labels: Array, distances: Array
) -> None:
    """Move the `stale` centres to their medians, unless that would raise the cost."""
    groups = members(points, labels, len(centers))
    moving = [cluster for cluster in stale if len(groups[cluster])]
    targets = medians(points, [groups[cluster] for cluster in moving])
    for cluster, target in zip(moving, targets, strict=True):
        if not isinstance(points.distance, Manhattan):  # medians minimise only L1
            own = points.only(groups[cluster])
            cost = own.cost(own.distances(target[None])[0])
            if cost >= own.cost(distances[groups[cluster]]):
                continue
        centers[cluster] = target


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
                farthest = centers[[cluster]] = points.centers_at(gaps.argmax()[None])
                gaps = np.minimum(gaps, points.distances(farthest)[0])


def _within(points: Points, before: Array, after: Array, limit: float) -> bool:
    """Tell whether no centre moved farther than `limit`."""
    return all(
        points.distance.block(old[None], new[None])[0, 0] <= limit
        for old, new in zip(before, after, strict=True)
    )
