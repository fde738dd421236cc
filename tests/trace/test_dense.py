"""Dense matrices: their products, and the factorisation for one log-determinant."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.sparse.linalg import aslinearoperator
from sklearn import config_context
from sklearn.metrics.pairwise import rbf_kernel

from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._operators.inputs import as_operator

pytestmark = pytest.mark.filterwarnings("error")

N = 1031  # too large for the cache, and no multiple of anything


def fit(A, **params):
    return HutchinsonTrace(random_state=0, **params).fit(A)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_are_in_double_precision_at_any_width(rng, dtype):
    A = rng.normal(size=(N, N)).astype(dtype)
    for width in (1, 8, 11, 32, 33):
        V = rng.normal(size=(N, width))
        one, three = (as_operator(A, None, n_jobs)(V) for n_jobs in (1, 3))
        assert_allclose(one, A.astype(float) @ V, rtol=0, atol=1e-11)
        assert_array_equal(one, three)


@pytest.mark.parametrize("order", "CF")
def test_a_kernel_too_large_to_factorise_is_deflated(rng, order):
    K = np.array(rbf_kernel(rng.normal(size=(N, 2)), gamma=0.5), order=order)
    with config_context(working_memory=8):
        fitted = fit(K, function="log", shift=1e-3)
    assert (fitted.method_, fitted.converged_) == ("krylov", True)
    low, high = fitted.interval_
    assert low < np.linalg.slogdet(K + 1e-3 * np.eye(N))[1] < high


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
@pytest.mark.parametrize("group", [stats.ortho_group, stats.unitary_group])
@pytest.mark.parametrize("least", [1e-3, 1e-13])
def test_a_log_determinant_is_exact_up_to_the_edge_of_singular(least, group, scale):
    U, d = group.rvs(40, random_state=0), np.append(least, np.linspace(1, 2, 39))
    A = (U * (d - 0.5) * scale) @ U.conj().T
    before = A.copy()
    for form in (np.asarray, np.asfortranarray, aslinearoperator):
        fitted = fit(form(A), function="log", shift=0.5 * scale)
        assert (fitted.method_, fitted.n_matvecs_ <= 41) == ("exact", True)
        # The least eigenvalue is known to about 1e-15.
        assert abs(fitted.trace_ - np.log(d * scale).sum()) < 1e-9 + 1e-14 / least
    assert_array_equal(A, before)


def test_a_singular_matrix_is_refused_even_if_rounding_lets_it_be_factorised():
    U = stats.ortho_group.rvs(200, random_state=0)
    A = (U * np.append(1e-15, np.ones(199))) @ U.T
    assert np.linalg.cholesky(A).diagonal().min() > 1e-8
    with pytest.raises(ValueError, match="singular"):
        fit(A, function="log")


def test_one_asymmetric_entry_is_found_in_any_corner():
    for place in [(0, 499), (499, 1), (250, 251), (498, 499)]:
        A = np.eye(500)
        A[place] = 0.01
        with pytest.raises(ValueError, match="must be symmetric"):
            fit(A, function="log")
