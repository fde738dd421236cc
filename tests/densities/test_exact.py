from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.interpolate import PPoly

from skl1proj.densities import _exact, pairwise_density_distances


def by_quadrature(f, g, norm):
    def gap(x):
        return np.nan_to_num(f(x, extrapolate=False)) - np.nan_to_num(g(x, 0, False))

    edges = np.union1d(f.x, g.x)
    grid = np.linspace(edges[:-1], edges[1:], 12).ravel()
    parts = pairwise(np.unique(grid))
    total = sum(quad(lambda x: abs(gap(x)) ** norm, *part)[0] for part in parts)
    return total ** (1 / norm)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("degrees", [(0, 0), (0, 1), (1, 1), (2, 1), (3, 3), (2, 7)])
def test_distances_match_quadrature(make, degrees, norm):
    A, B = make(2, degrees[0], pieces=3), make(1, degrees[1], 0.2, 1.2, pieces=3)
    expected = [[by_quadrature(f, g, norm) for g in B] for f in A]
    assert_allclose(pairwise_density_distances(A, B, norm=norm), expected, rtol=1e-7)


@pytest.mark.parametrize("degree", range(1, 8))
def test_every_sign_change_is_found(degree):
    # Chebyshev's U_n has n roots in (-1, 1), and its absolute value integrates to 2.
    U = np.polynomial.Chebyshev.basis(degree + 1, [0, 2]).deriv() / (degree + 1)
    f = PPoly(U.convert(kind=np.polynomial.Polynomial).coef[::-1, None], [0, 2])
    zero = PPoly([[0.0]], [0, 1])
    assert_allclose(pairwise_density_distances([f], [zero]), 2, rtol=1e-11)


@pytest.mark.parametrize("degree", [1, 3])
def test_blocks_threads_and_symmetry_do_not_change_the_result(
    make, monkeypatch, degree
):
    X = make(23, degree)
    full = pairwise_density_distances(X, list(X))
    assert_array_equal(np.diag(full), 0)
    assert_array_equal(pairwise_density_distances(X), full)
    monkeypatch.setattr(_exact, "_TASK_PIECES", 100)
    assert_array_equal(pairwise_density_distances(X, n_jobs=2), full)


@pytest.mark.parametrize("degree", range(4))
def test_shifting_or_scaling_the_support_changes_nothing(make, degree):
    X = [PPoly(f.c, np.round(f.x * 2**20) / 2**20) for f in make(5, degree)]
    powers = np.arange(degree + 1, 0, -1)[:, None]
    expected = pairwise_density_distances(X)
    shifted = [PPoly(f.c, f.x + 1e9) for f in X]
    scaled = [PPoly(f.c * 1e9**powers, f.x * 1e-9) for f in X]
    assert_allclose(pairwise_density_distances(shifted), expected, rtol=1e-12)
    assert_allclose(pairwise_density_distances(scaled), expected, rtol=1e-10)


def test_disjoint_densities_are_at_distance_two(make):
    distances = pairwise_density_distances(make(2, 2), make(3, 1, 1e6, 2e6))
    assert_allclose(distances, np.full((2, 3), 2.0))


def test_too_large_a_result_is_refused_before_the_items_are_read():
    with pytest.raises(ValueError, match="over the limit of 64 GiB"):
        pairwise_density_distances([None] * 100_000)
