"""The approximate search in the xi and Bray-Curtis metrics, against brute force."""

import pickle

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from skl1proj import (
    L1NeighborsClassifier,
    L1NeighborsRegressor,
    L1NeighborsTransformer,
    XiMetricTransformer,
    _base,
)
from skl1proj._codes.folded import FoldedCodes
from skl1proj._codes.quantiles import QuantileCodes
from skl1proj.neighbors._indexes.ranking import paired


def xi_matrix(Q, X):
    gaps = (np.abs(X.astype(float) - q) for q in Q)
    return np.array([np.mean(np.log1p(a**0.5) + np.log1p(a) / 2, axis=1) for a in gaps])


def bray_curtis_matrix(Q, X):
    return np.nan_to_num(cdist(Q, X, "braycurtis"))


BRUTE = {"xi": xi_matrix, "braycurtis": bray_curtis_matrix}


def counts(n, rng):
    """Counts whose totals run from about 10 to 100,000, and a few rows of zeros."""
    logs = rng.normal(size=(n, 5)) @ rng.normal(size=(5, 50)) / 2
    shares = np.exp(logs + rng.normal(0, 1.5, 50))
    totals = 10 ** rng.uniform(1, 5, (n, 1)) * (rng.random((n, 1)) > 0.002)
    return np.float32(rng.poisson(totals * shares / shares.sum(axis=1, keepdims=True)))


def approximate(metric, count=10, **options):
    options = {"algorithm": "approximate", "random_state": 0} | options
    return L1NeighborsTransformer(count, metric=metric, **options)


def recall(exact, found):
    last = np.sort(exact)[:, found.shape[1] - 1, None]
    return np.mean(np.take_along_axis(exact, found, 1) <= last * (1 + 1e-6))


@pytest.fixture(scope="module", params=BRUTE)
def case(request, cut):
    """A metric, rows, queries, their distances, and a fitted search."""
    if request.param == "xi":
        rows = XiMetricTransformer(124, random_state=0).fit_transform(cut(12_200, 12))
    else:
        rows = counts(12_200, np.random.default_rng(0))
    Q, X = np.split(rows, [200])
    search = approximate(request.param, algorithm="auto").fit(X)
    return request.param, X, Q, BRUTE[request.param](Q, X), search


@pytest.mark.parametrize("count", [1, 10, 100])
@pytest.mark.parametrize("share", [1, 0.25, 0.02])
def test_any_count_and_subset_meets_the_target_with_exact_distances(
    case, count, share, rng
):
    _, X, Q, exact, search = case
    among = rng.random(len(X)) < share
    distances, found = search.kneighbors(Q, count, among=among)
    assert search.index_ == "cells"
    assert_allclose(distances, np.take_along_axis(exact, found, 1), 1e-5)
    assert (np.diff(distances) >= 0).all()
    measured = recall(np.where(among, exact, np.inf), found)
    assert measured >= 0.95
    score = search.score(Q, n_neighbors=count, among=among)
    assert score == pytest.approx(measured, abs=1e-3)


def test_the_reported_recall_is_that_of_held_out_queries(case):
    _, X, Q, exact, search = case
    held_out = recall(exact, search.kneighbors(Q)[1])
    assert search.recall_ == pytest.approx(held_out, abs=0.025)
    assert search.n_candidates_ < len(X) / 10


def test_the_graph_meets_the_target(case):
    metric, X, _, _, search = case
    found = search.kneighbors_graph().indices.reshape(len(X), -1)
    exact = BRUTE[metric](X[:200], X)
    np.fill_diagonal(exact, np.inf)
    assert (np.diff(np.sort(found)) > 0).all()
    assert recall(exact, found[:200]) >= 0.95


