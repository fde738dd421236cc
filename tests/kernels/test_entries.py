import numpy as np
import pytest
from scipy import stats

from skl1proj._kernels import entries
from skl1proj._rows.matrix import RandomMatrix

LEVEL = 1e-3


def draw(law, parameter=1.0, seed=0, shape=(400, 250)):
    return RandomMatrix(seed, shape[1], law, parameter).rows(np.arange(shape[0]))


@pytest.mark.parametrize(
    ("law", "parameter", "reference"),
    [
        ("stable", 1.0, stats.cauchy()),
        ("stable", 2.0, stats.norm(scale=2**0.5)),
        ("gaussian", 1.0, stats.norm()),
        ("uniform", 1.0, stats.uniform(-(3**0.5), 12**0.5)),
    ],
)
def test_entries_follow_their_law(law, parameter, reference):
    assert stats.kstest(draw(law, parameter).ravel(), reference.cdf).pvalue > LEVEL


@pytest.mark.parametrize("p", [0.3, 0.5, 1.0, 1.5, 1.9])
@pytest.mark.parametrize("t", [0.3, 1.0, 2.0])
def test_stable_entries_have_their_characteristic_function(p, t):
    values = draw("stable", p)
    # A cosine has a variance of at most 1.
    tolerance = 4 / np.sqrt(values.size)
    assert np.cos(t * values).mean() == pytest.approx(np.exp(-(t**p)), abs=tolerance)


@pytest.mark.parametrize(
    ("law", "density"),
    [("rademacher", 1), ("achlioptas", 1 / 3), ("very_sparse", 0.02)],
)
def test_sign_entries_have_their_density_and_unit_variance(law, density):
    values = draw(law, density).ravel()
    np.testing.assert_allclose(np.abs(values[values != 0]), density**-0.5)
    for side in (values > 0, values < 0):
        assert stats.binomtest(side.sum(), len(values), density / 2).pvalue > LEVEL


def test_entries_are_independent_across_features_components_and_seeds():
    first, second = draw("uniform"), draw("uniform", seed=1)
    pairs = [
        (first[1:], first[:-1]),
        (first[:, 1:], first[:, :-1]),
        (first, second),
        (first[1:], second[:-1]),
        (np.triu(first[:250], 1), np.triu(first[:250].T, 1)),
    ]
    for a, b in pairs:
        both = (a != 0) & (b != 0)
        table = np.histogram2d(a[both], b[both], bins=8)[0]
        assert stats.chi2_contingency(table).pvalue > LEVEL


def test_an_entry_depends_only_on_its_seed_feature_and_component():
    whole = draw("stable", shape=(50, 40))
    part = RandomMatrix(0, 7).rows(np.array([31, 2, 31]))
    np.testing.assert_array_equal(part, whole[[31, 2, 31], :7])


def test_cauchy_entries_equal_the_tangent_of_their_angle():
    bits = entries.random_bits(0, 0, np.arange(100), 100).ravel()
    angle = (((bits >> np.uint64(12)) + 0.5) * 2.0**-52 - 0.5) * np.pi / 2
    expected = np.tan(angle) ** np.where(bits % np.uint64(2), -1, 1)
    np.testing.assert_allclose(entries.LAWS["stable"](bits, 1), expected, rtol=1e-14)
