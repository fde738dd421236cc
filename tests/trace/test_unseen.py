"""Singular and nearly singular matrices: no interval may claim more than was seen."""

import math

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._operators.inputs import as_operator
from skl1proj.trace._quadrature.integrand import Function, Integrand
from skl1proj.trace._quadrature.lanczos import Recurrence
from skl1proj.trace._quadrature.unseen import _radau_gap

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def laplacian(side, dimensions):
    """Return the Laplacian of a grid graph, which is singular, and its eigenvalues."""
    degrees = np.r_[1.0, np.full(side - 2, 2), 1]
    A = line = sp.diags([-1, degrees, -1], [-1, 0, 1], shape=(side, side))
    d = waves = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    for _ in range(dimensions - 1):
        A, d = sp.kronsum(A, line), np.add.outer(d, waves).ravel()
    return sp.csr_array(A), d


def fit(A, seed=0, **params):
    return HutchinsonTrace(random_state=seed, **params).fit(A)


def owns_up(A, **params):
    """Tell whether a log-determinant is refused, or marked as possibly -inf."""
    try:
        fitted = fit(A, **params)
    except ValueError as error:
        return "singular" in str(error) or "indefinite" in str(error)
    return not fitted.converged_ and fitted.interval_[0] == -np.inf


def test_the_weight_and_the_radau_rule_bound_the_truth(rng):
    d = np.geomspace(0.01, 1, 100)
    V, A = rng.normal(size=(100, 3)), as_operator(np.diag(d), None, 1)
    rules = Recurrence(A, V).advance(6).rules()
    assert np.all(np.sum(V**2, axis=1) <= rules.most_weight(d))
    inverse = Integrand((Function("inverse"),), np.zeros(1), A)
    gauss = rules.integrate(inverse)[0]
    error = np.mean(1 / d @ V**2 - gauss)
    assert 0 < error < _radau_gap(rules, inverse, 0.01, (0.01, 1)) < 10 * error


@pytest.mark.parametrize("function", ["inverse", lambda x: 1 / x])
@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_one_tiny_eigenvalue_is_inside_the_interval(form, function):
    (L, d), trials = laplacian(16, 3), 15
    A, exact = form(L + 1e-6 * sp.eye(len(d))), np.sum(1 / (d + 1e-6))
    fits = [fit(A, seed, n_matvecs=150, function=function) for seed in range(trials)]
    assert not any(fitted.converged_ for fitted in fits)
    misses = sum(not f.interval_[0] <= exact <= f.interval_[1] for f in fits)
    assert misses <= stats.binom.ppf(0.99, trials, 0.05)
    # The entries give a lower bound on the spectrum. Products alone do not.
    assert np.isinf(fits[0].interval_[1]) == (form is aslinearoperator)
    assert np.isfinite(fits[0].interval_[0])


def test_auto_finds_the_tiny_eigenvalue_and_converges():
    d = np.append(1e-6, np.linspace(0.1, 1, 2000))
    fitted = fit(
        aslinearoperator(sp.diags(d)), function="inverse", distribution="sphere"
    )
    assert fitted.converged_
    assert fitted.n_matvecs_ < 500
    assert fitted.interval_[0] <= np.sum(1 / d) <= fitted.interval_[1]


@pytest.mark.parametrize("n_matvecs", [40, 300, 1200, "auto"])
@pytest.mark.parametrize("function", ["log", np.log, math.log])
def test_a_singular_laplacian_has_no_finite_log_determinant(function, n_matvecs):
    L, _ = laplacian(40, 2)
    assert owns_up(L, function=function, n_matvecs=n_matvecs)


@pytest.mark.parametrize(
    "params",
    [{"method": m} for m in ["xtrace", "krylov", "nystrom"]] + [{"diagonal": True}],
)
def test_nor_by_any_other_method(params):
    assert owns_up(laplacian(40, 2)[0], function="log", n_matvecs=600, **params)


