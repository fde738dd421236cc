import gc
import pickle
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl1proj.bounds import trace_min_matvecs
from skl1proj.trace import HutchinsonTrace, TraceConvergenceDisplay
from skl1proj.trace._sampling.methods import SAMPLERS

N = 3000
CHAIN = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(N, N), format="csr")


@parametrize_with_checks([HutchinsonTrace(), HutchinsonTrace(8, method="xtrace")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("n_matvecs", [5, 100, "auto"])
@pytest.mark.parametrize("method", SAMPLERS)
def test_a_budget_that_covers_the_dimension_is_exact(rng, method, n_matvecs, form):
    X = rng.normal(size=(5, 5))
    A = X @ X.T
    fitted = HutchinsonTrace(n_matvecs, method=method, diagonal=True).fit(form(A))
    assert fitted.interval_ == pytest.approx((np.trace(A), np.trace(A)))
    assert (fitted.stderr_, fitted.n_matvecs_, fitted.converged_) == (0, 5, True)
    assert_allclose(fitted.diagonal_, np.diag(A))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_matvecs", [200, "auto"])
@pytest.mark.parametrize("function", [None, "sqrt"])
@pytest.mark.parametrize("method", SAMPLERS)
def test_the_zero_matrix_has_trace_zero(method, function, n_matvecs):
    fitted = HutchinsonTrace(
        n_matvecs, method=method, function=function, diagonal=True, random_state=0
    ).fit(sp.csr_array((500, 500)))
    assert fitted.interval_ == (0, 0)
    assert not fitted.diagonal_.any()


def test_defaults_are_exact_on_a_small_matrix_of_rank_two(rng):
    X = rng.normal(size=(200, 2))
    fitted = HutchinsonTrace(random_state=0).fit(lambda v: X @ (X.T @ v), n=200)
    assert fitted.trace_ == pytest.approx(np.sum(X**2))
    assert fitted.n_matvecs_ < 400


@pytest.mark.parametrize("method", SAMPLERS)
def test_auto_stops_once_within_eps_and_agrees_with_that_fixed_budget(method):
    auto = HutchinsonTrace(method=method, eps=0.005, random_state=0).fit(CHAIN)
    within = auto.history_["radius"] <= 0.005 * auto.history_["trace"]
    assert auto.converged_
    assert within.tolist() == [False] * (len(within) - 1) + [True]
    fixed = HutchinsonTrace(auto.n_matvecs_, method=method, random_state=0).fit(CHAIN)
    assert (fixed.trace_, fixed.stderr_) == pytest.approx((auto.trace_, auto.stderr_))


@pytest.mark.parametrize("method", SAMPLERS)
def test_auto_warns_at_max_matvecs(method):
    estimator = HutchinsonTrace(method=method, eps=1e-6, max_matvecs=90, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise max_matvecs"):
        estimator.fit(CHAIN)
    assert (estimator.converged_, estimator.n_matvecs_) == (False, 90)


def test_auto_turns_exact_while_the_budget_still_allows():
    fitted = HutchinsonTrace(eps=1e-6, max_matvecs=N + 100, random_state=0).fit(CHAIN)
    assert fitted.interval_ == (3 * N, 3 * N)


@pytest.mark.filterwarnings("error")
def test_auto_stops_on_a_trace_that_is_zero_to_rounding():
    A = sp.diags([0.1, -0.1], [-1, 1], shape=(20_000, 20_000))
    fitted = HutchinsonTrace(distribution="gaussian", random_state=0)
    assert fitted.fit(aslinearoperator(A)).n_probes_ == 30
    assert -1e-11 < fitted.interval_[0] <= 0 <= fitted.interval_[1] < 1e-11


@pytest.mark.parametrize("distribution", ["rademacher", "gaussian", "sphere"])
def test_the_proved_number_of_probes_meets_eps(distribution):
    u = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 10)))[0]
    size = trace_min_matvecs(eps=0.2, intrinsic_dim=10, distribution=distribution)
    estimator = HutchinsonTrace(size, distribution=distribution)
    A, misses = u @ u.T, 0  # equal eigenvalues are the bound's worst case
    for seed in range(40):
        misses += abs(estimator.set_params(random_state=seed).fit(A).trace_ - 10) > 2
        assert estimator.n_probes_ == size
    assert misses <= 0.05 * 40


