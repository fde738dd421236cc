import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from skl1proj.bounds import l1_min_dim
from skl1proj.bounds._xi import mu, xi
from skl1proj.bounds._xi_tails import chernoff_rate, chernoff_tail, theorem_tail

RATIOS = [0.001, 0.1, 0.5, 0.8, 0.99, 1.01, 1.2, 1.5, 2.0, 100.0]
DISTANCES = np.logspace(-8, 12, 41)


def side_of(ratio):
    return 1 if ratio > 1 else -1


@pytest.mark.parametrize("ratio", [0.5, 0.9, 1.1, 1.9])
@pytest.mark.parametrize("d", [0.01, 1.0, 1e4])
def test_chernoff_rate_matches_adaptive_quadrature(ratio, d):
    def cumulant(s):
        def integrand(t):
            return np.exp(s * (xi(d * np.exp(t)) - mu(ratio * d))) / np.cosh(t) / np.pi

        return math.log(quad(integrand, -60, 300, points=[0, 20], limit=200)[0])

    limits = (0, 0.9) if ratio > 1 else (-30, 0)
    best = minimize_scalar(cumulant, bounds=limits, method="bounded")
    assert chernoff_rate(ratio, side_of(ratio), d) == pytest.approx(-best.fun, rel=1e-5)


@pytest.mark.parametrize("ratio", RATIOS)
def test_chernoff_bound_is_that_of_the_worst_distance_covered(ratio):
    side = side_of(ratio)
    distances = [*DISTANCES, 1e300]
    rates = np.array([chernoff_rate(ratio, side, d) for d in distances])
    for i, distance in enumerate(distances):
        claimed = -math.log(chernoff_tail(1, ratio, side, distance=distance))
        assert claimed == pytest.approx(rates[i:].min(), rel=1e-7, abs=1e-14)


@pytest.mark.parametrize("ratio", RATIOS)
def test_theorem_lies_above_chernoff_in_every_regime(ratio):
    for distance in DISTANCES:
        arguments = (1000, ratio, side_of(ratio))
        assert theorem_tail(*arguments, distance=distance) > chernoff_tail(
            *arguments, distance=distance
        )


@pytest.mark.parametrize("eps", [0.001, 0.2, 0.5])
def test_tolerance_on_rho_is_tightest_at_the_top_of_the_medium_regime(eps):
    d = np.geomspace(1e-4, math.sqrt(1 + eps), 500)
    above, below = mu((1 + eps) * d) / mu(d) - 1, 1 - mu((1 - eps) * d) / mu(d)
    assert np.all(np.diff(above) < 0)
    assert np.all(below > above)


def test_theorem_sizes_follow_the_papers_regimes():
    def size(distance, eps=0.2):
        return l1_min_dim(
            10_000, eps=eps, eta=0, method="xi", bound="theorem", distance=distance
        )

    constant = 64 * (np.pi**2 / 2 + 16 * (2 + np.sqrt(2)) / (np.e * np.pi))
    big = constant / (0.2 * 0.8) ** 2 * np.log(10_000 * 9_999 / 0.05)
    assert size(1e6) == size(1.1) == math.ceil(big)
    assert size(1.1) < size(1.0) == size(0.01) < size(1e-3) < size(1e-6)
    assert size(10, eps=0.9) == size(10, eps=0.5)


def test_small_regime_lower_tail_costs_only_a_logarithm():
    inverse_rates = [
        -1 / math.log(theorem_tail(1, 0.8, -1, distance=d)) for d in (1e-20, 1e-40)
    ]
    tolerance = mu(1.2**1.5) / mu(1.2**0.5) - 1
    growth = 2 / tolerance**2 * 8 / np.pi * np.log(1e20)  # Lemma 3.0.5
    assert inverse_rates[1] - inverse_rates[0] == pytest.approx(growth)
