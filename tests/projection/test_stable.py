import numpy as np
import pytest
import scipy.sparse as sp
from scipy import integrate, stats
from scipy.special import gamma

from skl1proj import CauchyRandomProjection, StableRandomProjection
from skl1proj.bounds._stable import stable_mu_inverse
from skl1proj.metrics import mu, xi


def ratios(p, k, method="geometric_mean", trials=4_000, scale=1.0):
    """Estimated over true distance from 0, for rows with disjoint supports."""
    values = scale * np.array([1.0, -2.0, 0.5])
    X = sp.kron(sp.identity(trials), values[None], format="csr")
    projection = StableRandomProjection(k, p=p, method=method, random_state=0)
    sketches = projection.fit_transform(X)
    estimates = projection.pairwise_distances(np.zeros((1, k)), sketches)[0]
    return estimates / (np.abs(values) ** p).sum() ** (1 / p)


@pytest.mark.parametrize("p", [0.5, 1, 1.5, 2])
@pytest.mark.parametrize("k", [40, 257])
def test_the_geometric_mean_is_unbiased_with_its_predicted_variance(p, k):
    def moment(s):
        return 2 / np.pi * gamma(1 - s / p) * gamma(s) * np.sin(np.pi * s / 2)

    found = ratios(p, k)
    squares = (found - 1) ** 2
    variance = (moment(2 / k) / moment(1 / k) ** 2) ** k - 1
    assert abs(found.mean() - 1) < 4 * stats.sem(found)
    assert abs(squares.mean() - variance) < 4 * stats.sem(squares)
    documented = np.pi**2 * (1 + 2 / p**2) / (12 * k)
    assert variance == pytest.approx(documented, rel=10 / k)


@pytest.mark.parametrize("p", [1.2, 1.5, 1.8])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_conjectured_xi_route_concentrates_on_the_distance(p, scale):
    spreads = []
    for k in (64, 256):
        found = ratios(p, k, "xi", scale=scale)
        assert abs(found.mean() - 1) < 4 * stats.sem(found) + 1.5 / k
        spreads.append(found.std() * np.sqrt(k))
    # It is as good as the geometric mean, and improves at the same rate.
    np.testing.assert_allclose(spreads, np.pi * np.sqrt((1 + 2 / p**2) / 12), rtol=0.1)


def test_the_numerical_mu_equals_the_known_ones():
    d = np.logspace(-16, 16, 33)
    np.testing.assert_allclose(stable_mu_inverse(mu(d), 1.0), d, rtol=1e-5)
    density = stats.halfnorm(scale=2**0.5).pdf
    mean = integrate.quad(lambda x: xi(3 * x) * density(x), 0, 40)[0]
    assert stable_mu_inverse(mean, 2.0) == pytest.approx(3, rel=1e-6)


def test_p_of_one_is_the_cauchy_projection(rng):
    X = rng.random((4, 30))
    sketches = [
        make(9, random_state=3).fit_transform(X)
        for make in (StableRandomProjection, CauchyRandomProjection)
    ]
    np.testing.assert_array_equal(*sketches)


def test_settings_without_an_estimate_are_refused():
    X = np.eye(9)
    with pytest.raises(ValueError, match="needs 1 <= p < 2"):
        StableRandomProjection(p=0.5, method="xi").fit(X)
    with pytest.raises(ValueError, match="at least 5 components"):
        StableRandomProjection(4, p=0.25).fit(X).score(X)
    with pytest.warns(RuntimeWarning), pytest.raises(ValueError, match="overflow"):
        StableRandomProjection(p=0.01, random_state=0).fit_transform(X.astype("f"))


@pytest.mark.parametrize("p", [0.1, 0.2, 0.3, 0.5])
def test_near_rows_are_estimated_well_or_fit_warns(p, rng, recwarn):
    X = rng.random(2_000) + np.eye(20, 2_000)
    share = StableRandomProjection(4_096, p=p, eps=0.5, random_state=0).fit(X).score(X)
    warned = any("rounding" in str(warning.message) for warning in recwarn)
    assert warned == (share < 0.9)
