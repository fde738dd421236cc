"""The Laplacian kernel and its models, beside scikit-learn's.

Name parts on the command line to run only those. `fashion` needs 9 GB.
"""

import sys
import warnings
from functools import partial
from itertools import product
from typing import Any
from unittest.mock import patch

import datasets
import numpy as np
import pandas as pd
import tasks
from common import THREADS, in_turns, peak_megabytes, report, timed
from sklearn import config_context, ensemble
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.metrics import pairwise_kernels
from sklearn.pipeline import make_pipeline

import skl1proj
from skl1proj.kernel import _landmarks, _preconditioner
from skl1proj.kernel._problem import Model
from skl1proj.metrics import laplacian_kernel

OURS = {"n_jobs": THREADS, "random_state": 0}
Regressor = partial(skl1proj.LaplacianKernelRidge, **OURS)
Classifier = partial(skl1proj.LaplacianKernelRidgeClassifier, **OURS)
GAMMA_GRID, ALPHA_GRID = np.array([1 / 4, 1, 4]), np.logspace(-2, 2, 5)
QM9 = {"alpha": 1e-4, "gamma": 1 / 5120}


def fit_and_predict(model: Any, X: Any, y: Any, Q: Any) -> Any:
    return model.fit(X, y).predict(Q)


def measure(model: Any, task: tasks.Task, repeat: int = 1) -> tuple[float, float]:
    """Return the seconds to fit and predict, and the error on held-out rows."""
    X, y, Q, truth = task
    if type(model).__module__.startswith("skl1proj"):
        fit_and_predict(clone(model), X[:300], y[:300], Q[:9])  # compile
    seconds, found = timed(partial(fit_and_predict, model, X, y, Q), repeat)
    return seconds, error(found, truth)


def error(found: Any, truth: Any) -> float:
    """Return the root mean squared error of numbers, or the share of wrong labels."""
    if truth.dtype.kind == "f":
        return float(np.sqrt(np.mean((found - truth) ** 2)))
    return float(np.mean(found != truth))


def encoded(task: tasks.Task) -> tasks.Task:
    X, y, Q, truth = task
    if not isinstance(X, pd.DataFrame):
        return task
    with warnings.catch_warnings(action="ignore"):
        encoder = skl1proj.GowerEncoder().fit(X)
        return encoder.transform(X), y, encoder.transform(Q), truth


def median_gamma(X: Any) -> float:
    return skl1proj.LaplacianSampler(random_state=0).fit(X).gamma_


def nystroem(gamma: float, model: Any) -> Any:
    return make_pipeline(
        Nystroem("laplacian", gamma=gamma, n_components=2000, **OURS), model
    )


def matrix() -> None:
    """Compute the kernel between two sets of 3,000 rows."""
    molecules = tasks.molecules(6000)[0]
    for name, (X, Y) in {
        "Fashion-MNIST, uint8": datasets.fashion_mnist(3000, 3000, np.uint8),
        "patches, uint8": datasets.patches(3000, 3000, 12, np.uint8),
        "molecules, float32": (molecules[:3000], molecules[3000:]),
        "patches, float32": np.sqrt(datasets.patches(3000, 3000, 16)),
        "molecules, float64": np.float64((molecules[:3000], molecules[3000:])),
    }.items():
        options = {"X": X, "Y": Y, "gamma": median_gamma(X)}
        peer = partial(pairwise_kernels, metric="laplacian", **options)
        ours = timed(partial(laplacian_kernel, **options, n_jobs=THREADS), 7)[0]
        theirs = in_turns({n: partial(peer, n_jobs=n) for n in (1, THREADS)}, 2)
        report(f"Kernel of {name}: seconds", ours)
        least = {"uint8": 50, "float32": 15}.get(X.dtype.name)
        report("  scikit-learn's function, which has one thread", theirs[1] / ours)
        report("  pairwise_kernels on all threads", theirs[THREADS] / ours, least=least)


