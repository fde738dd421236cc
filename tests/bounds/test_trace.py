import math

import numpy as np
import pytest
from scipy import stats

from skl1proj.bounds import trace_min_matvecs


def test_chebyshev_size_is_its_closed_form():
    assert trace_min_matvecs(eps=0.01, bound="chebyshev") == 400_000


@pytest.mark.parametrize(("eps", "delta", "r"), [(0.01, 0.05, 1), (0.3, 1e-9, 7.5)])
def test_exponential_size_is_the_first_to_meet_eps(eps, delta, r):
    def error(n):
        u = math.log(2 / delta) / (n * r)
        return 2 * math.sqrt(u) + 2 * u

    n = trace_min_matvecs(eps=eps, delta=delta, intrinsic_dim=r, bound="exponential")
    assert error(n) <= eps < error(n - 1)


@pytest.mark.parametrize(
    ("delta", "winner"), [(0.5, "chebyshev"), (0.01, "exponential")]
)
def test_best_is_the_smaller_size(delta, winner):
    sizes = {
        bound: trace_min_matvecs(eps=0.1, delta=delta, bound=bound)
        for bound in ("chebyshev", "exponential")
    }
    assert (
        trace_min_matvecs(eps=0.1, delta=delta) == sizes[winner] < max(sizes.values())
    )


@pytest.mark.parametrize("bound", ["chebyshev", "exponential"])
@pytest.mark.parametrize("rank", [1, 30, 10**6])
def test_size_suffices_under_the_exact_law_for_a_projector(bound, rank):
    n = trace_min_matvecs(eps=0.1, intrinsic_dim=rank, bound=bound)
    law = stats.chi2(n * rank, scale=1 / (n * rank))
    assert n >= 1
    assert law.cdf(0.9) + law.sf(1.1) < 0.05


@pytest.mark.parametrize("distribution", ["rademacher", "sphere"])
def test_size_suffices_for_other_probes_on_a_flat_rank_one_matrix(rng, distribution):
    n = trace_min_matvecs(eps=0.5, distribution=distribution, bound="exponential")
    probes = rng.standard_normal((1000, n, 16))
    if distribution == "rademacher":
        probes = np.sign(probes)
    ratios = np.mean(probes.sum(axis=2) ** 2 / np.sum(probes**2, axis=2), axis=1)
    assert np.mean(abs(ratios - 1) > 0.5) < 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"eps": 1e-200}, "1,048,576 products.* eps=0.0038 or more"),
        ({"delta": 1e-9, "bound": "chebyshev"}, "Raise delta"),
        ({"eps": 0}, "eps must be"),
        ({"delta": 1}, "delta must be"),
        ({"intrinsic_dim": 0.5}, "intrinsic_dim must be"),
        ({"bound": "exact"}, "bound must be"),
        ({"distribution": "uniform"}, "distribution must be"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        trace_min_matvecs(**{"eps": 0.1, **settings})
