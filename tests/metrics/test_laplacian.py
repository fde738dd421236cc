import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.metrics import pairwise
from sklearn.svm import SVC

from skl1proj.metrics import laplacian_kernel


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint8, np.int64])
@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 13, 5), (301, 67, 131)])
def test_the_kernel_is_the_exponential_of_scipys_distances(rng, form, dtype, shape):
    n, m, d = shape
    X, Y = (rng.integers(0, 256, (k, d)).astype(dtype) for k in (n, m))
    gamma = 0.02 / d
    found = laplacian_kernel(form(X), form(Y), gamma=gamma, n_jobs=2)
    assert found.dtype == (np.float32 if dtype is np.float32 else np.float64)
    expected = np.exp(-gamma * cdist(X, Y, "cityblock"))
    np.testing.assert_allclose(found, expected, rtol=4 * np.finfo(found.dtype).eps)


def test_the_defaults_are_scikit_learns(rng):
    X = rng.normal(size=(40, 9))
    K = laplacian_kernel(X)
    np.testing.assert_allclose(K, pairwise.laplacian_kernel(X), rtol=1e-14)
    np.testing.assert_array_equal(K, K.T)
    np.testing.assert_array_equal(K.diagonal(), 1)


def test_the_exponential_is_right_to_the_last_digit_over_its_whole_range(rng):
    d = np.concatenate([rng.uniform(0, 708, 5000), np.geomspace(1e-300, 708, 5000)])
    found = laplacian_kernel(d[:, None], [[0.0]], gamma=1)[:, 0]
    np.testing.assert_allclose(found, np.exp(-d), rtol=2 * np.finfo(float).eps)
    far = np.array([[709.0], [1e5], [1e18], [1e300]])
    np.testing.assert_array_equal(laplacian_kernel(far, [[0.0]], gamma=1e5), 0)


def test_it_feeds_a_precomputed_support_vector_machine():
    X, y = load_digits(return_X_y=True)
    X, Q, y = X[:300], X[300:400], y[:300]
    ours, theirs = (
        SVC(kernel="precomputed")
        .fit(kernel(X, gamma=0.005), y)
        .predict(kernel(Q, X, gamma=0.005))
        for kernel in (laplacian_kernel, pairwise.laplacian_kernel)
    )
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("gamma", [-1, np.nan, np.inf, "scale", [1]])
def test_a_bad_gamma_is_named(gamma):
    with pytest.raises((ValueError, TypeError), match="gamma must be"):
        laplacian_kernel([[0.0]], gamma=gamma)
