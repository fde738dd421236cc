from functools import cache

import numpy as np
import pytest
from scipy import stats

from skl1proj.bounds import l1_interval, l1_min_dim, l1_tail_probability
from skl1proj.bounds._bias import MIN_COMPONENTS, median_bias
from skl1proj.bounds._xi import mu_inverse, xi

TRIALS = 40_000
LAWS = [
    ("geometric_mean", "exact"),
    ("geometric_mean", "moment"),
    ("geometric_mean", "exponential"),
    ("median", "exact"),
    ("mle", "inverse_gaussian"),
    ("mle", "gamma"),
    ("mle", "chernoff"),
    ("mle", "gamma_chernoff"),
    ("xi", "chernoff"),
]


@cache
def ratios(method, k, d=10.0):
    """Simulated values of estimate / d."""
    x = np.abs(np.random.default_rng(k).standard_cauchy((TRIALS, k)))
    if method == "median":
        return np.median(x, axis=1) / median_bias(k)
    if method == "xi":
        return mu_inverse(xi(d * x).mean(axis=1)) / d
    estimate = np.exp(np.log(x).mean(axis=1))
    if method == "geometric_mean":
        return estimate * np.cos(np.pi / (2 * k)) ** k
    for _ in range(8):  # Fisher scoring on Li (24)
        estimate *= np.exp(2 - 4 * np.mean(1 / (1 + (x / estimate[:, None]) ** 2), 1))
    return estimate * (1 - 1 / k)


def p_value(failed, probability, alternative="two-sided"):
    return stats.binomtest(int(failed.sum()), TRIALS, probability, alternative).pvalue


@pytest.mark.parametrize(
    ("n", "eps", "sizes"),
    [
        (10_000, 0.1, [18_847, 11_245, 9_761, 7_903, 2_283]),
        (10_000, 0.2, [5_140, 3_070, 2_663, 2_149, 591]),
        (1_000, 0.3, [1_943, 1_152, 964, 775, 277]),
    ],
)
def test_reference_sizes_are_reproduced(n, eps, sizes):
    assert sizes == [
        l1_min_dim(n, eps=eps, eta=0, bound="exponential"),
        l1_min_dim(n, eps=eps, eta=0, bound="moment"),
        l1_min_dim(n, eps=eps, eta=0),
        l1_min_dim(n, eps=eps, eta=0, method="mle"),
        l1_min_dim(n, eps=eps),
    ]


@pytest.mark.parametrize("method", ["geometric_mean", "median"])
@pytest.mark.parametrize("k", [3, 4, 11, 50, 101])
@pytest.mark.parametrize("eps", [0.1, 0.4, 0.9])
def test_exact_laws_match_simulation(method, k, eps):
    failed = np.abs(ratios(method, k) - 1) > eps
    assert p_value(failed, l1_tail_probability(k, eps, method=method)) > 1e-4


@pytest.mark.parametrize("eps", [0.1, 0.3, 0.5])
def test_inverse_gaussian_is_close_to_the_simulated_mle(eps):
    failed = np.abs(ratios("mle", 50) - 1) > eps
    assert p_value(failed, l1_tail_probability(50, eps, method="mle")) > 1e-4


@pytest.mark.parametrize("k", [11, 50, 101])
@pytest.mark.parametrize("eps", [0.2, 0.5, 0.7])
@pytest.mark.parametrize("bound", ["chernoff", "gamma_chernoff"])
def test_chernoff_bounds_of_the_mle_lie_above_simulation_but_not_far(k, eps, bound):
    failed = np.abs(ratios("mle", k) - 1) > eps
    probability = l1_tail_probability(k, eps, method="mle", bound=bound)
    assert failed.mean() <= probability
    assert p_value(failed, probability / 15, "less") > 1e-4


