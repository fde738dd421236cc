"""The search for 10 neighbours, against faiss, pynndescent, SciPy and scikit-learn.

Name some parts on the command line to run only those.
"""

import pickle
import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import datasets
import numpy as np
import peers
from common import THREADS, in_turns, peak_megabytes, report, timed
from scipy.spatial import cKDTree
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from skl1proj import L1NeighborsTransformer

K = peers.NEIGHBORS
ALL = 10**7  # more rows than any set has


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


def against_hnsw(
    name: str, X: Any, Q: Any, least: tuple[float, float] = (3, 10)
) -> None:
    """Compare the queries and the fit with HNSW's, at a recall of 0.99.

    HNSW need only reach our target. It is also timed at the recall that we reach.
    """
    recall = peers.scorer(X, Q)
    fit, _, found = run(name, X, Q, target_recall=0.99)
    report("  recall", own := recall(found), least=0.99)
    fits, calls = [], {"ours": partial(model(target_recall=0.99).fit(X).kneighbors, Q)}
    for links in (16, 32):
        graph = peers.Hnsw(X, links)
        print(f"  HNSW, M = {links}: fit {graph.fit_seconds:.1f} s")
        fits.append(graph.fit_seconds)
        ask = partial(graph.query, Q)
        for goal in (0.99, own):
            if effort := peers.least_effort(ask, recall, goal, K // 2, 4_096):
                calls[goal, links] = partial(ask, effort)
    seconds = in_turns(calls, 5)
    report("  query, in turns with HNSW: microseconds", 1e6 * seconds["ours"] / len(Q))
    for goal, limit in [(0.99, least[0]), (own, None)]:
        label = f"  queries: times HNSW at a recall of {goal:.4f}"
        if theirs := [seconds[goal, m] for m in (16, 32) if (goal, m) in seconds]:
            report(label, min(theirs) / seconds["ours"], least=limit)
        else:
            print(f"{label}: it does not reach that")
    report("  fit: times HNSW", min(fits) / fit, least=least[1])


def hnsw_sift() -> None:
    against_hnsw("SIFT", *datasets.sift(ALL, 2_000), least=(10, 30))


def hnsw_fashion() -> None:
    against_hnsw("Fashion-MNIST", *datasets.fashion_mnist(60_000, 2_000))


def hnsw_real() -> None:
    against_hnsw("Standardised Fashion-MNIST", *datasets.standardised(60_000, 2_000))


def hnsw_wide() -> None:
    against_hnsw("Wide patches", *datasets.patches(20_000, 2_000))


def hnsw_narrow() -> None:
    against_hnsw("Narrow patches", *datasets.patches(500_000, 2_000, 8))


def fast_scan() -> None:
    """Compare with faiss's fast scan at its best cells, candidates and probes.

    It need only reach our target. It is also timed at the recall that we reach.
    """
    X, Q = datasets.sift(ALL, 10_000)
    checked = Q[:1_000]
    recall = peers.scorer(X, checked)
    indexes = [peers.FastScan(X, n_cells) for n_cells in (1_024, 4_096)]
    print("Fast scan, seconds to fit:", [round(i.fit_seconds, 1) for i in indexes])

    def best_seconds(goal: float) -> float:
        options = []
        for index, n_candidates in product(indexes, (100, 200, 400, 800, 1_600)):
            ask = partial(index.query, checked, n_candidates)
            if effort := peers.least_effort(ask, recall, goal, 4, 256):
                rough = timed(partial(ask, effort), 2)[0]
                options.append((rough, partial(index.query, Q, n_candidates, effort)))
        options.sort(key=lambda option: option[0])
        return min((timed(ask, 2)[0] for _, ask in options[:3]), default=np.inf)

    for target, least in [(0.95, 1.2), (0.99, 1.5)]:
        _, query, found = run(f"SIFT at {target}", X, Q, target_recall=target)
        report("  recall", own := recall(found[: len(checked)]), least=target)
        report(
            "  times fast scan at the target", best_seconds(target) / query, least=least
        )
        if target == 0.95:
            report("  times fast scan at our recall", best_seconds(own) / query)


def targets() -> None:
    """Show what a lower target saves, among cells."""
    for name, load in [("SIFT", datasets.sift), ("Words", datasets.word_vectors)]:
        (X, Q), seconds = load(ALL, 4_000), []
        recall = peers.scorer(X, Q)
        for target in (0.8, 0.95, 0.99):
            options = {"target_recall": target, "algorithm": "sketch"}
            _, query, found = run(f"{name} at {target}", X, Q, **options)
            report("  recall", recall(found), least=target - 0.02)
            seconds.append(query)
        report("  0.8: times as fast as 0.99", seconds[2] / seconds[0], least=2.5)
        run(f"{name}, exactly", X, Q, algorithm="exact")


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

    for load, n in [
        (datasets.sift, 300_000),
        (datasets.fashion_mnist, 60_000),
        (datasets.standardised, 60_000),
    ]:
        X, checked = load(n, 1)[0], slice(None, None, n // 3_000)
        recall = peers.scorer(X, X[checked], own=True)
        descent(X[:5_000])
        slow, found = timed(partial(descent, X), 2)
        theirs = recall(found[checked])
        print(f"{load.__name__}: pynndescent {slow:.2f} s, recall {theirs:.3f}")
        for target in (0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97):
            if (own := recall(ours(X, target)[checked])) >= theirs:
                break
        report(f"  recall at target_recall={target}", own, least=theirs)
        fast = timed(partial(ours, X, target), 2)[0]
        report(f"  {fast:.2f} s: times pynndescent", slow / fast, least=1.5)
        default, found = timed(partial(ours, X, 0.95))
        report(
            f"  by default, {default:.2f} s: recall", recall(found[checked]), least=0.95
        )


def unlike() -> None:
    for load in (
        datasets.windows,
        datasets.near_copies,
        datasets.shifted,
        datasets.occluded,
        datasets.negatives,
        datasets.fine_cluster,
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


def ties() -> None:
    rng = np.random.default_rng(0)
    Q, X = np.split(rng.integers(1, 6, (401_000, 3)).astype(float), [1_000])
    ours = sum(run("Ratings from 1 to 5", X, Q)[:2])
    report("  times scikit-learn", peers.sklearn_seconds(X, Q, len(Q)) / ours, least=1)
    X, Q = datasets.fashion_mnist(60_000, 2_000)
    plain = run("Fashion-MNIST", X, Q)[1]
    X[rng.random(len(X)) < 0.3], Q[rng.random(len(Q)) < 0.3] = X[0], X[0]
    copies = run("With 30% copies of one row", X, Q)[1]
    report("  the time of a query, over that without", copies / plain, most=1.3)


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


def singles_hnsw() -> None:
    """Ask one query a call, each method at its least effort for a recall of 0.95."""
    X, Q = datasets.fashion_mnist(60_000, 1_000)
    recall, rows = peers.scorer(X, Q), [q[None] for q in Q]
    for target in np.arange(0.05, 1, 0.05):
        search = model(target_recall=target).fit(X)
        if recall(search.kneighbors(Q)[1]) >= 0.95:
            break
    calls = {f"target_recall={target:.2f}": search.kneighbors}
    for links in (16, 32):
        graph = peers.Hnsw(X, links)
        effort = peers.least_effort(partial(graph.query, Q), recall, 0.95, 5, 512)
        graph.index.hnsw.efSearch = effort
        calls[f"HNSW, M = {links}"] = partial(graph.index.search, k=K)

    def each(call: Callable[[Any], Any]) -> list[Any]:
        return list(map(call, rows))

    with threadpool_limits(1):  # for one query, a second thread only costs time
        best = in_turns({name: partial(each, call) for name, call in calls.items()})
    for name, seconds in best.items():
        report(f"One query a call, {name}: microseconds", 1e6 * seconds / len(rows))
    ours, *theirs = best.values()
    report("  times HNSW", min(theirs) / ours, least=1)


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
    *(fast_scan, targets, hnsw_sift, hnsw_fashion, hnsw_real, hnsw_wide, hnsw_narrow),
    *(patches, graph, unlike, exact, tree, ties, text, singles, singles_hnsw),
    *(growth, memory),
]

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
