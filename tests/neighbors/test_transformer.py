"""The choice between exact and approximate, explicit settings, and what is stored."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.datasets import load_digits, load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d

from skl1proj import CauchyRandomProjection, L1NeighborsTransformer
from skl1proj.metrics import manhattan_distances, pairwise_l1_estimates
from skl1proj.neighbors import LowRecallWarning

quiet = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")


@pytest.fixture(scope="module")
def patches():
    """Training rows, held-out queries, and their exact distances."""
    photo = load_sample_images().images[0]
    X = extract_patches_2d(photo, (52, 52), max_patches=6_400, random_state=0)
    Q, X = np.split(X.reshape(len(X), -1).astype(np.float32), [400])
    return X, Q, manhattan_distances(Q, X)


def recall(exact, indices):
    last = np.sort(exact)[:, indices.shape[1] - 1, None]
    return np.mean(np.take_along_axis(exact, indices, 1) <= last)


@pytest.mark.parametrize("target", [0.8, 0.95])
def test_auto_is_approximate_on_wide_images_and_reaches_the_target(patches, target):
    X, Q, exact = patches
    search = L1NeighborsTransformer(10, target_recall=target, random_state=0).fit(X)
    distances, indices = search.kneighbors(Q)
    assert search.algorithm_ == "sketch"
    assert search.n_candidates_ < len(X) / 10
    assert recall(exact, indices) >= target
    assert search.recall_ == pytest.approx(recall(exact, indices), abs=(1 - target) / 2)
    np.testing.assert_allclose(distances, np.take_along_axis(exact, indices, 1), 1e-6)


@pytest.mark.parametrize("kind", ["narrow", "sparse", "noise", "perfect"])
def test_auto_is_exact_where_cells_would_not_pay(kind, patches, rng):
    X = {
        "narrow": lambda: patches[0][:, :50],
        "sparse": lambda: sp.random(2_000, 20_000, 0.002, "csr", random_state=rng),
        "noise": lambda: rng.random((30_000, 200), np.float32),
        "perfect": lambda: patches[0],
    }[kind]()
    target = 1 if kind == "perfect" else 0.95
    search = L1NeighborsTransformer(target_recall=target, random_state=0).fit(X)
    assert (search.algorithm_, search.recall_) == ("exact", 1)


@pytest.mark.parametrize("options", [{"n_candidates": 10}, {"rerank": False}])
def test_explicit_settings_that_miss_the_target_warn(options, rng):
    X = rng.random((600, 200))
    search = L1NeighborsTransformer(algorithm="sketch", n_components=32, **options)
    with pytest.warns(LowRecallWarning, match="below target_recall=0.95"):
        search.set_params(random_state=0).fit(X)
    Q = rng.random((200, 200))
    found = recall(cdist(Q, X, "cityblock"), search.kneighbors(Q)[1])
    assert search.recall_ == pytest.approx(found, abs=0.05)


@pytest.mark.parametrize(("copies", "jitter"), [(6, 0), (6, 0.01), (2, 0.3), (30, 0.3)])
def test_new_queries_keep_the_recall_among_rows_with_copies(copies, jitter, rng):
    digits = rng.permutation(load_digits().data) + 0.1 * rng.random((1_797, 64))
    Q, X = np.split(digits, [300])
    X = np.repeat(X, copies, axis=0)
    X += jitter * rng.normal(size=X.shape)
    search = L1NeighborsTransformer(copies - 1, algorithm="sketch", random_state=0)
    assert recall(manhattan_distances(Q, X), search.fit(X).kneighbors(Q)[1]) >= 0.95


def test_one_huge_value_does_not_cost_recall(rng):
    X = rng.random((1_000, 5))
    X[777, 3] = 1e38
    search = L1NeighborsTransformer(algorithm="sketch", random_state=0).fit(X)
    assert recall(cdist(X, X, "cityblock"), search.kneighbors(X)[1]) >= 0.95


@quiet
def test_explicit_settings_give_those_codes_and_that_many_candidates(cut, true_recall):
    Q, X = np.split(cut(4_200, 12), [200])
    recalls = []
    for n_candidates in (10, 300):
        options = {"n_components": 24, "n_candidates": n_candidates, "random_state": 0}
        search = L1NeighborsTransformer(10, algorithm="sketch", **options).fit(X)
        assert (search.index_, search.codes_) == ("cells", "cauchy")
        assert search.n_components_ == 24
        recalls.append(true_recall(Q, X, search.kneighbors(Q)[1]))
        assert search.recall_ == pytest.approx(recalls[-1], abs=0.07)
    assert search.n_candidates_ == 300
    assert recalls[0] + 0.3 < recalls[1]
    # A query for more neighbours than the candidates decides for itself.
    assert true_recall(Q, X, search.kneighbors(Q, 400)[1]) >= 0.95


@pytest.mark.parametrize(("copies", "jitter"), [(6, 0.01), (30, 0.3)])
@quiet
def test_near_copies_do_not_flatter_the_recall_of_sketches_alone(copies, jitter, rng):
    Q, X = np.split(rng.permutation(load_digits().data)[:500], [200])
    X = np.repeat(X, copies, axis=0)
    X += jitter * rng.normal(size=X.shape)
    options = {"n_components": 32, "rerank": False, "random_state": 0}
    search = L1NeighborsTransformer(copies - 1, **options).fit(X)
    held_out = recall(manhattan_distances(Q, X), search.kneighbors(Q)[1])
    assert search.recall_ < held_out + 0.1 < 0.9


@quiet
@pytest.mark.parametrize("rerank", [True, False])
def test_units_do_not_change_the_neighbours(rerank, rng):
    X = rng.random((300, 40))
    search = L1NeighborsTransformer(
        algorithm="sketch", n_components=32, rerank=rerank, random_state=0
    )
    expected = search.fit(X).kneighbors()[1]
    for factor in (1e-6, 1e6, 1e-100, 1e100):
        np.testing.assert_array_equal(search.fit(factor * X).kneighbors()[1], expected)


def test_a_float32_offset_does_not_cost_recall(patches):
    X, Q = (Z[:, :500] / 256 + 10_000 for Z in patches[:2])
    search = L1NeighborsTransformer(algorithm="sketch", random_state=0).fit(X)
    assert search.n_candidates_ < len(X) / 10
    assert recall(manhattan_distances(Q, X), search.kneighbors(Q)[1]) >= 0.95


@quiet
@pytest.mark.parametrize("method", ["geometric_mean", "median", "mle"])
def test_without_rerank_only_sketches_are_stored_and_searched(method, rng):
    Q, X = rng.normal(size=(7, 2_000)), rng.normal(size=(100, 2_000))
    projection = CauchyRandomProjection(33, random_state=0).fit(X)
    S, T = projection.transform(X), projection.transform(Q)
    expected = pairwise_l1_estimates(T, S, method=method)
    options = {"method": method, "random_state": 0}
    raw = L1NeighborsTransformer(n_components=33, rerank=False, **options).fit(X)
    given = L1NeighborsTransformer(n_components="precomputed", **options).fit(S)
    assert len(pickle.dumps(raw)) < 1.2 * S.nbytes
    radius = np.median(expected)
    for search, queries in [(raw, Q), (given, T)]:
        np.testing.assert_allclose(
            search.kneighbors(queries)[0], np.sort(expected)[:, :5]
        )
        graph = search.radius_neighbors_graph(queries, radius)
        np.testing.assert_array_equal(graph.toarray(), expected <= radius)


@quiet
@pytest.mark.parametrize("options", [{"algorithm": "exact"}, {"rerank": False}])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_partial_fit_equals_fit_though_the_buffer_is_reused(options, form, rng):
    X = rng.normal(size=(210, 30))
    whole, chunked = (L1NeighborsTransformer(**options, random_state=0) for _ in "ab")
    buffer = np.empty((30, 30))
    for chunk in np.split(X, 7):
        buffer[:] = chunk
        chunked.partial_fit(form(buffer))
    np.testing.assert_allclose(chunked.kneighbors(), whole.fit(form(X)).kneighbors())


def test_a_growing_index_keeps_its_recall(patches):
    X, Q, exact = patches
    search = L1NeighborsTransformer(algorithm="sketch", random_state=0)
    for chunk in np.split(X, 15):
        search.partial_fit(chunk)
    assert recall(exact, search.kneighbors(Q)[1]) >= 0.95


def test_a_chunk_of_another_kind_is_measured_before_it_is_searched(patches, rng):
    Q, noise = np.split(255 * rng.random((1_700, 300), np.float32), [200])
    X = np.vstack([patches[0][:2_000, :300], noise])
    search = L1NeighborsTransformer(algorithm="sketch", random_state=0)
    indices = search.partial_fit(X[:2_000]).partial_fit(noise).kneighbors(Q)[1]
    assert recall(manhattan_distances(Q, X), indices) >= 0.9  # over 0.95 with patches


@quiet
def test_integers_are_sketched_without_a_float_copy(rng, traced):
    X = rng.integers(0, 1_000, (20_000, 500), np.int16)
    search = L1NeighborsTransformer(n_components=8, rerank=False).fit(X[:200])
    with config_context(working_memory=8), traced() as memory:
        search.fit(X)
    assert memory.peak < 2.5 * X.nbytes  # a copy takes 4 times


@quiet
def test_set_params_without_a_refit_leaves_the_index_alone(rng):
    X = rng.random((50, 20))
    search = L1NeighborsTransformer(n_components=16, rerank=False).fit(X)
    expected = search.kneighbors(X)
    search.set_params(method="mle", n_components="precomputed", rerank=True)
    np.testing.assert_array_equal(search.kneighbors(X), expected)
    with pytest.raises(ValueError, match="mode must be"):
        search.set_params(mode="distances").transform(X)


@pytest.mark.parametrize("tqdm", [True, False])
def test_progress_is_shown_only_on_request(tqdm, monkeypatch, capsys, rng):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    X = rng.random((50, 9))
    L1NeighborsTransformer(algorithm="sketch").fit_transform(X)
    assert capsys.readouterr() == ("", "")
    L1NeighborsTransformer(algorithm="sketch", verbose=True).fit_transform(X)
    shown = capsys.readouterr().err
    assert all(step in shown for step in ("Encoding", "Measuring recall", "Searching"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_neighbors": 0}, "n_neighbors must be"),
        ({"mode": "graph"}, "mode must be"),
        ({"algorithm": "tree"}, "algorithm must be"),
        ({"n_components": 0}, "n_components must be"),
        ({"n_components": 2, "method": "median"}, "at least 3 components"),
        ({"target_recall": 1.5}, "target_recall must be"),
        ({"n_candidates": 4}, "n_candidates must be an integer of at least 5"),
        ({"algorithm": "exact", "rerank": False}, "needs the rows"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        L1NeighborsTransformer(**options).fit(np.eye(9))
