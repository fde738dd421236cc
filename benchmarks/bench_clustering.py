"""KMedians against KMeans, on sketches, as medoids against FasterPAM, and at scale.

Name some of the parts in `PARTS` to run only those.
"""

import signal
import sys
import time
from functools import partial
from typing import Any

import datasets
import kmedoids
import numpy as np
from common import THREADS, peak_megabytes, report, timed
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from skl1proj import KMedians, XiMetricTransformer
from skl1proj.metrics import manhattan_distances

ROWS, STARTS = 10_000, 5
DATA = {"fashion": datasets.fashion_mnist, "patches": datasets.patches}
Model = partial(KMedians, n_jobs=THREADS, random_state=0)


def real_rows(name: str, n: int) -> np.ndarray:
    """Return float32 rows of 768 columns that are not whole numbers."""
    if name == "patches":  # in linear light
        return (datasets.patches(n, 0, side=16)[0] / 255) ** np.float32(2.2)
    if name == "fashion":  # without the last pixels, and of unit length
        return normalize(datasets.fashion_mnist(n, 0)[0][:, :768])
    rng = np.random.default_rng(0)  # no clusters; the variances fall as 1 / rank
    mixing = rng.normal(size=(768, 768)) / np.sqrt(np.arange(1, 769))[:, None]
    return rng.standard_normal((n, 768), np.float32) @ np.float32(mixing)


def per_iteration(model: Any, X: np.ndarray, repeat: int) -> float:
    """Return a fit's milliseconds over its iterations, from the first 100 rows."""
    model.set_params(n_clusters=100, init=X[:100], max_iter=50, tol=0)
    return 1e3 * timed(partial(model.fit, X), repeat)[0] / model.n_iter_


def iteration(name: str) -> None:
    X = real_rows(name, 40_000)
    Model().fit(X[:100])  # compile
    model = Model()
    own, peer = per_iteration(model, X, 3), per_iteration(KMeans(), X, 3)
    elkan = per_iteration(KMeans(algorithm="elkan"), X, 1)
    print(f"One iteration of {model.n_iter_}, {name}")
    report("  KMedians, ms", own)
    report("  KMeans, ms", peer)
    report("  KMeans with Elkan's bounds, ms", elkan)
    report("  speed-up over the faster", min(peer, elkan) / own, least=2)


def iteration_growth() -> None:
    X = real_rows("patches", 400_000)
    model = Model().fit(X[:100])  # compile
    times = []
    for part in X[:40_000], X:
        times.append(milliseconds := per_iteration(model, part, 3))
        peak = peak_megabytes(partial(model.set_params(max_iter=3).fit, part))
        print(
            f"{len(part):,} patches: {milliseconds:.0f} ms an iteration, {peak:.0f} MB"
        )
    report("  ten times the rows: times as long", times[1] / times[0], most=12)


def l1_cost(X: np.ndarray, labels: np.ndarray) -> float:
    """Sum the exact distances from the rows to the medians of their clusters."""
    return sum(Model(1).fit(X[labels == c]).inertia_ for c in np.unique(labels))


def from_one_start(X: np.ndarray, k: int, seed: int) -> list[float]:
    rows = np.random.default_rng(seed).choice(len(X), k, replace=False)
    exact_time, exact = timed(partial(Model(k, init=X[rows]).fit, X))
    sketcher = XiMetricTransformer(256, random_state=seed)
    sketch_time, S = timed(partial(sketcher.fit_transform, X))
    fit_time, model = timed(partial(Model(k, metric="xi", init=S[rows]).fit, S))
    labels = model.labels_, KMeans(k, init=S[rows]).fit_predict(S)
    excess = [100 * (l1_cost(X, found) / exact.inertia_ - 1) for found in labels]
    return [*excess, exact_time, sketch_time + fit_time]


