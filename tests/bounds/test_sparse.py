"""The rules for sparse matrices, against simulations in NumPy alone."""

import numpy as np
import pytest
from scipy import stats

from skl1proj import bounds
from skl1proj.bounds._sparse import least_cauchy_density, one_hot_tail
from skl1proj.metrics import paired_l1_estimates

SIGNS = {"distribution": "sparse_sign"}


def one_hot_ratios(rng, lengths, trials=100_000):
    """Squared distances of two one-hot rows after projection, over the true 2."""
    places = rng.integers(0, lengths, (2, trials, len(lengths)))
    signs = rng.choice([-1, 1], places.shape)
    apart = np.where(places[0] == places[1], (signs[0] - signs[1]) ** 2, 2)
    return apart.mean(axis=1) / 2


def test_the_law_of_one_hot_rows_matches_simulation(rng):
    ratios = one_hot_ratios(rng, [8, 9, 8, 9])  # k = 34 has 4 blocks
    for error in (0.1, 0.25, 0.3, 0.7):
        count = int((ratios - 1 >= error).sum())
        chance = one_hot_tail(34, error)
        assert stats.binomtest(count, len(ratios), chance).pvalue > 1e-3
    low, high = bounds.jl_interval(ratios, 34, delta=0.002, **SIGNS)
    assert np.mean((low > 1) | (high < 1)) <= 0.002


@pytest.mark.parametrize("eps", [0.05, 0.1, 0.2, 0.3, 0.5])
def test_sparse_signs_take_the_gaussian_size_at_the_default_promise(eps):
    assert bounds.jl_min_dim(eps=eps, **SIGNS) == bounds.jl_min_dim(eps=eps)


def test_a_promise_for_every_pair_takes_the_size_that_one_hot_rows_need():
    budget = 0.05 / (10_000 * 9_999 / 2)
    gaussian = bounds.jl_min_dim(10_000, eps=0.2, eta=0)
    size = bounds.jl_min_dim(10_000, eps=0.2, eta=0, **SIGNS)
    assert 2 * one_hot_tail(size, 0.2) <= budget < 2 * one_hot_tail(gaussian, 0.2)
    assert gaussian < size < 2 * gaussian


@pytest.mark.parametrize("eps", [0.2, 0.5])
def test_the_least_cauchy_density_misses_no_more_than_the_dense_matrix(eps, rng):
    k, trials = bounds.l1_min_dim(eps=eps, eta=0.1, delta=0.1), 4_000
    spread = 2_000  # as many equal values, which are the worst case

    def pvalue(density):
        # A component sees a binomial count of them, and its scale follows that count.
        scales = rng.binomial(spread, density, (trials, k)) / (spread * density)
        sketches = scales * rng.standard_cauchy(scales.shape)
        errors = paired_l1_estimates(sketches, np.zeros_like(sketches)) - 1
        dense = bounds.l1_tail_probability(k, eps)
        return stats.binomtest(sum(abs(errors) > eps), trials, dense, "greater").pvalue

    density = least_cauchy_density(spread, eps)
    assert pvalue(density) > 1e-3
    assert pvalue(density / 10) < 1e-3
