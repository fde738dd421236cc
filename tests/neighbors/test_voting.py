"""Weights of rows and classes, and training in chunks."""

import pickle
from copy import copy
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone, is_classifier
from sklearn.utils.class_weight import compute_sample_weight

from skl1proj import L1NeighborsClassifier, L1NeighborsRegressor

both = pytest.mark.parametrize("kind", [L1NeighborsClassifier, L1NeighborsRegressor])

_rng = np.random.default_rng(0)
X, Q = _rng.random((90, 20)), _rng.random((25, 20))
y = _rng.choice(3, 90, p=[0.6, 0.3, 0.1])
W = _rng.random(90)


def answers(model, queries=Q):
    return (model.predict_proba if is_classifier(model) else model.predict)(queries)


def by_definition(kind, weights, power=0, queries=Q, targets=y):
    """Average over the 5 nearest rows of positive weight, one query at a time."""
    distances = cdist(X if queries is None else queries, X, "cityblock")
    if queries is None:
        np.fill_diagonal(distances, np.inf)
    if kind is L1NeighborsClassifier:
        targets = targets[:, None] == np.unique(targets)
    result = []
    for row in distances:
        voters = [i for i in np.argsort(row) if weights[i] and row[i] < np.inf][:5]
        votes = weights[voters] / row[voters] ** power
        result.append(np.average(targets[voters], axis=0, weights=votes))
    return np.array(result)


@both
@pytest.mark.parametrize(("weights", "power"), [("uniform", 0), ("distance", 1)])
@pytest.mark.parametrize("voters", [90, 50, 6])
@pytest.mark.parametrize("queries", [Q, None], ids=["new", "own"])
def test_rows_of_positive_weight_vote(kind, weights, power, voters, queries):
    given = W * (np.arange(90) < voters)
    model = kind(weights=weights).fit(X, y, given)
    expected = by_definition(kind, given, power, queries)
    assert_allclose(answers(model, queries), expected)
    if is_classifier(model):
        assert_array_equal(model.predict(queries), expected.argmax(axis=1))


def framed(rows):
    return pd.DataFrame(rows, index=np.arange(len(rows))[::-1]).add_prefix("x")


@pytest.mark.parametrize("form", [sp.coo_matrix, framed, da.from_array])
@pytest.mark.filterwarnings("error")
def test_rows_of_any_form_may_be_weightless(form):
    given = W * (W > 0.7)
    model = L1NeighborsRegressor().fit(form(X), y, given)
    assert_allclose(model.predict(form(Q)), by_definition(type(model), given))


@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_an_approximate_search_leaves_weightless_rows_out(rng):
    rows, queries = rng.random((1_500, 20)), rng.random((200, 20))
    voters = rng.random(1_500) < 0.3
    model = L1NeighborsClassifier(algorithm="sketch", random_state=0)
    shares = model.fit(rows, np.arange(1_500), voters).predict_proba(queries)
    assert model.algorithm_ == "sketch"
    assert not shares[:, ~voters].any()
    nearest = cdist(queries, rows[voters], "cityblock").argsort()[:, :5]
    recall = np.take_along_axis(shares[:, voters], nearest, 1).sum(axis=1).mean()
    assert recall >= model.target_recall


def test_a_weightless_copy_of_the_query_does_not_silence_the_others():
    model = L1NeighborsRegressor(2, weights="distance")
    assert model.fit([[0], [1], [3]], [9, 0, 4], [0, 1, 1]).predict([[0]]) == 1
    assert model.fit([[0], [0], [3]], [8, 0, 4], [1, 3, 1]).predict([[0]]) == 2


def test_too_few_rows_of_positive_weight_are_named():
    model = L1NeighborsClassifier(1).fit([[0], [1], [3]], [9, 0, 4], [0, 1, 0])
    assert model.predict([[3]]) == 0
    with pytest.raises(ValueError, match="needs 2 training rows.* leave 1"):
        model.predict(None)
    with pytest.raises(ValueError, match="needs 1 training rows.* leave 0"):
        model.set_params(class_weight={0: 0}).predict([[3]])


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_weights_whose_product_leaves_the_floats_are_named(size):
    model = L1NeighborsClassifier(class_weight=dict.fromkeys(range(3), size))
    with pytest.raises(ValueError, match="Rescale sample_weight and class_weight"):
        model.fit(X, y, size).predict(Q)


