import numpy as np
import pytest
from scipy import integrate, optimize, stats

from skl1proj.metrics import paired_l1_estimates, pairwise_l1_estimates

METHODS = [
    "geometric_mean",
    "median",
    "mle",
    "xi",
    "fractional_moment",
    "interquartile",
]
TOLERANCE = {np.float32: 1e-5, np.float64: 1e-12}


def median_moment(k, power):
    """E median|x|**power for odd k, from the beta law of an order statistic."""
    order = stats.beta((k + 1) / 2, (k + 1) / 2)
    return integrate.quad(
        lambda u: np.tan(np.pi * u / 2) ** power * order.pdf(u), 0, 1
    )[0]


def likelihood_root(gaps):
    """Solve Li's equation (24), as a sum of tanh that cancels only in whole ones."""

    def score(log_d):
        z = np.log(gaps) - log_d
        return np.sign(z).sum() - (2 * np.sign(z) / (1 + np.exp(2 * np.abs(z)))).sum()

    ends = np.log([gaps.min(), gaps.max()]) + np.array([-1, 1])
    return np.exp(optimize.brentq(score, *ends, xtol=1e-15))


def plain(method, u, v):
    """Each formula in float64, for odd k."""
    k, gaps = len(u), np.abs(u.astype(float) - v.astype(float))
    if method == "xi":
        m = np.expm1(np.mean(np.log1p(np.sqrt(gaps)) + np.log1p(gaps) / 2))
        return (2 * m / (1 + np.sqrt(1 + 2 * m))) ** 2 / 2
    gaps = gaps[gaps > 0]
    if len(gaps) == 0:
        return 0.0
    if method == "geometric_mean":
        return np.cos(np.pi / (2 * k)) ** k * stats.gmean(gaps)
    if method == "median":
        return np.median(gaps) / median_moment(k, 1)
    if method == "mle":
        return likelihood_root(gaps) * (1 - 1 / k)
    if method == "fractional_moment":
        return (np.mean(gaps**0.25) * np.cos(np.pi / 8)) ** 4
    return stats.iqr(gaps) / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("scale", [1e-20, 1e-6, 1.0, 1e6, 1e20, "mixed"])
def test_kernels_agree_with_the_plain_formulas(method, dtype, scale, rng):
    shape = 19, 67
    scale = 10 ** rng.uniform(-20, 20, shape) if scale == "mixed" else scale
    A = (scale * rng.standard_cauchy(shape)).astype(dtype)
    A[1], A[2], A[3, :20], A[4, ::2] = A[0], 0, A[0, :20], 0
    found = pairwise_l1_estimates(A[:5], A, method=method)
    expected = [[plain(method, u, v) for v in A] for u in A[:5]]
    assert found.dtype == dtype
    np.testing.assert_allclose(found, expected, rtol=TOLERANCE[dtype])


@pytest.mark.parametrize("method", METHODS)
def test_paired_estimates_are_the_diagonal_of_the_pairwise_ones(method, rng):
    A, B = rng.standard_cauchy((2, 700, 130))
    expected = np.diag(pairwise_l1_estimates(A, B, method=method, n_jobs=2))
    np.testing.assert_allclose(paired_l1_estimates(A, B, method=method), expected)


def simulate(method, k, rng, d=1.0, trials=40_000):
    A = d * rng.standard_cauchy((trials, k))
    return paired_l1_estimates(A, np.zeros_like(A), method=method) / d


def assert_mean(values, expected, slack=0.0):
    """Allow 4 standard errors, and `slack` for the terms that a formula omits."""
    assert abs(values.mean() - expected) < 4 * stats.sem(values) + slack


@pytest.mark.parametrize("k", [10, 11, 50, 51])
def test_geometric_mean_is_unbiased_with_the_variance_of_the_paper(k, rng):
    estimates = simulate("geometric_mean", k, rng)
    assert_mean(estimates, 1)
    variance = np.cos(np.pi / (2 * k)) ** (2 * k) / np.cos(np.pi / k) ** k - 1
    assert_mean((estimates - 1) ** 2, variance)


@pytest.mark.parametrize("k", [10, 11, 50, 51])
def test_median_is_unbiased_with_the_variance_of_its_order_statistics(k, rng):
    estimates = simulate("median", k, rng)
    assert_mean(estimates, 1)
    if k % 2:
        variance = median_moment(k, 2) / median_moment(k, 1) ** 2 - 1
    else:
        plain_medians = np.median(np.abs(rng.standard_cauchy((400_000, k))), axis=1)
        variance = stats.variation(plain_medians) ** 2
    assert_mean((estimates - 1) ** 2, variance)


@pytest.mark.parametrize("k", [30, 31])
def test_mle_has_the_bias_and_the_variance_of_the_paper(k, rng):
    estimates = simulate("mle", k, rng)
    assert_mean(estimates, 1, slack=1 / k**2)
    assert_mean((estimates - 1) ** 2, 2 / k + 3 / k**2, slack=10 / k**3)


@pytest.mark.parametrize("k", [200, 201])
@pytest.mark.parametrize(
    ("method", "d", "variance"),
    [
        ("interquartile", 1, np.pi**2 / 2),  # by the joint law of two quantiles
        ("fractional_moment", 1, 16 * np.sin(np.pi / 8) ** 2 / np.cos(np.pi / 4)),
        ("xi", 1, 2.84),
        ("xi", 100, 2.41),
    ],
)
def test_other_estimates_have_their_asymptotic_variance(method, d, variance, k, rng):
    estimates = simulate(method, k, rng, d, 20_000)
    assert_mean(estimates, 1, slack=2 / k)
    assert_mean(k * (estimates - 1) ** 2, variance, slack=10 * variance / k)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_ties_do_not_collapse_an_estimate(method, rng):
    A = (100 * rng.standard_cauchy((2, 256))).astype(np.float32)
    clean = pairwise_l1_estimates(A, method=method)[0, 1]
    A[1, :5] = A[0, :5]
    tied = pairwise_l1_estimates(A, method=method)
    assert tied[0, 1] == pytest.approx(clean, rel=0.15)
    assert tied[0, 0] == tied[1, 1] == 0


def test_float32_differences_may_exceed_the_type(rng):
    A = np.full((2, 9), 1e30, np.float32) * np.float32([[1], [-1]])
    A[:, 0] = 3e38, -3e38
    found = pairwise_l1_estimates(A)[0, 1]
    assert found == pytest.approx(plain("geometric_mean", *A), rel=1e-5)


@pytest.mark.parametrize(
    ("A", "B", "options", "message"),
    [
        ([[1, np.nan]], None, {}, "NaN"),
        ([[1, 2]], [[1, np.inf]], {}, "infinity"),
        (np.empty((0, 2)), None, {}, "0 sample"),
        ([[1, 2]], [[1, 2, 3]], {}, "same width"),
        ([[1]], None, {}, "at least 2 components"),
        ([[1, 2]], None, {"method": "median"}, "at least 3 components"),
        ([[1, 2]], None, {"method": "mean"}, "method must be one of"),
        ([[1e308, 0], [-1e308, 1]], None, {}, "overflow"),
    ],
)
@pytest.mark.parametrize("function", [pairwise_l1_estimates, paired_l1_estimates])
def test_bad_input_is_refused(function, A, B, options, message):
    with pytest.raises(ValueError, match=message):
        function(A, A if B is None else B, **options)


def test_paired_estimates_need_equally_many_rows():
    with pytest.raises(ValueError, match="as many rows"):
        paired_l1_estimates(np.ones((2, 4)), np.ones((3, 4)))
