"""`among`, `remove` and `score`, in every kind of index."""

import pickle

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from skl1proj import L1NeighborsTransformer
from skl1proj.neighbors._indexes.tree import Tree

pytestmark = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")

N, COUNT = 900, 5
KINDS = {
    "tree": (2, {}),
    "inverted": (20, {}),
    "scan": (20, {}),
    "braycurtis": (20, {"metric": "braycurtis"}),
    "cells": (20, {"algorithm": "sketch"}),
    "sketches": (20, {"rerank": False, "n_components": 16}),
}


def fitted(kind, how, rng):
    """Return a search, its rows, queries, and the distances by which it must rank."""
    width, options = KINDS[kind]
    Q, X = np.split(rng.random((N + 60, width)), [60])
    X[100:150] = Q[0] + 0.01  # copies, of which the later ones are hidden
    form = sp.csr_array if kind == "inverted" else np.asarray
    search = L1NeighborsTransformer(COUNT, **options, random_state=0)
    if how == "chunks":
        search.partial_fit(form(X[:700])).partial_fit(form(X[700:]))
    elif how == "dask":
        lazy = pytest.importorskip("dask.array").from_array(X, (300, -1))
        search.fit(lazy.map_blocks(form, meta=X[:0, :0]))
    else:
        search.fit(form(X))
    if kind != "sketches":
        return search, X, Q, cdist(Q, X, options.get("metric", "cityblock"))
    return search, X, Q, search.kneighbors_graph(Q, N, "distance").toarray()


def assert_finds(found, truth, mask, kind):
    distances, indices = found
    assert mask[indices].all()
    assert_allclose(distances, np.take_along_axis(truth, indices, 1), 1e-9)
    expected = np.argsort(np.where(mask, truth, np.inf), kind="stable")[:, :COUNT]
    if kind == "cells":
        last = np.take_along_axis(truth, expected[:, -1:], 1)
        assert np.mean(distances <= last * (1 + 1e-9)) >= 0.95
    else:
        assert_array_equal(indices, expected)


every_index = pytest.mark.parametrize(
    ("kind", "how"), [(k, how) for k in KINDS for how in ("fit", "chunks", "dask")]
)


@every_index
def test_among_searches_a_subset_of_any_size(kind, how, rng):
    search, _, Q, truth = fitted(kind, how, rng)
    numbers = np.arange(N)
    for mask in numbers >= 140, numbers % 3 == 0, numbers % 40 == 0, numbers >= N - 5:
        assert_finds(search.kneighbors(Q, among=mask), truth, mask, kind)
        chosen = rng.permutation(numbers[mask])
        assert_finds(search.kneighbors(Q[:1], among=chosen), truth[:1], mask, kind)
        radius = np.quantile(truth, 0.03) * (1 + 1e-8)
        graph = search.radius_neighbors_graph(Q, radius, among=mask)
        assert_array_equal(graph.toarray(), (truth <= radius) & mask)
    assert_finds(search.kneighbors(Q), truth, numbers >= 0, kind)


