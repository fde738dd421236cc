"""The search for 10 neighbours, against faiss, pynndescent, SciPy and scikit-learn.

Name some parts on the command line to run only those.
"""

import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import datasets
import numpy as np
import peers
from common import THREADS, peak_megabytes, report, timed
from scipy.spatial import cKDTree
from sklearn.neighbors import NearestNeighbors

from skl1proj import L1NeighborsTransformer

K = peers.NEIGHBORS


def model(**options: Any) -> L1NeighborsTransformer:
    return L1NeighborsTransformer(K, **{"n_jobs": THREADS, "random_state": 0} | options)


def run(name: str, X: Any, Q: Any, **options: Any) -> tuple[float, float, Any]:
    """Return the seconds of fit and of the queries at best, and the rows found."""
    fit, search = timed(lambda: model(**options).fit(X), 3)
    query, (_, found) = timed(lambda: search.kneighbors(Q), 3)
    codes = f"over {search.n_components_} {search.codes_}" if search.codes_ else ""
    print(f"{name}, {X.shape[0]:,} x {X.shape[1]:,}: {search.index_} {codes}")
    report("  fit: seconds", fit)
    report("  query: microseconds", 1e6 * query / Q.shape[0])
    return fit, query, found


def against_hnsw(name: str, X: Any, Q: Any) -> None:
    recall = peers.scorer(X, Q)
    fit, query, found = run(name, X, Q, target_recall=0.99)
    report("  recall", recall(found), least=0.99)
    fits, queries = [], []
    for links in (16, 32):
        graph = peers.Hnsw(X, links)
        effort = graph.least_effort(Q, lambda found: recall(found) >= 0.99)
        print(f"  HNSW, M = {links}: fit {graph.fit_seconds:.1f} s, efSearch {effort}")
        fits.append(graph.fit_seconds)
        if effort:
            queries.append(timed(partial(graph.query, Q, effort), 3)[0])
    if queries:
        report("  HNSW query: microseconds", 1e6 * min(queries) / len(Q))
        report("  queries: times HNSW", min(queries) / query, least=3)
    report("  fit: times HNSW", min(fits) / fit, least=10)


def hnsw_fashion() -> None:
    against_hnsw("Fashion-MNIST", *datasets.fashion_mnist(60_000, 2_000))


def hnsw_real() -> None:
    against_hnsw("Standardised Fashion-MNIST", *datasets.standardised(60_000, 2_000))


def hnsw_wide() -> None:
    against_hnsw("Wide patches", *datasets.patches(20_000, 2_000))


def hnsw_narrow() -> None:
    against_hnsw("Narrow patches", *datasets.patches(500_000, 2_000, 8))


def patches() -> None:
    X, Q = datasets.patches(20_000, 2_000)
    recall = peers.scorer(X, Q)
    fit, query, found = run("Wide patches", X, Q)
    report("  recall", recall(found), least=0.95)
    ours = fit + query
    report("  times faiss, flat", peers.faiss_seconds(X, Q, 200) / ours, least=80)
    report("  times scikit-learn", peers.sklearn_seconds(X, Q, 100) / ours)
    report("  peak MB", peak_megabytes(lambda: model().fit(X).kneighbors(Q)))
    found = [model(random_state=seed).fit(X).kneighbors(Q)[1] for seed in range(10)]
    report("  least recall of 10 seeds", min(map(recall, found)), least=0.95)


def graph() -> None:
    from pynndescent import NNDescent

    def descent(X: Any) -> Any:
        options = {"metric": "manhattan", "n_jobs": THREADS, "random_state": 0}
        return NNDescent(X, n_neighbors=K + 1, **options).neighbor_graph[0][:, 1:]

    def ours(X: Any, target: float) -> Any:
        return model(target_recall=target).fit(X).kneighbors()[1]

    for load in (datasets.fashion_mnist, datasets.standardised):
        X, checked = load(60_000, 1)[0], slice(None, None, 20)
        recall = peers.scorer(X, X[checked], own=True)
        descent(X[:5_000])
        slow, found = timed(partial(descent, X), 2)
        theirs = recall(found[checked])
        print(f"{load.__name__}: pynndescent {slow:.2f} s, recall {theirs:.3f}")
        for target in (0.5, 0.6, 0.7, 0.8, 0.9, 0.95):
            if (own := recall(ours(X, target)[checked])) >= theirs:
                break
        report(f"  recall at target_recall={target}", own, least=theirs)
        fast = timed(partial(ours, X, target), 2)[0]
        report(f"  {fast:.2f} s: times pynndescent", slow / fast, least=1.5)


