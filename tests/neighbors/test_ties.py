"""Many equal rows cost no more work, and still tie to the lowest index."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from skl1proj import L1NeighborsTransformer
from skl1proj.neighbors._indexes import tree
from skl1proj.neighbors._indexes.base import ALONE


def nearest(Q, X, count):
    return np.argsort(cdist(Q, X, "cityblock"), kind="stable")[:, :count]


def test_a_tree_does_not_walk_past_every_tie(monkeypatch, rng):
    Q, X = np.split(rng.integers(1, 6, (40_050, 3)).astype(float), [50])
    pairs, paired = [], tree.paired
    monkeypatch.setattr(
        tree, "paired", lambda *a: (pairs.append(len(a[2])), paired(*a))[1]
    )
    search = L1NeighborsTransformer(5).fit(X)
    assert search.index_ == "tree"
    assert_array_equal(search.kneighbors(Q)[1], nearest(Q, X, 5))
    assert 0 < sum(pairs) < 10 * len(Q)  # each query has 320 copies
    assert_array_equal(search.kneighbors(Q + 0.5, 400)[1], nearest(Q + 0.5, X, 400))


@pytest.mark.parametrize("algorithm", ["exact", "sketch"])
def test_copies_of_one_row_are_not_all_refined(algorithm, cut, rng):
    X = cut(6_000, 8)
    X[rng.random(len(X)) < 0.3] = X[0]
    Q = X[:1] + np.float32(rng.integers(0, 2, (20, X.shape[1])))
    search = L1NeighborsTransformer(5, algorithm=algorithm, random_state=0).fit(X)
    assert_array_equal(search.kneighbors(Q)[1], nearest(Q, X, 5))
    found = search._index.for_count(5).search(Q, 5, ALONE)
    assert found.settled.all()
    assert found.refined.max() < 50


def test_rows_that_differ_in_one_value_are_not_taken_for_copies():
    X = np.zeros((400, 100))
    X[np.arange(300, 400), np.arange(100)] = 1
    assert_array_equal(
        L1NeighborsTransformer(3).fit(X).kneighbors(X)[1], nearest(X, X, 3)
    )


def test_a_pair_without_a_bray_curtis_distance_is_the_farthest():
    search = L1NeighborsTransformer(3, metric="braycurtis")
    distances, indices = search.fit([[-1, -1], [1, 1], [1, 3]]).kneighbors([[1, 1]])
    assert indices.tolist() == [[1, 2, 0]]
    assert distances.tolist() == [[0, pytest.approx(1 / 3), np.inf]]
