import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import clone, config_context
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skl1proj import (
    CauchyRandomProjection,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
)
from skl1proj.inspection import SketchSizeDisplay, neighbor_recall, smallest_sketch

DIGITS = load_digits().data + np.random.default_rng(0).random((1_797, 64))


def brute_force(projection, X, count, p=1):
    """Return each row's recall."""
    true = cdist(X, X, "minkowski", p=p)
    estimated = projection.pairwise_distances(projection.transform(X))
    nearest = []
    for distances in true, estimated:
        np.fill_diagonal(distances, np.inf)
        nearest.append(np.argsort(distances)[:, :count])
    return (nearest[0][:, :, None] == nearest[1][:, None]).any(axis=2).mean(axis=1)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, da.from_array])
@pytest.mark.parametrize(
    ("projection", "p"),
    [
        (CauchyRandomProjection(20, method="median"), 1),
        (XiMetricTransformer(20), 1),
        (SubGaussianBulkJL(20, distribution="sparse_sign"), 2),
        (StableRandomProjection(20, p=1.5), 1.5),
    ],
)
def test_the_recall_is_that_of_brute_force_in_the_projections_distance(
    projection, p, form
):
    X = DIGITS[:120]
    projection.set_params(random_state=0).fit(X)
    with config_context(working_memory=0.5):  # several blocks
        found = neighbor_recall(projection, form(X), n_neighbors=4)
    assert found == pytest.approx(brute_force(projection, X, 4, p).mean())


def test_a_sample_of_queries_asks_among_all_rows():
    projection = XiMetricTransformer(24, random_state=0).fit(DIGITS)
    each = brute_force(projection, DIGITS, 10)
    error = each.std() / np.sqrt(256)
    assert neighbor_recall(projection, DIGITS) == pytest.approx(
        each.mean(), abs=3 * error
    )


def test_it_sees_what_the_score_misses(rng):
    X = rng.random((200, 3_000))  # all pairs are about equally far apart
    projection = CauchyRandomProjection(random_state=0).fit(X)
    assert projection.score(X) > 0.95
    assert neighbor_recall(projection, X) < 0.3


def test_the_smallest_size_that_keeps_the_neighbours_is_chosen_in_a_pipeline():
    model = make_pipeline(StandardScaler(), XiMetricTransformer(random_state=0))
    grid = {"ximetrictransformer__n_components": [400, 4, 100]}
    options = {"scoring": neighbor_recall, "refit": smallest_sketch(0.6), "cv": 2}
    search = GridSearchCV(model, grid, **options).fit(DIGITS[:400])
    assert search.best_estimator_[-1].n_components_ == 100


@pytest.mark.parametrize("distribution", ["gaussian", "sparse_sign"])
def test_the_display_shows_the_recall_of_each_size(distribution):
    X, sizes = DIGITS[:300], [5, 40]
    projection = SubGaussianBulkJL(9, distribution=distribution, random_state=0).fit(X)
    display = SketchSizeDisplay.from_estimator(
        projection, X, n_components=sizes, n_neighbors=3
    )
    fits = [clone(projection).set_params(n_components=k).fit(X) for k in sizes]
    expected = [neighbor_recall(fit, X, n_neighbors=3) for fit in fits]
    np.testing.assert_allclose(display.line_.get_ydata(), expected)
    assert "3 nearest" in display.ax_.get_ylabel()


def test_too_few_rows_are_refused():
    with pytest.raises(ValueError, match="needs more than 10 rows"):
        neighbor_recall(CauchyRandomProjection(5).fit(DIGITS), DIGITS[:10])
