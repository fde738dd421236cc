"""Both solvers, against scikit-learn and against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge

from skl1proj import LaplacianKernelRidge

pytestmark = pytest.mark.filterwarnings("error")


def ridge(alpha=0.1, gamma=0.2, **options):
    return LaplacianKernelRidge(alpha, gamma=gamma, **{"random_state": 0} | options)


def kernel(A, B, gamma):
    return np.exp(-gamma * cdist(A, B, "cityblock"))


def dense_solve(X, y, weights, alpha, gamma, Q):
    """Predict from the bordered system, which has the unpenalised intercept."""
    A = np.ones((len(X) + 1, len(X) + 1))
    A[:-1, :-1], A[-1, -1] = kernel(X, X, gamma) + np.diag(alpha / weights), 0
    solution = np.linalg.solve(A, np.concatenate([y, 0 * y[:1]]))
    return kernel(Q, X, gamma) @ solution[:-1] + solution[-1]


def error(found, expected):
    return np.max(
        np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
    )


@pytest.fixture
def data(rng):
    X = rng.normal(size=(750, 6))
    Y = np.column_stack([np.sin(X[:, 0] * X[:, 1]), 1e6 * np.abs(X[:, 2]), X[:, 3] + 9])
    return X[:700], Y[:700] * rng.normal(1, 0.05, (700, 3)), X[700:]


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-9])
@pytest.mark.parametrize("alpha", [0, 1e-4, 1])
def test_all_rows_predict_as_kernel_ridge_does_to_tol(data, tol, alpha):
    X, Y, Q = data
    ours = ridge(alpha, n_components="all", fit_intercept=False, tol=tol).fit(X, Y)
    theirs = KernelRidge(alpha, kernel="laplacian", gamma=0.2).fit(X, Y)
    assert error(ours.predict(X), theirs.predict(X)) < tol
    assert error(ours.predict(Q), theirs.predict(Q)) < tol
    np.testing.assert_array_equal(ours.intercept_, 0)


@pytest.mark.parametrize("n_components", ["all", 700])
def test_weights_and_the_intercept_match_a_dense_solve(data, rng, n_components):
    X, Y, Q = data
    weights = rng.lognormal(3, 2, len(X))
    model = ridge(n_components=n_components, tol=1e-9).fit(X, Y, weights)
    assert error(model.predict(Q), dense_solve(X, Y, weights, 0.1, 0.2, Q)) < 1e-6
    stated = kernel(Q, model.X_fit_, model.gamma_) @ model.dual_coef_ + model.intercept_
    assert error(stated, model.predict(Q)) < 1e-12


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_landmarks_predict_as_nystroem_with_a_ridge_does(data, rng, fit_intercept):
    X, Y, Q = data
    weights = rng.random(len(X))
    features = Nystroem("laplacian", gamma=0.2, n_components=300, random_state=0).fit(X)
    theirs = Ridge(0.1, fit_intercept=fit_intercept)
    theirs.fit(features.transform(X), Y, weights)
    ours = ridge(n_components=features.component_indices_, fit_intercept=fit_intercept)
    with config_context(working_memory=1):  # several blocks of rows
        ours.fit(X, Y, weights)
    assert error(ours.predict(Q), theirs.predict(features.transform(Q))) < 1e-8
    np.testing.assert_array_equal(ours.support_, np.sort(features.component_indices_))
    np.testing.assert_array_equal(ours.X_fit_, X[ours.support_])


@pytest.mark.parametrize("n_components", ["all", 100])
@pytest.mark.parametrize("form", [np.uint8, np.float32, sp.csr_array, sp.csc_matrix])
def test_the_type_and_storage_of_the_rows_change_nothing(rng, form, n_components):
    X = rng.integers(0, 256, (350, 40)) * (rng.random((350, 40)) < 0.3)
    y, Q = np.sqrt(X[:300, :5]).sum(axis=1), X[300:]
    model = ridge(gamma=1e-3, n_components=n_components, tol=1e-8)
    expected = model.fit(X[:300].astype(float), y).predict(Q)
    model.set_params(n_jobs=2).fit(form(X[:300]), y)
    for queries in (Q, form(Q)):
        assert error(model.predict(queries), expected) < 1e-7


@pytest.mark.parametrize("n_components", ["all", 1000])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_copies_and_constant_columns_give_the_plain_answer(rng, form, n_components):
    X = np.column_stack([rng.integers(0, 3, (400, 3)), np.full(400, 1e9)])
    X[::2, 0] *= np.where(X[::2, 0] == 0, -1, 1)  # -0.0 is a copy of 0.0
    y, weights = X[:, 0] * X[:, 1] + rng.normal(size=400), rng.random(400)
    model = ridge(1e-3, n_components=n_components, tol=1e-8).fit(form(X), y, weights)
    assert model.n_components_ == 27
    expected = dense_solve(X, y, weights, 1e-3, 0.2, X + 0.25)
    assert error(model.predict(X + 0.25), expected) < 1e-6


@pytest.mark.parametrize("n_components", ["all", 700])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_nearly_constant_kernel_is_solved(data, dtype, n_components):
    X, Y, Q = (part.astype(dtype) for part in data)
    gamma, alpha = 1e-6, 1e-7  # the kernel lies within 2e-5 of 1
    model = ridge(alpha, gamma, n_components=n_components).fit(X, Y)
    expected = dense_solve(X, Y, np.ones(len(X)), alpha, gamma, Q)
    assert error(model.predict(Q), expected) < 1e-3


def test_rows_that_float32_cannot_tell_apart_are_solved_in_float64(rng):
    X = np.repeat(rng.normal(size=(100, 2)), 2, axis=0) + rng.normal(0, 1e-6, (200, 2))
    y = rng.normal(size=200)
    model = ridge(1e-9, n_components="all").fit(X, y)
    assert error(model.predict(X), dense_solve(X, y, np.ones(200), 1e-9, 0.2, X)) < 1e-3


@pytest.mark.parametrize("n_components", ["all", 50])
def test_rows_of_no_weight_are_left_out(data, n_components):
    X, Y, Q = data
    kept = np.arange(len(X)) % 3 > 0
    model = LaplacianKernelRidge(n_components=n_components, random_state=0)
    expected = model.fit(X[kept], Y[kept]).predict(Q)
    model.fit(X, np.where(kept[:, None], Y, 1e300), kept)
    assert error(model.predict(Q), expected) < 1e-9
    assert kept[model.support_].all()


@pytest.mark.parametrize("n_components", ["all", 5])
@pytest.mark.parametrize(
    ("X", "y"), [([[1.0]], [3.0]), ([[1.0]] * 4, [1, 2, 4, 5]), ([[0], [1]], [3, 3])]
)
def test_with_nothing_to_learn_the_mean_is_predicted(X, y, n_components):
    model = LaplacianKernelRidge(n_components=n_components).fit(X, y)
    np.testing.assert_allclose(model.predict([[1.0], [50.0]]), 3)


def test_a_short_solve_warns_and_its_remedy_works(data):
    X, Y, _ = data
    model = ridge(1e-4, n_components="all", max_iter=2)
    with pytest.warns(ConvergenceWarning, match="after 2 iterations.*Raise max_iter"):
        model.fit(X, Y)
    assert 2 < model.set_params(max_iter=100).fit(X, Y).n_iter_ < 100


def test_a_tol_below_rounding_is_not_claimed(data):
    X, Y, _ = data
    with pytest.warns(ConvergenceWarning, match="rounding stops it"):
        ridge(0, 1e-9, n_components="all", tol=1e-12).fit(X, Y)
