from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from skl1proj.bounds._xi import mu, mu_inverse, xi

FLOAT_RANGE = np.array([*np.logspace(-307, 308, 42), np.finfo(float).max])


@pytest.mark.parametrize("d", [1e-6, 0.01, 1, 10, 1e6])
def test_mu_is_the_mean_of_xi(d):
    mean, _ = quad(
        lambda t: xi(d * np.exp(t)) / (np.pi * np.cosh(t)), -60, 60, epsabs=0, limit=200
    )
    assert mu(d) == pytest.approx(mean, rel=1e-9)


def test_xi_and_mu_are_accurate_over_the_float_range():
    with localcontext(prec=200):
        points = [Decimal(a) for a in FLOAT_RANGE]
        exact_xi = [float((1 + a.sqrt()).ln() + (1 + a).ln() / 2) for a in points]
        exact_mu = [float((1 + (2 * a).sqrt() + a).ln()) for a in points]
    assert_allclose(xi(FLOAT_RANGE), exact_xi, rtol=1e-15)
    assert_allclose(mu(FLOAT_RANGE), exact_mu, rtol=1e-15)


@pytest.mark.filterwarnings("error")
def test_mu_inverse_undoes_mu_over_the_float_range():
    assert_allclose(mu_inverse(mu(FLOAT_RANGE)), FLOAT_RANGE, rtol=2e-13)
    assert xi(0) == mu(0) == mu_inverse(0) == 0
    assert mu_inverse(710) == np.inf
