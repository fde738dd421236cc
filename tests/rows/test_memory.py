"""How often the entries of a matrix are made, and how many are kept."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import config_context

from skl1proj._rows import matrix, memory
from skl1proj._rows.matrix import RandomMatrix

WIDE = np.random.default_rng(0).random((3, 1024))  # a matrix of width 128 has 1 MiB


@pytest.fixture
def made(monkeypatch):
    """``made(seed, X)`` projects X, and gives the share of the matrix that was made."""
    monkeypatch.setattr(memory, "_kept", {})
    monkeypatch.setattr(memory, "_FIRST_USE_BYTES", 0)
    rows, counts = RandomMatrix.rows, []

    def counting(self, features, dtype):
        counts.append(len(features))
        return rows(self, features, dtype)

    def project(seed, X):
        counts.clear()
        matrix = RandomMatrix(seed, 128)
        expected = X @ rows(matrix, np.arange(X.shape[1]))
        np.testing.assert_allclose(matrix.project(X), expected, 1e-7)
        return sum(counts) / X.shape[1]

    monkeypatch.setattr(RandomMatrix, "rows", counting)
    return project


def kept():
    return sum(map(memory._bytes, memory._kept.values()))


def test_a_large_matrix_is_kept_once_more_calls_are_likely(made):
    assert (made(0, WIDE), kept()) == (1, 0)
    assert [made(0, WIDE), made(0, WIDE), made(0, WIDE[:1])] == [1, 0, 0]
    assert [made(1, WIDE[:1]), made(1, WIDE[:1])] == [1, 0]


def test_a_few_projections_may_take_turns(made):
    assert [made(seed, WIDE[:1]) for seed in [0, 1, 2] * 2] == [1, 1, 1, 0, 0, 0]


def test_past_working_memory_only_the_excess_is_made_again(made, monkeypatch):
    monkeypatch.setattr(matrix, "_BLOCK_BYTES", 2**16)
    with config_context(working_memory=1):
        for seed in range(3):
            assert [made(seed, WIDE[:1]), made(seed, WIDE[:1])] == [1, 1 / 8]
            assert kept() <= 2**20


def test_a_call_makes_each_entry_once_however_many_blocks_it_has(made):
    with config_context(working_memory=0.1):
        assert made(0, WIDE.repeat(50, axis=0)) == 1


@pytest.mark.parametrize(("megabytes", "stored"), [(1024, 2**20), (1, 0)])
def test_sparse_rows_store_a_matrix_that_fits_after_two_uses(made, megabytes, stored):
    X, matrix = sp.csr_array(WIDE), RandomMatrix(0, 125, "gaussian")
    center = np.array([5]), np.array([0.5])
    with config_context(working_memory=megabytes):
        first = matrix.project(X, center)
        matrix.project(X)
        assert kept() == 0
        for _ in range(2):
            np.testing.assert_array_equal(matrix.project(X, center, n_jobs=2), first)
            assert kept() == stored