def all_rows() -> None:
    """Fit 10,000 molecules, and predict 3,900."""
    X, y, Q, _ = task = tasks.molecules(10_000)
    theirs, their_error = measure(KernelRidge(kernel="laplacian", **QM9), task)
    K = partial(
        pairwise_kernels, Y=X, metric="laplacian", gamma=QM9["gamma"], n_jobs=THREADS
    )
    peer = KernelRidge(QM9["alpha"], kernel="precomputed")
    threaded = timed(lambda: fit_and_predict(peer, K(X), y, K(Q)))[0]
    for tol in (0.001, 0.02):
        model = Regressor(**QM9, n_components="all", fit_intercept=False, tol=tol)
        ours, our_error = measure(model, task, 3)
        report(f"All rows, tol={tol}, {model.n_iter_} iterations: seconds", ours)
        report("  KernelRidge's time over ours", theirs / ours, least=20)
        report("  the same, with its kernel made on all threads", threaded / ours)
        label = f"  our error over its {their_error:.4f}"
        report(label, our_error / their_error, most=1.01)


def landmarks() -> None:
    """Fit 30,000 rows on 2,000 landmarks, which are the ones that Nystroem chose."""
    alpha = 0.01
    for load, ours, theirs in [
        (tasks.molecules, Regressor, Ridge),
        (tasks.fashion, Classifier, RidgeClassifier),
        (tasks.diamonds, Regressor, Ridge),
    ]:
        task = encoded(load(30_000))
        gamma = median_gamma(task[0])
        peer = nystroem(gamma, theirs(alpha))
        their_time, their_error = measure(peer, task)
        model = ours(alpha, gamma=gamma, n_components=2000)
        measure(model, (task[0][:300], task[1][:300], *task[2:]))
        model.set_params(n_components=peer[0].component_indices_)
        seconds, found = timed(partial(fit_and_predict, model, *task[:3]), 3)
        report(f"Landmarks, {load.__name__}: seconds", seconds)
        report(
            "  Nystroem and ridge: its time over ours", their_time / seconds, least=5
        )
        report("  our error over its", error(found, task[3]) / their_error, most=1.01)


def fashion() -> None:
    """Classify the 10,000 test images from the 60,000 others, in every way."""
    task = tasks.fashion(60_000)
    gamma, linear = median_gamma(task[0]), RidgeClassifier(0.01)
    fixed = partial(Classifier, 0.01, gamma=gamma)
    sampler = skl1proj.LaplacianSampler(2000, **OURS)
    sampler.fit_transform(task[0][:300])  # compile
    results = {}
    for name, model, megabytes in [
        ("RidgeClassifier on the pixels", linear, 1024),
        ("L1NeighborsClassifier", skl1proj.L1NeighborsClassifier(**OURS), 1024),
        ("2,000 random features", make_pipeline(sampler, linear), 1024),
        ("Nystroem(2000)", nystroem(gamma, linear), 1024),
        ("2,000 landmarks", fixed(n_components=2000), 1024),
        ("the defaults", Classifier(), 1024),
        ("all rows, tol=0.25", fixed(tol=0.25), 8000),
        ("all rows, the defaults", Classifier(), 8000),
    ]:
        with config_context(working_memory=megabytes):
            results[name] = seconds, wrong = measure(model, task)
        report(f"Fashion-MNIST, {name}: {100 * (1 - wrong):.2f}%; seconds", seconds)
    seconds, wrong = results["all rows, tol=0.25"]
    report("  all rows, tol=0.25: accuracy", 1 - wrong, least=0.9)
    report("  its time over Nystroem's", seconds / results["Nystroem(2000)"][0], most=1)


def grid_errors(model: Any, task: tasks.Task) -> list[float]:
    """Return the held-out errors over a grid around the model's own choice."""
    X, y, Q, truth = task
    gammas, alphas = model.gamma_ * GAMMA_GRID, model.alpha_ * ALPHA_GRID
    if model.n_iter_ > 1:  # all rows
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits = (
                clone(model)
                .set_params(gamma=gamma, alpha=alpha, max_iter=100)
                .fit(X, y)
                for gamma, alpha in product(gammas, alphas)
            )
            return [error(fit.predict(Q), truth) for fit in fits]
    # With landmarks, the sums over the rows serve every alpha.
    is_number, errors = y.dtype.kind == "f", []
    Y = y[:, None] if is_number else 2.0 * (y[:, None] == np.unique(y)) - 1
    rows, weights = model.X_fit_, np.ones(len(y))
    for gamma in gammas:
        sums, moments = _landmarks.sum_products(X, Y, weights, rows, gamma, THREADS)
        for alpha in alphas:
            gram = sums.copy(order="F")
            _landmarks.add_penalty(gram, rows, gamma, alpha, THREADS)
            solution = _landmarks.solve_sums(gram, moments, True)
            scores = Model(rows, *solution, gamma).predict(Q, THREADS)
            errors.append(error(scores[:, 0] if is_number else scores.argmax(1), truth))
    return errors


