import _thread
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl1proj import PrecisionWarning, XiMetricTransformer
from skl1proj.cluster import KMedians, _points
from skl1proj.metrics import xi, xi_distance
from skl1proj.metrics._exact import Manhattan

DIGITS = load_digits().data[:1200]
SMALL = DIGITS[:200]


@pytest.fixture(params=["median", "medoid"])
def model(request):
    return KMedians(5, centers=request.param, random_state=0)


@pytest.fixture(params=["manhattan", "xi"])
def metric(request):
    return request.param


def assert_same_fit(one, other):
    assert_array_equal(one.cluster_centers_, other.cluster_centers_)
    assert_array_equal(one.labels_, other.labels_)
    assert (one.inertia_, one.n_iter_) == (other.inertia_, other.n_iter_)


def expected_failures(estimator):
    """As for KMeans: these checks shuffle the rows, which changes the random start."""
    forms = ["dense", "sparse"]
    name = "check_sample_weight_equivalence_on_{}_data"
    return {name.format(form): "the start depends on the row order" for form in forms}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [
        KMedians(centers=centers, metric=metric)
        for centers in ["median", "medoid"]
        for metric in ["manhattan", "xi"]
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_follows_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_methods_agree_with_brute_force_on_unseen_rows(model, metric, rng):
    X, weights = DIGITS[-50:], rng.random(50)
    model.set_params(metric=metric).fit(SMALL)
    gaps = abs(X[:, None] - model.cluster_centers_)
    D = gaps.sum(axis=2) if metric == "manhattan" else xi(gaps).mean(axis=2)
    assert_allclose(model.transform(X), D)
    assert_array_equal(model.predict(X), D.argmin(axis=1))
    assert_array_equal(model.predict(X[:2]), D[:2].argmin(axis=1))
    assert_allclose(model.score(X, sample_weight=weights), -weights @ D.min(axis=1))


def test_fitted_attributes_agree_with_the_methods(model, metric, rng):
    model.set_params(metric=metric, max_iter=2)
    weights = rng.exponential(size=len(SMALL)) ** 3
    labels = clone(model).fit_predict(SMALL, None, weights)
    distances = clone(model).fit_transform(SMALL, None, weights)
    model.fit(SMALL, sample_weight=weights)
    assert_array_equal(model.labels_, labels)
    assert_array_equal(model.predict(SMALL), labels)
    assert_array_equal(model.transform(SMALL), distances)
    assert model.score(SMALL, sample_weight=weights) == -model.inertia_


@pytest.mark.parametrize("init", ["k-means++", "random"])
@pytest.mark.parametrize("n_rows", [60, 1200])
def test_integer_weights_cost_what_repeated_rows_do(model, metric, rng, init, n_rows):
    X, weights = DIGITS[:n_rows], rng.integers(0, 12, n_rows)
    model.set_params(metric=metric, init=init, n_init=1)
    repeated = clone(model).fit(np.repeat(X, weights, axis=0))
    model.fit(X, sample_weight=weights)
    assert_allclose(model.inertia_, repeated.inertia_)
    assert_array_equal(model.cluster_centers_, repeated.cluster_centers_)


@pytest.mark.parametrize("init", ["k-means++", "random", np.zeros((5, 2))])
def test_too_few_distinct_rows_warn(model, metric, init):
    X = np.tile([[0, 0], [1, 5], [9, 2]], (10, 1))
    with pytest.warns(ConvergenceWarning, match="Found 3 distinct clusters"):
        model.set_params(metric=metric, init=init).fit(X)
    assert model.inertia_ == 0
    assert_array_equal(model.cluster_centers_[model.labels_], X)
    if model.centers == "medoid":
        assert len(set(model.medoid_indices_)) == 5


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X.astype(np.uint8),
        lambda X: X.astype(np.float32),
        lambda X: X.astype(np.int64),
        lambda X: np.asfortranarray(X, np.uint8),
        sp.csr_array,
        sp.coo_matrix,
        pd.DataFrame,
        lambda X: da.from_array(X, (500, 40)),
        lambda X: da.from_array(X, (500, 40)).map_blocks(sp.csr_array),
    ],
)
def test_other_forms_of_the_data_give_the_same_fit(model, form):
    X = 15 * DIGITS
    other = clone(model).fit(form(X))
    assert_same_fit(model.fit(X), other)
    assert_array_equal(other.transform(X), model.transform(form(X)))


