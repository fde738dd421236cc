"""What method="auto" chooses, what that costs, and whether its intervals hold."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning

from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._runs.forecasts import breadth_of_products
from skl1proj.trace._sampling.methods import SAMPLERS

N = 1000
RANKS = np.arange(1.0, N + 1)
SPECTRA = {
    "flat": np.linspace(1, 3, N),
    "1/i": 1 / RANKS,
    "1/i**2": RANKS**-2,
    "geometric": 0.7**RANKS,
    "step": np.where(RANKS <= 40, 1, 1e-3),
}
KERNEL = 1000 * 0.8**RANKS + 1e-4
GRAPH = np.append(np.linspace(12, 20, 12), np.linspace(-6, 6, N - 12))
FUNCTIONS = {"log": (np.log, KERNEL), "exp": (np.exp, GRAPH)}


def fit(A, seed=0, **params):
    return HutchinsonTrace(random_state=seed, **params).fit(A)


def covers(fitted, exact):
    return fitted.interval_[0] <= exact <= fitted.interval_[1]


@pytest.mark.parametrize("name", SPECTRA)
def test_auto_takes_at_most_twice_the_products_of_the_best_method(rotated, name):
    A = rotated(SPECTRA[name])

    def products(method):
        return sum(fit(A, seed, method=method).n_matvecs_ for seed in range(3))

    assert products("auto") <= 2 * min(map(products, SAMPLERS))


@pytest.mark.parametrize("name", SPECTRA)
def test_the_interval_of_auto_covers(rotated, name):
    A, exact, trials = rotated(SPECTRA[name]), SPECTRA[name].sum(), 50
    fits = [fit(A, seed) for seed in range(trials)]
    assert all(fitted.converged_ for fitted in fits)
    assert all(f.n_probes_ and np.ptp(f.interval_) <= 0.02 * f.trace_ for f in fits)
    misses = sum(not covers(f, exact) for f in fits)
    assert misses <= stats.binom.ppf(0.999, trials, 0.05)
    errors = [f.trace_ - exact for f in fits]
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)


@pytest.mark.parametrize(
    ("name", "method", "eps"),
    [
        ("flat", "hutchinson", 0.01),
        ("flat", "hutchinson", 2e-3),
        ("step", "xtrace", 0.01),
    ],
)
def test_the_pilot_wastes_no_product(rotated, name, method, eps):
    A = rotated(SPECTRA[name])
    auto, named = fit(A, eps=eps), fit(A, eps=eps, method=method)
    assert (auto.method_, auto.n_matvecs_) == (method, named.n_matvecs_)
    assert auto.interval_ == pytest.approx(named.interval_)


@pytest.mark.parametrize("budget", [20, 33, 40, 60])
def test_a_short_budget_still_finds_a_low_rank(rotated, budget):
    fitted = fit(rotated(1.0 * (RANKS <= 3)), max_matvecs=budget)
    assert (fitted.trace_, fitted.converged_) == (pytest.approx(3), True)


def test_a_flat_remainder_is_sampled_on_a_fixed_basis(rotated):
    d = np.append(2000, SPECTRA["flat"])
    fitted = fit(rotated(d), eps=1e-3, diagonal=True)
    assert fitted.method_ == "hutch++"
    assert fitted.n_matvecs_ == 32 + fitted.n_probes_
    assert abs(fitted.trace_ - d.sum()) < 4 * fitted.stderr_
    exact = (rotated(d) @ np.eye(len(d))).diagonal()
    assert abs(fitted.diagonal_ - exact).mean() < 0.1 * exact.mean()


def test_a_drop_at_the_number_of_probes_is_checked_with_new_ones(rotated):
    d, trials = np.where(RANKS[:400] <= 16, 1, 1e-4), 200
    A = rotated(d)
    misses = sum(not covers(fit(A, seed, eps=0.03), 16.0384) for seed in range(trials))
    assert misses <= stats.binom.ppf(0.99, trials, 0.05)


def test_breadth_counts_the_eigenvalues_that_stand_out(rng):
    V = rng.normal(size=(N, 60))
    d = np.where(RANKS <= 40, 8.0, 5.0)
    assert breadth_of_products(V, d[:, None] * V) == pytest.approx(43, rel=0.25)


@pytest.mark.parametrize("function", [None, "log"])
def test_a_fixed_budget_is_plain_sampling(rotated, function):
    A = rotated(SPECTRA["1/i"] + 0.1)
    auto = fit(A, n_matvecs=300, function=function)
    named = fit(A, n_matvecs=300, function=function, method="hutchinson")
    assert (auto.method_, auto.interval_) == ("hutchinson", named.interval_)


@pytest.mark.parametrize("function", [None, "exp"])
def test_without_room_for_vectors_auto_samples_plainly(rotated, function):
    with config_context(working_memory=0.2), pytest.warns(ConvergenceWarning):
        fitted = fit(rotated(GRAPH), function=function, eps=1e-3, max_matvecs=600)
    assert fitted.method_ == "hutchinson"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "params",
    [{}, {"function": "log", "method": "nystrom"}, {"function": "log"}],
    ids=["xtrace", "nystrom", "krylov"],
)
def test_a_basis_stays_within_working_memory(traced, params):
    A = aslinearoperator(sp.diags(np.arange(1.0, 5001) ** -1.5 + 1e-7))
    options = {"eps": 1e-5, "distribution": "gaussian", "max_matvecs": 1000}
    fit(A, n_matvecs=16, function="exp")  # compiles
    with config_context(working_memory=16), traced() as memory:
        fitted = fit(A, **options, **params)
    assert fitted.method_ != "hutchinson"
    assert memory.peak < 1.25 * 16 * 2**20


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_function_is_reduced_unasked_and_its_interval_covers(rotated, function):
    (f, d), trials = FUNCTIONS[function], 20
    fits = [fit(rotated(d), seed, function=function) for seed in range(trials)]
    assert {(f.method_, f.converged_) for f in fits} == {("krylov", True)}
    assert max(fitted.n_matvecs_ for fitted in fits) < 400
    misses = sum(not covers(fitted, f(d).sum()) for fitted in fits)
    assert misses <= stats.binom.ppf(0.999, trials, 0.05)


def test_a_flat_function_is_not_reduced(rotated):
    fitted = fit(rotated(np.linspace(1, 30, 20_000)), function="log", eps=1e-3)
    assert fitted.method_ == "hutchinson"


def test_later_probes_of_a_log_determinant_stop_short_without_bias():
    n = 20_000
    A = sp.diags([-1.0, 2.05, -1.0], [-1, 0, 1], shape=(n, n))
    exact = np.log(2.05 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))).sum()
    auto = fit(A, function="log", eps=0.05)
    named = fit(A, function="log", eps=0.05, method="hutchinson")
    assert auto.lanczos_depth_ <= named.lanczos_depth_ / 2
    assert auto.n_probes_ == named.n_probes_
    assert abs(auto.trace_ - named.trace_) < named.stderr_ / 2
    assert covers(auto, exact)


def test_a_hard_operator_ends_exact_if_it_fits_in_memory(rotated):
    d = np.geomspace(1e-9, 1, 600)
    fitted = fit(rotated(d), function="inverse")
    assert (fitted.method_, fitted.stderr_) == ("exact", 0)
    assert fitted.n_matvecs_ <= 2 * len(d)
    assert fitted.trace_ == pytest.approx(np.sum(1 / d))
    with config_context(working_memory=0.1), pytest.warns(ConvergenceWarning):
        assert fit(rotated(d), function="inverse", max_matvecs=900).stderr_ > 0


def test_a_wide_spectrum_that_no_basis_could_tame_is_sampled_plainly(rotated):
    d = np.geomspace(1e-4, 1, 12_000)
    known = {"shift": d[0], "assume_semidefinite": True}
    fitted = fit(rotated(d - d[0]), function="log", max_matvecs=2500, **known)
    assert (fitted.method_, fitted.converged_) == ("hutchinson", True)
    assert abs(fitted.trace_ - np.log(d).sum()) < 4 * fitted.stderr_


def test_a_basis_is_dropped_if_signs_do_better_without_it(rng):
    d = np.where(RANKS <= 20, 100, 30 / RANKS**0.5)
    noise = sp.diags([rng.normal(size=N - 1)], [1]) / 2
    A = aslinearoperator(sp.diags(d) + noise + noise.T)
    auto, named = fit(A, eps=1e-3), fit(A, eps=1e-3, method="hutchinson")
    assert auto.method_ == "hutchinson"
    assert auto.n_matvecs_ <= 2 * named.n_matvecs_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("budget", [17, 33, 70, 130, 200, 333, 700])
@pytest.mark.parametrize("function", [None, "log", "inverse"])
@pytest.mark.parametrize("d", [KERNEL, SPECTRA["1/i"]], ids=["kernel", "1/i"])
def test_auto_keeps_to_max_matvecs(d, function, budget):
    calls = []

    def matmat(V):
        calls.append(V.shape[1])
        return d[:, None] * V

    A = LinearOperator((N, N), matmat, matmat=matmat, dtype=float)
    options = {"eps": 1e-3, "distribution": "gaussian", "max_matvecs": budget}
    assert fit(A, function=function, **options).n_matvecs_ == sum(calls) <= budget


@pytest.mark.parametrize(
    ("function", "scale", "transform"),
    [
        (None, 1e-200, lambda t: t * 1e-200),
        (None, 1e200, lambda t: t * 1e200),
        ("sqrt", 1e-200, lambda t: t * 1e-100),
        ("sqrt", 1e200, lambda t: t * 1e100),
    ],
)
def test_the_choice_does_not_follow_the_units(rotated, function, scale, transform):
    A = rotated(KERNEL[:600])
    expected, found = (fit(B, function=function, n_jobs=2) for B in (A, A * scale))
    assert expected.method_ not in {"exact", "hutchinson"}
    assert (found.method_, found.n_matvecs_) == (expected.method_, expected.n_matvecs_)
    assert_allclose(found.trace_, transform(expected.trace_), rtol=1e-6)
