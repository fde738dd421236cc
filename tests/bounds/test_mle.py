import pytest
from scipy import stats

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
