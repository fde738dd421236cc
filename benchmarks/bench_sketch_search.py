"""The search of xi sketches, of counts and of tables, and when a sketch pays.

Name some parts on the command line to run only those.
"""

import pickle
import sys
import warnings
from functools import partial
from typing import Any

import datasets
import numpy as np
import pandas as pd
from common import THREADS, in_turns, peak_megabytes, report, timed
from sklearn.neighbors import NearestNeighbors

import skl1proj
from skl1proj.metrics import pairwise_xi_distances, xi_distance

K = 10
OURS = {"n_jobs": THREADS, "random_state": 0}
Search = partial(skl1proj.L1NeighborsTransformer, K, **OURS)
Signs = partial(skl1proj.SubGaussianBulkJL, distribution="sparse_sign", **OURS)


def compare(searches: dict[str, tuple[Any, Any, Any]]) -> list[float]:
    """Fit some searches on their rows, and return the seconds for their queries."""
    calls = {}
    for name, (search, X, Q) in searches.items():
        seconds = timed(partial(search.fit, X), 2)[0]
        stored = len(pickle.dumps(search)) / 1e6
        report(f"  {name}: {search.index_}, {stored:.0f} MB stored; fit", seconds)
        report("    peak MB in fit", peak_megabytes(partial(search.fit, X)))
        report("    recall", search.score(Q[:500]), least=0.95)
        calls[name] = partial(search.kneighbors, Q)
    times = in_turns(calls, 5)
    for name, seconds in times.items():
        report(f"  {name}: microseconds a query", 1e6 * seconds / len(Q))
    return list(times.values())


def xi() -> None:
    """Search 100,000 sketches of 256 components, and their 1,728 raw columns."""
    for load in datasets.patches, datasets.linear_light:
        X, Q = load(100_000, 2_000, 24)
        print(load.__name__)
        sketches = Search(metric="xi"), *datasets.sketched(X, Q)
        raw, short = compare({"raw": (Search(), X, Q), "xi": sketches})
        report("  xi: times as fast as raw", raw / short, least=2)
    exact = Search(metric="xi", algorithm="exact").fit(sketches[1])
    seconds = timed(partial(exact.kneighbors, sketches[2][:500]))[0]
    report("  xi: times as fast as its exact scan", 4 * seconds / short)


def descent() -> None:
    """Compare with pynndescent, at the least effort that reaches our recall.

    Its threaded queries fail to compile, so serial ones count as perfectly parallel.
    """
    from pynndescent import NNDescent

    X, Q = datasets.sketched(*datasets.patches(100_000, 2_000, 24))
    exact = pairwise_xi_distances(Q[:500], X, n_jobs=THREADS)
    last = np.partition(exact, K - 1)[:, K - 1, None]

    def recall(found: Any) -> float:
        return float(np.mean(np.take_along_axis(exact, found[:500], 1) <= last))

    def build(rows: Any) -> Any:
        index = NNDescent(rows, xi_distance, **OURS)
        index.prepare()
        index.query(Q[:2], K)
        return index

    compiling = timed(partial(build, X[:500]), 2)[0]  # which each index does anew
    their_fit, index = timed(partial(build, X))
    fit, search = timed(partial(Search(metric="xi").fit, X), 2)
    report("pynndescent's fit over ours", (their_fit - compiling) / fit, least=1)
    report("  our recall", own := recall(search.kneighbors(Q)[1]))
    for epsilon in (0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1):
        if (theirs := recall(index.query(Q[:500], K, epsilon)[0])) >= own:
            break
    report(f"  its recall at epsilon={epsilon}", theirs)
    calls = {0: partial(search.kneighbors, Q), 1: partial(index.query, Q, K, epsilon)}
    ours, slow = in_turns(calls, 2).values()
    report("  its queries' time over ours", slow / THREADS / ours, least=1)


def braycurtis() -> None:
    X, Q = datasets.sift(200_000, 2_000)
    print("SIFT")
    other = Search(metric="braycurtis"), X, Q
    l1, ours = compare({"L1": (Search(), X, Q), "Bray-Curtis": other})
    report("  Bray-Curtis: its speed over L1's", l1 / ours, least=0.5)


