"""Derive the constants of the search. Name the parts to run on the command line.

rule      the constants of the stopping rule, in `_indexes/effort.py`
followed  the rule that refines codes without a unit, in the same file
costs     the cost model, in `_costs.py`
choice    a check of that model: how much slower "auto" is than the better algorithm
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import datasets
import numpy as np
import scipy.sparse as sp
from common import report, timed

from skl1proj import L1NeighborsTransformer
from skl1proj._codes.table import key_matrix, tiled
from skl1proj.metrics._recall import recalls
from skl1proj.neighbors import _costs
from skl1proj.neighbors._indexes import centers, effort
from skl1proj.neighbors._indexes.base import ALONE
from skl1proj.neighbors._indexes.ranking import paired
from skl1proj.neighbors._indexes.scan import PlainScan, scan
from skl1proj.neighbors._trials import Sample, Trial

Search = partial(L1NeighborsTransformer, 10, random_state=0)
TARGET, COUNTS = 0.95, (1, 10, 50, 200)

# The constants are chosen on the first sets, and then checked on the others.
CHOSEN_ON = {
    "Fashion-MNIST": partial(datasets.fashion_mnist, 60_000),
    "its negatives": partial(datasets.negatives, 60_000),
    "near copies": partial(datasets.near_copies, 15_000),
    "windows": partial(datasets.windows, 15_000),
    "word vectors": partial(datasets.word_vectors, 60_000),
    "categories": partial(datasets.categories, 100_000),
    "SIFT": partial(datasets.sift, 200_000),
}
CHECKED_ON = {
    "standardised": partial(datasets.standardised, 60_000),
    "occluded": partial(datasets.occluded, 60_000),
    "shifted": partial(datasets.shifted, 15_000),
    "fine cluster": partial(datasets.fine_cluster, 20_000),
    "spectra": partial(datasets.spectra, 10_000),
}
# Each constant of the rule, and the values to try while the others stay as they are.
RULE = {
    "LEAST_POOL": (16, 32, 64, 128),
    "POOL_PER_NEIGHBOR": (1, 2),
    "FIRST_CELLS": (1, 2, 4, 8),
    "MOST_LATE": (0.25, 0.35, 0.45, 0.55),
    "REACH_POWER": (1, 2, 4),
    "EARNING_CELLS": (0.1, 3.2, 6.4, 12.8),
}
CHANGES = [(name, value) for name, values in RULE.items() for value in values]


def cells_of(search: L1NeighborsTransformer) -> Any:
    return getattr(search._index, "inner", search._index)  # within what hides copies


def try_rules(X: Any, Q: Any, changes: list[tuple[str, float]]) -> Any:
    """Return each rule's least recall over `COUNTS`, and its mean log rows scanned.

    The effort is the first that `fit` tries, so that its check hides no fault.
    """
    true = Search(algorithm="exact").fit(X).kneighbors(Q, max(COUNTS))[0]
    index = cells_of(Search(algorithm="approximate").fit(X))
    results = []
    for name, value in changes:
        with mock.patch.object(effort, name, value):
            reach = index.measure_reach(X, TARGET, ALONE)
            first = index.effort._replace(reach=reach).for_target(TARGET)[0]
            search = replace(index, effort=first).search
            found = {k: search(Q, k, ALONE) for k in COUNTS}
        least = min(recalls(found[k].distances, true[:, :k]).mean() for k in COUNTS)
        results.append(
            (least, np.log([f.scanned.mean() for f in found.values()]).mean())
        )
    return np.array(results)


def rule() -> None:
    """Print what each constant costs and gives.

    The values in use meet the target on every set but the word vectors. Those fall just
    short, and there `fit` goes on to its second effort. A looser value saves up to a
    sixth of the rows, and loses recall on the hard queries, which `fit` cannot see.
    """
    results = np.array([try_rules(*load(400), CHANGES) for load in CHOSEN_ON.values()])
    recall, rows = results[:, :, 0], np.exp(results[:, :, 1].mean(axis=0))
    print("The constant; rows scanned; least recall on", ", ".join(CHOSEN_ON))
    for i, (name, value) in enumerate(CHANGES):
        label = f"{name} = {value}" + " (in use)" * (value == getattr(effort, name))
        print(f"{label:<32}{rows[i]:>8.0f}", *(f"{r:7.3f}" for r in recall[:, i]))
    unchanged = [("LEAST_POOL", effort.LEAST_POOL)]
    for name, load in CHECKED_ON.items():
        least = try_rules(*load(400), unchanged)[0, 0]
        report(f"The rule in use, on {name}: least recall", least, least=TARGET)


def followed() -> None:
    """Print what the neighbours that a query follows cost and give, without a unit."""
    for metric, load in [
        ("xi", partial(datasets.patches, 100_000, 400, 24)),
        ("xi", partial(datasets.spectra, 20_000, 400)),
        ("xi", partial(datasets.word_vectors, 60_000, 400)),
        ("braycurtis", partial(datasets.counts, 50_000, 400)),
    ]:
        X, Q = datasets.sketched(*load()) if metric == "xi" else load()
        index = cells_of(Search(metric=metric, algorithm="approximate").fit(X))
        true = index.exact().nearest(Q, 10, ALONE)[0]
        index = replace(index, effort=index.effort.for_target(TARGET)[0])
        for value in (1.0, 1.2, 1.6, 2.4):
            with mock.patch.object(effort, "FOLLOWED_LATE", value):
                found = index.search(Q, 10, ALONE)
            label = f"{load.func.__name__}, {value}, {found.refined.mean():.0f} refined"
            report(label, recalls(found.distances, true).mean())


def nanoseconds(function: Callable[[], Any], count: float) -> float:
    """Return a call's time for each of the `count` things that it does."""
    return 1e9 * timed(function, 4)[0] / count


