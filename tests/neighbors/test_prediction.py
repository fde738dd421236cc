"""The classifier and the regressor, against scikit-learn's at p=1."""

import io
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from skl1proj import (
    L1NeighborsClassifier,
    L1NeighborsRegressor,
    L1NeighborsTransformer,
    XiMetricTransformer,
)
from skl1proj.metrics import xi_distance

PEERS = {
    L1NeighborsClassifier: KNeighborsClassifier,
    L1NeighborsRegressor: KNeighborsRegressor,
}
both = pytest.mark.parametrize("kind", PEERS)
weighted = pytest.mark.parametrize(
    "weights", ["uniform", None, "distance", lambda d: np.exp(-d)]
)


@pytest.fixture
def data(rng):
    """Rows whose distances do not tie, labels, and queries with 5 training rows."""
    X = rng.random((150, 20)) * (rng.random((150, 20)) < 0.6)
    return X[:120], rng.integers(4, size=120), X[115:]


def fit_pair(kind, X, y, **settings):
    ours = kind(algorithm="exact", **settings).fit(X, y)
    return ours, PEERS[kind](p=1, algorithm="brute", **settings).fit(X, y)


def assert_same_answers(ours, theirs, Q):
    found, expected = ours.predict(Q), theirs.predict(Q)
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    if not is_classifier(ours):
        assert_allclose(found, expected, atol=1e-6)
        return
    assert_array_equal(found, expected)
    found, expected = ours.predict_proba(Q), theirs.predict_proba(Q)
    assert type(found) is type(expected)
    for shares, expected_shares in zip(found, expected, strict=True):
        assert_allclose(shares, expected_shares, atol=1e-6)


@pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")
@parametrize_with_checks(
    [L1NeighborsClassifier(), L1NeighborsRegressor()],
    expected_failed_checks=lambda _: {
        f"check_sample_weight_equivalence_on_{form}_data": (
            "A weight multiplies one vote; a repeated row would fill several places."
        )
        for form in ("dense", "sparse")
    },
)
def test_follows_scikit_learn_conventions(estimator, check):
    check(estimator)


@both
def test_column_names_are_checked(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind())


@both
@weighted
@pytest.mark.parametrize("n_neighbors", [1, 4, 120])
def test_answers_equal_scikit_learns(kind, weights, n_neighbors, data):
    X, y, Q = data
    assert_same_answers(
        *fit_pair(kind, X, y, n_neighbors=n_neighbors, weights=weights), Q
    )


@both
@weighted
def test_several_outputs(kind, weights, data):
    X, y, Q = data
    Y = np.column_stack([y, y[::-1] % 2, 10 * np.roll(y, 1)])
    assert_same_answers(*fit_pair(kind, X, Y, weights=weights), Q)


@both
@pytest.mark.parametrize("container", [sp.csr_matrix, pd.DataFrame, pl.DataFrame])
def test_sparse_rows_and_frames(kind, container, data):
    X, y, Q = data
    with config_context(transform_output="pandas"):
        assert_same_answers(*fit_pair(kind, container(X), y), container(Q))


@both
def test_dask_rows_and_targets(kind, data):
    X, y, Q = data
    lazy = kind(algorithm="exact").fit(da.from_array(X, (50, 20)), da.from_array(y, 50))
    assert_same_answers(lazy, PEERS[kind](p=1).fit(X, y), Q)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pd.Series,
        pd.Categorical,
        lambda y: y == "ant",
        lambda y: np.column_stack([y, y[::-1]]),
    ],
)
def test_labels_of_any_type(convert, data):
    X, y, Q = data
    y = convert(np.array(["wasp", "ant", "moth", "bee"])[y])
    ours, theirs = fit_pair(L1NeighborsClassifier, X, y, weights="distance")
    assert_array_equal(ours.classes_, theirs.classes_)
    assert_same_answers(ours, theirs, Q)


def test_a_column_of_numeric_targets_stays_a_column(data):
    X, y, Q = data
    assert_same_answers(*fit_pair(L1NeighborsRegressor, X, y[:, None]), Q)