@pytest.mark.parametrize("k", [11, 50, 101])
@pytest.mark.parametrize("eps", [0.2, 0.5, 0.9])
def test_proved_bounds_lie_above_simulation(k, eps):
    observed = np.mean(np.abs(ratios("geometric_mean", k) - 1) > eps)
    for bound in ("moment", "exponential"):
        assert observed <= l1_tail_probability(k, eps, bound=bound)
    for distance in (1e-3, 0.5, 10.0):
        worst = max(
            np.mean(np.abs(ratios("xi", k, d) - 1) > eps) for d in (distance, 1e6)
        )
        for bound in ("chernoff", "theorem"):
            assert worst <= l1_tail_probability(
                k, eps, method="xi", bound=bound, distance=distance
            )


@pytest.mark.parametrize(
    ("method", "k"), [("geometric_mean", 2), ("median", 3), ("median", 4), ("mle", 50)]
)
@pytest.mark.parametrize("delta", [0.01, 0.9])
def test_interval_misses_half_of_delta_on_each_side(method, k, delta):
    low, high = l1_interval(7 * ratios(method, k), k, delta=delta, method=method)
    assert p_value(low > 7, delta / 2) > 1e-4
    assert p_value(high < 7, delta / 2) > 1e-4


@pytest.mark.parametrize(
    ("method", "bound", "k"),
    [
        ("geometric_mean", "moment", 3),
        ("geometric_mean", "exponential", 101),
        ("xi", "chernoff", 1),
        ("xi", "chernoff", 101),
    ],
)
def test_interval_from_a_bound_is_conservative(method, bound, k):
    low, high = l1_interval(ratios(method, k), k, method=method, bound=bound)
    assert 0 < np.mean((low > 1) | (high < 1)) < 0.05


@pytest.mark.parametrize(("method", "bound"), LAWS)
@pytest.mark.parametrize("eps", [0.4, 0.7, 0.99])
@pytest.mark.parametrize("delta", [0.01, 0.1, 0.2, 0.3, 0.6, 0.95])
def test_size_is_the_first_that_a_linear_search_finds(method, bound, eps, delta):
    k = MIN_COMPONENTS[method]
    while l1_tail_probability(k, eps, method=method, bound=bound) > delta:
        k += 1
    size = l1_min_dim(2, eps=eps, eta=0, delta=delta, method=method, bound=bound)
    assert type(size) is int
    assert size == k


@pytest.mark.parametrize(("method", "bound"), LAWS)
def test_a_refusal_names_an_eps_that_just_works(method, bound):
    with pytest.raises(ValueError, match="limit of 1,048,576 components") as error:
        l1_min_dim(eps=1e-6, method=method, bound=bound)
    eps = float(str(error.value).rpartition("eps=")[2].split()[0])
    assert 0.8 * 2**20 < l1_min_dim(eps=eps, method=method, bound=bound) <= 2**20


def test_only_the_theorem_offers_sizes_past_the_limit():
    assert l1_min_dim(eps=0.01, method="xi", bound="theorem") > 2**20


def test_a_distance_too_small_for_any_eps_is_named():
    with pytest.raises(ValueError, match="Raise distance"):
        l1_min_dim(eps=0.2, method="xi", distance=1e-30)


@pytest.mark.parametrize("method", ["fractional_moment", "interquartile"])
def test_methods_without_a_law_say_what_to_pass(method):
    with pytest.raises(ValueError, match="integer n_components, or 'certified'"):
        l1_min_dim(eps=0.2, method=method)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mean"}, "method must be"),
        ({"method": ["xi"]}, "method must be"),
        ({"method": "median", "bound": "moment"}, "bound for method='median'"),
        ({"method": "median", "n_components": 2}, "n_components must be .* from 3"),
        ({"n_components": 2**20 + 1}, "n_components must be"),
        ({"n_components": 50.0}, "n_components must be"),
        ({"eps": 1}, "eps must be"),
        ({"eps": np.nan}, "eps must be"),
        ({"distance": 0}, "distance must be"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        l1_tail_probability(**{"n_components": 50, "eps": 0.2, **settings})