def line(names: str, points: list[tuple[float, float]]) -> None:
    """Print the intercept and the slope of a line through some points."""
    slope, intercept = np.polyfit(*zip(*points, strict=True), 1)
    print(f"{names}: {intercept:.3g}, {slope:.3g}")


def costs() -> None:
    """Time each step on narrow and on wide rows, on one thread."""
    rng, points = np.random.default_rng(0), {}

    def note(names: str, x: float, y: float) -> None:
        points.setdefault(names, []).append((x, y))

    for side, n in [(5, 400_000), (20, 40_000)]:
        X, Q = datasets.linear_light(n, 2_000, side)
        width, sample = X.shape[1], Sample(X, TARGET, 0, ALONE)
        pairs = np.arange(10**5) // 100, rng.integers(0, n, 10**5)
        time = nanoseconds(partial(paired, Q, X, *pairs, 1), 10**5)
        note("CANDIDATE, CANDIDATE_BYTE", X[0].nbytes, time)
        plain = partial(PlainScan(X[:5_000]).nearest, Q[:256], 10, ALONE)
        note("(a pair), PLAIN_BYTE", X[0].nbytes, nanoseconds(plain, 5_000 * 256))
        for codes in sample.bytes(width).codes, sample.cauchy(16 * side).codes:
            queries, table = codes.encode(Q), tiled(codes.encode(X[:2_048]))
            keys = partial(key_matrix, table, queries, np.arange(64))
            note(f"KEY, TERM[{codes.name}]", codes.length, nanoseconds(keys, 2**17))

        index = cells_of(Search(algorithm="approximate", codes="bytes").fit(X))
        key, coded = _costs.key_cost("bytes", index.codes.length), index.codes.encode(X)
        divide = partial(centers.divide, index.codes, coded, rng, ALONE)
        note("ASSIGNED_ROW, ASSIGNED_KEYS", key, nanoseconds(divide, n))
        fill = partial(index.fill, index.codes.encode(Q), effort.LEAST_POOL, None)
        n_keys = index.cells.n_cells + fill()[1].mean()
        print(f"QUERY: {nanoseconds(fill, len(Q)) - n_keys * key:.3g}")

    def encoding(trial: Trial) -> float:
        return nanoseconds(partial(trial.codes.encode, X[:10_000]), 10_000 * width)

    print(f"ENCODED: {encoding(sample.bytes(width)):.3g}")
    for length in 64, 512:
        time = encoding(sample.cauchy(length))
        note("(about ENCODED), PROJECTED[dense]", length, time)
    for names, measured in points.items():
        line(names, measured)

    S = sp.csr_array(datasets.text(2_000, 0)[0])
    entries, pairs = S.nnz / 2_000, rng.integers(0, 2_000, (2, 10**4))
    time = nanoseconds(partial(paired, S, S, *pairs, 1), 10**4 * entries)
    print(f"SPARSE_ENTRY: {time:.3g}")
    codes = Sample(S, TARGET, 0, ALONE).cauchy(128).codes
    print(
        f"PROJECTED[sparse]: {nanoseconds(partial(codes.encode, S), 128 * S.nnz):.3g}"
    )
    fit = partial(Search(algorithm="sketch").fit, datasets.noise(1_024, 0, 64)[0])
    print(f"MEASURING: {nanoseconds(fit, 1):.3g}")
    crowding()