def defaults() -> None:
    """Compare the defaults with the best of a grid, boosting and neighbours."""
    loaders = [tasks.diamonds, tasks.hotel, tasks.films, tasks.molecules, tasks.fashion]
    for load, n in product(loaders, (4000, 50_000)):
        raw = load(n)
        task = encoded(raw)
        model, neighbours = Regressor(), skl1proj.L1NeighborsRegressor(10, **OURS)
        if load is tasks.fashion:
            model, neighbours = Classifier(), skl1proj.L1NeighborsClassifier(10, **OURS)
        seconds, ours = measure(model, task)
        report(f"{load.__name__}, {len(task[1]):,} rows, {seconds:.1f} s: error", ours)
        grid = np.reshape(grid_errors(model, task), (len(GAMMA_GRID), -1))
        row, column = np.unravel_index(grid.argmin(), grid.shape)
        best = f"{GAMMA_GRID[row]:g} gamma_, {ALPHA_GRID[column]:g} alpha_"
        report(f"  over the best of a grid, at {best}", ours / grid.min(), most=1.05)
        report("  over that of 10 neighbours", ours / measure(neighbours, task)[1])
        if load is not tasks.fashion:
            trees = ensemble.HistGradientBoostingRegressor(random_state=0)
            seconds, theirs = measure(trees, raw)
            report(f"  over that of gradient boosting, {seconds:.1f} s", ours / theirs)


def large() -> None:
    """Fit 100,000 molecules within 8 GB."""
    X, y, Q, truth = tasks.molecules(100_000)
    for name, model in [
        ("the defaults", Regressor()),
        ("8,000 landmarks", Regressor(n_components=8000)),
    ]:
        measure(model, (X[:300], y[:300], Q[:9], truth[:9]))
        seconds, peak = timed(partial(peak_megabytes, partial(model.fit, X, y)))
        report(f"100,000 molecules, {name}: seconds to fit", seconds)
        report("  peak MB, with the data", peak + X.nbytes / 1e6, most=8000)
        report("  error in eV", error(model.predict(Q), truth))


def growth() -> None:
    """Fit ten times the rows on 2,000 landmarks."""
    X, y, _, _ = tasks.molecules(120_000)
    model = Regressor(**QM9, n_components=2000)
    fits = {n: partial(model.fit, X[:n], y[:n]) for n in (12_000, 120_000)}
    few, many = in_turns(fits, 2).values()
    report("Ten times the rows: time grows by", many / few, most=12)
    for n, fit in fits.items():
        report(f"  peak MB at {n:,} rows", peak_megabytes(fit))


def rank() -> None:
    """Time the solver for all rows under other ranks of its preconditioner."""
    for load, make in [
        (tasks.molecules, Regressor),
        (tasks.diamonds, Regressor),
        (tasks.fashion, Classifier),
    ]:
        X, y, _, _ = encoded(load(15_000))
        tuned = make(n_components=100).fit(X, y)
        model = make(tuned.alpha_, gamma=tuned.gamma_, n_components="all")
        for factor in (1, 2.5, 5, 10, 20):
            with patch.object(_preconditioner, "_RANK_FACTOR", factor):
                seconds = timed(partial(model.fit, X, y))[0]
            label = f"{load.__name__}, {factor} √n, {model.n_iter_} iterations: seconds"
            report(label, seconds)


if __name__ == "__main__":
    for part in (matrix, all_rows, landmarks, fashion, defaults, large, growth, rank):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
