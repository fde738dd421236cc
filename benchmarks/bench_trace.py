"""Accuracy of traces beside pylops, and speed of a log-determinant beside imate.

Run `python benchmarks/bench_trace.py [accuracy] [logdet]`.
"""

import sys

import imate
import numpy as np
import pylops
import scipy.sparse as sp
from bench_trace_coverage import SPECTRA, N
from common import THREADS, report, timed
from pylops.utils.estimators import trace_hutchpp
from scipy.fft import dstn
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import ortho_group

from skl1proj.trace import HutchinsonTrace

PRODUCTS = 120
TRIALS = 100
GRID = 400


def accuracy() -> None:
    rotation = ortho_group.rvs(N, random_state=0)
    np.random.seed(0)  # noqa: NPY002  (pylops takes no generator)
    for name, spectrum in SPECTRA.items():
        A, exact = (rotation * spectrum) @ rotation.T, spectrum.sum()
        theirs = [trace_hutchpp(pylops.MatrixMult(A), PRODUCTS) for _ in range(TRIALS)]
        errors = {"pylops Hutch++": np.abs(np.divide(theirs, exact) - 1).mean()}
        for method in ["hutchinson", "hutch++", "xtrace", "xnystrace"]:
            ours = [
                HutchinsonTrace(PRODUCTS, method=method, random_state=seed)
                .fit(aslinearoperator(A))
                .trace_
                for seed in range(TRIALS)
            ]
            errors[method] = np.abs(np.divide(ours, exact) - 1).mean()
        for method, error in errors.items():
            most = 1e-8 if (name, method) == ("exponential", "xnystrace") else None
            report(f"{name}: mean relative error, {method}", error, most=most)
        ratio = errors["xtrace"] / errors["pylops Hutch++"]
        report(f"{name}: xtrace / pylops", ratio, most=None if name == "flat" else 0.7)


def lanczos_biases(eigenvalues: np.ndarray, depth: int) -> np.ndarray:
    """Return a sign probe's true quadrature error at each depth up to `depth`."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], eigenvalues.shape)
    v, x = dstn(signs, type=1, norm="ortho").ravel() / GRID, eigenvalues.ravel()
    exact, before, beta = v**2 @ np.log(x), 0.0, 0.0
    T, errors = np.zeros((depth + 1, depth + 1)), []
    for j in range(depth):
        T[j, j] = v**2 @ x
        w = (x - T[j, j]) * v - beta * before
        T[j + 1, j] = beta = np.linalg.norm(w)
        before, v = v, w / beta
        nodes, vectors = np.linalg.eigh(T[: j + 1, : j + 1])
        errors.append(GRID**2 * abs(vectors[0] ** 2 @ np.log(nodes) - exact))
    return np.array(errors)


def logdet(shift: float, budget: int | str, threads: int) -> None:
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(GRID, GRID))
    A = sp.csr_matrix(sp.kronsum(line, line) + shift * sp.eye(GRID**2))
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, GRID + 1) / (GRID + 1))
    eigenvalues = waves[:, None] + waves + shift
    exact = np.log(eigenvalues).sum()

    ours = HutchinsonTrace(budget, function="log", n_jobs=threads, random_state=0)
    seconds, _ = timed(lambda: ours.fit(A), repeat=5)
    probes, depth = ours.n_probes_, ours.lanczos_depth_
    print(f"shift {shift:g}, budget {budget}, {probes} probes, depth {depth}")
    report("  products", ours.n_matvecs_)
    report("  seconds", seconds)
    report("  relative error", abs(ours.trace_ / exact - 1))
    report("  relative standard error", ours.stderr_ / exact)

    # imate does not choose a depth. It gets the least that would do.
    biases = lanczos_biases(eigenvalues, 60)
    least = 1 + int(np.argmax(biases <= ours.stderr_ / 4))
    theirs, value = timed(
        lambda: imate.logdet(
            A,
            method="slq",
            min_num_samples=probes,
            max_num_samples=probes,
            lanczos_degree=least,
            num_threads=threads,
            seed=0,
        ),
        repeat=5,
    )
    report(f"  imate at depth {least}: relative error", abs(value / exact - 1))
    report(f"  imate at depth {least}: its time / ours", theirs / seconds, least=1)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["accuracy", "logdet"]
    if "accuracy" in parts:
        accuracy()
    if "logdet" in parts:
        for shift, budget in [(1.0, 640), (0.1, 1536), (0.001, 1536)]:
            logdet(shift, "auto", THREADS)
            logdet(shift, budget, THREADS)
