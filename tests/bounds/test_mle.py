import numpy as np
import pytest
from scipy import optimize, stats

from skl1proj.bounds import l1_tail_probability


@pytest.mark.parametrize(("k", "eps"), [(2, 0.5), (50, 0.3), (8000, 0.1)])
def test_approximate_laws_agree_with_scipy(k, eps):
    variance = 2 / k + 3 / k**2
    laws = {
        "inverse_gaussian": stats.invgauss(variance, scale=1 / variance),
        "gamma": stats.gamma(1 / variance, scale=variance),
    }
    for bound, law in laws.items():
        assert law.stats() == pytest.approx((1, variance))
        assert l1_tail_probability(k, eps, method="mle", bound=bound) == pytest.approx(
            law.cdf(1 - eps) + law.sf(1 + eps), rel=1e-8, abs=0
        )


@pytest.mark.parametrize(("k", "eps"), [(20, 0.6), (50, 0.3), (8000, 0.1)])
def test_chernoff_bounds_are_the_least_over_the_moment_generating_function(k, eps):
    v = 2 / k + 3 / k**2
    cumulants = {  # each with the argument at which it ends
        "chernoff": (lambda t: (1 - np.sqrt(1 - 2 * v * t)) / v, 0.5 / v),
        "gamma_chernoff": (lambda t: -np.log1p(-v * t) / v, 1 / v),
    }
    for bound, (cumulant, end) in cumulants.items():
        exponents = [
            optimize.minimize_scalar(
                lambda t, ratio=ratio, K=cumulant: K(t) - t * ratio, bounds=span
            ).fun
            for ratio, span in [(1 + eps, (0, end)), (1 - eps, (-10 * end, 0))]
        ]
        found = l1_tail_probability(k, eps, method="mle", bound=bound)
        assert found == pytest.approx(np.exp(exponents).sum(), rel=1e-6, abs=0)