@pytest.mark.parametrize("init", ["k-means++", np.zeros((5, 64))])
def test_sparse_rows_with_signs_give_the_dense_fit(model, rng, init):
    model.set_params(init=init)
    X = (DIGITS - 8 * (DIGITS > 0)) * rng.choice([-1, 1], 64)
    assert_same_fit(clone(model).fit(sp.csr_array(X)), model.fit(X))


@pytest.mark.parametrize("center", [0.0, 0.5, 254.5, 0.25, -1, 255.5, 1e9])
def test_bytes_are_at_their_true_distance_from_any_centre(center):
    X = np.array([[0, 255], [1, 0], [255, 254]], np.uint8)
    model = KMedians(1).fit([[center, 7]])
    assert_array_equal(model.transform(X), cdist(X, [[center, 7]], "cityblock"))


@pytest.mark.parametrize("form", ["bytes", "sparse"])
def test_compact_data_is_never_expanded(model, rng, form, traced):
    if form == "bytes":
        X = rng.integers(0, 256, (4000, 2000), np.uint8)
    else:
        X = sp.random_array((4000, 2000), density=0.005, random_state=0, format="csr")
    model.set_params(max_iter=2)
    clone(model).fit(X[:1100])  # compile
    with traced() as memory:
        model.fit(X).predict(X)
    assert memory.peak < 2 * 4000 * 2000  # a quarter of a float64 copy


def test_empty_columns_cost_only_the_dense_centres(model, traced):
    narrow = sp.csr_array(DIGITS)
    wide = sp.csr_array((narrow.data, narrow.indices * 2**12, narrow.indptr))
    expected = clone(model).fit(narrow)
    with traced() as memory:
        model.fit(wide)
    assert memory.peak < 1.2 * model.cluster_centers_.nbytes
    assert_array_equal(model.cluster_centers_[:, :: 2**12], expected.cluster_centers_)


def test_float32_stays_float32(model, metric):
    X = SMALL.astype(np.float32)
    model.set_params(metric=metric, init=SMALL[:5]).fit(X)
    assert model.cluster_centers_.dtype == model.transform(X).dtype == np.float32
    assert model.transform(SMALL).dtype == np.float64


@pytest.mark.parametrize("form", ["manhattan", "xi", "sparse"])
def test_threads_and_block_sizes_change_nothing(model, rng, monkeypatch, form):
    X = (rng.standard_cauchy(DIGITS.shape) * DIGITS).astype(np.float32)
    X = sp.csr_array(X) if form == "sparse" else X
    model.set_params(metric="xi" if form == "xi" else "manhattan", max_iter=3)
    expected = clone(model).fit(X)
    monkeypatch.setattr(_points, "_BLOCK_BYTES", 50_000)
    monkeypatch.setattr(_points, "_THREADED_NANOSECONDS", 0)
    assert_same_fit(model.set_params(n_jobs=3).fit(X), expected)


def test_the_best_of_several_starts_is_kept():
    model, starts = KMedians(5), [SMALL[i : i + 5] for i in range(10)]
    costs = [model.set_params(init=start).fit(SMALL).inertia_ for start in starts]

    def init(X, n_clusters, random_state):
        assert (X.shape, n_clusters) == (SMALL.shape, 5)
        assert isinstance(random_state, np.random.RandomState)
        return starts.pop()

    assert model.set_params(init=init).fit(SMALL).inertia_ == min(costs) < max(costs)
    assert not starts