def xi(name: str, k: int) -> None:
    X = DATA[name](ROWS, 0)[0]
    from_one_start(X[:200], 2, 0)  # compile
    runs = np.array([from_one_start(X, k, seed) for seed in range(STARTS)])
    excess, kmeans, exact_time, xi_time = runs.mean(axis=0)
    print(f"xi, {name}, {k} clusters")
    report("  L1 cost over exact k-medians, mean, %", excess, most=3)
    report("  the same, worst start, %", runs[:, 0].max(), most=3)
    report("  KMeans on the sketches, mean, %", kmeans)
    report("  exact fit, s", exact_time)
    report("  sketch and fit, s", xi_time)


def medoids(name: str) -> None:
    X = DATA[name](ROWS, 0)[0]
    Model(2, centers="medoid").fit(X[:1100])  # compile
    seconds, D = timed(partial(manhattan_distances, X, n_jobs=THREADS))
    matrices = {"skl1proj": seconds}
    if name == "fashion":  # the patches are 16 times the work
        matrix = partial(pairwise_distances, X, metric="manhattan", n_jobs=THREADS)
        matrices["scikit-learn"] = timed(matrix)[0]
    for k in (10, 100):
        peer = partial(kmedoids.fasterpam, D, k, random_state=0, n_cpu=THREADS)
        peer_time, result = timed(peer)
        models = [Model(k, centers="medoid", random_state=s) for s in range(3)]
        own_time = np.mean([timed(partial(model.fit, X))[0] for model in models])
        excess = 100 * (max(model.inertia_ for model in models) / result.loss - 1)
        print(f"medoids, {name}, {k} clusters")
        report("  L1 cost over FasterPAM, worst of 3 seeds, %", excess, most=3)
        report("  fit, mean, s", own_time)
        for source, seconds in matrices.items():
            report(f"  FasterPAM with the matrix of {source}, s", peer_time + seconds)
            report("    speed-up", (peer_time + seconds) / own_time, least=5)


def growth() -> None:
    images = datasets.fashion_mnist(60_000, 0, np.uint8)[0]
    sketches = XiMetricTransformer(256, random_state=0).fit_transform(
        images.astype(np.float32)
    )
    narrow = np.random.default_rng(0).random((750_000, 10), np.float32)
    cases: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        ("uint8 images, medians", images, {}),
        ("uint8 images, medoids", images, {"centers": "medoid"}),
        ("their sketches, xi", sketches, {"metric": "xi"}),
        ("10 float32 columns, medoids", narrow, {"centers": "medoid"}),
    ]
    for label, X, options in cases:
        model = Model(10, **options).fit(X[:1100])  # compile
        for part in X[: len(X) // 10], X:
            seconds = timed(partial(model.fit, part))[0]
            print(
                f"{label}, {len(part):,} rows ({part.nbytes / 1e6:.0f} MB): "
                f"{seconds:.2f} s, {model.n_iter_} iterations, "
                f"{peak_megabytes(partial(model.fit, part)):.0f} MB"
            )


def longest_pause(model: KMedians, X: Any) -> float:
    """Return the longest time for which a fit on one thread cannot take a signal."""
    times = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: times.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    model.fit(X)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return np.diff([*times, time.perf_counter()]).max()


def interrupt() -> None:
    cases = {
        "2,000,000 x 10": np.random.default_rng(0).random((2_000_000, 10)),
        "patches": datasets.patches(ROWS, 0)[0],
        "text": datasets.text(3000, 0)[0],
    }
    for name, X in cases.items():
        for centers in "median", "medoid":
            model = Model(4, centers=centers, max_iter=1, n_jobs=1).fit(X[:1100])
            label = f"Longest wait for Ctrl-C, {name}, {centers}s, s"
            report(label, longest_pause(model, X), most=1)


PARTS = {
    **{f"iteration-{name}": partial(iteration, name) for name in [*DATA, "gaussian"]},
    "iteration-growth": iteration_growth,
    **{f"xi-{name}-{k}": partial(xi, name, k) for name in DATA for k in (10, 50)},
    **{f"medoids-{name}": partial(medoids, name) for name in DATA},
    "growth": growth,
    "interrupt": interrupt,
}

if __name__ == "__main__":
    with threadpool_limits(THREADS):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
