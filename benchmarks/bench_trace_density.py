"""A spectral density beside imate's and primate's, at equal error, and its error bar.

Run `python benchmarks/bench_trace_density.py [speed] [coverage]`, on one thread.
primate (the package scikit-primate) is timed if it is installed.
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import imate
import numpy as np
import scipy.sparse as sp
from common import report, timed
from scipy.stats import norm
from threadpoolctl import threadpool_limits
from trace_cases import graph, grid, spectra, with_spectrum

from skl1proj.trace import spectral_density

PROBES = 32
SLACK = 1.1  # a peer's error counts as equal up to this many times ours


def smoothed(eigenvalues: np.ndarray, points: np.ndarray, width: float) -> np.ndarray:
    return np.array([norm.pdf(x, eigenvalues, width).mean() for x in points])


def by_imate(A: Any, points: np.ndarray, width: float, depth: int, seed: int) -> Any:
    """Imate gives one point a run, but shares a run among the shifts of a matrix."""
    family = imate.AffineMatrixFunction(sp.csr_matrix(A))
    options = {"min_num_samples": PROBES, "max_num_samples": PROBES, "num_threads": 1}
    options |= {
        "lanczos_degree": depth,
        "seed": seed,
        "outlier_significance_level": 0.0,
    }
    return imate.density(
        family, mu=0.0, sigma=width, parameters=-points, method="slq", **options
    )[0]


def by_primate(A: Any, points: np.ndarray, width: float, depth: int, seed: int) -> Any:
    from primate.integrate import quadrature
    from primate.lanczos import lanczos

    rng, total, A = np.random.default_rng(seed), 0.0, sp.csc_array(A)
    for _ in range(PROBES):
        v = rng.choice([-1.0, 1.0], A.shape[0])
        nodes, weights = quadrature(*lanczos(A, v0=v, deg=depth, orth=0))
        total += np.exp(-0.5 * ((points[:, None] - nodes) / width) ** 2) @ weights
    return total / (PROBES * width * np.sqrt(2 * np.pi))


def speed() -> None:
    peers: list[Callable] = [by_imate, by_primate][: 1 + bool(find_spec("primate"))]
    cases = {
        "200^2 grid": grid(200, 2, 0),
        "30^3 grid": grid(30, 3, 0),
        "graph of images": graph(),
    }
    for label, (A, eigenvalues) in cases.items():
        width = float(np.ptp(eigenvalues) / 100)
        points = np.linspace(eigenvalues.min(), eigenvalues.max(), 200)
        truth = smoothed(eigenvalues, points, width)

        def measure(run: Callable, truth: np.ndarray = truth) -> tuple[float, float]:
            """Return the best time and the mean relative error, over three seeds."""
            seconds, curves = zip(
                *(timed(partial(run, s)) for s in range(3)), strict=True
            )
            return min(seconds), np.abs(curves - truth).mean() / truth.mean()

        ours = partial(spectral_density, A, bandwidth=width, points=points)
        products = ours(random_state=0).n_matvecs
        seconds, error = measure(lambda s, ours=ours: ours(random_state=s).density)
        print(f"{label}: {products} products, {seconds:.3f} s, error {error:.2%}")
        for peer in peers:  # they choose no depth, so each gets the least that will do
            for depth in range(50, 150, 10):
                theirs, found = measure(partial(peer, A, points, width, depth))
                if found <= SLACK * error:
                    break
            name = f"  {peer.__name__[3:]} at depth {depth}, error {found:.2%}"
            report(f"{name}: its time / ours", theirs / seconds, least=1.5)


def coverage() -> None:
    """Count the points near an eigenvalue that are within two standard errors."""
    n = 3000
    made = spectra(n) | {
        "outliers": np.append(np.linspace(-1, 1, n - 3), [50, 80, 300])
    }
    cases = {name: with_spectrum(d) for name, d in made.items()}
    for name, (A, eigenvalues) in (cases | {"grid": grid(55, 2, 0)}).items():
        for share in (1e-2, 2e-3):
            width = share * np.ptp(eigenvalues)
            points = np.unique(np.round(eigenvalues / width / 4)) * 4 * width
            truth, inside = smoothed(eigenvalues, points, width), []
            for seed in range(10):
                found = spectral_density(
                    A, bandwidth=width, points=points, random_state=seed
                )
                inside.append(abs(found.density - truth) <= 2 * found.stderr)
            label = (
                f"{name}, bandwidth {share:g} of the width, {found.n_matvecs} products"
            )
            report(label, np.mean(inside), least=0.9)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["speed", "coverage"]:
            {"speed": speed, "coverage": coverage}[part]()
