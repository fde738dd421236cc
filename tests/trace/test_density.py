import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning

from skl1proj.trace import SpectralDensityDisplay, spectral_density

pytestmark = pytest.mark.filterwarnings("error")

N = 1500
CHAIN = sp.diags([1.0, 1.0], [-1, 1], shape=(N, N), format="csr")


def smoothed(eigenvalues, result):
    return norm.pdf(result.points[:, None], eigenvalues, result.bandwidth).mean(axis=1)


def test_a_small_matrix_gets_the_exact_density(rng):
    X = rng.normal(size=(40, 40)) + 1j * rng.normal(size=(40, 40))
    A = X + X.conj().T
    result, d = spectral_density(A), np.linalg.eigvalsh(A)
    assert result.bandwidth == pytest.approx(np.ptp(d) / 100)
    assert_allclose(result.density, smoothed(d, result), atol=1e-9)
    assert not result.stderr.any()


@pytest.mark.parametrize(
    "d",
    [np.linspace(1, 3, N), np.append(np.linspace(-1, 1, N - 2), [8, 20])],
    ids=["flat", "outliers"],
)
def test_the_errors_have_the_size_of_the_standard_error(rotated, d):
    result = spectral_density(rotated(d), bandwidth=0.02, random_state=0)
    assert trapezoid(result.density, result.points) == pytest.approx(1, abs=1e-6)
    truth = smoothed(d, result)
    near = truth > 0.1 * norm.pdf(0, 0, 0.02) / N  # of some eigenvalue
    scores = (result.density - truth)[near] / result.stderr[near]
    # About 40 of these are independent, so their root mean square deviates by 0.11.
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.4)


def test_a_finer_bandwidth_takes_more_products():
    coarse, fine = (
        spectral_density(CHAIN, bandwidth=b, random_state=0) for b in (0.2, 0.05)
    )
    assert 2 < fine.n_matvecs / coarse.n_matvecs < 5


def test_the_default_points_span_the_spectrum_and_no_more():
    result = spectral_density(CHAIN + 1000 * sp.eye(N), bandwidth=0.1, random_state=0)
    assert_allclose(result.points[[0, -1]], [998 - 0.6, 1002 + 0.6], atol=0.05)


def test_few_distinct_eigenvalues_end_the_recurrence():
    d = np.resize([-1.0, 0.0, 0.0, 2.0], N)
    result = spectral_density(sp.diags(d), random_state=0)
    assert_allclose(result.density, smoothed(d, result), atol=1e-9)
    assert result.n_matvecs <= 16 * 32


@pytest.mark.parametrize("value", [0.0, 5.0])
def test_a_multiple_of_the_identity_is_one_bump(value):
    points, density, _ = spectral_density(value * sp.eye(N), random_state=0)
    assert trapezoid(points * density, points) == pytest.approx(value, abs=1e-6)


def test_the_result_follows_neither_form_nor_threads_nor_units():
    points = np.array([1.0, -1.5, 0.0])  # in no order
    options = {"bandwidth": 0.2, "points": points, "random_state": 0}
    plain = spectral_density(CHAIN, **options)
    other = spectral_density(CHAIN.dot, n=N, n_jobs=2, **options)
    assert_array_equal(plain.points, points)
    assert_allclose(other.density, plain.density)
    d = 2 * np.cos(np.pi * np.arange(1, N + 1) / (N + 1))
    assert np.all(abs(plain.density - smoothed(d, plain)) < 4 * plain.stderr)
    options |= {"bandwidth": 0.2e-150, "points": points * 1e-150}
    tiny = spectral_density(CHAIN * 1e-150, **options)
    assert_allclose(tiny.density * 1e-150, plain.density)


def test_a_bandwidth_that_no_depth_resolves_warns():
    A = sp.diags([1.0, 1.0], [-1, 1], shape=(5000, 5000))
    with pytest.warns(ConvergenceWarning, match="Raise bandwidth"):
        spectral_density(A, bandwidth=1e-5, points=[0], n_probes=2, random_state=0)


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        (np.eye(2), {"bandwidth": 0}, "bandwidth must"),
        (np.eye(2), {"n_probes": 1}, "n_probes must"),
        (np.eye(2), {"points": 100}, "numpy.linspace"),
        (np.eye(2), {"points": [np.nan]}, "points must"),
        (np.diag([0, 1]), {"bandwidth": 1e-9}, "pass points="),
        (np.tri(3), {}, "must be symmetric"),
        (np.cumsum, {"n": N}, "must be symmetric"),
    ],
)
def test_bad_input_is_refused(A, options, message):
    with pytest.raises(ValueError, match=message):
        spectral_density(A, **options)


def test_the_display_draws_the_density_in_its_band():
    options = {"bandwidth": 0.2, "points": [1.0, 0.0], "random_state": 0}
    _, density, stderr = spectral_density(CHAIN, **options)
    display = SpectralDensityDisplay.from_operator(CHAIN, name="chain", **options)
    plt.close(display.figure_)
    assert_array_equal(display.line_.get_xydata(), [[0, density[1]], [1, density[0]]])
    band = display.fill_between_.get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(np.max(density + 2 * stderr))
    assert display.ax_.get_legend().get_texts()[0].get_text() == "chain"