@every_index
def test_removed_rows_stay_away_and_the_others_keep_their_numbers(kind, how, rng):
    search, _, Q, truth = fitted(kind, how, rng)
    gone = np.union1d(truth.argmin(axis=1), np.arange(100, 140))
    kept = ~np.isin(np.arange(N), gone)
    assert search.remove(gone[:9]).remove(gone) is search
    for model in search, pickle.loads(pickle.dumps(search)):
        assert_finds(model.kneighbors(Q), truth, kept, kind)
        even = np.arange(N) % 2 == 0
        assert_finds(model.kneighbors(Q, among=even), truth, kept & even, kind)
        assert kept[model.transform(Q).indices].all()
        others = model.kneighbors(return_distance=False)
        assert kept[others].all()
        assert (others != np.arange(N)[:, None]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_removals_outlast_partial_fit_but_not_fit(kind, rng):
    search, X, _, _ = fitted(kind, "fit", rng)
    form = sp.csr_array if kind == "inverted" else np.asarray
    search.remove([3]).partial_fit(form(X))  # so many rows that all are indexed anew
    assert search.kneighbors(X[[3, 4]], 1)[1].ravel().tolist() == [N + 3, 4]
    assert search.fit(form(X)).kneighbors(X[[3]], 1)[1] == 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_symmetric_graph_leaves_out_the_hidden_rows(kind, rng):
    search, kept = fitted(kind, "fit", rng)[0].remove([0, 2]), np.arange(N) % 2 == 0
    plain = search.kneighbors_graph(among=kept).toarray()
    graph = search.kneighbors_graph(among=kept, symmetric=True).toarray()
    kept[[0, 2]] = False
    assert_array_equal(graph, np.maximum(plain, plain.T) * np.outer(kept, kept))


def test_a_mapped_search_indexes_its_remaining_rows_only_once(rng, tmp_path):
    search, _, Q, _ = fitted("tree", "fit", rng)
    joblib.dump(search.remove([3]), tmp_path / "search")
    mapped = joblib.load(tmp_path / "search", mmap_mode="r")
    assert mapped._searched(None) is mapped._searched(None)
    assert_array_equal(mapped.kneighbors(Q), search.kneighbors(Q))


def test_a_mask_that_the_caller_changes_is_read_again(rng):
    search, _, Q, truth = fitted("scan", "fit", rng)
    mask = np.arange(N) < 400
    search.kneighbors(Q, among=mask)
    np.logical_not(mask, out=mask)
    assert_finds(search.kneighbors(Q, among=mask), truth, mask, "scan")


def test_cells_keep_their_recall_in_a_subset_far_from_the_queries(cut, true_recall):
    Q, X = np.split(cut(20_200, 8), [200])
    bright = np.flatnonzero(X.mean(axis=1) > np.quantile(X.mean(axis=1), 0.8))
    search = L1NeighborsTransformer(10, algorithm="sketch", random_state=0).fit(X)
    found = search.kneighbors(Q, among=bright)[1]
    assert true_recall(Q, X[bright], np.searchsorted(bright, found)) >= 0.95


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (np.ones(N - 1, bool), f"mask of shape .{N - 1},., but the search has {N}"),
        ([0, N], f"names the row {N}"),
        ([-1], "names the row -1"),
        (np.arange(N) % 2, "If it is a mask, convert it"),
        ([0.5], "boolean mask or a flat list"),
        ([[0, 1]], "boolean mask or a flat list"),
    ],
)
def test_unknown_rows_are_refused_and_change_nothing(rows, message, rng):
    search, _, Q, truth = fitted("scan", "fit", rng)
    with pytest.raises(ValueError, match=message):
        search.kneighbors(Q, among=rows)
    with pytest.raises(ValueError, match=message):
        search.remove(rows)
    assert_finds(search.kneighbors(Q), truth, np.ones(N, bool), "scan")


@every_index
def test_too_few_rows_are_refused(kind, how, rng):
    search, _, Q, _ = fitted(kind, how, rng)
    with pytest.raises(ValueError, match="leave only 4"):
        search.kneighbors(Q, among=[0, 1, 2, 2, 800])
    with pytest.raises(ValueError, match="No training row is left"):
        search.remove([7]).kneighbors(Q, among=[7])


@pytest.mark.parametrize("how", ["fit", "chunks", "dask"])
def test_the_score_is_the_recall_against_brute_force(how, true_recall, rng):
    Q, X = np.split(rng.random((3_100, 40)), [100])
    options = {"algorithm": "sketch", "n_components": 8, "n_candidates": 30}
    search = L1NeighborsTransformer(10, **options, random_state=0)
    if how == "dask":
        search.fit(pytest.importorskip("dask.array").from_array(X, (1_000, -1)))
    else:
        for chunk in np.split(X, [2_500]) if how == "chunks" else [X]:
            search.partial_fit(chunk)
    found = search.remove(np.arange(500)).kneighbors(Q)[1]
    expected = true_recall(Q, X[500:], found - 500)
    assert search.score(Q) == pytest.approx(expected)
    assert expected < 0.8


@pytest.mark.parametrize("kind", KINDS)
def test_an_exact_search_scores_one_and_sketches_alone_cannot_score(kind, rng):
    search, _, Q, _ = fitted(kind, "fit", rng)
    if kind == "sketches":
        with pytest.raises(ValueError, match="needs the rows"):
            search.score(Q)
    else:
        assert search.score(Q) >= (0.95 if kind == "cells" else 1)


def test_a_radius_among_no_rows_finds_none(rng):
    X = rng.random((300, 9))
    search = L1NeighborsTransformer().fit(X)
    assert list(map(len, search.radius_neighbors(X[:2], 9, among=[])[1])) == [0, 0]
    assert search.remove(range(300)).radius_neighbors_graph(radius=9).nnz == 0


def test_new_rows_rebuild_no_view_of_the_others(monkeypatch, rng):
    X, sizes, build = rng.random((1_010, 3)), [], Tree.restore.__func__
    search = L1NeighborsTransformer(1).fit(X[:1_000]).remove(0)
    search.kneighbors(X[:1])
    counting = classmethod(
        lambda cls, rows: (sizes.append(len(rows)), build(cls, rows))[1]
    )
    monkeypatch.setattr(Tree, "restore", counting)
    for i in range(1_000, 1_010):
        assert search.partial_fit(X[[i]]).kneighbors(X[[i]])[1] == i
    assert 0 < max(sizes) <= 10
