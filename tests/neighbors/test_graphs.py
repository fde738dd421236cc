"""Symmetric graphs, radius graphs, and a radius for each query."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.cluster import DBSCAN
from sklearn.neighbors import BallTree, RadiusNeighborsTransformer
from sklearn.pipeline import make_pipeline

from skl1proj import L1NeighborsTransformer


def stored(graph):
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    return dict(zip(zip(rows, graph.indices, strict=True), graph.data, strict=True))


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("call", ["kneighbors_graph", "fit_transform"])
def test_a_symmetric_graph_is_the_union_and_keeps_twins(mode, call, rng):
    X = rng.random((40, 5))[rng.integers(0, 40, 60)]

    def graph(symmetric):
        if call == "fit_transform":
            return L1NeighborsTransformer(
                3, mode=mode, symmetric=symmetric
            ).fit_transform(X)
        return (
            L1NeighborsTransformer(3)
            .fit(X)
            .kneighbors_graph(mode=mode, symmetric=symmetric)
        )

    edges, both = stored(graph(False)), graph(True)
    assert stored(both) == edges | {(j, i): value for (i, j), value in edges.items()}
    assert both.nnz == len(stored(both)) > len(edges)
    if mode == "distance":
        assert any(i != j and value == 0 for (i, j), value in stored(both).items())
        assert all(
            (np.diff(row) >= 0).all() for row in np.split(both.data, both.indptr)
        )


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_without_a_count_the_graph_is_that_of_the_radius(mode, rng):
    Q, X = rng.random((9, 4)), rng.random((80, 4))
    ours = L1NeighborsTransformer(None, radius=0.7, mode=mode)
    theirs = RadiusNeighborsTransformer(radius=0.7, mode=mode, metric="manhattan")
    for use in (lambda m: m.fit_transform(X), lambda m: m.transform(Q)):
        assert stored(use(ours)) == pytest.approx(stored(use(theirs)))
    dbscan = DBSCAN(0.35, min_samples=3, metric="precomputed")
    labels = make_pipeline(ours.set_params(mode="distance"), dbscan).fit_predict(X)
    expected = DBSCAN(0.35, min_samples=3, metric="manhattan").fit_predict(X)
    assert expected.max() > 0
    np.testing.assert_array_equal(labels, expected)


@pytest.mark.parametrize("width", [2, 20])
def test_each_query_may_have_its_own_radius(width, rng):
    X = rng.random((300, width))
    radii = np.quantile(cdist(X, X, "cityblock"), rng.uniform(0, 0.1, 300))
    search = L1NeighborsTransformer(radius=None).fit(X)
    expected = BallTree(X, metric="manhattan").query_radius(X + 1e-9, radii)
    with config_context(working_memory=0.02):  # several batches
        found = search.radius_neighbors(X + 1e-9, radii, return_distance=False)
        others = search.radius_neighbors(None, list(radii), return_distance=False)
    assert list(map(set, found)) == list(map(set, expected))
    inside = cdist(X, X, "cityblock") <= radii[:, None] * (1 - 1e-12)
    assert all(
        set(np.flatnonzero(inside[i])) - set(others[i]) <= {i} for i in range(300)
    )


def test_requests_without_a_meaning_are_refused():
    X = np.eye(4)
    search = L1NeighborsTransformer(None, radius=None).fit(X)
    for query, message in [
        (lambda: search.kneighbors(X), "n_neighbors is None"),
        (lambda: search.transform(X), "radius is None"),
        (lambda: search.radius_neighbors(X, [1, 2]), "each of the 4 queries"),
        (lambda: search.radius_neighbors(X, [1, 2, np.nan, 3]), "at least 0"),
        (lambda: search.kneighbors_graph(X, 2, symmetric=True), "Leave out X"),
    ]:
        with pytest.raises(ValueError, match=message):
            query()
