"""The laws of the draws, each against a route that shares no formula with it."""

import math

import numba
import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Legendre, Polynomial
from scipy import integrate, linalg, stats

from skl1proj.densities._grid import discretization_error, steps_needed
from skl1proj.densities._kernels import motion, motion_linear

LEVEL = 1e-4  # for each KS test


@numba.njit(error_model="numpy")
def density(x, y):
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = motion_linear.density(x[i], y[i])
    return out


@numba.njit(error_model="numpy")
def halves(split, whole, bits):
    out = np.empty((2, len(whole)))
    for i in range(len(whole)):
        out[0, i], out[1, i] = split(whole[i], bits[i])
    return out


def f(x1, x2):
    return density(np.array([x1], float), np.array([2 * x2 - x1], float))[0]


def absolute_integral(p):
    roots = p.roots()
    inside = roots.real[(abs(roots.imag) < 1e-12) & (abs(roots.real - 0.5) < 0.5)]
    return abs(np.diff(p.integ()(np.sort([0, *inside, 1])))).sum()


def draw(rng, kernel, n, degree, *arguments):
    keys, cells = rng.integers(0, 2**64, 100, dtype=np.uint64), np.arange(n // 100)
    out = np.zeros((len(cells), degree + 1, len(keys)))
    kernel(keys, cells, cells, *arguments, out)
    return out.transpose(1, 0, 2).reshape(degree + 1, -1)


@pytest.mark.parametrize(
    ("x1", "x2", "value"),
    [(0.3, 0.7, 0.0330446739), (-3, 0.2, 0.0016936285), (10, 9, 0.000259609565)],
)
def test_density_has_the_known_values(x1, x2, value):
    assert f(x1, x2) == pytest.approx(value, rel=3e-8)


@pytest.mark.parametrize(
    ("x1", "x2"),
    [(0, 0), (2, 1), (0.3, 0.7), (-3, 0.2), (5, 5), (1, -4), (0, 63), (0, 65), (9, 99)],
)
def test_density_is_the_fourier_inverse_of_the_characteristic_function(x1, x2):
    def along_ray(angle):  # the integral of r exp(-Ar) cos(Br) is Re (A + iB)^-2
        a, b = math.cos(angle), math.sin(angle)
        ends = abs(a), abs(a + b)
        same = a * (a + b) >= 0
        A = sum(ends) / 2 if same else (ends[0] ** 2 + ends[1] ** 2) / (2 * sum(ends))
        return (complex(A, a * x1 + b * x2) ** -2).real

    kinks = [math.pi / 2, 3 * math.pi / 4, math.atan2(x1, -x2) % math.pi]
    total = integrate.quad(along_ray, 0, math.pi, points=kinks, epsabs=1e-13, limit=500)
    assert f(x1, x2) == pytest.approx(total[0] / (2 * math.pi**2), rel=1e-7, abs=1e-14)


@pytest.mark.parametrize("x2", [1e4, 1e8, 1e15])
def test_density_does_not_cancel_in_the_far_tail(x2):
    assert f(0, x2) * (2 * x2) ** 4 == pytest.approx(4 / (5 * math.pi**2), rel=1e-6)


def test_envelope_covers_the_density_tightly(rng):
    x, y = 10 ** rng.uniform(-3, 15, (2, 200_000))
    y[::2] = x[::2] * rng.uniform(0, 2, len(x) // 2)
    ratio = density(x, y) * math.pi * (1 + x * x + y * y) ** 1.5
    assert ratio.min() >= 0
    assert 0.99 < ratio.max() / motion_linear.ENVELOPE <= 1 + 1e-9


def test_linear_combinations_of_the_sampler_are_cauchy_with_the_l1_norm(rng):
    X1, X2 = draw(rng, motion.draw_linear, 100_000, 1)
    angles = np.linspace(0, np.pi, 24, endpoint=False)
    for a, b in [(1, -2), (1, -3), *zip(np.cos(angles), np.sin(angles), strict=True)]:
        scale = absolute_integral(Polynomial([a, b]).trim())
        assert stats.kstest((a * X1 + b * X2) / scale, "cauchy").pvalue > LEVEL


@pytest.mark.parametrize("degree", [0, 2, 3])
def test_steps_give_a_polynomial_its_l1_norm_as_scale(rng, degree):
    steps = steps_needed(degree, 0.01)
    moments = draw(rng, motion.draw_steps, 50_000, degree, degree, steps)
    p = Legendre.basis(degree, domain=[0, 1]).convert(kind=Polynomial)
    assert (
        stats.kstest(p.coef @ moments / absolute_integral(p), "cauchy").pvalue > LEVEL
    )


@pytest.mark.parametrize("degree", [2, 3, 5, 7])
def test_discretization_bound_holds_for_oscillating_polynomials(rng, degree):
    steps = steps_needed(degree, 0.01)
    midpoints = (np.arange(steps) + 0.5) / steps
    wild = [Polynomial.fromroots(rng.random(degree)) for _ in range(100)]
    wild.append(Chebyshev.basis(degree + 1, [0, 1]).deriv().convert(kind=Polynomial))
    worst = max(abs(abs(p(midpoints)).mean() / absolute_integral(p) - 1) for p in wild)
    assert worst <= discretization_error(degree, steps) <= 0.01
    assert discretization_error(degree, steps - 1) > 0.01


def test_brownian_moments_have_the_hilbert_matrix_as_covariance(rng):
    moments = draw(rng, motion.draw_brownian, 100_000, 3, 3)
    white = np.linalg.solve(np.linalg.cholesky(linalg.hilbert(4)), moments)
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=4 * math.sqrt(2e-5))


@pytest.mark.parametrize(
    ("split", "law", "norm"),
    [(motion.cauchy_halves, stats.cauchy, 1), (motion.brownian_halves, stats.norm, 2)],
)
def test_halves_of_an_increment_are_independent_and_add_up(rng, split, law, norm):
    whole = law.rvs(size=200_000, random_state=rng)
    parts = halves(split, whole, rng.integers(0, 2**64, len(whole), dtype=np.uint64))
    np.testing.assert_allclose(parts.sum(axis=0) / 2 ** (1 / norm), whole, atol=1e-9)
    counts = np.histogram2d(*law.cdf(parts), bins=12, range=[(0, 1), (0, 1)])[0]
    assert stats.chisquare(counts.ravel()).pvalue > LEVEL
