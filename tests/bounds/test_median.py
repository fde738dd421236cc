import math

import pytest
from scipy.integrate import quad

from skl1proj.bounds._bias import median_bias
from skl1proj.bounds._median import exact_tail


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("k", "factor"), [(4, 1.1), (4, 1000), (10, 2), (100, 1.3), (100, 10), (600, 1.6)]
)
def test_even_tail_matches_the_joint_law_of_the_middle_values(k, factor, side):
    # In units of probability, the middle values u < v have a density proportional to
    # (u (1 - v)) ** (m - 1). Here the integral over v is outside.
    m, x = k // 2, factor**side * median_bias(k)

    def cdf(a):
        return 2 / math.pi * math.atan(max(a, 0))

    def integrand(v):
        u = min(cdf(2 * x - math.tan(math.pi * v / 2)), v)
        inner = v**m - u**m if side > 0 else u**m
        return m * math.comb(k, m) * (1 - v) ** (m - 1) * inner

    ends = [0, cdf(x), cdf(2 * x), 1]
    expected = sum(
        quad(integrand, ends[i], ends[i + 1], epsabs=0, epsrel=1e-10)[0]
        for i in range(3)
    )
    assert exact_tail(k, factor**side, side) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("k", [3, 4, 101, 102, 2**20])
@pytest.mark.parametrize("ratio", [1e-9, 0.999, 1.0, 1.5, 1e9])
def test_the_two_sides_sum_to_one(k, ratio):
    assert exact_tail(k, ratio, 1) + exact_tail(k, ratio, -1) == pytest.approx(1)