@both
def test_no_queries_means_leaving_each_row_out(kind, data):
    X, y, _ = data
    ours, theirs = fit_pair(kind, X, y, weights="distance")
    assert_same_answers(ours, theirs, None)
    assert ours.score(None, y) == pytest.approx(theirs.score(None, y))


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, lambda Y: Y.astype(str)])
def test_the_score_of_several_outputs_needs_every_label_right(form):
    X, Y = np.arange(4.0)[:, None], np.array([[0, 5], [1, 6], [2, 7], [2, 5]])
    model = L1NeighborsClassifier(1).fit(X, form(Y))
    truth = form(np.array([[0, 5], [1, 7], [0, 7], [2, 5]]))
    assert model.score(X, truth) == 0.5
    assert model.score(X, truth, [1, 2, 3, 2]) == 3 / 8
    with pytest.raises(ValueError, match=r"shape \(4,\), but the predictions"):
        model.score(X, Y[:, 0])


def test_one_output_may_hold_text_and_another_numbers():
    X = np.arange(4.0)[:, None]
    Y = pd.DataFrame({"kind": list("abca"), "grade": [5, 6, 7, 5]})
    model = L1NeighborsClassifier(1).fit(X[:3], Y[:3])
    model.partial_fit(X[3:], Y[3:], classes=[["d"], []])
    assert [c.tolist() for c in model.classes_] == [list("abcd"), [5, 6, 7]]
    assert model.predict(X).tolist() == Y.to_numpy().tolist()
    assert model.score(X, Y.assign(grade=5)) == 0.5


def test_the_regressors_score_of_several_outputs_is_scikit_learns(data, rng):
    X, y, _ = data
    Y, weights = np.column_stack([y, X[:, 0]]), rng.random(len(X))
    ours, theirs = fit_pair(L1NeighborsRegressor, X, Y)
    assert ours.score(X, Y, weights) == pytest.approx(theirs.score(X, Y, weights))


