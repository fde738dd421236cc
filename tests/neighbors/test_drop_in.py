"""Code that was written for scikit-learn runs with only the class name changed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import neighbors

from skl1proj import L1NeighborsClassifier, L1NeighborsRegressor, L1NeighborsTransformer

X = np.random.default_rng(0).random((80, 9))
y = np.arange(80) % 3
PAIRS = [
    (L1NeighborsClassifier, neighbors.KNeighborsClassifier),
    (L1NeighborsRegressor, neighbors.KNeighborsRegressor),
    (L1NeighborsTransformer, neighbors.KNeighborsTransformer),
]


@pytest.mark.filterwarnings("ignore:Parameter p is found")
@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
@pytest.mark.parametrize(
    "options",
    [
        {"p": 1},
        {"p": 1.0, "metric": "minkowski", "algorithm": "kd_tree", "leaf_size": 4},
        {"metric": "minkowski", "metric_params": {"p": 1}, "algorithm": "brute"},
        {"metric": "cityblock", "algorithm": "ball_tree", "metric_params": {}},
        {"metric": "l1", "p": None},
    ],
)
def test_scikit_learns_spellings_give_its_results(ours, theirs, options):
    found, expected = (
        kind(n_neighbors=3, **options).fit(X, y) for kind in (ours, theirs)
    )
    assert_allclose(found.kneighbors(X + 0.1), expected.kneighbors(X + 0.1))
    assert (found.effective_metric_, found.effective_metric_params_) == (
        "manhattan",
        {},
    )


@pytest.mark.parametrize("algorithm", ["brute", "kd_tree", "ball_tree"])
def test_scikit_learns_algorithms_are_exact_where_auto_is_not(algorithm, cut):
    rows = cut(5_000, 36)
    assert L1NeighborsTransformer(algorithm=algorithm).fit(rows).algorithm_ == "exact"


def test_approximate_is_the_plain_name_of_sketch():
    first, second = (
        L1NeighborsTransformer(algorithm=name, random_state=0).fit(X)
        for name in ("approximate", "sketch")
    )
    assert first.index_ == second.index_ == "cells"
    assert_array_equal(first.kneighbors(), second.kneighbors())


@pytest.mark.parametrize("kind", [ours for ours, _ in PAIRS])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 2}, "p must be 1.*got 2"),
        ({"metric": "minkowski", "metric_params": {"p": 3}}, "p must be 1.*got 3"),
        ({"metric_params": {"w": np.ones(9)}}, "multiply them by their weights"),
        ({"leaf_size": 0}, "leaf_size must be"),
    ],
)
def test_another_distance_is_refused(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**options).fit(X, y)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("count", [4, None])
def test_transform_of_none_leaves_each_row_out(mode, count):
    peer = neighbors.RadiusNeighborsTransformer(radius=2, mode=mode, p=1)
    if count:
        peer = neighbors.KNeighborsTransformer(n_neighbors=count, mode=mode, p=1)
    search = L1NeighborsTransformer(count, radius=2, mode=mode).fit(X)
    assert_allclose(
        search.transform(None).toarray(), peer.fit(X).transform(None).toarray()
    )


@pytest.mark.filterwarnings("error")
def test_a_radius_that_the_graph_ignores_gets_a_warning():
    with pytest.warns(UserWarning, match="n_neighbors=None"):
        L1NeighborsTransformer(radius=0.3).fit_transform(X)
    L1NeighborsTransformer(None, radius=0.3).fit_transform(X)
    L1NeighborsTransformer(radius=0.3).fit(X).radius_neighbors()
