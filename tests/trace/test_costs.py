"""What the default spends: products, algebra and memory."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._sampling.errors import ErrorBudget, TraceEstimate

pytestmark = pytest.mark.filterwarnings("error")


def fit(A, **params):
    return HutchinsonTrace(random_state=0, **params).fit(A)


def test_a_run_that_ends_exact_takes_at_most_twice_its_products(rng):
    A = rbf_kernel(rng.normal(size=(500, 3)), gamma=0.5) + 1e-6 * np.eye(500)
    fitted = fit(aslinearoperator(A), function="log")
    assert fitted.method_ == "exact"
    assert fitted.trace_ == pytest.approx(np.linalg.slogdet(A)[1])
    assert fitted.n_matvecs_ <= 2 * 500


def cube(side, ridge):
    """Return the Laplacian of a cubic grid plus a ridge, and its eigenvalues."""
    line = sp.diags([-1, np.r_[1.0, [2] * (side - 2), 1], -1], [-1, 0, 1], (side, side))
    waves = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    A = sp.kronsum(sp.kronsum(line, line), line) + ridge * sp.eye(side**3)
    return A, waves[:, None, None] + waves[:, None] + waves + ridge


def test_a_basis_that_does_not_suffice_gives_way_to_the_exact_answer(rng):
    Q = np.linalg.qr(rng.normal(size=(250, 250)))[0]
    harmonic = 1 / np.arange(1, 251)
    plain = fit(aslinearoperator(Q * harmonic @ Q.T), eps=1e-4)
    A, eigenvalues = cube(10, 1e-3)
    inverse = fit(aslinearoperator(A), function="inverse", eps=1e-4)
    for fitted, terms in [(plain, harmonic), (inverse, 1 / eigenvalues)]:
        assert fitted.method_ == "exact"
        assert fitted.trace_ == pytest.approx(terms.sum())
        assert fitted.n_matvecs_ <= 2 * terms.size


def test_one_probe_that_overweighs_an_outlier_does_not_rule_out_a_basis():
    A, eigenvalues = cube(10, 1e-6)
    # With this seed, a probe of the pilot weighs the least eigenvalue as twelve.
    fitted = HutchinsonTrace(function="inverse", random_state=23)
    fitted.fit(aslinearoperator(A))
    assert fitted.n_matvecs_ < 1000
    assert fitted.interval_[0] < np.sum(1 / eigenvalues) < fitted.interval_[1]


def test_later_probes_stop_shorter_where_eps_leaves_room():
    A, eigenvalues = cube(25, 1e-6)
    fitted = fit(A, function="log")  # the least number of probes is more than enough
    assert fitted.n_probes_ == 30
    assert fitted.lanczos_depth_ <= 8  # the pilot goes to 27
    assert fitted.interval_[0] < np.log(eigenvalues).sum() < fitted.interval_[1]


def test_a_stored_matrix_may_take_more_products_than_an_operator(rng):
    A, eigenvalues = cube(20, 0.01)
    fitted = fit(A, function="inverse")
    assert (fitted.method_, fitted.converged_) == ("hutchinson", True)
    assert fitted.n_matvecs_ > 10_000
    assert abs(fitted.trace_ - np.sum(1 / eigenvalues)) < 4 * fitted.stderr_
    noise = LinearOperator((2, 2), lambda v: rng.normal(size=2), dtype=float)
    with pytest.warns(ConvergenceWarning, match="After 10000 products"):
        fit(noise)


def test_a_stored_matrix_is_given_up_early_if_eps_is_out_of_reach():
    A = sp.diags([1.0, 1.0], [-1, 1], shape=(12_000, 12_000))
    with pytest.warns(ConvergenceWarning, match="set atol"):
        fitted = fit(A, function=np.sin)  # its trace is zero
    assert fitted.n_matvecs_ <= 20_000


def test_the_plain_trace_of_a_stored_matrix_is_read_off_its_diagonal():
    A, eigenvalues = cube(25, 1)
    assert fit(A).interval_ == pytest.approx((eigenvalues.sum(),) * 2)
    assert fit(A, max_matvecs=10_000).n_matvecs_ < 100  # reading it counts as n


def test_a_basis_is_grown_for_dear_products_and_not_for_cheap_ones():
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(60, 60))
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, 61) / 61)
    A, exact = sp.kronsum(line, line), np.sum(1 / (waves[:, None] + waves + 0.01))
    stored, hidden = (
        fit(form, function="inverse", shift=0.01, eps=0.02)
        for form in (A, aslinearoperator(A))
    )
    assert (stored.method_, hidden.method_) == ("hutchinson", "krylov")
    assert hidden.n_matvecs_ < stored.n_matvecs_
    for fitted in (stored, hidden):
        assert abs(fitted.trace_ - exact) < 4 * fitted.stderr_


@pytest.mark.parametrize("vectors", [170, 150, 80])
def test_less_memory_gives_a_smaller_basis_and_not_none(rng, vectors):
    X = rng.normal(size=(5000, 3))
    with config_context(working_memory=vectors * X[:, 0].nbytes / 2**20):
        fitted = fit(aslinearoperator(X) @ aslinearoperator(X.T))
    assert fitted.trace_ == pytest.approx(np.sum(X**2))
    assert fitted.n_matvecs_ <= 40


def test_the_diagonal_of_a_function_stays_within_working_memory(traced):
    n, megabytes = 20_000, 6
    A = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(n, n), format="csr")
    estimator = HutchinsonTrace(1000, function="inverse", diagonal=True, random_state=0)
    with config_context(working_memory=megabytes):
        estimator.fit(A)  # compiles
        with traced() as memory:
            estimator.fit(A)
    assert memory.peak < megabytes * 2**20
    errors = estimator.diagonal_ - 1 / np.sqrt(2.1**2 - 4)  # as in an endless chain
    reported = np.mean(estimator.diagonal_stderr_**2)
    assert np.mean(errors**2) == pytest.approx(reported, rel=0.2)


def test_a_shortcuts_error_widens_the_interval_beside_unseen_eigenvalues():
    errors = ErrorBudget(sampling=1.0, quadrature=0.1, unseen=2.0, shortcut=0.5)
    estimate = TraceEstimate(np.array([10.0]), errors, sampling_stderr=0.5)
    np.testing.assert_array_equal(estimate.interval, [[6.5], [13.5]])