def test_a_complex_trace_has_a_complex_interval():
    A = CHAIN + 2j * sp.eye(N) + sp.eye(N, k=5)
    fitted = HutchinsonTrace(50, delta=1e-3, random_state=0).fit(A)
    low, high = fitted.interval_
    assert low.real < 3 * N < high.real
    assert low.imag < 2 * N < high.imag


def test_a_smaller_delta_widens_the_interval():
    usual, strict = (
        np.ptp(HutchinsonTrace(2000, delta=d, random_state=0).fit(CHAIN).interval_)
        for d in (0.05, 0.001)
    )
    assert strict / usual == pytest.approx(3.29 / 1.96, rel=0.05)


@pytest.mark.parametrize("function", [None, "log"])
@pytest.mark.parametrize("method", SAMPLERS)
def test_threads_do_not_change_the_result(method, function):
    one, three = (
        HutchinsonTrace(
            400 if function else 60,
            method=method,
            function=function,
            n_jobs=n_jobs,
            random_state=0,
        ).fit(CHAIN)
        for n_jobs in (1, 3)
    )
    assert one.n_matvecs_ == three.n_matvecs_
    assert one.interval_ == pytest.approx(three.interval_, rel=1e-10)


def test_a_seed_fixes_the_result_and_leaves_the_global_state():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    traces = [
        HutchinsonTrace(10, distribution=name, random_state=0).fit(CHAIN).trace_
        for name in ["rademacher", "gaussian", "sphere"]
    ]
    assert traces == pytest.approx([9017.2, 9035.496308864, 8999.412688933], rel=1e-12)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_the_fitted_estimator_is_plain_data_without_the_operator():
    def operator(v):
        return CHAIN @ v

    fitted = HutchinsonTrace(200, method="xtrace", function="log", random_state=0)
    fitted.fit(operator, n=N)
    reference = weakref.ref(operator)
    del operator
    gc.collect()
    assert reference() is None
    assert len(pickle.dumps(fitted)) < 2000


def test_a_stored_estimator_opens_and_refits_in_a_new_process(tmp_path):
    fitted = HutchinsonTrace(20, diagonal=True, random_state=0).fit(np.cumsum, n=99)
    joblib.dump(fitted, tmp_path / "trace.joblib")
    code = (
        "import sys, joblib, numpy; t = joblib.load(sys.argv[1], mmap_mode='r');"
        "print(t.trace_, t.diagonal_[7], t.fit(numpy.cumsum, n=99).trace_)"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "trace.joblib"], text=True
    )
    expected = [fitted.trace_, fitted.diagonal_[7], fitted.trace_]
    assert list(map(float, printed.split())) == expected


def test_format_1_estimators_gain_a_shift_and_the_method_used():
    stored = Path(__file__).parents[1] / "released" / "format1.pickle"
    old = pickle.loads(stored.read_bytes())["trace"]
    assert (old.method, old.method_, old.shift) == ("hutchinson", "hutchinson", 0)
    assert clone(old).fit(CHAIN).n_matvecs_ == 8

    exact, unfitted = HutchinsonTrace(method="xtrace").fit(np.eye(3)), HutchinsonTrace()
    for estimator in (exact, unfitted):
        state = {
            k: v for k, v in vars(estimator).items() if k not in {"shift", "method_"}
        }
        opened = HutchinsonTrace.__new__(HutchinsonTrace)
        opened.__setstate__(state | {"_skl1proj_format": 1})
        assert vars(opened).keys() == vars(estimator).keys()
        assert getattr(opened, "method_", "exact") == "exact"


def test_format_4_estimators_gain_verbose_and_the_ends_of_their_history():
    stored = Path(__file__).parents[1] / "released" / "format4.pickle"
    models = pickle.loads(stored.read_bytes())
    for old in (models["trace"], models["trace_functions"]):
        assert (old.verbose, old.max_matvecs) == (False, 10_000)
        history = old.history_
        assert_array_equal((history["low"][-1], history["high"][-1]), old.interval_)
        assert_allclose(history["high"] - history["trace"], history["radius"])
        plt.close(TraceConvergenceDisplay.from_estimator(old).figure_)


