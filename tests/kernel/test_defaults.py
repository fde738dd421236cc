import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skl1proj import GowerEncoder, LaplacianKernelRidge
from skl1proj.kernel._defaults import left_out_errors
from skl1proj.kernel._problem import Problem
from skl1proj.metrics import laplacian_kernel

pytestmark = pytest.mark.filterwarnings("error")


def ridge(*args, **options):
    return LaplacianKernelRidge(*args, random_state=0, **options)


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_leave_one_out_equals_refitting_without_each_row(rng, fit_intercept):
    X, Y, weights = rng.normal(size=(15, 3)), rng.normal(2, 1, (15, 2)), rng.random(15)
    model = ridge(0.3, gamma=0.4, fit_intercept=fit_intercept, tol=1e-10)
    expected = 0
    for i in range(15):
        model.fit(X, Y, weights * (np.arange(15) != i))
        expected += weights[i] * np.sum((model.predict(X[i : i + 1]) - Y[i]) ** 2)
    sample = Problem(X, Y, weights, fit_intercept).merge_copies(np.arange(15))
    found = left_out_errors(sample, laplacian_kernel(X, gamma=0.4), np.array([0.3]))
    assert found[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "data",
    [
        load_diabetes(return_X_y=True),
        make_friedman1(600, noise=0, random_state=0),
        make_friedman1(600, noise=8, random_state=0),
    ],
)
def test_the_defaults_are_about_as_good_as_a_grid_search(data):
    X, y = data
    model = ridge().fit(X[::2], y[::2])
    grid = {"alpha": [1e-4, 1e-2, 1], "gamma": model.gamma_ * np.array([0.25, 1, 4])}
    search = GridSearchCV(ridge(), grid, cv=3).fit(X[::2], y[::2])
    assert rmse(model, X[1::2], y[1::2]) < 1.05 * rmse(search, X[1::2], y[1::2])


def test_the_units_of_rows_targets_and_weights_change_nothing(rng):
    X, y = make_friedman1(200, noise=1, random_state=0)
    weights = rng.random(200)
    plain = ridge().fit(X, y, weights)
    scaled = ridge().fit(X * 1e-150, y * 1e200 + 1e201, weights * 1e100)
    assert scaled.gamma_ == pytest.approx(plain.gamma_ * 1e150)
    assert scaled.alpha_ == pytest.approx(plain.alpha_ * 1e100)
    found = scaled.predict(X * 1e-150) / 1e200 - 10
    np.testing.assert_allclose(found, plain.predict(X), atol=1e-2)


@pytest.mark.parametrize("given", [{}, {"alpha": 0.7}, {"gamma": 0.7}])
def test_the_reported_values_give_the_same_model(given):
    X, y = make_friedman1(100, noise=1, random_state=0)
    model = LaplacianKernelRidge(**given).fit(X, y, 1 + X[:, 0])
    assert all(getattr(model, f"{name}_") == 0.7 for name in given)
    again = LaplacianKernelRidge(
        model.alpha_, gamma=model.gamma_, random_state=model.seed_
    )
    np.testing.assert_allclose(
        again.fit(X, y, 1 + X[:, 0]).predict(X), model.predict(X)
    )


def test_repeated_rows_do_not_talk_it_into_fitting_noise():
    X, y = make_friedman1(1300, noise=8, random_state=0)
    once = ridge().fit(X[:300], y[:300])
    twice = ridge().fit(np.tile(X[:300], (2, 1)), np.tile(y[:300], 2))
    assert rmse(twice, X[300:], y[300:]) < 1.001 * rmse(once, X[300:], y[300:])


def test_it_learns_a_mixed_table_with_gaps(rng):
    n = 600
    table = pd.DataFrame(
        {"size": rng.uniform(0, 1e4, n), "kind": rng.choice(list("abcd"), n)}
    )
    y = np.where(table["kind"] < "c", 1, -1) * table["size"].to_numpy()
    table.loc[::50, "size"] = np.nan
    model = make_pipeline(GowerEncoder(), ridge()).fit(table[::2], y[::2])
    assert model.score(table[1::2], y[1::2]) > 0.98


@pytest.mark.parametrize("copies", [2, 5, 30])
def test_whole_copies_of_the_data_change_no_default(copies, rng):
    X = rng.normal(size=(30, 4))
    y = np.sin(X[:, 0]) + X[:, 1] ** 2 + 0.1 * rng.normal(size=30)
    once = LaplacianKernelRidge(random_state=0).fit(X, y)
    repeated = LaplacianKernelRidge(random_state=0)
    repeated.fit(np.repeat(X, copies, axis=0), np.repeat(y, copies))
    np.testing.assert_allclose(
        repeated.predict(X + 0.3), once.predict(X + 0.3), atol=0.01
    )
