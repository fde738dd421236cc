"""scikit-learn's methods give the same results on our graph as on the rows."""

import doctest
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import DBSCAN, HDBSCAN, SpectralClustering
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE, Isomap
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.neighbors import KNeighborsTransformer, LocalOutlierFactor

from skl1proj import L1NeighborsTransformer

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")

X = make_blobs(90, n_features=12, cluster_std=4, random_state=0)[0]
APART = make_blobs(90, n_features=12, random_state=0)[0]
WITH_COPIES = np.vstack([APART, APART[[0] * 7]])


def graph(rows, n_neighbors, **settings):
    search = L1NeighborsTransformer(n_neighbors, algorithm="exact", **settings)
    return search.fit_transform(rows)


def test_dbscan():
    expected = DBSCAN(10, metric="manhattan").fit_predict(WITH_COPIES)
    assert expected.min() < 0 < expected.max()
    within = graph(WITH_COPIES, None, radius=10)
    assert_array_equal(DBSCAN(10, metric="precomputed").fit_predict(within), expected)


def test_the_manuals_hdbscan_recipe_takes_copies_and_separate_clusters():
    page = Path(__file__).parents[2] / "doc/guide/recipes.rst"
    examples = doctest.DocTestParser().get_examples(page.read_text(encoding="utf-8"))
    names = {}
    for example in examples:
        if example.source.startswith(("import ", "from ", "def connect")):
            exec(example.source, names)
    connected = names["connect"](graph(WITH_COPIES, 15, symmetric=True))
    model = HDBSCAN(min_cluster_size=10, min_samples=5, metric="precomputed", copy=True)
    expected = model.fit_predict(pairwise_distances(WITH_COPIES, metric="manhattan"))
    assert expected.max() == 2
    assert adjusted_rand_score(model.fit_predict(connected), expected) == 1


def test_local_outlier_factor():
    found = LocalOutlierFactor(8, metric="precomputed").fit(graph(X, 8))
    expected = LocalOutlierFactor(8, p=1).fit(X)
    assert_allclose(found.negative_outlier_factor_, expected.negative_outlier_factor_)


def test_isomap():
    found = Isomap(n_neighbors=35, metric="precomputed").fit(graph(X, 35))
    assert_allclose(found.dist_matrix_, Isomap(n_neighbors=35, p=1).fit(X).dist_matrix_)


def test_spectral_clustering():
    model = SpectralClustering(
        3, affinity="precomputed_nearest_neighbors", n_neighbors=35, random_state=0
    )
    theirs = KNeighborsTransformer(n_neighbors=35, p=1).fit_transform(X)
    expected = model.fit(theirs).affinity_matrix_.toarray()
    assert_array_equal(model.fit(graph(X, 35)).affinity_matrix_.toarray(), expected)


def test_tsne():
    # Whole numbers have exact distances; t-SNE would magnify a rounding error.
    rows = np.round(1e4 * X)
    model = TSNE(perplexity=5, init="random", max_iter=250, random_state=0)
    expected = model.set_params(metric="manhattan").fit_transform(rows)
    found = model.set_params(metric="precomputed").fit_transform(graph(rows, 16))
    assert_allclose(found, expected)