def unlike() -> None:
    for load in (
        datasets.windows,
        datasets.near_copies,
        datasets.shifted,
        datasets.occluded,
    ):
        X, Q = load(15_000, 400)
        recall, searches = peers.scorer(X, Q), [model(random_state=s) for s in range(5)]
        least = min(recall(search.fit(X).kneighbors(Q)[1]) for search in searches)
        run(load.__name__, X, Q)
        report("  least recall of 5 seeds", least, least=0.92)


def exact() -> None:
    for name, (X, Q) in {
        "Linear-light patches": datasets.linear_light(60_000, 2_000),
        "Standardised Fashion-MNIST": datasets.standardised(60_000, 2_000),
        "Noise": datasets.noise(60_000, 2_000, 768),
        "Power spectra": datasets.spectra(20_000, 2_000),
    }.items():
        ours = sum(run(name, X, Q, algorithm="exact")[:2])
        least = None if name == "Power spectra" else 15
        report(
            "  times faiss, flat", peers.faiss_seconds(X, Q, 500) / ours, least=least
        )


def tree() -> None:
    X, Q = datasets.noise(500_000, 100_000, 3)
    fit, query, _ = run("Noise", X, Q)
    fits, queries = [], []
    for balanced in (True, False):
        seconds, peer = timed(partial(cKDTree, X, balanced_tree=balanced), 3)
        fits.append(seconds)
        queries.append(timed(partial(peer.query, Q, K, p=1, workers=THREADS), 3)[0])
    report("  queries: times cKDTree", min(queries) / query, least=0.6)
    both = min(np.add(fits, queries))
    report("  fit and queries: times cKDTree", both / (fit + query), least=0.6)


def text() -> None:
    X, Q = datasets.text(8_000, 2_000)
    ours = sum(run("Text", X, Q)[:2])
    report("  times scikit-learn", peers.sklearn_seconds(X, Q, 2_000) / ours, least=25)


def singles() -> None:
    def each(search: Any, rows: list[Any]) -> float:
        return timed(lambda: [search.kneighbors(q) for q in rows], 3)[0] / len(rows)

    for name, (X, Q), least in [
        ("Fashion-MNIST", datasets.fashion_mnist(60_000, 40), 50),
        ("Text", datasets.text(8_000, 40), 3),
    ]:
        rows = [Q[i : i + 1] for i in range(Q.shape[0])]
        ours = each(model().fit(X), rows)
        peer = partial(NearestNeighbors, n_neighbors=K, metric="manhattan")
        theirs = min(each(peer(n_jobs=n).fit(X), rows) for n in (1, THREADS))
        report(f"{name}, one query a call: microseconds", 1e6 * ours)
        report("  times scikit-learn", theirs / ours, least=least)


def growth() -> None:
    for side, n in [(8, 50_000), (16, 30_000)]:
        seconds = []
        for rows in (n, 10 * n):
            X, Q = datasets.linear_light(rows, 2_000, side)
            fit, query, found = run("Linear-light patches", X, Q)
            report("  recall", peers.scorer(X, Q)(found), least=0.95)
            graph = timed(partial(model().fit_transform, X))[0]
            report("  graph of all rows: seconds", graph)
            seconds.append(np.array([fit, query, graph]))
        fit, query, graph = seconds[1] / seconds[0]
        report("Ten times the rows: fit", fit, most=15)
        report("  query", query, most=4)
        report("  graph of all rows", graph, most=100)


def memory() -> None:
    for X, _ in [
        datasets.noise(20_000, 0, 512),
        datasets.fashion_mnist(60_000, 0),
        datasets.patches(20_000, 0),
    ]:
        size = len(pickle.dumps(model(algorithm="sketch").fit(X))) / X.nbytes - 1
        report(f"{X.shape[1]:,} columns: the index over the rows", size, most=0.3)


PARTS: list[Callable[[], None]] = [
    *(hnsw_fashion, hnsw_real, hnsw_wide, hnsw_narrow, patches, graph, unlike),
    *(exact, tree, text, singles, growth, memory),
]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
