"""The classifier, and neighbours under xi, against scikit-learn on Fashion-MNIST.

Name "classifier" or "xi" on the command line to run only that part.
"""

import sys
from functools import partial
from itertools import product
from typing import Any

import datasets
import numpy as np
from common import THREADS, peak_megabytes, report, timed
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from skl1proj import L1NeighborsClassifier, L1NeighborsTransformer, XiMetricTransformer
from skl1proj.metrics import xi_distance

SHIFTS = [*product((0, -1, 1), repeat=2), (0, 2)]


def tenfold(X: Any) -> Any:
    """Return the images, and nine copies that are moved by a pixel or two."""
    images = X.reshape(-1, 28, 28)
    return np.vstack([np.roll(images, s, (1, 2)).reshape(X.shape) for s in SHIFTS])


def classify(X: Any, y: Any, Q: Any, **settings: Any) -> Any:
    model = L1NeighborsClassifier(n_jobs=THREADS, random_state=0, **settings)
    return model.fit(X, y).predict(Q)


def classifier() -> None:
    X, Q = datasets.fashion_mnist(60_000, 10_000)
    y, truth = datasets.fashion_labels(60_000, 10_000)
    seconds, labels = {}, {}
    for algorithm in ("auto", "exact"):
        job = partial(classify, X, y, Q, algorithm=algorithm)
        seconds[algorithm], labels[algorithm] = timed(job, 3)
        report(f"classifier, 60,000 rows, {algorithm}: seconds", seconds[algorithm])
        report("  accuracy, %", 100 * np.mean(labels[algorithm] == truth))
        report("  peak MB", peak_megabytes(job))
    lost = np.mean(labels["exact"] == truth) - np.mean(labels["auto"] == truth)
    report("  points of accuracy that auto loses", 100 * lost, most=0.3)

    few = 512  # a whole block of scikit-learn's for each thread
    fit, peer = timed(lambda: KNeighborsClassifier(p=1, n_jobs=THREADS).fit(X, y))
    query, expected = timed(lambda: peer.predict(Q[:few]))
    slow = fit + query * len(Q) / few
    report(f"scikit-learn: seconds, scaled up from {few} queries", slow)
    report("  labels unlike the exact search's", sum(expected != labels["exact"][:few]))
    report("  its time over auto's", slow / seconds["auto"], least=100)
    report("  its time over exact's", slow / seconds["exact"])

    job = partial(classify, tenfold(X), np.tile(y, len(SHIFTS)), Q)
    time, found = timed(job)
    report("classifier, 600,000 rows, auto: seconds", time)
    report("  accuracy, %", 100 * np.mean(found == truth))
    report("  peak MB", peak_megabytes(job))


def xi_neighbors(S: Any, Q: Any) -> Any:
    search = L1NeighborsTransformer(10, metric="xi", algorithm="exact", n_jobs=THREADS)
    return search.fit(S).kneighbors(Q)[0]


def callable_seconds(S: Any, Q: Any, expected: Any, few: int, **settings: Any) -> float:
    """Time the callable on a few queries, check its distances, and scale up."""
    peer = NearestNeighbors(n_neighbors=10, metric=xi_distance, **settings)
    fit, _ = timed(lambda: peer.fit(S))
    query, (distances, _) = timed(lambda: peer.kneighbors(Q[:few]))
    np.testing.assert_allclose(distances, expected[:few], rtol=1e-4)
    return fit + query * len(Q) / few


def xi() -> None:
    X, Q = datasets.fashion_mnist(20_000, 2_000)
    transformer = XiMetricTransformer(256, random_state=0).fit(X)
    S, Q = transformer.transform(X), transformer.transform(Q)
    ours, distances = timed(partial(xi_neighbors, S, Q), 3)
    report("xi, 20,000 sketches: seconds", ours)
    report("  peak MB", peak_megabytes(partial(xi_neighbors, S, Q)))

    for dtype in (np.float32, np.float64):  # compile; the tree works in float64
        xi_distance(*S[:2].astype(dtype))
    slow = {
        (a, n): callable_seconds(S, Q, distances, 50, algorithm=a, n_jobs=n)
        for a, n in product(("ball_tree", "brute"), (1, THREADS))
    }
    for (algorithm, n_jobs), seconds in slow.items():
        report(f"callable, {algorithm}, n_jobs={n_jobs}: seconds, scaled up", seconds)
    report("  its best time over ours", min(slow.values()) / ours, least=40)

    job = partial(xi_neighbors, transformer.transform(tenfold(X)), Q)
    report("xi, 200,000 sketches: seconds", timed(job)[0])
    report("  peak MB", peak_megabytes(job))


if __name__ == "__main__":
    for part in (classifier, xi):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
