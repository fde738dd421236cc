"""The products and the coverage of `HutchinsonTrace` with its defaults.

Run `python benchmarks/bench_trace_auto.py`, or name some of its parts: spectra,
matrices, kernel, shifts and singular.
"""

import sys
import warnings
from typing import Any

import numpy as np
from common import report
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning
from trace_cases import SIZE, Case, gram, graph, grid, kernel, spectra, with_spectrum

from skl1proj.trace import HutchinsonTrace

FUNCTIONS = {None: np.positive, "log": np.log, "exp": np.exp, "inverse": np.reciprocal}


def fits(case: Case, trials: int, **params: Any) -> list[HutchinsonTrace]:
    return [
        HutchinsonTrace(random_state=s, **params).fit(case.A) for s in range(trials)
    ]


def products(runs: list[HutchinsonTrace]) -> float:
    return float(np.mean([run.n_matvecs_ for run in runs]))


def study(
    label: str, case: Case, trials: int, most: float | None = None, **params: Any
) -> float:
    """Report the mean products, and the coverage at the shift where it is worst."""
    runs = fits(case, trials, **params)
    f = FUNCTIONS.get(params.get("function"), params.get("function"))
    exact = f(np.add.outer(params.get("shift", 0), case.eigenvalues)).sum(axis=-1)
    low, high = np.moveaxis([run.interval_ for run in runs], 1, 0)
    print(
        f"{label}: {trials} runs by {sorted({run.method_ for run in runs})}, "
        f"{np.mean([run.converged_ for run in runs]):.0%} converged, "
        f"{np.isinf(high - low).mean():.0%} open"
    )
    report("  products", products(runs), most=most)
    rounding = 1e-8 * abs(exact) * (low == high)  # an exact answer has no width
    covered = (low - rounding <= exact) & (exact <= high + rounding)
    report("  coverage", covered.mean(axis=0).min(), least=0.92)
    return products(runs)


def made_spectra() -> None:
    n = 2000
    # The last drops just at a size of the basis, which is XTrace's weak spot.
    made = spectra(n) | {"step at 32": np.where(np.arange(n) < 32, 1, 1e-3)}
    for name, spectrum in made.items():
        case = with_spectrum(spectrum)
        auto = study(name, case, 300)
        methods = ["hutch++", "xtrace", "xnystrace"]
        fixed = {m: products(fits(case, 20, method=m)) for m in methods}
        fixed["hutchinson"] = products(fits(case, 3, method="hutchinson"))
        best = min(fixed, key=fixed.get)
        report("  products of hutchinson", fixed["hutchinson"])
        report(f"  products of the best method, {best}", fixed[best])
        report("  auto / best", auto / fixed[best], most=2)


def matrices() -> None:
    study("Gram operator", gram(), 200, most=250)
    study("exp of a graph", graph(), 200, most=500, function="exp")
    study("log of a 100 x 100 grid + 0.01", grid(100, 2, 0.01), 200, function="log")


def gaussian_process() -> None:
    K, d = kernel()
    # As a stored matrix, it would be factorised.
    ridged = Case(aslinearoperator(K + 1e-4 * np.eye(SIZE)), d + 1e-4)
    study("log of the kernel + 1e-4", ridged, 3, most=1200, function="log")
    # Many seeds need cheaper products: the same eigenvalues, with other eigenvectors.
    study("its spectrum", with_spectrum(d + 1e-4), 50, most=1200, function="log")


def shifts() -> None:
    case, path = with_spectrum(kernel().eigenvalues), np.geomspace(1e-4, 0.1, 20)
    options = {"function": "log", "assume_semidefinite": True}
    study("20 shifts of the kernel's spectrum", case, 10, function="log", shift=path)
    together = study("the same, known semidefinite", case, 20, shift=path, **options)
    # The hardest has either the worst condition or the trace nearest to zero.
    hardest = max(products(fits(case, 3, shift=s, **options)) for s in path[[0, -1]])
    report("  products of the harder end alone", hardest)
    report("  20 shifts / that", together / hardest, most=1.5)


def singular() -> None:
    stored = grid(25, 3, 1e-6)
    hidden = stored._replace(A=aslinearoperator(stored.A))
    options = {"function": "inverse", "n_matvecs": 300}
    study("inverse of a 25^3 grid + 1e-6, 300 products", stored, 50, **options)
    study("the same as an operator", hidden, 50, **options)
    options["function"] = lambda x: 1 / x
    study("the same with a callable", stored, 50, **options)
    study("log of that grid", stored, 50, function="log")
    small = grid(10, 3, 1e-6)
    small = small._replace(A=aslinearoperator(small.A))
    study("inverse of a 10^3 grid + 1e-6", small, 50, function="inverse")
    case = with_spectrum(kernel().eigenvalues)
    options = {"function": "log", "n_matvecs": 500}
    study(
        "log of the kernel's spectrum, shift 1e-4, 500 products",
        case,
        30,
        shift=1e-4,
        **options,
    )
    study("the same, added", with_spectrum(case.eigenvalues + 1e-4), 30, **options)


PARTS = {
    "spectra": made_spectra,
    "matrices": matrices,
    "kernel": gaussian_process,
    "shifts": shifts,
    "singular": singular,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
