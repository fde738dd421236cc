import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from skl1proj import CauchyRandomProjection, XiMetricTransformer
from skl1proj.metrics import pairwise_xi_distances, xi_distance


def test_the_knn_pipeline_fits_clones_pickles_and_grid_searches():
    X, y = (part[:240] for part in load_digits(return_X_y=True))
    model = make_pipeline(
        XiMetricTransformer(random_state=0), KNeighborsClassifier(metric=xi_distance)
    )
    predicted = clone(model).fit(X[40:], y[40:]).predict(X[:40])
    assert np.mean(predicted == y[:40]) > 0.85
    stored = pickle.loads(pickle.dumps(model.fit(X[40:], y[40:])))
    np.testing.assert_array_equal(stored.predict(X[:40]), predicted)
    grid = {"ximetrictransformer__n_components": [2, 128]}
    search = GridSearchCV(model, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    assert search.best_estimator_[0].n_components_ == 128


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_units_do_not_change_the_metric(factor, dtype, rng):
    X = rng.random((80, 300))
    metrics = [
        pairwise_xi_distances(
            XiMetricTransformer(64, random_state=0).fit_transform((f * X).astype(dtype))
        )
        for f in (1, factor)
    ]
    np.testing.assert_allclose(*metrics, rtol=5e-3 if dtype is np.float32 else 1e-9)
    nearest = [np.argsort(D, axis=1)[:, 1] for D in metrics]
    np.testing.assert_array_equal(*nearest)


@pytest.mark.parametrize("make", [XiMetricTransformer, CauchyRandomProjection])
def test_near_float32_rows_keep_their_distance_under_an_offset(make, rng):
    X = (1_000 + rng.normal(size=(30, 2_000))).astype(np.float32)
    X[1] = X[0] + 0.0025 * rng.normal(size=2_000)
    projection = make(256, random_state=0)
    estimate = projection.pairwise_distances(projection.fit_transform(X))[0, 1]
    # 4 standard errors, each pi / 2 / sqrt(256)
    assert estimate == pytest.approx(np.abs(X[0] - X[1]).sum(), rel=0.4)


def test_the_metric_converts_to_and_from_l1(rng):
    X = 1e-4 * rng.random((30, 100))
    projection = XiMetricTransformer(2_000, random_state=0)
    sketches = projection.fit_transform(X)
    rho, exact = cdist(sketches, sketches, projection.metric), cdist(X, X, "cityblock")
    np.testing.assert_allclose(projection.to_l1(rho), exact, rtol=0.16)
    np.testing.assert_allclose(projection.from_l1(projection.to_l1(rho)), rho)
    np.testing.assert_allclose(
        projection.pairwise_distances(sketches), projection.to_l1(rho)
    )


def test_precomputed_sketches_are_only_scaled(rng):
    X = 1e-5 * rng.random((40, 100))
    sketches = CauchyRandomProjection(2_000, random_state=0).fit_transform(X)
    scaler = XiMetricTransformer("precomputed")
    scaled = scaler.fit_transform(sketches)
    np.testing.assert_allclose(scaled, scaler.scale_ * sketches)
    exact = cdist(X, X, "cityblock")
    np.testing.assert_allclose(scaler.pairwise_distances(scaled), exact, rtol=0.16)


def test_identical_rows_fit_with_a_warning_and_are_at_distance_zero():
    projection = XiMetricTransformer(8, random_state=0)
    with pytest.warns(UserWarning, match="no scale"):
        sketches = projection.fit_transform(np.full((5, 20), 3.0))
    np.testing.assert_array_equal(projection.pairwise_distances(sketches), 0)