def test_the_score_of_binary_outputs_is_scikit_learns(data):
    X, y, _ = data
    Y = np.column_stack([y % 2, y // 2])
    ours, theirs = fit_pair(L1NeighborsClassifier, X, Y)
    assert ours.score(X, Y) == ours.score(X, sp.csr_array(Y)) == theirs.score(X, Y)
    with pytest.raises(ValueError, match="mix text and numbers"):
        ours.score(X, Y.astype(str))


@both
def test_neighbours_and_their_graph(kind, data):
    X, y, Q = data
    ours, theirs = fit_pair(kind, X, y)
    assert_allclose(ours.kneighbors(Q, 7), theirs.kneighbors(Q, 7))
    assert_array_equal(
        ours.kneighbors(None, 2, False), theirs.kneighbors(None, 2, False)
    )
    graph = theirs.kneighbors_graph(mode="distance").toarray()
    assert_allclose(ours.kneighbors_graph(mode="distance").toarray(), graph)
    mirrored = ours.kneighbors_graph(mode="distance", symmetric=True)
    assert_allclose(mirrored.toarray(), np.maximum(graph, graph.T))


@both
def test_settings_of_the_query_change_without_a_new_fit(kind, data):
    X, y, Q = data
    ours, theirs = fit_pair(kind, X, y)
    for model in (ours, theirs):
        model.set_params(n_neighbors=9, weights="distance", n_jobs=2)
    assert_same_answers(ours, theirs, Q)
    assert ours.search_.n_jobs == 2


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("weights", ["distance", lambda d: d**-2.0])
def test_copies_of_the_query_alone_count(weights):
    X, y = [[0.0], [0.0], [1e-9], [1.0]], [1, 3, 8, 8]
    classifier = L1NeighborsClassifier(4, weights=weights).fit(X, y)
    assert_array_equal(classifier.predict_proba([[0.0]]), [[0.5, 0.5, 0]])
    assert classifier.predict([[0.0]]) == 1
    assert L1NeighborsRegressor(4, weights=weights).fit(X, y).predict([[0.0]]) == 2


@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_many_classes_take_no_memory_in_predict(rng, traced):
    X, y = rng.random((5_000, 3)), np.arange(5_000)
    model = L1NeighborsClassifier(3, weights="distance", algorithm="exact").fit(X, y)
    model.predict(X[:2])
    with traced() as memory:
        assert_array_equal(model.predict(X), y)
    assert memory.peak < 8 * len(X) ** 2 / 10


@both
def test_braycurtis(kind, data):
    X, y, Q = data
    assert_same_answers(
        *fit_pair(kind, X, y, metric="braycurtis", weights="distance"), Q
    )


@both
def test_xi_equals_the_callable(kind, data):
    X, y, Q = data
    ours, theirs = (
        make_pipeline(XiMetricTransformer(16, random_state=0), last).fit(X, y)
        for last in (
            kind(metric="xi", algorithm="exact", weights="distance"),
            PEERS[kind](metric=xi_distance, algorithm="brute", weights="distance"),
        )
    )
    assert_same_answers(ours, theirs, Q[5:])


def test_a_grid_search_tunes_the_xi_pipelines_size_and_eps():
    X, y = load_digits(return_X_y=True)
    grid = [{"xi__n_components": [4, 32]}, {"xi__eps": [0.9, 0.5]}]

    def scores(last):
        model = Pipeline([("xi", XiMetricTransformer(random_state=0)), ("knn", last)])
        search = GridSearchCV(model, grid, cv=2, error_score="raise")
        return search.fit(X[:200], y[:200]).cv_results_["mean_test_score"]

    found = scores(L1NeighborsClassifier(metric="xi", algorithm="exact"))
    assert_allclose(found, scores(KNeighborsClassifier(metric=xi_distance)))
    assert found[0] < found[1]
    assert found[2] < found[3]


def test_the_approximate_search_gets_the_settings():
    X, y = load_digits(return_X_y=True)
    settings = {"algorithm": "sketch", "target_recall": 0.8, "random_state": 3}
    model = L1NeighborsClassifier(7, **settings).fit(X[300:], y[300:])
    search = L1NeighborsTransformer(7, **settings).fit(X[300:])
    assert (model.algorithm_, model.recall_) == ("sketch", search.recall_)
    assert_array_equal(model.kneighbors(X[:300]), search.kneighbors(X[:300]))


@both
@pytest.mark.parametrize("algorithm", ["exact", "sketch"])
def test_pickles_hold_plain_data_and_public_classes(kind, algorithm, data):
    X, y, Q = data
    model, ours = kind(algorithm=algorithm, random_state=0).fit(X, y), set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith(("numpy", "scipy")):
                ours.add(name)
            return super().find_class(module, name)

    expected = model.predict(Q)
    assert_array_equal(
        Recorder(io.BytesIO(pickle.dumps(model))).load().predict(Q), expected
    )
    assert ours == {kind.__name__, "L1NeighborsTransformer"}


@both
def test_targets_are_copied(kind, data):
    X, y, Q = data
    y = y.astype(float)
    model = kind().fit(X, y)
    expected = model.predict(Q)
    y[:] = 0
    assert_array_equal(model.predict(Q), expected)


@both
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": "inverse"}, "weights must be .* got 'inverse'"),
        ({"weights": np.ones(5)}, "weights must be"),
        ({"weights": lambda d: d[:, 0]}, r"argument's shape, \(35, 5\)"),
        ({"weights": lambda d: d == 0}, "query 5 add up to 0"),
        ({"weights": lambda d: d * np.nan}, "add up to nan"),
        ({"n_neighbors": None}, "n_neighbors must be an integer"),
        ({"n_neighbors": 121}, "n_neighbors"),
        ({"metric": "euclidean"}, "metric"),
    ],
)
def test_bad_settings_are_named(kind, settings, message, data):
    X, y, Q = data
    with pytest.raises(ValueError, match=message):
        kind(**settings).fit(X, y).predict(Q)


@pytest.mark.parametrize(
    ("kind", "y", "message"),
    [
        (L1NeighborsClassifier, np.zeros(7), "120 and 7"),
        (L1NeighborsClassifier, np.linspace(0, 1, 120), "Unknown label type"),
        (L1NeighborsClassifier, sp.eye(120), "must be dense"),
        (L1NeighborsRegressor, ["a"] * 120, "y must be real numbers"),
        (L1NeighborsRegressor, [None] * 120, "NaN"),
    ],
)
def test_bad_targets_are_named_and_leave_the_old_fit(kind, y, message, data):
    X, good, Q = data
    model = kind().fit(X, good)
    expected = model.predict(Q)
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
    np.testing.assert_array_equal(model.predict(Q), expected)
