import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from skl1proj.trace import HutchinsonTrace, TraceConvergenceDisplay
from skl1proj.trace._sampling.methods import SAMPLERS

pytestmark = pytest.mark.filterwarnings("error")

N = 1000
CHAIN = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(N, N), format="csr")
EIGENVALUES = 3 - 2 * np.cos(np.pi * np.arange(1, N + 1) / (N + 1))
SHIFTS = np.array([2.0, 0.5, 10.0])


def fit(A=CHAIN, **params):
    return HutchinsonTrace(random_state=0, **params).fit(A)


@pytest.mark.parametrize("function", [None, "log"])
@pytest.mark.parametrize("method", SAMPLERS)
def test_a_shift_is_a_multiple_of_the_identity(method, function):
    params = {"n_matvecs": 400, "method": method, "function": function}
    fitted = fit(shift=2, diagonal=True, **params)
    terms = np.log(EIGENVALUES + 2) if function else EIGENVALUES + 2
    assert isinstance(fitted.trace_, float)
    assert abs(fitted.trace_ - terms.sum()) < 4 * fitted.stderr_ < 0.02 * terms.sum()
    assert fitted.diagonal_.shape == (N,)
    assert fitted.diagonal_.mean() == pytest.approx(terms.mean(), rel=0.02)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("n_matvecs", [600, "auto", N])
@pytest.mark.parametrize(
    ("function", "f"),
    [(None, np.positive), ("log", np.log), (lambda x: 1 / (x + 1j),) * 2],
)
def test_an_array_of_shifts_gives_arrays(function, f, n_matvecs, diagonal):
    fitted = fit(
        n_matvecs=n_matvecs, function=function, shift=SHIFTS, diagonal=diagonal
    )
    exact = f(EIGENVALUES + SHIFTS[:, None]).sum(axis=1)
    low, high = fitted.interval_
    assert low.shape == high.shape == fitted.stderr_.shape == (3,)
    assert fitted.converged_.tolist() == [True] * 3
    assert np.all(abs(fitted.trace_ - exact) <= 4 * fitted.stderr_ + 1e-9)
    assert_array_equal(fitted.history_["trace"][-1], fitted.trace_)
    if diagonal:
        assert_allclose(fitted.diagonal_.sum(axis=1), fitted.trace_)


def test_a_list_of_one_shift_keeps_its_axis():
    one, plain = (fit(function="log", shift=s, diagonal=True) for s in ([2], 2))
    assert one.trace_.tolist() == [plain.trace_]
    assert one.diagonal_.shape == (1, N)


def test_twenty_shifts_cost_about_as_much_as_the_hardest(rotated):
    d, shifts = 1000 * 0.8 ** np.arange(2000), np.geomspace(1e-4, 0.1, 20)
    path, hardest = (fit(rotated(d), function="log", shift=s) for s in (shifts, 1e-4))
    assert path.n_matvecs_ <= 1.5 * hardest.n_matvecs_
    exact = np.log(d + shifts[:, None]).sum(axis=1)
    assert np.all(abs(path.trace_ - exact) < 4 * path.stderr_)
    assert np.all(np.ptp(path.interval_, axis=0) <= 0.02 * abs(path.trace_))


def test_only_the_shift_that_is_too_hard_is_unconverged():
    A = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(5000, 5000))
    with pytest.warns(ConvergenceWarning, match="1 of 2 shifts.*shift=0"):
        fitted = fit(A, n_matvecs=400, function="inverse", shift=[1, 0])
    assert fitted.converged_.tolist() == [True, False]
    assert np.isfinite(fitted.interval_).tolist() == [[True, True], [True, False]]
    display = TraceConvergenceDisplay.from_estimator(fitted)
    plt.close(display.figure_)
    assert np.isfinite(display.ax_.get_ylim()).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"shift": []}, "at least one"),
        ({"shift": [[1.0]]}, "flat array"),
        ({"shift": np.nan}, "shift must"),
        ({"shift": None}, "shift must"),
        ({"shift": 1j}, "shift must be real"),
        ({"shift": "1"}, "shift must be real"),
        ({"shift": [0, 1], "function": "log", "method": "xtrace"}, "one shift at"),
        ({"shift": [0, -2], "function": "log"}, "A - 2 I is indefinite"),
    ],
)
def test_bad_shifts_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fit(**params)


@pytest.fixture
def short_run(rng):
    """Fit two functions of a kernel at two shifts, on too few products."""
    K = rbf_kernel(rng.normal(size=(400, 3)), gamma=0.5)
    shifts = np.array([1e-4, 1e-3])
    with pytest.warns(ConvergenceWarning):
        fitted = fit(
            K,
            n_matvecs=100,
            function=["inverse", "log"],
            shift=shifts,
            assume_semidefinite=True,
        )
    x = np.linalg.eigvalsh(K) + shifts[:, None]
    return fitted, np.array([1 / x, np.log(x)]).sum(axis=2)


def test_an_interval_stays_within_what_the_shift_allows(short_run):
    fitted, exact = short_run
    low, high = fitted.interval_
    assert np.all((low < exact) & (exact < high))
    assert np.all((low[0] > 0) & (high[0] <= 400 / fitted.shift))
    assert np.all(low[1] >= 400 * np.log(fitted.shift))


def test_the_band_is_the_interval_and_each_function_has_a_panel(short_run):
    fitted, exact = short_run
    path = TraceConvergenceDisplay.from_estimator(fitted, exact=exact, against="shift")
    plt.close(path.figure_)
    for i, panel in enumerate(path.figure_.axes):
        x, y = path.fill_between_[i].get_paths()[0].vertices.T
        ends = [[end(y[x == s]) for s in fitted.shift] for end in (np.min, np.max)]
        assert_array_equal(ends, np.array(fitted.interval_)[:, i])
        assert panel.lines[:] == [path.line_[i], path.exact_line_[i]]
    assert len(path.figure_.axes) == 2


def test_too_many_diagonals_are_refused_before_any_product():
    estimator = HutchinsonTrace(shift=np.arange(10_000.0), diagonal=True)
    with pytest.raises(ValueError, match="75 GiB, over the limit.*fewer shifts"):
        estimator.fit(pytest.fail, n=500_000)


def test_the_display_draws_each_shift_or_the_path():
    fitted = fit(n_matvecs=400, function="log", shift=SHIFTS)
    exact = np.log(EIGENVALUES + SHIFTS[:, None]).sum(axis=1)
    curves = TraceConvergenceDisplay.from_estimator(fitted, exact=exact)
    path = TraceConvergenceDisplay.from_estimator(fitted, exact=exact, against="shift")
    plt.close("all")
    assert [line.get_ydata()[-1] for line in curves.line_] == fitted.trace_.tolist()
    assert curves.line_[1].get_label() == "shift 0.5"
    assert_array_equal(path.line_.get_xdata(), np.sort(SHIFTS))
    assert_array_equal(path.line_.get_ydata(), np.sort(fitted.trace_))
    assert_array_equal(path.exact_line_.get_ydata(), np.sort(exact))
    with pytest.raises(ValueError, match="array of shifts"):
        TraceConvergenceDisplay.from_estimator(fit(), against="shift")
