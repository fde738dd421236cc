"""The query interface, against brute force and scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE, Isomap, trustworthiness
from sklearn.neighbors import (
    KNeighborsClassifier,
    KNeighborsRegressor,
    KNeighborsTransformer,
    LocalOutlierFactor,
    NearestNeighbors,
)
from sklearn.pipeline import make_pipeline

from skl1proj import L1NeighborsTransformer

FORMS = {
    "float64": np.float64,
    "float32": np.float32,
    "uint8": np.uint8,
    "sparse": sp.csr_array,
}
# With every row as a candidate, the sketch path must be exact too.
PATHS = {
    "exact": {"algorithm": "exact"},
    "sketch": {"algorithm": "sketch", "n_components": 8, "n_candidates": 10**6},
}


@pytest.fixture(params=PATHS)
def make(request):
    return lambda *args, **options: L1NeighborsTransformer(
        *args, **PATHS[request.param], **options, random_state=0
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(("m", "n"), [(1, 12), (300, 4_100)])
def test_neighbours_equal_brute_force_ties_included(make, form, n_jobs, m, n, rng):
    Q, X = (rng.integers(0, 3, (rows, 6)).astype(float) for rows in (m, n))
    exact = cdist(Q, X, "cityblock")
    expected = np.argsort(exact, axis=1, kind="stable")[:, :11]
    search = make(11, n_jobs=n_jobs).fit(FORMS[form](X))
    distances, indices = search.kneighbors(FORMS[form](Q))
    np.testing.assert_array_equal(indices, expected)
    np.testing.assert_array_equal(distances, np.take_along_axis(exact, expected, 1))


@pytest.mark.parametrize("fitted", FORMS)
@pytest.mark.parametrize("queried", FORMS)
def test_queries_may_have_another_form_than_the_rows(make, fitted, queried, rng):
    Q, X = (rng.integers(0, 256, (rows, 70)).astype(float) for rows in (5, 60))
    distances = make(3).fit(FORMS[fitted](X)).kneighbors(FORMS[queried](Q))[0]
    np.testing.assert_array_equal(distances, np.sort(cdist(Q, X, "cityblock"))[:, :3])


@pytest.mark.parametrize("value", [-1, 0.5, 256])
def test_queries_that_are_no_bytes_are_not_rounded_to_them(make, value):
    search = make(1).fit(np.uint8([[7], [7]]))
    assert search.kneighbors([[value]])[0] == abs(value - 7)


@pytest.mark.parametrize("n_jobs", [1, 2, 3])
def test_of_four_equidistant_points_the_lowest_indices_win(make, n_jobs):
    X = [[1, 0], [0, 1], [-1, 0], [0, -1]]
    found = make(2, n_jobs=n_jobs).fit(X).kneighbors([[0, 0]], return_distance=False)
    assert found.tolist() == [[0, 1]]


def test_without_queries_each_row_is_left_out_even_among_copies(make, rng):
    X = rng.random((6, 4))[rng.integers(0, 6, 50)]
    exact = cdist(X, X, "cityblock") + np.diag(np.full(50, np.inf))
    with config_context(working_memory=0.01):  # several batches
        indices = make(3).fit(X).kneighbors()[1]
    np.testing.assert_array_equal(indices, np.argsort(exact, kind="stable")[:, :3])


@pytest.mark.parametrize(("mode", "count"), [("distance", 5), ("connectivity", 4)])
def test_graphs_equal_those_of_scikit_learn(make, mode, count, rng):
    Q, X = rng.random((9, 7)), rng.random((40, 7))
    ours = make(4, mode=mode)
    theirs = KNeighborsTransformer(n_neighbors=4, mode=mode, metric="manhattan")
    graphs = [
        [model.fit_transform(X), model.transform(X), model.transform(Q)]
        for model in (ours, theirs)
    ]
    for found, expected in zip(*graphs, strict=True):
        assert type(found) is type(expected)
        assert (np.diff(found.indptr) == count).all()
        np.testing.assert_array_equal(found.indices, expected.indices)
        np.testing.assert_allclose(found.data, expected.data)
    found, expected = (m.kneighbors_graph(None, 2, mode) for m in (ours, theirs))
    np.testing.assert_allclose(found.toarray(), expected.toarray())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("own_rows", [False, True])
def test_radius_queries_equal_scikit_learn_boundary_included(make, form, own_rows, rng):
    X = rng.integers(0, 4, (80, 5)).astype(float)
    Q = None if own_rows else X[:20]
    ours = make().fit(FORMS[form](X))
    theirs = NearestNeighbors(metric="manhattan").fit(X)
    distances, indices = ours.radius_neighbors(Q, 3)
    expected = theirs.radius_neighbors(Q, 3, sort_results=True)
    assert max(np.concatenate(distances)) == 3
    for row in range(len(indices)):
        np.testing.assert_array_equal(distances[row], expected[0][row])
        assert set(indices[row]) == set(expected[1][row])
    graphs = [m.radius_neighbors_graph(Q, 3, "distance") for m in (ours, theirs)]
    assert graphs[0].nnz == graphs[1].nnz
    assert (graphs[0] != graphs[1]).nnz == 0


def test_empty_columns_do_not_change_sparse_neighbours(make):
    X = sp.random(60, 30, density=0.3, format="csr", random_state=0)
    wide = sp.csr_array((X.data, X.indices * 2**20, X.indptr), shape=(60, 2**30))
    np.testing.assert_array_equal(*(make(4).fit(Z).kneighbors() for Z in (X, wide)))


@pytest.mark.parametrize(
    ("model", "options", "use"),
    [
        (KNeighborsClassifier, {}, lambda m, X, y: m.fit(X[9:], y[9:]).predict(X[:9])),
        (KNeighborsRegressor, {}, lambda m, X, y: m.fit(X[9:], y[9:]).predict(X[:9])),
        (DBSCAN, {"eps": 0.6, "min_samples": 3}, lambda m, X, y: m.fit_predict(X)),
        (LocalOutlierFactor, {"contamination": 0.2}, lambda m, X, y: m.fit_predict(X)),
        (Isomap, {}, lambda m, X, y: np.abs(m.fit_transform(X))),
    ],
)
def test_a_pipeline_equals_the_estimators_own_search(make, model, options, use, rng):
    X, y = rng.random((90, 5)), rng.integers(0, 3, 90)
    pipeline = make_pipeline(make(25), model(metric="precomputed", **options))
    expected = use(model(metric="manhattan", **options), X, y)
    assert len(np.unique(expected)) > 1
    np.testing.assert_allclose(use(pipeline, X, y), expected, atol=1e-8)


def test_a_pipeline_feeds_tsne(make, rng):
    X = rng.random((60, 3))
    tsne = TSNE(metric="precomputed", init="random", perplexity=8, random_state=0)
    embedding = make_pipeline(make(25), tsne).fit_transform(X)
    assert trustworthiness(X, embedding, metric="manhattan") > 0.9


def test_impossible_queries_are_refused(make):
    search = make(2).fit(np.eye(4))
    for query, message in [
        (lambda: search.kneighbors(n_neighbors=4), "n_samples_fit = 4"),
        (lambda: search.kneighbors(np.eye(4), 0), "n_neighbors must be"),
        (lambda: search.kneighbors(np.eye(3)), "3 features"),
        (lambda: search.kneighbors_graph(mode="ones"), "mode must be"),
        (lambda: search.radius_neighbors(radius=-1), "radius must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            query()
