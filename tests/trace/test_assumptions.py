"""Operators and functions that break what a method would like to assume."""

import re
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from scipy.special import entr
from scipy.stats import binom
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from skl1proj.trace import HutchinsonTrace, spectral_density

pytestmark = pytest.mark.filterwarnings("error")


def fit(A, random_state=0, **params):
    return HutchinsonTrace(random_state=random_state, **params).fit(A)


def covers(fitted, exact):
    return fitted.interval_[0] <= exact <= fitted.interval_[1]


def assert_most_cover(fits, exact):
    """Fail one time in a thousand if the intervals cover 95% of the time."""
    least = binom.ppf(1e-3, len(fits), 0.95)
    assert sum(covers(fitted, exact) for fitted in fits) >= least


def grid(side):
    """Return a grid's Laplacian with fixed edges, and its eigenvalues."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    return sp.csr_array(sp.kronsum(line, line)), np.add.outer(waves, waves).ravel()


def test_an_operator_may_flatten_a_block_of_one_column():
    d = np.arange(1.0, 201)

    def product(V):
        return np.squeeze((d * V.T).T)

    A = LinearOperator((200, 200), matvec=product, matmat=product, dtype=float)
    assert fit(A, n_matvecs=20).trace_ == pytest.approx(d.sum())


# Products that do not repeat


def minibatch_hessian(n, by_block):
    """Return a least-squares Hessian that takes 8 new rows a call, and its trace."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, n)) * rng.uniform(0.5, 1.5, (300, 1))

    def product(V):
        batch = X[rng.integers(len(X), size=8)]
        return batch.T @ (batch @ V) / 8

    matmat = product if by_block else None
    A = LinearOperator((n, n), product, matmat=matmat, dtype=float)
    return A, np.sum(X**2) / len(X)


@pytest.mark.parametrize("by_block", [False, True])
@pytest.mark.parametrize(("n", "n_matvecs"), [(20, "auto"), (400, "auto"), (20, 60)])
def test_the_interval_covers_on_minibatches(n, n_matvecs, by_block):
    A, exact = minibatch_hessian(n, by_block)
    fits = [fit(A, seed, n_matvecs=n_matvecs, eps=0.2) for seed in range(20)]
    assert {fitted.method_ for fitted in fits} == {"hutchinson"}
    assert_most_cover(fits, exact)


@pytest.mark.parametrize("params", [{"method": "xtrace"}, {"function": "exp"}])
@pytest.mark.parametrize("n", [20, 400])
def test_methods_that_need_repeatable_products_refuse_minibatches(n, params):
    with pytest.raises(ValueError, match="two different products"):
        fit(minibatch_hessian(n, by_block=True)[0], **params)


def test_a_density_refuses_minibatches():
    with pytest.raises(ValueError, match="two different products"):
        spectral_density(minibatch_hessian(20, by_block=True)[0])


def test_an_exact_answer_warns_if_no_product_is_left_to_check_for_noise():
    A, _ = minibatch_hessian(20, by_block=False)
    with pytest.warns(ConvergenceWarning, match="n_matvecs=21"):
        fit(A, n_matvecs=20)
    assert fit(A, n_matvecs=21).method_ == "hutchinson"


@pytest.mark.parametrize("method", ["auto", "hutchinson"])
@pytest.mark.parametrize("n", [20, 31, 40, 70])
def test_an_exact_answer_that_proves_noisy_leaves_the_budget_whole(n, method):
    A, _ = minibatch_hessian(n, by_block=False)
    for budget in (max(32, n + 1), 2 * n):
        with pytest.warns(ConvergenceWarning, match="not within eps"):
            fitted = fit(A, method=method, max_matvecs=budget, eps=1e-4)
        assert fitted.n_matvecs_ <= budget


@pytest.mark.parametrize("n", [31, 35, 40])
def test_a_test_for_noise_never_overruns_the_budget(n):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fitted = HutchinsonTrace(method="hutchinson", max_matvecs=n, random_state=0)
        assert fitted.fit(np.cumsum, n=n).n_matvecs_ <= n


# A shift does not make A semidefinite


