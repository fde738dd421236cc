"""Every kind of index as it grows, is stored, reports progress and is interrupted."""

import os
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from skl1proj import L1NeighborsTransformer, _parallel
from skl1proj.neighbors import _planning, _transformer
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.sketches import Sketches

pytestmark = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")

KINDS = {
    "tree": (2, {}),
    "inverted": (30, {}),
    "scan": (30, {}),
    "cells": (30, {"algorithm": "sketch"}),
    "sketches": (30, {"rerank": False, "n_components": 16}),
}


def problem(kind, rng, n=700, **more):
    width, options = KINDS[kind]
    X = rng.random((n, width), np.float32)
    search = L1NeighborsTransformer(**options, **more, random_state=0)
    return search, sp.csr_array(X) if kind == "inverted" else X


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_search_gives_the_same_results(kind, chunked, tmp_path, rng):
    search, X = problem(kind, rng)
    assert search.fit(X).index_ == kind
    if chunked:
        search.partial_fit(X[:20] * 2)
    joblib.dump(search, tmp_path / "search")
    copies = pickle.loads(pickle.dumps(search)), joblib.load(tmp_path / "search", "r")
    for copy in copies:
        np.testing.assert_array_equal(copy.kneighbors(), search.kneighbors())
        assert copy.partial_fit(X[:3]).n_samples_fit_ == search.n_samples_fit_ + 3


@pytest.mark.parametrize("kind", ["scan", "cells", "sketches"])
def test_mapped_rows_are_searched_in_place(kind, tmp_path, traced, rng):
    search, _ = problem(kind, rng)
    X = np.float32(rng.normal(size=(30_000, 3)) @ rng.normal(size=(3, 1_200)))
    np.save(tmp_path / "X.npy", X)
    search.set_params(algorithm="exact" if kind == "scan" else "sketch")
    expected = search.fit(X).kneighbors(X[:20])
    with traced() as memory:
        search.fit(np.load(tmp_path / "X.npy", mmap_mode="r"))
        np.testing.assert_array_equal(search.kneighbors(X[:20]), expected)
    assert search.index_ == kind
    assert memory.peak < 0.7 * X.nbytes


@pytest.mark.parametrize("kind", KINDS)
def test_progress_is_shown_on_request(kind, capsys, rng):
    search, X = problem(kind, rng)
    search.fit_transform(X)
    assert capsys.readouterr() == ("", "")
    search.set_params(verbose=True).kneighbors(X)
    assert "Searching" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_ctrl_c_drops_the_tasks_that_have_not_begun(kind, n_jobs, monkeypatch, rng):

    search, X = problem(kind, rng, 3_000, n_jobs=n_jobs)
    Q = X[rng.integers(0, 3_000, 400_000 if kind == "tree" else 60_000)]
    search.fit(X)
    progress, counts = _parallel.progress, []

    def interrupting(items, total, label):
        for done, item in enumerate(progress(items, total, None), 1):
            if label == "Searching":
                counts.append((done, total))
                os.kill(os.getpid(), signal.SIGINT)
            yield item

    monkeypatch.setattr(_parallel, "progress", interrupting)
    monkeypatch.setattr(search, "_work", lambda: Work(n_jobs, True))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            search.kneighbors(Q)
    finally:
        signal.signal(signal.SIGINT, previous)
    ((done, total),) = counts
    assert done == 1 < total / 5


@pytest.mark.parametrize("kind", ["tree", "inverted", "scan"])
def test_chunks_give_the_results_of_one_fit(kind, rng):
    search, X = problem(kind, rng)
    X = X[rng.integers(0, 300, 700)]  # with copies, whose order the parts must keep
    edges = [0, 400, 401, 402, 560, 600, 690, 700]
    for start, stop in pairwise(edges):
        search.partial_fit(X[start:stop])
    whole = problem(kind, rng)[0].fit(X)
    assert (search.index_, search.algorithm_) == ("partitioned", "exact")
    np.testing.assert_array_equal(
        search.kneighbors(None, 30), whole.kneighbors(None, 30)
    )
    radius = np.median(whole.kneighbors()[0])
    graphs = [m.radius_neighbors_graph(None, radius) for m in (search, whole)]
    np.testing.assert_array_equal(graphs[0].indices, graphs[1].indices)


def test_a_stream_indexes_each_row_a_few_times(monkeypatch, rng):

    sizes, plan = [], _planning.plan
    for module in (_planning, _transformer):
        monkeypatch.setattr(
            module, "plan", lambda X, *a: (sizes.append(len(X)), plan(X, *a))[1]
        )
    search, X = L1NeighborsTransformer(), rng.random((2_560, 20))
    for chunk in np.split(X, 256):
        search.partial_fit(chunk).kneighbors(chunk[:1])
    assert sum(sizes) < np.log2(256) * len(X)  # rebuilding each time would make it 128
    expected = np.argsort(cdist(X[:9], X, "cityblock"))[:, :5]
    np.testing.assert_array_equal(search.kneighbors(X[:9])[1], expected)


def test_the_recall_holds_after_the_data_drifts(cut, true_recall, rng):
    P = cut(16_200, 14)
    drifted = P[:6_200] * 40 + 10_000 + rng.standard_normal((6_200, 588), np.float32)
    search = L1NeighborsTransformer(10, algorithm="sketch", random_state=0)
    X = np.vstack([P[6_400:], drifted[200:]])
    for chunk in np.split(X, [9_800, 11_000, 12_000, 13_500]):
        search.partial_fit(chunk)
        rows = X[: search.n_samples_fit_]
        for Q in (drifted[:200], P[6_200:6_400]):
            assert true_recall(Q, rows, search.kneighbors(Q)[1]) >= 0.95
    assert search.algorithm_ == "sketch"


def test_a_query_that_overlaps_partial_fit_loses_no_row(monkeypatch, rng):
    X, joined = rng.random((90, 30)), Sketches.ready
    search = problem("sketches", rng)[0].partial_fit(X[:30]).partial_fit(X[30:60])

    def while_another_thread_adds_rows(index):
        monkeypatch.undo()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(search.partial_fit, X[60:]).result(60)
        return joined(index)

    monkeypatch.setattr(Sketches, "ready", while_another_thread_adds_rows)
    search.kneighbors(X[:1])
    assert search.kneighbors(X, 1)[1].ravel().tolist() == list(range(90))