@pytest.mark.parametrize("wild", [1e7, -1e30])
def test_a_wild_row_does_not_end_the_fit_early(rng, wild):
    X = rng.normal(size=(1000, 20)) + rng.normal(size=(5, 20)).repeat(200, axis=0)
    model = KMedians(5, init=X[:5])
    clean = clone(model).fit(X)
    model.fit(np.vstack([X, np.full(20, wild)]))
    assert model.n_iter_ > 3
    assert model.score(X) == pytest.approx(clean.score(X), rel=1e-3)


def test_wild_rows_do_not_hide_the_gain_of_a_swap():
    wild = 1e30 * np.eye(64)[:4]  # more than there are medoids to take them
    model = KMedians(1, centers="medoid", init=SMALL[:1]).fit(SMALL)
    dirty = clone(model).fit(np.vstack([SMALL, wild]))
    assert dirty.medoid_indices_ == model.medoid_indices_ != 0


def test_a_wild_row_does_not_hide_the_best_start():
    def fit(X):
        starts = [SMALL[i : i + 5] for i in range(10)]
        return KMedians(5, init=lambda *_, **__: starts.pop()).fit(X).score(SMALL)

    wild = np.vstack([SMALL, np.full(64, 1e30)])
    assert fit(wild) == pytest.approx(fit(SMALL), rel=1e-3)


def test_a_wild_row_that_wins_a_centre_leaves_the_others_alone(model):
    labels = model.fit_predict(np.vstack([SMALL, np.full(64, 1e7)]))
    assert np.sum(labels == labels[-1]) == 1
    others = np.delete(model.cluster_centers_, labels[-1], axis=0)
    again = clone(model).set_params(n_clusters=4, init=others).fit(SMALL)
    assert_array_equal(again.cluster_centers_, others)


def test_integers_that_the_centres_cannot_hold_are_named(model):
    X = SMALL.astype(np.int64)
    X[:, 7] += 2**60 + 1
    with pytest.warns(PrecisionWarning, match="olumn 7"):
        model.fit(X)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_large_constant_column_costs_float32_no_digits(model, form):
    X = np.float32(SMALL / 16)
    padded = np.hstack([X, np.full((200, 1), 1.7e9, np.float32)])
    expected = clone(model).fit(X)
    assert_array_equal(model.fit_predict(form(padded)), expected.labels_)
    assert model.inertia_ == expected.inertia_


@pytest.mark.parametrize(
    ("alias", "name"),
    [("l1", "manhattan"), ("cityblock", "manhattan"), (xi_distance, "xi")],
)
def test_other_spellings_of_a_metric_give_the_same_fit(model, alias, name):
    other = pickle.loads(pickle.dumps(clone(model).set_params(metric=alias).fit(SMALL)))
    assert_same_fit(model.set_params(metric=name).fit(SMALL), other)
    assert_array_equal(other.predict(SMALL), model.labels_)


def test_an_array_gives_one_start_and_is_not_modified(model):
    start = SMALL[:5].copy()
    with pytest.warns(RuntimeWarning, match="n_init=3"):
        model.set_params(init=start, n_init=3).fit(SMALL)
    assert_array_equal(start, SMALL[:5])


def test_a_seed_leaves_the_global_random_state_alone(model):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    model.set_params(random_state=2**63 - 1).fit(DIGITS)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_seed_keeps_its_result(model):
    pinned = {"median": 174_004, "medoid": 187_831}
    assert model.fit(DIGITS).inertia_ == pinned[model.centers]


def test_frames_keep_their_names_and_index(model):
    X = pd.DataFrame(SMALL, index=range(7, 207)).add_prefix("pixel")
    out = model.set_output(transform="pandas").fit_transform(X)
    assert list(out.columns) == [f"kmedians{i}" for i in range(5)]
    assert out.index.equals(X.index)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[X.columns[::-1]])


