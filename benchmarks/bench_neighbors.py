"""Fit plus query for 10 neighbours, against faiss, scikit-learn and pynndescent.

Name some parts on the command line to run only those.
"""

import sys
from collections.abc import Callable
from typing import Any

import datasets
import numpy as np
import peers
from common import THREADS, peak_megabytes, report, timed

from skl1proj import L1NeighborsTransformer


def search(X: Any, Q: Any, algorithm: str = "auto", seed: int = 0) -> Any:
    model = L1NeighborsTransformer(
        peers.NEIGHBORS, algorithm=algorithm, n_jobs=THREADS, random_state=seed
    )
    return model, model.fit(X).kneighbors(Q)[1]


def compare_paths(X: Any, Q: Any, *, hopeless: bool = False) -> dict[str, float]:
    """Time the paths in turn, three times, and report on "auto"."""
    seconds: dict[str, float] = {}
    results = {}
    for algorithm in 3 * ["auto", "exact", "sketch"]:
        if hopeless and algorithm == "sketch" and algorithm in seconds:
            continue
        search(X[:300], Q[:20], algorithm)
        time, results[algorithm] = timed(lambda a=algorithm: search(X, Q, a))
        seconds[algorithm] = min(time, seconds.get(algorithm, time))
    model, found = results["auto"]
    print(f"{X.shape[0]:,} x {X.shape[1]:,}, {Q.shape[0]:,} queries:", end=" ")
    print(model.algorithm_, model.n_components_, model.n_candidates_)
    for algorithm, time in seconds.items():
        report(f"  {algorithm}: seconds", time)
    report("  auto: recall", peers.recall(found, results["exact"][1]), least=0.95)
    better = min(seconds["exact"], seconds["sketch"])
    report("  auto: time over the better path's", seconds["auto"] / better, most=1.3)
    return seconds


def patches() -> None:
    X, Q = datasets.patches(20_000, 2_000)
    ours = compare_paths(X, Q)["auto"]
    report("  auto: peak MB", peak_megabytes(lambda: search(X, Q)), most=500)
    report("  auto: times faiss", peers.faiss_seconds(X, Q, 200) / ours, least=20)
    slow = peers.sklearn_seconds(X, Q, 100)
    report("  auto: times scikit-learn", slow / ours, least=100)


def descent() -> None:
    X, Q = datasets.patches(20_000, 2_000)
    truth = search(X, Q, "exact")[1]
    ours = timed(lambda: search(X, Q), 3)[0]
    build, index = peers.descent_index(X)
    query, (found, _) = timed(lambda: index.query(Q, peers.NEIGHBORS))
    report("patches, pynndescent: recall", peers.recall(found, truth))
    report("  auto: times pynndescent", (build + query) / ours, least=10)


def seeds() -> None:
    X, Q = datasets.patches(20_000, 2_000)
    truth = search(X, Q, "exact")[1]
    recalls = [peers.recall(search(X, Q, seed=seed)[1], truth) for seed in range(20)]
    report("patches, auto, 20 seeds: least recall", min(recalls), least=0.95)
    report("  mean recall", float(np.mean(recalls)))


def fashion() -> None:
    X, Q = datasets.fashion_mnist(60_000, 2_000)
    ours = compare_paths(X, Q)["exact"]
    report("  exact: times faiss", peers.faiss_seconds(X, Q, 2_000) / ours, least=2)
    slow = peers.sklearn_seconds(X, Q, 512)
    report("  exact: times scikit-learn", slow / ours, least=15)
    X, Q = X.astype(np.uint8), Q.astype(np.uint8)
    report("  exact on uint8: seconds", timed(lambda: search(X, Q, "exact"), 3)[0])


def text() -> None:
    X, Q = datasets.text(8_000, 2_000)
    ours = compare_paths(X, Q)["exact"]
    slow = peers.sklearn_seconds(X, Q, 2_000)
    report("  exact: times scikit-learn", slow / ours, least=25)


def noise() -> None:
    compare_paths(*datasets.noise(20_000, 2_000), hopeless=True)


def growth() -> None:
    for n in (20_000, 200_000):
        X, Q = datasets.patches(n, 2_000, side=32)
        results = {}
        for path in ("exact", "auto"):

            def job(X: Any = X, Q: Any = Q, path: str = path) -> Any:
                return search(X, Q, path)[1]

            seconds, results[path] = timed(job, 2 if path == "auto" else 1)
            report(f"{n:,} x 3,072, {path}: seconds", seconds)
            report("  peak MB", peak_megabytes(job))
        report("  recall", peers.recall(results["auto"], results["exact"]), least=0.95)


PARTS: list[Callable[[], None]] = [
    patches,
    descent,
    seeds,
    fashion,
    text,
    noise,
    growth,
]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