@pytest.mark.parametrize("n_matvecs", [120, "auto"])
def test_two_equal_rows_are_noticed_though_half_the_signs_miss_them(n_matvecs):
    A = sp.block_diag([np.ones((2, 2)), sp.diags(np.linspace(1, 2, 1000))])
    assert all(
        owns_up(A, seed=seed, function="log", n_matvecs=n_matvecs) for seed in range(30)
    )


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sp.csr_array,
        pd.DataFrame,
        aslinearoperator,
        lambda C: C.astype(np.complex64),
        lambda C: da.from_array(C).map_blocks(lambda block: block, dtype=float),
    ],
    ids=["dense", "sparse", "frame", "operator", "complex", "dask declared double"],
)
def test_zero_is_relative_to_the_precision_of_the_entries(form):
    for seed in range(8):
        X = np.random.default_rng(seed).normal(size=(59, 60)).astype(np.float32)
        with pytest.raises(ValueError, match="singular"):
            fit(form(X.T @ X), function="log")
    fitted = fit(form(X.T @ X), function="log", shift=0.01)
    exact = np.linalg.slogdet(X.T.astype(float) @ X + 0.01 * np.eye(60))[1]
    assert fitted.trace_ == pytest.approx(exact, rel=1e-4)


def test_a_kernel_on_a_short_budget_is_open_unless_its_ridge_is_a_shift(rng):
    K = rbf_kernel(rng.normal(size=(600, 3)), gamma=0.5)
    A = K + 1e-6 * np.eye(600)
    exact = np.linalg.slogdet(A)[1]
    with pytest.warns(ConvergenceWarning, match="interval is open.*shift="):
        added = fit(A, n_matvecs=200, function="log")
    assert added.interval_[0] == -added.stderr_ == -np.inf
    assert exact < added.interval_[1] < 0
    low, high = fit(
        K, n_matvecs=200, function="log", shift=1e-6, assume_semidefinite=True
    ).interval_
    assert -np.inf < low < exact < high < 0


@pytest.mark.parametrize(
    ("function", "side"), [(lambda x: np.log(1 - x), 0), (lambda x: 1 / (1 - x), 1)]
)
def test_the_pole_of_a_callable_may_be_anywhere(function, side):
    L, d = laplacian(40, 2)
    walk = aslinearoperator((1 - 1e-9) * sp.eye(len(d)) - L / 8)
    fitted = fit(walk, n_matvecs=200, function=function)
    assert not fitted.converged_
    assert np.isinf(fitted.interval_).tolist() == [side == 0, side == 1]


def test_a_pole_among_the_eigenvalues_opens_both_sides():
    fitted = fit(
        sp.diags(np.linspace(-1, 1.1, 1000)), n_matvecs=300, function="inverse"
    )
    assert fitted.interval_ == (-np.inf, np.inf)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_matvecs", [2000, "auto"])
@pytest.mark.parametrize("function", ["log", np.log])
@pytest.mark.parametrize("ridge", [1, 0.01])
def test_a_regular_operator_keeps_a_tight_interval(ridge, function, n_matvecs):
    L, d = laplacian(70, 2)
    A, exact = aslinearoperator(L + ridge * sp.eye(len(d))), np.log(d + ridge).sum()
    fitted = fit(A, function=function, n_matvecs=n_matvecs)
    assert abs(fitted.trace_ - exact) < 4 * fitted.stderr_
    assert np.ptp(fitted.interval_) < 0.02 * exact


@pytest.mark.parametrize("function", ["log", "inverse"])
@pytest.mark.parametrize(("condition", "n_matvecs"), [(10, 60), (100, 150), (300, 300)])
def test_a_short_budget_tells_regular_from_singular(condition, n_matvecs, function):
    d = np.geomspace(1, condition, 4000)
    exact = np.sum(np.log(d) if function == "log" else 1 / d)
    params = {"function": function, "n_matvecs": n_matvecs, "distribution": "gaussian"}
    fitted = fit(aslinearoperator(sp.diags(d)), **params)
    assert fitted.converged_
    assert fitted.n_matvecs_ <= n_matvecs
    assert 0.5 * exact < fitted.interval_[0] < exact < fitted.interval_[1] < 1.5 * exact

    d[0] = 0
    assert owns_up(aslinearoperator(sp.diags(d)), **params | {"function": "log"})
