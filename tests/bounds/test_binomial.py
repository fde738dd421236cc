import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skl1proj.bounds._binomial import clopper_pearson, lower_confidence


@pytest.mark.parametrize("trials", [1, 7, 40])
def test_limits_agree_with_scipy_at_every_count(trials):
    counts = np.arange(trials + 1)
    expected = [stats.binomtest(c, trials).proportion_ci(0.9) for c in counts]
    limits = np.transpose(clopper_pearson(counts, trials, 0.1))
    assert_allclose(limits, expected, atol=1e-10)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.95])
def test_lower_limit_overshoots_no_more_often_than_delta(share):
    counts = np.arange(2001)
    overshoots = lower_confidence(counts, 2000, 0.05) > share
    assert 0.025 < stats.binom.pmf(counts[overshoots], 2000, share).sum() <= 0.05


def test_a_scalar_count_gives_floats():
    low, high = clopper_pearson(10, 10, 0.05)
    assert isinstance(low, float)
    assert (low, high) == (pytest.approx(0.025**0.1), 1.0)
