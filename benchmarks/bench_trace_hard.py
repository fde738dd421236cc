"""Traces on inputs that break a method's assumptions, and the price of exact answers.

Run `python benchmarks/bench_trace_hard.py`, or name some of its parts: noise, counts,
indefinite, exact and functions.
"""

import sys
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from common import report
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from trace_cases import grid, spectra, with_spectrum

from skl1proj.trace import HutchinsonTrace


def coverage(label: str, A: Any, exact: float, trials: int, **params: Any) -> None:
    runs = [HutchinsonTrace(random_state=s, **params).fit(A) for s in range(trials)]
    low, high = np.transpose([run.interval_ for run in runs])
    print(
        f"{label}: {trials} runs, {np.mean([run.n_matvecs_ for run in runs]):.0f} "
        f"products, {np.mean([run.converged_ for run in runs]):.0%} converged, "
        f"half-width {np.mean(high - low) / 2 / exact:.1%}"
    )
    report("  coverage", np.mean((low <= exact) & (exact <= high)), least=0.9)


def noise() -> None:
    """Take the Hessian of least squares on digits, with a fresh minibatch a call."""
    X, rng = load_digits().data / 16, np.random.default_rng(0)
    X = (X[:, 16:48, None] * X[:, None, 16:48]).reshape(len(X), -1)
    X -= X.mean(axis=0)
    shape, exact = (X.shape[1],) * 2, np.sum(X**2) / len(X)

    def product(V: np.ndarray) -> np.ndarray:
        batch = X[rng.integers(len(X), size=32)]
        return batch.T @ (batch @ V) / 32

    for calls, matmat in [("vector", None), ("block", product)]:
        A = LinearOperator(shape, product, matmat=matmat, dtype=float)
        coverage(f"a minibatch a {calls}, eps=0.05", A, exact, 200, eps=0.05)
        coverage(f"a minibatch a {calls}, fixed", A, exact, 200, n_matvecs=100)


def counts() -> None:
    A, d = grid(101, 2, 0)
    for label, step in [("< 2.55", lambda x: x < 2.55), ("in (2, 3)", between_2_and_3)]:
        for budget in (300, 1000, 3000):
            options = {"function": step, "n_matvecs": budget}
            coverage(f"eigenvalues {label}", A, step(d).sum(), 40, **options)
        coverage("  with eps=0.05", A, step(d).sum(), 20, function=step, eps=0.05)
    A, d = with_spectrum(spectra(5000)["harmonic"])
    for cut in (0.0205, 0.00105):
        options = {"function": lambda x, cut=cut: x > cut, "eps": 0.1}
        coverage(f"1 / i over {cut}, eps=0.1", A, np.sum(d > cut), 40, **options)


def between_2_and_3(x: np.ndarray) -> np.ndarray:
    return (x > 2) & (x < 3)


def indefinite() -> None:
    for lowest in (-0.3, -0.101):
        A = with_spectrum(np.append(np.linspace(0.5, 10, 49_999), lowest)).A
        for budget in ("auto", 200):
            silent = 0
            for seed in range(50):
                trace = HutchinsonTrace(
                    budget, function="log", shift=0.1, random_state=seed
                )
                try:
                    silent += trace.fit(A).converged_
                except ValueError:
                    continue
            report(
                f"eigenvalue {lowest}, budget {budget}: silent", silent / 50, most=0.05
            )


def exact() -> None:
    """Count the products of runs on operators that end with the exact answer."""
    n, ratios = 1000, []
    made = spectra(n) | {"geometric": np.geomspace(1e-8, 1, n)}
    operators = [with_spectrum(d + 1e-9).A for d in made.values()]
    operators += map(aslinearoperator, [grid(32, 2, 1e-6).A, grid(10, 3, 1e-3).A])
    for A in operators:
        for function in (None, "log", "inverse", "sqrt"):
            for eps in (1e-2, 1e-4):
                trace = HutchinsonTrace(function=function, eps=eps, random_state=0)
                if trace.fit(A).method_ == "exact":
                    ratios.append(trace.n_matvecs_ / A.shape[0])
    print(f"{len(ratios)} of {8 * len(operators)} runs ended exact")
    report("  median products / n", np.median(ratios))
    report("  most products / n", max(ratios), most=2.5)


def functions() -> None:
    """Take a partition function at 20 temperatures."""
    boltzmann = [lambda x, b=b: np.exp(-b * x) for b in np.geomspace(0.05, 5, 20)]
    for label, A in [("a 101^2 grid", grid(101, 2, 0).A), ("12 spins", spin_chain(12))]:

        def products(function: Any, A: Any = A) -> float:
            fits = [
                HutchinsonTrace(function=function, random_state=s) for s in range(5)
            ]
            return np.mean([fit.fit(aslinearoperator(A)).n_matvecs_ for fit in fits])

        together, hardest = products(boltzmann), max(map(products, boltzmann[-1::-3]))
        report(f"{label}: products of 20 functions", together)
        report("  over those of the hardest alone", together / hardest, most=1.5)


def spin_chain(spins: int) -> sp.csr_array:
    """Return the Hamiltonian of the Ising chain in a transverse field."""
    states = np.arange(2**spins)
    signs = 1 - 2 * (states[:, None] >> np.arange(spins) & 1)
    H = sp.diags(-np.sum(signs[:, 1:] * signs[:, :-1], axis=1).astype(float))
    for spin in range(spins):
        H -= sp.coo_array((np.ones(len(states)), (states, states ^ 1 << spin)))
    return sp.csr_array(H)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    parts = {f.__name__: f for f in (noise, counts, indefinite, exact, functions)}
    for part in sys.argv[1:] or parts:
        parts[part]()