def crowding() -> None:
    """Compare the rows that a query refines in the sample, and among all rows."""
    logs = []
    for load in [
        datasets.linear_light,
        datasets.standardised,
        datasets.spectra,
        datasets.near_copies,
        datasets.word_vectors,
        datasets.noise,
    ]:
        X, Q = load(20_000, 200)
        in_sample = Sample(X, TARGET, 0, ALONE).bound().candidates_per_neighbor
        in_all = scan(X, ALONE).search(Q, 10, ALONE).refined / 10
        logs.append(np.log([in_sample.mean(), in_all.mean()]))
    exponent("CROWDING", logs)

    logs = []
    for X, Q in [
        datasets.patches(20_000, 200),
        datasets.patches(20_000, 200, 32),
        datasets.near_copies(15_000, 200),
        datasets.spectra(20_000, 200),
    ]:
        search = Search(algorithm="sketch", codes="bytes").fit(X)
        trial = Sample(X, TARGET, 0, ALONE).bytes(search.n_components_)
        in_all = search._index.search(Q, 10, ALONE).refined / 10
        logs.append(np.log([trial.candidates_per_neighbor.mean(), in_all.mean()]))
    exponent("CROWDING_OF_ESTIMATES", logs)


def exponent(name: str, logs: list[Any]) -> None:
    x, y = np.transpose(logs)
    print(f"{name}: {x @ y / (x @ x):.3g}, from {np.round(y / x, 1)}")


def choice() -> None:
    """Time `fit` and the queries that the model assumes, under each algorithm."""
    for load, n in [
        (partial(datasets.patches, side=4), 100_000),
        (partial(datasets.patches, side=36), 5_000),
        (datasets.patches, 10_000),
        (datasets.fashion_mnist, 5_000),
        (datasets.fashion_mnist, 40_000),
        (datasets.linear_light, 30_000),
        (datasets.spectra, 10_000),
        (datasets.near_copies, 15_000),
        (datasets.sift, 50_000),
        (datasets.word_vectors, 30_000),
        (partial(datasets.noise, width=64), 20_000),
        (partial(datasets.noise, width=8_192), 6_000),
    ]:
        (X, Q), seconds, built = load(n, 1_000), {}, {}
        for algorithm in "exact", "sketch", "auto":
            fit, search = timed(partial(Search(algorithm=algorithm).fit, X))
            query = timed(partial(search.kneighbors, Q))[0]
            seconds[algorithm] = fit + query * _costs.Costs(X).n_queries / len(Q)
            built[algorithm] = search.n_components_ or "exact"
        name = getattr(load, "func", load).__name__
        shown = ", ".join(f"{a} {seconds[a]:.2f} s ({built[a]})" for a in seconds)
        print(f"{name}, {X.shape}: {shown}")
        report(
            "  auto over the best", seconds["auto"] / min(seconds.values()), most=1.5
        )


if __name__ == "__main__":
    for part in rule, followed, costs, choice:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