@pytest.mark.parametrize("n_matvecs", ["auto", 200])
def test_a_shifted_indefinite_operator_has_no_log_determinant(rotated, n_matvecs):
    A = rotated(np.append(np.linspace(0.5, 10, 4999), -0.3))
    for seed in range(5):
        with pytest.raises((ValueError, ConvergenceWarning), match="indefinite"):
            fit(A, seed, n_matvecs=n_matvecs, function="log", shift=0.1)


def test_a_false_claim_of_semidefiniteness_is_refused_once_it_shows(rotated):
    A = rotated(np.linspace(-1, 10, 2000))
    with pytest.raises(ValueError, match="Set assume_semidefinite=False"):
        fit(A, function="log", shift=2, assume_semidefinite=True)


# Functions that jump, or end


def test_the_interval_of_a_count_covers():
    A, d = grid(60)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fits = [fit(A, s, n_matvecs=300, function=lambda x: x < 2.55) for s in range(8)]
    assert_most_cover(fits, np.sum(d < 2.55))


def test_more_products_narrow_a_count():
    A, d = grid(60)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        few, many = (
            fit(A, n_matvecs=budget, function=lambda x: (x > 2) & (x < 3))
            for budget in (300, 1500)
        )
    assert many.lanczos_depth_ > few.lanczos_depth_
    assert np.ptp(many.interval_) < 0.7 * np.ptp(few.interval_)
    assert_most_cover([few, many], np.sum((d > 2) & (d < 3)))


@pytest.mark.parametrize("n", [100, 2000])
def test_the_entropy_of_a_density_matrix_of_low_rank(rotated, rng, n):
    d = np.pad(rng.dirichlet(np.ones(20)), (0, n - 20))
    assert fit(rotated(d), function=entr).trace_ == pytest.approx(entr(d).sum())


def test_an_eigenvalue_well_outside_the_domain_is_still_refused(rotated):
    with pytest.raises(ValueError, match="NaN or overflows"):
        fit(rotated(np.linspace(-0.01, 1, 100)), function=entr)


# Entries of very different sizes


@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])
def test_one_large_entry_does_not_hide_asymmetry(form):
    upwind = sp.diags([-1.5, 2.5, -1.0], [-1, 0, 1], shape=(12, 12))
    A = sp.csr_array(sp.kronsum(upwind, upwind))
    A[0, 0] += 1e5
    with pytest.raises(ValueError, match="must be symmetric"):
        fit(form(A), function="log", shift=2)


@pytest.mark.parametrize("side", [10, 50])
def test_a_boundary_penalty_leaves_a_log_determinant(side):
    penalty = np.pad(np.zeros((side - 2, side - 2)), 1, constant_values=1e12)
    A = sp.csc_array(grid(side)[0] + sp.diags(penalty.ravel()))
    exact, fitted = np.log(abs(splu(A).U.diagonal())).sum(), fit(A, function="log")
    assert fitted.converged_
    assert_allclose(fitted.trace_, exact, rtol=1e-12, atol=4 * fitted.stderr_)


def test_a_float32_kernel_as_an_operator_gives_its_log_determinant(rng):
    K = rbf_kernel(rng.normal(size=(600, 2)), gamma=0.5).astype(np.float32)
    exact = np.linalg.slogdet(K + 1e-4 * np.eye(600))[1]
    fitted = fit(aslinearoperator(K), function="log", shift=1e-4)
    assert fitted.trace_ == pytest.approx(exact, rel=fitted.eps)


def test_float32_products_that_drown_the_shift_get_a_remedy_that_works(rng):
    K = rbf_kernel(rng.normal(size=(600, 2)), gamma=0.5).astype(np.float32)
    A = LinearOperator(K.shape, lambda v: K @ v.astype(K.dtype), dtype=K.dtype)
    with pytest.raises(ValueError, match="compute them in float64") as refusal:
        fit(A, function="log", shift=1e-6)
    shift = float(re.search(r"Raise shift= to (\S+)", str(refusal.value))[1])
    exact = np.linalg.slogdet(K + shift * np.eye(600))[1]
    assert fit(A, function="log", shift=shift).trace_ == pytest.approx(exact, rel=0.01)
