import math

import numpy as np
import pytest
from scipy.integrate import quad

from skl1proj.bounds import l1_tail_probability
from skl1proj.bounds._geometric_mean import exact_tail, moment_tail


def density_of_log_sum(x, k):
    """The closed form of the density of a sum of an even number k of ln|Cauchy|."""
    log_sinh = x + math.log1p(-math.exp(-2 * x)) - math.log(2)
    factors = sum(
        math.log(x**2 / math.pi**2 + j**2) for j in range(1, k // 2)
    )  # |Gamma(k/2 + ix/pi)|**2 by its recurrence
    constant = (k - 1) * math.log(2) - math.lgamma(k) - 2 * math.log(math.pi)
    return math.exp(constant + math.log(x) - log_sinh + factors)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("k", "factor"),
    [(2, 3), (2, 1e30), (4, 2), (50, 1.3), (50, 30), (2664, 1.2), (2664, 2)],
)
def test_exact_tail_matches_the_closed_form_density_far_out(k, factor, side):
    ratio = factor**side
    start = side * k * (math.log(ratio) - k * math.log(math.cos(math.pi / (2 * k))))
    stop = start + 60 + 15 * math.sqrt(k)
    expected, _ = quad(density_of_log_sum, start, stop, args=(k,), epsabs=0)
    assert exact_tail(k, ratio, side) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("ratio", [0.01, 0.9, 1.0, 2.0, 1e6])
def test_exact_tail_matches_the_closed_form_density_at_an_odd_size(ratio):
    start = 3 * math.log(ratio / math.cos(math.pi / 6) ** 3)
    expected, _ = quad(
        lambda x: (1 + 4 * x**2 / np.pi**2) / (2 * np.pi * np.cosh(x)),
        start,
        start + 80,
        epsabs=0,
    )
    assert exact_tail(3, ratio, 1) == pytest.approx(expected, rel=1e-9, abs=0)
    assert exact_tail(3, ratio, -1) == pytest.approx(1 - expected, abs=1e-9)


@pytest.mark.parametrize(("k", "eps"), [(20, 0.5), (300, 0.2)])
def test_moment_bound_is_the_least_markov_bound(k, eps):
    t = np.linspace(0, k, 200_000, endpoint=False)
    correction = np.cos(np.pi / (2 * k)) ** k
    for side in (1, -1):
        ratio = 1 + side * eps
        logs = side * t * np.log(correction / ratio) - k * np.log(
            np.cos(np.pi * t / 2 / k)
        )
        assert moment_tail(k, ratio, side) == pytest.approx(np.exp(logs.min()))


@pytest.mark.parametrize("k", [2, 3, 10, 33, 100, 5000, 2**20])
@pytest.mark.parametrize("eps", [1e-4, 0.01, 0.2, 0.7, 0.999])
def test_each_bound_lies_above_the_tighter_one(k, eps):
    exact, moment, exponential = (
        l1_tail_probability(k, eps, bound=bound)
        for bound in ("exact", "moment", "exponential")
    )
    assert 0 <= exact <= moment <= exponential <= 1
