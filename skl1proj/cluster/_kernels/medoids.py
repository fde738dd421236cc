"""Each row's two nearest centres, and what they tell of swapping one of the centres."""

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array


@kernel
def two_nearest(block: Array) -> tuple[Array, Array]:
    """Return the two least values of each column of `block`, and their row numbers.

    Ties go to the lowest number. A missing second value is infinite.
    """
    values = np.full((2, block.shape[1]), np.inf)
    labels = np.zeros((2, block.shape[1]), np.int32)
    for center in range(len(block)):
        for i in range(block.shape[1]):
            value, first, second = block[center, i], values[0, i], values[1, i]
            runner_up = center if value < second else labels[1, i]
            labels[1, i] = labels[0, i] if value < first else runner_up
            labels[0, i] = center if value < first else labels[0, i]
            values[1, i] = min(second, max(first, value))
            values[0, i] = min(first, value)
    return values, labels


@kernel
def best_swap(
    distances: Array, values: Array, labels: Array, weights: Array, n_clusters: int
) -> tuple[float, int]:
    """Find the medoid best replaced by a row at these `distances` from all the rows.

    Return the change in cost, and the medoid. One pass prices every medoid, as in
    Schubert and Rousseeuw's FastPAM1: a row gains from a nearer newcomer whichever
    medoid leaves, and loses only if its own does.
    """
    gain, losses = 0.0, np.zeros(n_clusters)
    for i in range(len(distances)):
        kept = min(distances[i], values[0, i])
        gain += weights[i] * (values[0, i] - kept)
        loss = min(distances[i], values[1, i]) - kept
        losses[np.uint32(labels[0, i])] += weights[i] * loss
    leaving = 0
    for medoid in range(n_clusters):
        if losses[medoid] < losses[leaving]:
            leaving = medoid
    return losses[leaving] - gain, leaving
