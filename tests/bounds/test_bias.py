import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from skl1proj.bounds._bias import geometric_mean_bias, median_bias, mle_bias


@pytest.mark.parametrize("k", [2, 3, 50])
def test_geometric_mean_bias_is_a_product_of_fractional_moments(k):
    moment, _ = quad(lambda t: np.exp(t / k) / (np.pi * np.cosh(t)), -90, 90, limit=200)
    assert geometric_mean_bias(k) == pytest.approx(moment**k, rel=1e-9)


@pytest.mark.parametrize("k", [3, 4, 5, 6, 11, 20, 51, 256])
def test_median_bias_is_the_mean_of_the_middle_order_statistics(k):
    def mean_of_rank(rank):
        density = stats.beta(rank, k + 1 - rank).pdf
        return quad(lambda t: np.tan(np.pi * t / 2) * density(t), 0, 1, epsabs=0)[0]

    middle = (mean_of_rank((k + 1) // 2) + mean_of_rank(k // 2 + 1)) / 2
    assert median_bias(k) == pytest.approx(middle, rel=1e-13)


@pytest.mark.parametrize("k", [10_001, 2**20 - 1])
def test_median_bias_follows_the_secant_series_at_large_sizes(k):
    v2, v4, v6 = np.cumprod([1 / (k + 2), 3 / (k + 4), 5 / (k + 6)])  # of 2T - 1
    h = np.pi / 2
    series = 1 + h**2 * v2 / 2 + 5 * h**4 * v4 / 24 + 61 * h**6 * v6 / 720
    assert median_bias(k) == pytest.approx(series, rel=1e-13)


def test_mle_bias_matches_the_mean_of_scipys_fit(rng):
    k, trials = 20, 2000
    fits = [stats.cauchy.fit(x, floc=0)[1] for x in rng.standard_cauchy((trials, k))]
    assert np.mean(fits) == pytest.approx(mle_bias(k), abs=3 * stats.sem(fits))
    assert abs(np.mean(fits) - 1) > 3 * stats.sem(fits)
