import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from sklearn import config_context
from sklearn.metrics.pairwise import laplacian_kernel

from skl1proj import HutchinsonTrace
from skl1proj.kernel import laplacian_operator


@pytest.mark.parametrize("n", [1, 7, 256, 257, 611])
@pytest.mark.parametrize("megabytes", [0.001, 1.5, 1024])
def test_products_are_the_matrixs_however_much_of_it_is_kept(rng, n, megabytes):
    X = rng.normal(size=(n, 5))
    with config_context(working_memory=megabytes):
        K = laplacian_operator(X, gamma=0.3)
    dense = laplacian_kernel(X, gamma=0.3)
    for V in (rng.normal(size=n), rng.normal(size=(n, 35)), rng.normal(size=(n, 1))):
        np.testing.assert_allclose(K @ V, dense @ V, atol=1e-12)


@pytest.mark.parametrize(
    "form", [np.uint8, np.float32, sp.csr_array, np.ndarray.tolist]
)
def test_any_rows_and_vectors_are_multiplied_in_float64(rng, form):
    X = rng.integers(0, 256, (300, 20)) * (rng.random((300, 20)) < 0.3)
    K, dense = laplacian_operator(form(X), gamma=1e-3), laplacian_kernel(X, gamma=1e-3)
    V = rng.integers(-3, 4, (300, 2))
    for vectors in (V, np.float32(V), V + 1j * V[::-1]):
        np.testing.assert_allclose(K @ vectors, dense @ vectors, atol=1e-11)
        np.testing.assert_allclose(vectors.T @ K, vectors.T @ dense, atol=1e-11)


def test_threads_and_pickles_give_the_same_bits(rng):
    X, v = rng.normal(size=(900, 3)), rng.normal(size=900)
    K = laplacian_operator(X, n_jobs=2)
    expected = laplacian_operator(X) @ v
    np.testing.assert_array_equal(K @ v, expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(K)) @ v, expected)


def test_it_holds_no_more_than_working_memory_and_a_few_tiles(rng, traced):
    X, v = rng.normal(size=(4000, 3)), rng.normal(size=4000)  # the matrix has 128 MB
    laplacian_operator(X[:9]) @ v[:9]
    with config_context(working_memory=10), traced() as memory:
        laplacian_operator(X) @ v
    assert memory.peak < (10 + 20) * 2**20


def test_it_serves_conjugate_gradients_and_the_trace_estimator(rng):
    X, y = rng.random((400, 2)), rng.normal(size=400)
    K, dense = laplacian_operator(X, gamma=5), laplacian_kernel(X, gamma=5)
    solution, _ = cg(K, y, rtol=1e-10)
    np.testing.assert_allclose(dense @ solution, y, atol=1e-7)
    logdet = HutchinsonTrace(function="log", shift=2, random_state=0).fit(K).trace_
    assert logdet == pytest.approx(np.linalg.slogdet(dense + 2 * np.eye(400))[1], 0.01)
