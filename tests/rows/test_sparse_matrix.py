"""The sparse matrix's entries, and both matrices' products against NumPy's."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from sklearn import config_context

from skl1proj._rows.matrix import RandomMatrix
from skl1proj._rows.sparse_matrix import SparseMatrix

LEVEL = 1e-3
LAYOUTS = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "CSR": lambda X: sp.csr_array(X.astype(float)),
}


def assert_product(matrix, X, given, center=None, **options):
    shifted = X.astype(float)
    if center is not None:
        shifted[:, center[0]] -= center[1]
    entries = matrix.rows(np.arange(X.shape[1]))
    found = matrix.project(given, center, **options)
    rounding = 20 * np.finfo(found.dtype).eps * (np.abs(shifted) @ np.abs(entries))
    assert (np.abs(found - shifted @ entries) <= rounding).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["float32", "float64", "uint8", "int16"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 130), (32, 512), (77, 1_101)])
def test_the_product_is_numpys(layout, dtype, shape, rng):
    X = (rng.integers(0, 256, shape) * (rng.random(shape) < 0.7)).astype(dtype)
    center = np.arange(0, shape[1], 3), np.arange(0.5, shape[1], 3)
    for k, s in [(4, 1), (37, 5), (64, 16), (9, 8)]:
        assert_product(SparseMatrix(0, k, s), X, LAYOUTS[layout](X))
        matrix = SparseMatrix(0, k, s, "sign", 0.3)
        assert_product(matrix, X, LAYOUTS[layout](X), center, n_jobs=2)


def test_float64_rows_are_centred_before_they_are_narrowed(rng):
    X, center = 1e12 + rng.random((20, 50)), (np.arange(50), np.full(50, 1e12))
    assert_product(SparseMatrix(0, 16, 2), X, X, center, dtype=np.float32)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_bit_depends_on_the_threads_the_memory_or_the_other_rows(layout, rng):
    X, matrix = LAYOUTS[layout](rng.normal(size=(70, 1_300))), SparseMatrix(0, 40, 6)
    expected = matrix.project(X)
    np.testing.assert_array_equal(matrix.project(X[[33]]), expected[[33]])
    with config_context(working_memory=0.05):
        np.testing.assert_array_equal(matrix.project(X, n_jobs=3), expected)


@pytest.mark.parametrize("matrix", [SparseMatrix(0, 75, 4), RandomMatrix(0, 75)])
@pytest.mark.parametrize("width", [40, 2**40])
@pytest.mark.parametrize("memory", [1024, 0.05])
def test_sparse_rows_of_any_width_and_length(matrix, width, memory, rng):
    X = rng.normal(size=(2_500, 40)) * (rng.random((2_500, 40)) < 0.1)
    X[:300] = X[-1] = X[:, 5] = 0
    narrow, features = sp.csr_array(X), np.arange(40) * (width // 40)
    parts = narrow.data, features[narrow.indices], narrow.indptr
    with config_context(working_memory=memory):
        found = matrix.project(sp.csr_array(parts, (len(X), width)), n_jobs=2)
    np.testing.assert_allclose(found, X @ matrix.rows(features), atol=1e-9)


def test_each_block_has_one_entry_at_a_uniform_place_with_a_fair_sign():
    entries = SparseMatrix(0, 23, 3, "sign").rows(np.arange(20_000))
    blocks = np.split(entries, [7, 15], axis=1)
    outcomes = []
    for block in blocks:
        assert (np.sort(np.abs(block))[:, -2:] == [0, 1]).all()
        outcomes.append(2 * np.abs(block).argmax(axis=1) + (block.sum(axis=1) > 0))
        counts = np.bincount(outcomes[-1], minlength=2 * block.shape[1])
        assert stats.chisquare(counts).pvalue > LEVEL
    for a, b in [outcomes[:2], (outcomes[0][1:], outcomes[0][:-1])]:
        table = stats.contingency.crosstab(a, b).count
        assert stats.chi2_contingency(table).pvalue > LEVEL


def test_cauchy_entries_have_the_length_of_their_block_as_scale():
    entries = SparseMatrix(0, 5, 2).rows(np.arange(20_000))
    for column, length in zip(entries.T, [2, 2, 3, 3, 3], strict=True):
        values = column[column != 0]
        assert stats.kstest(values, stats.cauchy(scale=length).cdf).pvalue > LEVEL
