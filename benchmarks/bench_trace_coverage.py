"""How often the 95% interval of each named method holds the true trace.

Run `python benchmarks/bench_trace_coverage.py`. It takes several minutes; to run a
part, name any of the methods, spectra, distributions and modes. The argument `weak`
measures the known weak spot instead.
"""

import itertools
import sys

import numpy as np
from common import report
from trace_cases import spectra, with_spectrum

from skl1proj.trace import HutchinsonTrace

N = 1000
TRIALS = 1000
SPECTRA = {name: d for name, d in spectra(N).items() if name != "harmonic"}
# For each spectrum, an eps that takes several rounds and yet fewer than N products.
EPS = {
    "hutchinson": [0.007, 0.2, 0.15, 0.04],
    "hutch++": [0.007, 0.003, 1e-4, 0.05],
    "xtrace": [0.008, 0.003, 1e-4, 0.01],
    "xnystrace": [0.008, 0.003, 1e-6, 0.01],
}


def study(method: str, name: str, distribution: str, mode: str) -> None:
    A, exact = with_spectrum(SPECTRA[name], distribution).A, SPECTRA[name].sum()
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
    A, exact = with_spectrum(SPECTRA["step"]).A, SPECTRA["step"].sum()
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