def test_results_survive_a_pickle_and_ignore_the_batch_and_the_threads(case):
    _, _, Q, _, search = case
    expected = np.array(search.kneighbors(Q))
    copy = pickle.loads(pickle.dumps(search)).set_params(n_jobs=3)
    assert_array_equal(copy.kneighbors(Q), expected)
    singles = np.hstack([search.kneighbors(q[None]) for q in Q[:30]])
    assert_array_equal(singles, expected[:, :30])


def test_a_radius_search_is_exact(case):
    _, _, Q, exact, search = case
    graph = search.radius_neighbors_graph(Q, radius := np.quantile(exact, 0.001))
    clear = np.abs(exact / radius - 1) > 1e-5
    assert_array_equal(graph.toarray()[clear], (exact <= radius)[clear])


def test_rows_come_in_chunks_or_blocks_and_can_be_removed(case):
    metric, X, Q, exact, _ = case
    grown = approximate(metric).partial_fit(X[:9_000]).partial_fit(X[9_000:])
    blocks = approximate(metric).fit(da.from_array(X, (6_000, -1)))
    exact = np.where(np.arange(len(X)) % 3, exact, np.inf)
    for search in grown, blocks:
        assert (search.index_, search.algorithm_) == ("partitioned", "sketch")
        search.remove(np.arange(0, len(X), 3))
        assert recall(exact, search.kneighbors(Q)[1]) >= 0.95


def test_both_predictors_use_it(case):
    metric, X, Q, _, search = case
    y, found = np.arange(len(X)) % 2, search.kneighbors(Q)[1]
    options = {"metric": metric, "random_state": 0}
    classifier = L1NeighborsClassifier(10, **options).fit(X, y)
    regressor = L1NeighborsRegressor(10, **options).fit(X, y)
    assert classifier.algorithm_ == regressor.algorithm_ == "sketch"
    assert_allclose(regressor.predict(Q), y[found].mean(axis=1))
    assert_allclose(classifier.predict_proba(Q)[:, 1], y[found].mean(axis=1))


def test_exact_stays_exact_and_so_does_auto_on_few_rows(case):
    metric, X, Q, exact, _ = case
    for n, algorithm in (len(X), "exact"), (500, "auto"):
        search = approximate(metric, algorithm=algorithm).fit(X[:n])
        assert search.algorithm_ == "exact"
        assert recall(exact[:, :n], search.kneighbors(Q)[1]) == 1


def test_a_search_of_an_older_format_stays_exact_as_it_grows(case, monkeypatch):
    metric, X, *_ = case
    with monkeypatch.context() as patch:
        patch.setattr(_base, "FORMAT_VERSION", 4)
        stored = pickle.dumps(approximate(metric, algorithm="auto").fit(X[:100]))
    assert pickle.loads(stored).partial_fit(X[100:]).algorithm_ == "exact"


def test_sketches_that_their_codes_rank_badly_keep_the_recall(rng):
    sketches = XiMetricTransformer(64, random_state=0).fit_transform(
        rng.standard_normal((6_150, 300), np.float32)
    )
    Q, X = np.split(sketches, [150])
    assert recall(xi_matrix(Q, X), approximate("xi").fit(X).kneighbors(Q)[1]) >= 0.95


def test_sketches_of_rows_whose_sizes_span_decades_refine_few_rows(rng):
    rows = rng.normal(size=(8_150, 5)) @ rng.normal(size=(5, 200))
    rows = np.float32(rows * 10 ** rng.uniform(-3, 3, (8_150, 1)))
    Q, X = np.split(XiMetricTransformer(64, random_state=0).fit_transform(rows), [150])
    search = pickle.loads(pickle.dumps(approximate("xi").fit(X)))
    assert search.n_candidates_ < len(X) / 20
    assert recall(xi_matrix(Q, X), search.kneighbors(Q)[1]) >= 0.95