def test_weights_are_routed_through_a_pipeline(model, rng):
    weights = rng.exponential(size=len(SMALL)) ** 3
    sketch = XiMetricTransformer(32, random_state=0)
    model.set_params(metric="xi")
    expected = clone(model).fit(sketch.fit_transform(SMALL), sample_weight=weights)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(sketch, model.set_fit_request(sample_weight=True))
        labels = pipeline.fit_predict(SMALL, sample_weight=weights)
    assert_array_equal(labels, expected.labels_)


def test_a_stored_model_is_small_and_serves_threads_from_a_map(model, tmp_path):
    joblib.dump(model.fit(DIGITS), tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < DIGITS.nbytes / 50
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    with ThreadPoolExecutor(4) as pool:
        for labels in pool.map(mapped.predict, [DIGITS] * 8):
            assert_array_equal(labels, model.labels_)


@pytest.mark.parametrize("tqdm", [True, False])
def test_only_verbose_shows_progress(model, capsys, monkeypatch, tqdm):
    if not tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    model.fit(SMALL).predict(SMALL)
    assert capsys.readouterr() == ("", "")
    model.set_params(verbose=True, max_iter=5).fit(SMALL).predict(SMALL)
    shown = capsys.readouterr().err
    for text in ["Seeding", "Iterations", f"Inertia {model.inertia_:g}", "Distances"]:
        assert text in shown


def test_an_interrupt_ends_the_fit_within_a_block(model, monkeypatch, request):
    # A shell's background job ignores interrupts.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    calls, block = [], Manhattan.block

    def interrupt_the_tenth(self, A, B):
        calls.append(1)
        if len(calls) == 10:
            _thread.interrupt_main()
        return block(self, A, B)

    monkeypatch.setattr(Manhattan, "block", interrupt_the_tenth)
    with pytest.raises(KeyboardInterrupt):
        model.fit(DIGITS)
    assert len(calls) == 10
    assert not model.__sklearn_is_fitted__()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 0}, "n_clusters must be an integer"),
        ({"n_clusters": 10**12}, "n_samples=200 should be >= n_clusters"),
        ({"metric": "euclidean"}, "'manhattan', 'braycurtis', 'xi'; got 'euclidean'"),
        ({"centers": "mean"}, "centers must be one of"),
        ({"init": "build"}, "init must be one of"),
        ({"init": None}, "init must be one of"),
        ({"init": SMALL[:3]}, r"\(8, 64\); got \(3, 64\)"),
        ({"init": lambda X, k, random_state: X[:k, :2]}, r"got \(8, 2\)"),
        ({"init": np.full((8, 64), np.nan)}, "init contains NaN"),
        ({"n_init": 0}, "n_init must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"tol": -1}, "tol must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        KMedians(**options).fit(SMALL)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1], "one weight for each row"),
        ([1, -1, 1], "non-negative"),
        ([0, 0, 0], "not all zero"),
        ([1, np.nan, 1], "sample_weight contains NaN"),
        ([1e308] * 3, "weights overflow"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        KMedians(1).fit(SMALL[:3], sample_weight=weights)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("largest", [np.float32(3e38), 1.7e308, 1e307])
def test_overflow_is_an_error(model, largest):
    X = np.repeat([[largest], [-largest]], 50, axis=0)
    with pytest.raises(ValueError, match="overflow"):
        model.set_params(n_clusters=1).fit(X)


def test_results_past_the_size_limit_are_refused():
    with pytest.raises(ValueError, match="centres are dense"):
        KMedians(8).fit(sp.csr_array((10, 2**31)))
    model = KMedians(1).fit([[0.0]])
    model.cluster_centers_ = np.zeros((10**5, 1))
    with pytest.raises(ValueError, match="fewer rows at a time"):
        model.transform(model.cluster_centers_)