@pytest.mark.parametrize(
    "class_weight", ["balanced", {2: 7.5}, {0: 0}, {0: 1, 1: 2, 2: 3, 9: 4}]
)
def test_class_weights_are_scikit_learns(class_weight):
    model = L1NeighborsClassifier(class_weight=class_weight).fit(X, y)
    expected = by_definition(type(model), compute_sample_weight(class_weight, y))
    assert_allclose(model.predict_proba(Q), expected)
    later = L1NeighborsClassifier().fit(X, y).set_params(class_weight=class_weight)
    assert_allclose(later.predict_proba(Q), expected)


def test_balanced_classes_count_the_rows_weights():
    model = L1NeighborsClassifier(90, class_weight="balanced")
    assert_allclose(model.fit(X, y, W).predict_proba(Q), 1 / 3)
    model.set_params(n_neighbors=np.sum(y != 1)).fit(X, y, W * (y != 1))
    assert_allclose(model.predict_proba(Q[:1]), [[0.5, 0, 0.5]])


@pytest.mark.parametrize("given", ["balanced", [{"a": 0}, {"c": 4}]])
def test_each_output_has_its_own_class_weights(given):
    Y = np.array(list("abc"))[np.column_stack([y, y[::-1]])]
    found = L1NeighborsClassifier(class_weight=given).fit(X, Y, W).predict_proba(Q)
    for j in range(2):
        alone = L1NeighborsClassifier(
            class_weight=given if given == "balanced" else given[j]
        )
        assert_allclose(found[j], alone.fit(X, Y[:, j], W).predict_proba(Q))


@both
def test_weights_are_copied(kind):
    given = W.copy()
    model = kind().fit(X, y, given)
    given[:] = 1
    assert_allclose(answers(model), by_definition(kind, W))


@both
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.where(np.arange(90) == 4, -1, W), "non-negative.* got -1.0 for row 4"),
        (np.where(np.arange(90) == 4, np.nan, W), "none missing; got nan for row 4"),
        (np.full(90, np.inf), "finite"),
        ([None, *W[1:]], "none missing"),
        (pd.array([None, *W[1:]], "Float64"), "none missing"),
        (np.ma.masked_less(W, 0.5), "none missing"),
        (W[:7], r"shape \(7,\), but needs shape \(90,\)"),
        (W[:, None], r"shape \(90, 1\)"),
        ("balanced", "a real number for each row"),
        (W * 1j, "a real number for each row"),
        (np.zeros(90), "all zero"),
        (np.full(90, 1e308), "overflow"),
    ],
)
def test_bad_sample_weights_are_named(kind, given, message):
    with pytest.raises(ValueError, match=message):
        kind().fit(X, y, given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({1: -2}, "non-negative.* got -2.0 for class 1"),
        ({1: np.nan}, "none missing"),
        ({1: None}, "none missing"),
        ({1: [1, 2]}, "a real number for each class"),
        ({"1": 2}, "names '1', which is no class"),
        ({0: 0, 1: 0, 2: 0}, "all zero"),
        ("balance", "must be None, 'balanced' or a dict"),
        (np.ones(3), "must be None, 'balanced' or a dict"),
        ([{}, {}], "must be None, 'balanced' or a dict"),
    ],
)
def test_bad_class_weights_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        L1NeighborsClassifier(class_weight=given).fit(X, y)


@both
@pytest.mark.parametrize("start", ["fit", "partial_fit"])
def test_chunks_give_the_result_of_one_fit(kind, start):
    # The first chunk has only the last class, and the second only weights of 0.
    first, second, third = np.split(np.argsort(-y, kind="stable"), [6, 40])
    model = getattr(kind(), start)(X[first], y[first])
    model.partial_fit(X[second], y[second], sample_weight=0)
    model.partial_fit(X[third], y[third], sample_weight=W[third])
    given = W.copy()
    given[first], given[second] = 1, 0
    assert model.n_samples_fit_ == 90
    assert_allclose(answers(model), by_definition(kind, given))


