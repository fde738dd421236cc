import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.interpolate import PPoly
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.neighbors import KernelDensity

from skl1proj.densities import (
    from_mixture,
    from_samples,
    monte_carlo_distances,
    pairwise_density_distances,
)


def between_normals(gaps):
    return 4 * stats.norm.cdf(np.abs(gaps) / 2) - 2


@pytest.mark.filterwarnings("error")
def test_multivariate_mixtures_match_the_closed_form(rng):
    x = rng.normal(size=(200, 3))
    shifts = rng.normal(size=(4, 3))
    frames = [pd.DataFrame(x + shift, columns=list("abc")) for shift in shifts]
    models = [GaussianMixture(random_state=0).fit(frame) for frame in frames]
    white = shifts @ models[0].precisions_cholesky_[0]
    expected = between_normals(np.linalg.norm(white[:, None] - white, axis=2))
    estimates = monte_carlo_distances(models, eps=0.02, delta=1e-3, random_state=0)
    assert_allclose(estimates, expected, atol=0.02)
    assert_array_equal(estimates, estimates.T)
    assert_array_equal(np.diag(estimates), 0)


def test_models_of_different_libraries_match_the_exact_distances(rng):
    x = rng.normal(size=(8, 1))
    histogram = np.histogram(x, 3)
    convertible = [
        GaussianMixture(2, random_state=0).fit(x),
        BayesianGaussianMixture(n_components=2, random_state=0).fit(x),
        stats.gaussian_kde(x[:, 0] + 1),
    ]
    direct = [histogram, stats.rv_histogram(histogram), from_samples(x, bandwidth=0.5)]
    models = [KernelDensity(kernel="tophat").fit(x), stats.uniform()]
    twins = [from_samples(x, kernel="tophat", bandwidth=1), ([1], [0, 1])]
    twins += [from_mixture(model, tol=1e-5) for model in convertible]
    estimates = monte_carlo_distances(
        models + convertible + direct, eps=0.03, delta=1e-3, random_state=0
    )
    assert_allclose(estimates, pairwise_density_distances(twins + direct), atol=0.03)


def test_errors_have_the_spread_that_the_sample_size_implies():
    models, d = [stats.norm(0), stats.norm(0.5)], between_normals(0.5)
    runs = [monte_carlo_distances(models, eps=0.1, random_state=s) for s in range(200)]
    errors = np.array(runs)[:, 0, 1] - d
    spread = np.sqrt(2 * (1 - d * d / 4) / (4 * np.log(2 / 0.05) / 0.1**2))
    assert np.mean(abs(errors) > 0.1) <= 0.05
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(spread, rel=4 / np.sqrt(400))


def test_a_seed_fixes_the_result_and_touches_no_other_state(rng):
    x = rng.normal(size=(50, 2))
    mixture = GaussianMixture(2).fit(x)
    models = [mixture, KernelDensity().fit(x), stats.gaussian_kde(x.T)]
    before = np.random.get_state()  # noqa: NPY002
    first = monte_carlo_distances(models, eps=0.2, random_state=1)
    again = monte_carlo_distances(models, eps=0.2, random_state=1, n_jobs=2)
    assert_array_equal(first, again)
    assert (first != monte_carlo_distances(models, eps=0.2, random_state=2)).any()
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert mixture.random_state is None


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (np.ones(3), TypeError, "sample or rvs"),
        (GaussianMixture(), ValueError, "not fitted"),
        (KernelDensity(kernel="linear").fit([[0]]), ValueError, "cannot be sampled"),
        (stats.multivariate_normal([0, 0]), ValueError, "2 dimensions"),
        (PPoly([[2.0]], [0, 1]), ValueError, "integrates to 2"),
        (PPoly([[2.0, -1.0]], [0, 1, 2]), ValueError, "non-negative"),
        (stats.norm(np.nan), ValueError, "NaN"),
    ],
)
def test_a_bad_model_is_named(model, error, message):
    with pytest.raises(error, match=f"Item 1 of models.*{message}"):
        monte_carlo_distances([stats.norm(), model], random_state=0)


def test_too_many_samples_are_refused():
    with pytest.raises(ValueError, match="limit of 1,073,741,824 samples"):
        monte_carlo_distances([stats.norm()] * 2, eps=1e-6)


@pytest.mark.filterwarnings("error")
def test_samples_that_round_to_a_pole_warn():
    monte_carlo_distances([stats.gamma(0.5), stats.gamma(0.2)], random_state=0)
    with pytest.warns(RuntimeWarning, match="Item 1 of models has an infinite density"):
        monte_carlo_distances([stats.gamma(0.002), stats.gamma(0.001)], random_state=0)
