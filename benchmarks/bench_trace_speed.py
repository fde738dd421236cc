"""The time of the default trace on stored matrices, beside the obvious other way.

Run `python benchmarks/bench_trace_speed.py`, or name some of its parts: grids, graphs,
dense, large and prices. "large" takes a few minutes, and 7 GB.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import tasks
from bench_laplacian import encoded, median_gamma
from common import THREADS, in_turns, report, timed
from scipy.linalg import cho_factor, eigvalsh
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from threadpoolctl import threadpool_limits
from trace_cases import grid, image_graph, scale_free

from skl1proj.metrics import laplacian_kernel
from skl1proj.trace import HutchinsonTrace
from skl1proj.trace._operators.inputs import as_operator
from skl1proj.trace._quadrature.integrand import Function, Integrand
from skl1proj.trace._quadrature.lanczos import Recurrence
from skl1proj.trace._quadrature.reductions import Krylov
from skl1proj.trace._runs.prices import find_prices
from skl1proj.trace._sampling.probes import Probes

SEEDS = 3
SHIFTS = np.array([0.001, 0.01, 0.1, 1])


def mean_time(A: Any, method: str, **params: Any) -> tuple[float, str]:
    """Return the mean seconds, or infinity if a run fails; and what the runs did."""
    seconds, fits = [], []
    for seed in range(SEEDS):
        trace = HutchinsonTrace(method=method, n_jobs=THREADS, random_state=seed)
        seconds.append(timed(partial(trace.set_params(**params).fit, A))[0])
        if not trace.converged_:
            return np.inf, "not converged"
        fits.append(trace)
    products = np.mean([fit.n_matvecs_ for fit in fits])
    return float(np.mean(seconds)), f"{fits[0].method_}, {products:.0f} products"


def compare(label: str, A: Any, method: str, **params: Any) -> None:
    (ours, what), (theirs, other) = (
        mean_time(A, m, **params) for m in ("auto", method)
    )
    print(f"{label}: {what}, {ours:.3f} s; by name {other}, {theirs:.3f} s")
    report(f"  its time / that of {method}", ours / theirs, most=2)


def grids() -> None:
    """Take the inverse of a shifted grid Laplacian, beside plain sampling."""
    for side, dimensions in [(60, 2), (101, 2), (300, 2), (16, 3), (25, 3)]:
        A, label = grid(side, dimensions, 0).A, f"{side}^{dimensions} grid + 0.01"
        compare(label, A, "hutchinson", function="inverse", shift=0.01)


def graphs() -> None:
    """Take functions of graphs, each beside the named method that suits it."""
    images, hubs = image_graph(), scale_free(20_000)
    laplacian = sp.csr_array(sp.diags(hubs.sum(axis=1)) - hubs)
    compare("exp, graph of images", images, "krylov", function="exp")
    compare("exp, scale-free graph", hubs, "krylov", function="exp")
    for function in ("log", "inverse"):
        label = f"{function}, its Laplacian + 0.1"
        compare(label, laplacian, "hutchinson", function=function, shift=0.1)


def kernels(n: int) -> Iterator[tuple[str, np.ndarray]]:
    X = np.float64(encoded(tasks.diamonds(n))[0])
    yield "Laplacian, diamonds", laplacian_kernel(X, gamma=median_gamma(X))
    points = np.random.default_rng(0).normal(size=(n, 3))
    yield "RBF, normal points", rbf_kernel(points, gamma=0.5)


def on_kernel(**params: Any) -> HutchinsonTrace:
    options = {"assume_semidefinite": True, "n_jobs": THREADS, "random_state": 0}
    return HutchinsonTrace(**options, **params)


def by_cholesky(K: np.ndarray, shift: float) -> float:
    """Return a log-determinant by one copy and LAPACK, with no check."""
    A = K.astype(float).T
    A[np.diag_indices(len(A))] += shift
    factor, _ = cho_factor(A, overwrite_a=True, check_finite=False)
    return 2 * np.log(factor.diagonal()).sum()


def describe(label: str, trace: HutchinsonTrace, seconds: float) -> None:
    print(
        f"{label}: {trace.method_}, {trace.n_matvecs_} products, {seconds:.2f} s, "
        f"converged: {np.all(trace.converged_)}"
    )


def dense() -> None:
    for name, K in kernels(6000):
        one = on_kernel(function="log", shift=0.01)
        calls = {"ours": partial(one.fit, K), "theirs": partial(by_cholesky, K, 0.01)}
        times = in_turns(calls, 3)
        describe(f"{name}, log", one, times["ours"])
        report("  its time / Cholesky's", times["ours"] / times["theirs"], most=1.2)

        path = on_kernel(function=["log", "inverse"], shift=SHIFTS)
        ours, _ = timed(partial(path.fit, K))
        theirs, d = timed(partial(eigvalsh, K.T, check_finite=False, driver="evd"))
        describe(f"{name}, log and inverse at four shifts", path, ours)
        report("  its time / that of eigvalsh", ours / theirs, most=0.5)
        x = d + SHIFTS[:, None]
        errors = path.trace_ / np.sum([np.log(x), 1 / x], axis=2) - 1
        report("  largest relative error", abs(errors).max(), most=0.01)


def large() -> None:
    theirs = 0.0
    for name, K in kernels(20_000):
        theirs = theirs or timed(partial(by_cholesky, K, 0.01))[0]  # alike for any K
        for shift in (0.001, 0.01, 0.1) if "diamonds" in name else (0.01,):
            trace = on_kernel(function="log", shift=shift)
            ours, _ = timed(partial(trace.fit, K))
            describe(f"{name}, log, shift {shift}", trace, ours)
            report(f"  its time / Cholesky's {theirs:.1f} s", ours / theirs, most=0.5)
        if "diamonds" in name:
            K = K.astype(np.float32)
            path = on_kernel(function="log", shift=np.geomspace(0.001, 1, 7))
            ours, _ = timed(partial(path.fit, K))
            describe(f"{name} in float32, log at seven shifts", path, ours)
            report("  its time / that of one Cholesky", ours / theirs)
        del K


def prices() -> None:
    """Compare the prices with the clock. A ratio of 1 is a perfect forecast."""
    matrices = [grid(side, 2, 1).A for side in (55, 101, 300)]
    for M in [*matrices, matrices[0].toarray()]:
        A = as_operator(M, None, 1, hermitian=True)
        probes = Probes(A.n, "rademacher", 0)
        log, exp = (Integrand((Function(f),), np.zeros(1), A) for f in ("log", "exp"))
        krylov = Krylov(log, probes)
        krylov.extend(256)
        plain, deflated = (
            timed(lambda B=B, V=V: Recurrence(B, V).advance(16), 3)[0] / 128
            for B, V in [(A, probes(0, 8)), (krylov.operator, krylov.vectors(0, 8))]
        )
        model = find_prices(A, log, "auto", False)
        label = f"{type(M).__name__} of {A.n} rows"
        report(f"{label}: deflated product", deflated / plain / model.product(256))
        if A.n < 5000:
            full = A.toarray()
            cholesky = timed(partial(by_cholesky, full, 0))[0] / plain
            report("  Cholesky", cholesky / model.exact)
            eigenvalues = timed(partial(eigvalsh, full))[0] / plain
            report(
                "  eigenvalues", eigenvalues / find_prices(A, exp, "auto", False).exact
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    small = grid(33, 2, 1).A
    for matrix in (small, small.toarray(), small.toarray().astype(np.float32)):
        HutchinsonTrace(64, function="log").fit(matrix)  # compile
    parts = {f.__name__: f for f in (grids, graphs, dense, large, prices)}
    with threadpool_limits(THREADS):
        for part in sys.argv[1:] or parts:
            parts[part]()
