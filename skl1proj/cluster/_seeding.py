"""Choose the rows from which a clustering starts."""

import math

import numpy as np

from skl1proj._parallel import progress
from skl1proj._typing import Array, Data
from skl1proj.bounds._xi import mu_inverse
from skl1proj.cluster._points import Points
from skl1proj.metrics._xi import Rho


def draw(odds: Array, count: int, rng: np.random.RandomState) -> Array:
    """Draw rows with replacement, in proportion to `odds`.

    Inverting the running sum makes a row of weight 2 draw as two copies of it would.
    """
    ends = np.cumsum(odds)
    return np.searchsorted(ends / ends[-1], rng.random_sample(count), side="right")


def seed_rows(
    points: Points,
    n_clusters: int,
    init: str,
    rng: np.random.RandomState,
    label: str | None = None,
) -> Array:
    """Pick rows one by one, each unlike those before it while such rows remain.

    "random" draws by weight. "k-means++" (Arthur and Vassilvitskii, 2007) draws a few
    by weight times distance, which is not squared as the cost is not, and keeps the
    one that lowers the cost most.
    """
    spread = init == "k-means++"
    trials = 2 + int(math.log(n_clusters)) if spread else 1
    chosen: list[int] = []
    odds, closest = points.weights, np.full(len(points), np.inf)
    for _ in progress(range(n_clusters), n_clusters, label):
        if not odds.any():
            spare = np.setdiff1d(np.arange(len(points)), chosen)
            spare = spare[np.argsort(points.weights[spare] == 0, kind="stable")]
            return np.concatenate([chosen, spare])[:n_clusters]
        rows = draw(odds, trials if chosen else 1, rng)
        options = np.minimum(_lengths(points, rows), closest)
        best = np.argmin([points.cost(option) for option in options])
        chosen.append(rows[best])
        closest = options[best]
        odds = points.weights * (closest if spread else closest > 0)
    return np.array(chosen)


def _lengths(points: Points, rows: Array) -> Array:
    """Return the distances from some rows to all, on the scale of the L1 distance.

    The xi metric grows as a logarithm, so drawing by it would hardly favour far rows.
    """
    distances = points.distances(points.X[rows])
    with np.errstate(over="ignore"):
        return mu_inverse(distances) if isinstance(points.distance, Rho) else distances


def rows_near(points: Points, centers: Data) -> Array:
    """Give each centre in turn the nearest row not yet taken, if possible of weight."""
    free, chosen = np.ones(len(points), bool), []
    for center in range(centers.shape[0]):
        weighty = free & (points.weights > 0)
        rows = np.flatnonzero(weighty if weighty.any() else free)
        chosen.append(rows[points.distances(centers[[center]])[0, rows].argmin()])
        free[chosen[-1]] = False
    return np.array(chosen)