@pytest.mark.parametrize(("copies", "jitter"), [(12, 0), (12, 1e-3), (25, 0)])
def test_copies_of_rows_neither_stop_a_query_nor_flatter_the_recall(
    copies, jitter, rng
):
    means = rng.gamma(0.5, 1, (20, 48))[rng.integers(0, 20, 800)]
    rows = np.float32(rng.poisson(means * rng.lognormal(2, 1, (800, 1))))
    Q, X = np.split(XiMetricTransformer(64, random_state=0).fit_transform(rows), [200])
    X = np.repeat(X, copies, axis=0)
    X += np.float32(jitter * rng.normal(size=X.shape))
    search = approximate("xi", 5).fit(X)
    held_out = recall(xi_matrix(Q, X), search.kneighbors(Q)[1])
    # Whole queries hit or miss among copies: allow two binomial standard errors.
    assert held_out >= search.recall_ - 2 * np.sqrt(0.95 * 0.05 / 128) >= 0.91


@pytest.mark.parametrize("factor", [0.1, 0.3, 4])
def test_counts_of_another_depth_than_any_row_keep_the_recall(factor, rng):
    means = rng.gamma(1, 8, (10, 60))[rng.integers(0, 10, 8_100)]
    rows = np.abs(means + rng.normal(size=(8_100, 4)) @ rng.normal(size=(4, 60)))
    Q, X = np.split(np.float32(rows), [100])
    found = approximate("braycurtis").fit(X).kneighbors(Q := factor * Q)[1]
    assert recall(bray_curtis_matrix(Q, X), found) >= 0.95


def test_sparse_counts_are_searched_exactly_and_signed_rows_keep_the_recall(rng):
    X = sp.csr_array(counts(300, rng))
    assert approximate("braycurtis").fit(X).algorithm_ == "exact"
    Q, X = np.split(
        np.float32(rng.normal(size=(4_100, 4)) @ rng.random((4, 30))), [100]
    )
    found = approximate("braycurtis").fit(X).kneighbors(Q)[1]
    assert recall(bray_curtis_matrix(Q, X), found) >= 0.95


@pytest.mark.parametrize("metric", BRUTE)
@pytest.mark.parametrize("n", [1, 2, 11, 70])
@pytest.mark.parametrize("value", [0, 1, None])
def test_a_handful_of_rows_is_searched_too(metric, n, value, rng):
    X = (
        rng.random((n, 5), np.float32)
        if value is None
        else np.full((n, 5), value, "f4")
    )
    search = approximate(metric).fit(X)
    assert sorted(search.kneighbors(X[:1] + 1, n)[1][0]) == list(range(n))
    assert search.kneighbors(X[:2], 1)[0].max() == 0


@pytest.mark.parametrize("metric", BRUTE)
@pytest.mark.parametrize("width", [1, 7, 8, 19, 1_100])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_a_pair_has_its_distance_at_any_width_and_scale(metric, width, scale, rng):
    X = np.float32(scale * rng.standard_cauchy((6, width)))
    found = paired(X, X, *np.indices((6, 6)).reshape(2, -1), 1, metric)
    assert_allclose(found, BRUTE[metric](X, X).ravel(), 1e-5)


def test_a_quantile_code_counts_the_shares_of_the_sample_below_a_value(rng):
    sample, X = np.float32(rng.standard_cauchy((2, 512, 11)))
    codes = QuantileCodes.fit(sample).encode(X).words.view(np.uint8)[:, :11]
    below = (sample < X[:, None]).sum(axis=1)
    assert_array_equal(codes, (below - 1).clip(0) // 2)


def test_a_folded_code_counts_steps_and_turns_back_at_both_ends():
    codes = FoldedCodes(1, np.array([[10.0] + [0] * 7, [2.0] + [0] * 7]))
    steps = np.array([0, 1, 127, 128, 382, 383, -128, -130, 510])
    found = codes.encode(np.float32(10 + steps[:, None] / 2)).words.view(np.uint8)
    assert found[:, 0].tolist() == [128, 129, 255, 254, 0, 1, 0, 2, 128]