@both
def test_chunks_of_several_outputs_may_share_a_buffer(kind):
    Y, model = np.column_stack([y, 5 - y[::-1]]), kind()
    rows, targets = np.empty((30, 20)), np.empty((30, 2), int)
    for part in np.split(np.arange(90), 3):
        rows[:], targets[:] = X[part], Y[part]
        model.partial_fit(rows, targets)
    assert_allclose(answers(model), answers(kind().fit(X, Y)))


@pytest.mark.parametrize(
    ("class_weight", "first_weight", "share"),
    [({1: 3}, 1, 0.75), ({0: 0, 1: 1}, 1, None), ("balanced", 0, None)],
)
def test_the_weight_may_come_with_a_later_chunk(class_weight, first_weight, share):
    model = L1NeighborsClassifier(2, class_weight=class_weight)
    model.partial_fit([[0], [5]], [0, 0], [], first_weight)
    if share is None:
        with pytest.raises(ValueError, match="rows of positive weight"):
            model.predict([[0]])
    model.partial_fit([[1], [9]], [1, 1])
    assert model.classes_.dtype.kind == "i"
    assert model.predict_proba([[0]])[0, 1] == pytest.approx(share or 1)


def test_announced_classes_must_be_labels():
    with pytest.raises(ValueError, match="continuous"):
        L1NeighborsClassifier(1).partial_fit([[0]], [0], [0, 0.5])


def test_announced_classes_have_columns_and_balance_follows_the_chunks():
    model = L1NeighborsClassifier(2, class_weight="balanced")
    model.partial_fit([[0], [1]], ["b", "c"], classes=["c", "a", "b"])
    assert_allclose(model.predict_proba([[0]]), [[0, 0.5, 0.5]])
    model.partial_fit([[8], [9], [9]], ["b", "b", "longer"])
    assert model.classes_.tolist() == ["a", "b", "c", "longer"]
    assert_allclose(model.predict_proba([[0]]), [[0, 0.25, 0.75, 0]])


@pytest.mark.parametrize(
    ("chunk", "message"),
    [
        ({"X": framed(X[:5])}, "inconsistent numbers of samples: 5 and 4"),
        ({"X": framed(X[:4, :3])}, "feature names"),
        ({"X": framed(X[:4] * np.nan)}, "NaN"),
        ({"y": list("abcd")}, "mix text and numbers"),
        ({"y": np.ones((4, 2))}, "same outputs in every chunk"),
        ({"classes": ["a"]}, "mix text and numbers"),
        ({"classes": 3}, "classes must be a list"),
        ({"sample_weight": [1, 2]}, "one weight for each row"),
    ],
)
def test_a_refused_chunk_changes_nothing(chunk, message):
    model = L1NeighborsClassifier().partial_fit(framed(X), y, sample_weight=W)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(**{"X": framed(X[:4]), "y": [7, 7, 7, 7], **chunk})
    assert model.n_samples_fit_ == model.search_.n_samples_fit_ == 90
    assert_allclose(answers(model, framed(Q)), by_definition(type(model), W))


@pytest.mark.parametrize("name", ["classifier", "regressor"])
def test_predictors_of_format_2_take_weights_and_chunks(name):
    path = Path(__file__).parents[1] / "released" / "format2.pickle"
    old = pickle.loads(path.read_bytes())[name]
    assert old.get_params().get("class_weight") is None
    assert repr(clone(old)) == repr(old)
    far = np.zeros((3, 30))
    if is_classifier(old):  # when all rows vote, balanced classes tie
        even = copy(old).set_params(
            class_weight="balanced", n_neighbors=old.n_samples_fit_, weights="uniform"
        )
        assert_allclose(even.predict_proba(far), 1 / len(old.classes_))
    old.partial_fit(far, [1, 1, 7], sample_weight=[1, 1, 4])
    assert old.predict(far[:1]) == (7 if is_classifier(old) else 5)


def test_an_unfitted_classifier_of_format_2_has_no_class_weights():
    state = L1NeighborsClassifier(3).__getstate__() | {"_skl1proj_format": 2}
    del state["class_weight"]
    old = L1NeighborsClassifier.__new__(L1NeighborsClassifier)
    old.__setstate__(state)
    assert vars(old) == vars(L1NeighborsClassifier(3))
