"""How often the 95% interval of `HutchinsonTrace` holds the true trace.

Run `python benchmarks/bench_trace_coverage.py`. It takes several minutes; to run a
part, name any of the methods, spectra, distributions and modes. The argument `weak`
measures the known weak spot instead.
"""

import itertools
import sys

import numpy as np
from common import report
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from skl1proj.trace import HutchinsonTrace

N = 1000
TRIALS = 1000
_I = np.arange(1.0, N + 1)
SPECTRA = {
    "flat": np.linspace(1, 3, N),
    "polynomial": _I**-2,
    "exponential": 0.7**_I,
    "step": np.where(_I <= 50, 1, 1e-3),
}
# For each spectrum, an eps that takes several rounds and yet fewer than N products.
EPS = {
    "hutchinson": [0.007, 0.2, 0.15, 0.04],
    "hutch++": [0.007, 0.003, 1e-4, 0.05],
    "xtrace": [0.008, 0.003, 1e-4, 0.01],
    "xnystrace": [0.008, 0.003, 1e-6, 0.01],
}


def operator(spectrum: np.ndarray, distribution: str) -> LinearOperator:
    """Return a matrix with this spectrum, whose products are cheap.

    Gaussian probes cannot tell a diagonal matrix from a rotation of it. Signs would be
    exact on one, so for them the eigenvectors are a shuffled cosine basis.
    """
    d = np.random.default_rng(0).permutation(spectrum)

    def matmat(V: np.ndarray) -> np.ndarray:
        if distribution == "gaussian":
            return (d * V.T).T
        return idct(d * dct(V.T, norm="ortho"), norm="ortho").T

    return LinearOperator((N, N), matmat, matmat=matmat, dtype=float)


def study(method: str, name: str, distribution: str, mode: str) -> None:
    A, exact = operator(SPECTRA[name], distribution), SPECTRA[name].sum()
    estimator = HutchinsonTrace(
        120 if mode == "fixed" else "auto",
        method=method,
        distribution=distribution,
        eps=EPS[method][list(SPECTRA).index(name)],
    )
    covered, products = [], []
    for seed in range(TRIALS):
        low, high = estimator.set_params(random_state=seed).fit(A).interval_
        sampled = estimator.n_probes_ > 0  # a run that turned exact counts as a miss
        covered.append(sampled and low <= exact <= high)
        products.append(estimator.n_matvecs_)
    label = f"{method} {name} {distribution} {mode}, {np.mean(products):.0f} products"
    report(label, np.mean(covered), least=0.93)


def weak_spot() -> None:
    """Give XTrace about as many probes as the step spectrum has large eigenvalues."""
    A, exact = operator(SPECTRA["step"], "rademacher"), SPECTRA["step"].sum()
    for products in (98, 100, 102, 104):
        fits = (
            HutchinsonTrace(products, method="xtrace", random_state=seed).fit(A)
            for seed in range(TRIALS)
        )
        covered = [fit.interval_[0] <= exact <= fit.interval_[1] for fit in fits]
        report(f"xtrace step rademacher fixed, {products} products", np.mean(covered))


if __name__ == "__main__":
    if "weak" in sys.argv:
        weak_spot()
        sys.exit()
    axes = [EPS, SPECTRA, ["rademacher", "gaussian"], ["fixed", "adaptive"]]
    chosen = [[name for name in axis if name in sys.argv] or axis for axis in axes]
    for case in itertools.product(*chosen):
        study(*case)
