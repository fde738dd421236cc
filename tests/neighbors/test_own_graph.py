"""The graph of all training rows, as cells build it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skl1proj import L1NeighborsTransformer


def search_for(target, **options):
    options |= {"algorithm": "sketch", "target_recall": target, "random_state": 0}
    return L1NeighborsTransformer(10, **options)


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    return np.float32(rng.normal(size=(12_000, 14)) @ rng.normal(size=(14, 40)))


@pytest.mark.parametrize("target", [0.7, 0.9, 0.99])
def test_the_graph_meets_its_target_with_exact_distances(target, X, true_recall):
    graph = search_for(target).fit_transform(X)
    found, distances = graph.indices.reshape(-1, 11), graph.data.reshape(-1, 11)
    assert_array_equal(found[:, 0], np.arange(len(X)))
    assert (np.diff(distances) >= 0).all()
    assert (np.diff(np.sort(found)) > 0).all()  # no row twice
    exact = np.abs(X[found[::10]] - X[::10, None].astype(float)).sum(axis=2)
    assert_allclose(distances[::10], exact, 1e-12)
    assert true_recall(X[::10], X, found[::10]) >= target


def test_a_distance_that_one_row_found_serves_the_other_too(X):
    distances, found = search_for(0.7).fit(X).kneighbors()
    rows = np.arange(len(X))[:, None, None]
    near_enough = distances < distances[found, -1]
    assert near_enough.mean() > 0.3
    assert (found[found] == rows).any(axis=2)[near_enough].all()


def test_the_graph_does_not_depend_on_the_threads(X):
    one, three = (search_for(0.8, n_jobs=n).fit(X).kneighbors() for n in (1, 3))
    assert_array_equal(one, three)