def test_verbose_shows_each_stage_and_changes_nothing(capsys, rotated):
    A = rotated(1000 * 0.8 ** np.arange(1000) + 1e-4)
    quiet = HutchinsonTrace(function="log", random_state=0).fit(A)
    assert capsys.readouterr() == ("", "")
    loud = clone(quiet).set_params(verbose=True).fit(A)
    out, shown = capsys.readouterr()
    assert (out, loud.interval_) == ("", quiet.interval_)
    assert "probes are at depth 8" in shown
    assert "growing a basis" in shown
    assert f"after {loud.n_matvecs_} products: {loud.trace_:.6g} +/-" in shown


def test_verbose_speaks_during_a_long_step(capsys, monkeypatch):
    seconds = iter(range(0, 10**9, 10**7))
    monkeypatch.setattr(time, "monotonic", lambda: next(seconds))
    HutchinsonTrace(100, verbose=True).fit(CHAIN)
    assert capsys.readouterr().err.count("still at work") > 5


def test_clones_fit_on_one_matrix_from_four_threads():
    estimator = HutchinsonTrace(400, function="log", n_jobs=2, random_state=0)
    with ThreadPoolExecutor(4) as pool:
        traces = list(pool.map(lambda _: clone(estimator).fit(CHAIN).trace_, range(8)))
    assert traces == [estimator.fit(CHAIN).trace_] * 8


def test_a_failed_fit_leaves_the_earlier_result():
    estimator = HutchinsonTrace().fit(np.eye(3))
    with pytest.raises(ValueError, match="square"):
        estimator.fit(np.ones((2, 3)))
    assert (estimator.trace_, estimator.n_features_in_) == (3, 3)


def test_column_names_are_recorded_and_then_forgotten():
    estimator = HutchinsonTrace().fit(pd.DataFrame(np.eye(2), columns=["a", "b"]))
    assert estimator.feature_names_in_.tolist() == ["a", "b"]
    assert not hasattr(estimator.fit(np.negative, n=3), "feature_names_in_")
    assert estimator.n_features_in_ == 3


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_matvecs": 0}, "n_matvecs must"),
        ({"n_matvecs": 1}, "at least 2 products"),
        ({"n_matvecs": 7, "method": "xtrace"}, "at least 8 products"),
        ({"max_matvecs": 10, "function": "log"}, "max_matvecs=10.*at least 16"),
        ({"method": "hutch"}, "method must"),
        ({"distribution": "cauchy"}, "distribution must"),
        ({"function": "logdet"}, "'log'.*got 'logdet'"),
        ({"eps": 0}, "eps must"),
        ({"delta": 1}, "delta must"),
        ({"max_matvecs": 1.5}, "max_matvecs must"),
        ({"diagonal": "yes"}, "diagonal must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"random_state": -1}, "random_state must"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        HutchinsonTrace(**params).fit(CHAIN)


def test_display_draws_the_history_and_its_band():
    fitted = HutchinsonTrace(64, random_state=0).fit(CHAIN)
    display = TraceConvergenceDisplay.from_estimator(fitted, exact=3 * N, color="red")
    plt.close(display.figure_)
    sizes = [4, 8, 16, 32, 64]
    runs = [HutchinsonTrace(size, random_state=0).fit(CHAIN) for size in sizes]
    assert_array_equal(display.line_.get_xdata(), sizes)
    assert_allclose(display.line_.get_ydata(), [run.trace_ for run in runs])
    x, y = display.fill_between_.get_paths()[0].vertices.T
    assert (y[x == 64].min(), y[x == 64].max()) == pytest.approx(fitted.interval_)
    assert display.exact_line_.get_ydata()[0] == 3 * N
    assert display.line_.get_color() == "red"


def test_display_needs_a_fitted_trace_estimator():
    with pytest.raises(NotFittedError):
        TraceConvergenceDisplay.from_estimator(HutchinsonTrace())
    with pytest.raises(ValueError, match="fitted HutchinsonTrace"):
        TraceConvergenceDisplay.from_estimator(CHAIN)