def recall() -> None:
    """Ask default searches for 1 to 100 neighbours, in subsets, and in the graph."""
    for name, metric, load in [
        ("100 x 100 categories", "l1", partial(datasets.categories, 100_000, 300)),
        ("120 x 40", "l1", partial(datasets.categories, 30_000, 300, (120, 40))),
        ("20 x 20 x 20", "l1", partial(datasets.categories, 100_000, 300, (20,) * 3)),
        (
            "Counts of 10 to 100,000",
            "braycurtis",
            partial(datasets.counts, 50_000, 300),
        ),
        ("Sketches of patches", "xi", partial(datasets.patches, 50_000, 300, 24)),
        ("Sketches of word vectors", "xi", partial(datasets.word_vectors, 30_000, 300)),
        ("Sketches of text", "xi", partial(datasets.text, 8_000, 300)),
    ]:
        X, Q = datasets.sketched(*load()) if metric == "xi" else load()
        search = Search(metric=metric).set_params(n_neighbors=5).fit(X)
        quarter = np.random.default_rng(0).random(len(X)) < 0.25
        scores = [
            search.score(Q, n_neighbors=count, among=among)
            for count in (1, 10, 20, 50, 100)
            for among in (None, quarter)
        ]
        report(f"{name}, {search.index_}: least recall", min(scores), least=0.93)
        exact = Search(metric=metric, algorithm="exact").fit(X)
        last = exact.kneighbors(X[:300], 21)[0][:, -1:] * (1 + 1e-6)
        found = search.kneighbors(None, 20)[0][:300]
        report("  in the graph of 20", np.mean(found <= last), least=0.93)


def many() -> None:
    """Ask one query for many of 100,000 rows."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(100_001, 64))
    for name, rows in {"Noise": noise, "Rank 8": noise[:, :8] @ noise[:8]}.items():
        peer = NearestNeighbors(p=1, algorithm="brute", n_jobs=THREADS)
        searches = Search().fit(rows[1:]), peer.fit(rows[1:])
        for count in 3_000, 30_000:
            calls = {s: partial(s.kneighbors, rows[:1], count) for s in searches}
            ours, theirs = in_turns(calls).values()
            report(
                f"{name}, {count:,}: over scikit-learn's time", ours / theirs, most=1
            )


def scales() -> None:
    """Build the graph of rows of rank 8, with and without half of them shrunk."""
    rng = np.random.default_rng(0)
    for n in 20_000, 80_000:
        X = rng.normal(size=(n, 8)) @ rng.normal(size=(8, 64))
        sets = X, X * np.resize([1, 0.01], (n, 1))
        calls = {i: partial(Search().fit_transform, Z) for i, Z in enumerate(sets)}
        plain, scaled = in_turns(calls, 2).values()
        report(f"{n:,} rows at two scales: time over one scale's", scaled / plain)


def layouts() -> None:
    """Project by sparse signs from a data frame, and from arrays in both orders."""
    for X in (
        datasets.patches(8_000, 0)[0],
        datasets.patches(30_000, 0, 24, float)[0],
        datasets.fashion_mnist(60_000, 0)[0],
    ):
        forms = {"C": X, "Fortran": np.asfortranarray(X), "frame": pd.DataFrame(X)}
        for method in "fit_transform", "transform":
            calls = {
                k: partial(getattr(Signs().fit(Z), method), Z) for k, Z in forms.items()
            }
            times = in_turns(calls)
            for form in "Fortran", "frame":
                label = f"{X.shape}, {method}, {form}: time over C's"
                report(label, times[form] / times["C"], most=1.5)


def worth() -> None:
    """Show the share of the true L1 neighbours that 256 float32 components keep."""
    for name, load in {
        "Patches": partial(datasets.patches, 20_000, 500, 32),
        "Fashion-MNIST": partial(datasets.fashion_mnist, 20_000, 500),
        "Power spectra": partial(datasets.spectra, 20_000, 500),
        "Word vectors": partial(datasets.word_vectors, 20_000, 500),
        "Patches, 2% of the values wild": spiked,
    }.items():
        X, Q = load()
        true = Search(algorithm="exact").fit(X).kneighbors(Q)[1]
        signs = Signs(256).fit(X)
        for kind, metric, (S, T) in [
            ("xi", "xi", datasets.sketched(X, Q)),
            ("sparse signs", "l1", (signs.transform(X), signs.transform(Q))),
        ]:
            found = Search(metric=metric, algorithm="exact").fit(S).kneighbors(T)[1]
            kept = (found[:, :, None] == true[:, None]).any(axis=2).mean()
            report(f"{name}, {X.shape[1]:,} columns: {kind}", kept)


def spiked() -> datasets.Split:
    """Set 2% of the values of patches to ten times their range."""
    rng, parts = np.random.default_rng(0), datasets.patches(20_000, 500, 32)
    X, Q = (np.where(rng.random(Z.shape) < 0.02, 2_550, Z) for Z in parts)
    return X, Q


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in (xi, descent, braycurtis, recall, many, scales, layouts, worth):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
