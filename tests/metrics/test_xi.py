import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import integrate
from scipy.spatial.distance import cdist
from sklearn.neighbors import BallTree, NearestNeighbors

from skl1proj.metrics import mu, mu_inverse, pairwise_xi_distances, xi, xi_distance


def plain_rho(A, B):
    gaps = np.abs(A.astype(float)[:, None] - B.astype(float))
    return (np.log1p(np.sqrt(gaps)) + np.log1p(gaps) / 2).mean(axis=2)


@pytest.mark.parametrize("d", [1e-6, 0.01, 1, 37, 1e6])
def test_mu_is_the_mean_of_xi_under_the_cauchy_law(d):
    def integrand(log_x):  # log|X| has the density sech / pi
        a = d * np.exp(log_x)
        return (np.log1p(a**0.5) + np.log1p(a) / 2) / np.cosh(log_x) / np.pi

    mean = integrate.quad(integrand, -80, 80, limit=200, epsabs=0)[0]
    assert mu(d) == pytest.approx(mean, rel=1e-8)


def test_mu_inverse_undoes_mu_over_the_float_range():
    d = np.append(0, np.logspace(-300, 300, 61))
    np.testing.assert_allclose(mu_inverse(mu(d)), d, rtol=1e-12)


@pytest.mark.parametrize("function", [xi, mu, mu_inverse])
@pytest.mark.parametrize("value", [-1, np.nan, np.inf, 1j])
def test_values_outside_the_domain_are_refused(function, value):
    with pytest.raises(ValueError, match="must be"):
        function([1, value])


@given(arrays(float, (3, 5), elements=st.floats(-1e30, 1e30)))
def test_rho_is_a_metric(points):
    D = pairwise_xi_distances(points)
    np.testing.assert_allclose(D, D.T, rtol=1e-12)
    same = (points[:, None] == points).all(axis=2)
    np.testing.assert_array_equal(D == 0, same)
    assert (D[:, None] <= (D[:, :, None] + D) * (1 + 1e-12)).all()


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-5), (np.float64, 1e-12)])
@pytest.mark.parametrize("exponent", range(-20, 21, 4))
def test_rho_agrees_with_the_plain_formula(dtype, rtol, exponent, rng):
    A = (10.0**exponent * rng.standard_cauchy((20, 256))).astype(dtype)
    A[1], A[2], A[3, 1:] = A[0], 0, A[0, 1:]
    expected = plain_rho(A, A)
    np.testing.assert_allclose(pairwise_xi_distances(A), expected, rtol=rtol)
    np.testing.assert_allclose(cdist(A, A, xi_distance), expected, rtol=1e-12)


@pytest.mark.parametrize("n", [1, 7, 8, 9, 15, 16, 17, 33])
@pytest.mark.parametrize("k", [1, 2, 63, 64, 65])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sizes_around_a_tile_give_the_plain_result(n, k, dtype, rng):
    A, B = np.split(rng.standard_cauchy((3 + n, k)).astype(dtype), [3])
    np.testing.assert_allclose(pairwise_xi_distances(A, B), plain_rho(A, B), rtol=1e-5)


@pytest.mark.parametrize("n", [289, 4_000])
def test_the_mirrored_half_of_a_square_result_is_right(n, rng):
    A = rng.standard_cauchy((n, 2))
    expected = pairwise_xi_distances(A, A.copy())
    np.testing.assert_array_equal(pairwise_xi_distances(A, n_jobs=2), expected)


def test_trees_and_brute_force_find_the_same_neighbours(rng):
    A = 50 * rng.standard_cauchy((200, 6))
    expected = np.argsort(plain_rho(A[:20], A), axis=1)[:, :4]
    found = BallTree(A, metric=xi_distance).query(A[:20], 4)[1]
    np.testing.assert_array_equal(found, expected)
    for algorithm in ["ball_tree", "brute"]:
        search = NearestNeighbors(
            n_neighbors=4, algorithm=algorithm, metric=xi_distance
        )
        np.testing.assert_array_equal(search.fit(A).kneighbors(A[:20])[1], expected)


def test_compiled_code_can_call_the_metric(rng):
    A = (50 * rng.standard_cauchy((2, 8))).astype(np.float32)
    distance = numba.njit(lambda rows: xi_distance(rows[0], rows[1]))(A)
    assert distance == pytest.approx(plain_rho(A, A)[0, 1], rel=1e-5)


@pytest.mark.parametrize(
    ("u", "v", "message"),
    [
        ([1.0], [1.0, 2.0], "same length"),
        ([], [], "non-empty"),
        ([np.nan], [1.0], "NaN"),
    ],
)
def test_the_callable_refuses_bad_sketches(u, v, message):
    with pytest.raises(ValueError, match=message):
        xi_distance(np.array(u), np.array(v))
