"""Sparse matrices against dense ones: their speed, the pairs they keep, and scaling.

Name some of the functions in `PARTS` on the command line to run only those.
"""

import sys
import sysconfig
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import count, islice
from operator import methodcaller
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import scipy.sparse as sp
from common import THREADS, peak_megabytes, report, timed
from sklearn import config_context
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection
from threadpoolctl import threadpool_limits

from skl1proj import CauchyRandomProjection, SubGaussianBulkJL, bounds
from skl1proj.metrics import paired_l1_estimates

signs = partial(SubGaussianBulkJL, distribution="sparse_sign", n_jobs=THREADS)
cauchy = partial(CauchyRandomProjection, n_jobs=THREADS)
seeds = count()  # a new seed for each call, so that no entries are remembered


@cache
def passages(n: int, n_lines: int = 40) -> Any:
    """Weight the words in passages of the installed Python sources by TF-IDF."""

    def read() -> Any:
        folders = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")
        files = sorted({path for name in folders for path in Path(name).rglob("*.py")})
        for i in np.random.default_rng(0).permutation(len(files)):
            lines = files[i].read_text(errors="ignore").splitlines()[:2_000]
            for start in range(0, len(lines) - n_lines, n_lines):
                yield "\n".join(lines[start : start + n_lines])

    X = TfidfVectorizer().fit_transform(islice(read(), n))
    X.sort_indices()
    return sp.csr_array(X)


def race(makers: list[Callable[..., Any]], X: Any, repeat: int = 3) -> np.ndarray:
    """Return the best time of each estimator's `fit_transform`, taking turns."""

    def once(make: Callable[..., Any]) -> float:
        # BLAS's threads spin for a while after a product, and would slow the next call.
        time.sleep(0.2)
        return timed(partial(make(random_state=next(seeds)).fit_transform, X))[0]

    return np.min([[once(make) for make in makers] for _ in range(repeat)], axis=0)


def kept(X: Any, sketches: Any, eps: float, norm: int = 2) -> float:
    """Count the preserved share of 4,000 pairs, without the library's own report."""
    first, second = np.random.default_rng(1).integers(0, X.shape[0], (2, 4_000))
    true = np.ravel((abs(X[first].astype(float) - X[second]) ** norm).sum(axis=1))
    A, B = sketches[first], sketches[second]
    found = ((A - B) ** 2).sum(axis=1) if norm == 2 else paired_l1_estimates(A, B)
    return float(np.mean((abs(found - true) <= eps * true)[true > 0]))


def against_gaussian(name: str, X: Any, eps: float, least: float | None) -> None:
    k = bounds.jl_min_dim(eps=eps)
    ours, theirs = race(
        [partial(signs, eps=eps), partial(GaussianRandomProjection, k)], X
    )
    report(f"{name}, eps={eps}: sparse_sign, seconds", ours)
    report("  GaussianRandomProjection, seconds", theirs)
    report("  times as fast", theirs / ours, least=least)
    sketches = signs(eps=eps, random_state=0).fit_transform(X)
    report("  share of pairs kept", kept(X, sketches, eps), least=0.99)


def dense_rows() -> None:
    X = datasets.patches(8_000, 0)[0]
    against_gaussian("8,000 x 12,288 float32", X, 0.2, 8)
    against_gaussian("8,000 x 12,288 float32", X, 0.1, 12)


def other_rows() -> None:
    X = datasets.patches(8_000, 0)[0]
    forms = {"float64": X.astype(float), "bytes": np.uint8(X), "Fortran": X.T.copy().T}
    forms["8,000 x 3,072"] = datasets.patches(8_000, 0, 32)[0]
    forms["Fashion-MNIST"] = datasets.fashion_mnist(60_000, 0)[0]
    for name, rows in forms.items():
        against_gaussian(name, rows, 0.2, None)


def vocabularies() -> dict[str, Any]:
    """Give the passages with all their words, and with the commonest alone."""
    X = passages(40_000)
    common = np.sort(np.argsort(-np.bincount(X.indices), kind="stable")[:30_000])
    return {f"TF-IDF, {Y.shape[1]:,} words": Y for Y in (X, X[:, common])}


def sparse_rows() -> None:
    for name, X in vocabularies().items():
        against_gaussian(name, X, 0.2, 5)
        makers = {
            "gaussian": partial(SubGaussianBulkJL, 465, n_jobs=THREADS),
            "rademacher": partial(signs, 465, distribution="rademacher"),
            "Cauchy": partial(cauchy, 465),
            "scikit-learn, sparse": partial(
                SparseRandomProjection, 465, dense_output=True
            ),
        }
        *times, peer = race(
            [*makers.values(), partial(GaussianRandomProjection, 465)], X, 2
        )
        for label, seconds in zip(makers, times, strict=True):
            report(f"  {label}: times as fast", peer / seconds, least=1)
        sketches = makers["scikit-learn, sparse"](random_state=0).fit_transform(X)
        report("  scikit-learn, sparse: share of pairs kept", kept(X, sketches, 0.2))


def stored_matrix() -> None:
    """Time `transform` against SciPy's product with a matrix that is at hand."""
    for name, X in vocabularies().items():
        # That product at its best: in the layout that SciPy reads, and on threads.
        matrix = np.random.default_rng(0).random((X.shape[1], 465))
        parts = [X[i::THREADS] for i in range(THREADS)]
        with ThreadPoolExecutor(THREADS) as pool:
            job = partial(pool.map, methodcaller("dot", matrix), parts)
            stored = timed(lambda job=job: list(job()), 3)[0]
        report(f"{name}: seconds by a stored matrix", stored)
        for label, model in {
            "gaussian": SubGaussianBulkJL(465, n_jobs=THREADS),
            "rademacher": signs(465, distribution="rademacher"),
            "Cauchy": cauchy(465),
        }.items():
            transform = partial(model.fit(X[:1]).transform, X)
            first, later = timed(transform, 2)[0], timed(transform, 4)[0]
            report(f"  {label}: times as fast, in its first calls", stored / first)
            report("    in later calls", stored / later, least=1)


def one_hot() -> None:
    X = sp.eye_array(12_288, format="csr")
    for eps in (0.2, 0.1):
        k = bounds.jl_min_dim(eps=eps)
        sketches = signs(eps=eps, random_state=0).fit_transform(X)
        report(
            f"One-hot rows, eps={eps}: share kept", kept(X, sketches, eps), least=0.99
        )
        theirs = SparseRandomProjection(k, dense_output=True, random_state=0)
        report("  by SparseRandomProjection", kept(X, theirs.fit_transform(X), eps))


def tails(n: int = 100_000) -> None:
    """Count how often sparse signs miss on hard differences, beside their law."""
    shapes = {f"{m} equal values": np.ones(m) for m in (2, 3, 4, 5, 8, 20, 100)}
    shapes["2 large, 50 small"] = np.r_[1, 1, np.full(50, 0.07)]
    shapes["halving values"] = 0.5 ** np.arange(12)
    for eps, eta in [(0.2, 0.05), (0.1, 0.05), (0.4, 0.05), (0.3, 0.01)]:
        k = bounds.jl_min_dim(eps=eps, eta=eta, distribution="sparse_sign")
        rates = {}
        for name, z in shapes.items():
            # Each copy has columns of its own, so it meets entries of its own.
            X = sp.kron(sp.eye_array(n // 10), [z / np.linalg.norm(z)], format="csr")
            fits = (signs(k, random_state=seed).fit(X[:1]) for seed in range(10))
            squares = [np.einsum("ij,ij->i", S := f.transform(X), S) for f in fits]
            rates[name] = np.mean(np.abs(np.ravel(squares) - 1) > eps)
        worst = max(rates, key=rates.get)
        label = f"eps={eps}, eta={eta}, k={k}: misses over eta * delta ({worst})"
        report(label, rates[worst] / (eta * 0.05))


def cauchy_auto() -> None:
    cases = {
        "8,000 x 12,288 float32": (datasets.patches(8_000, 2_000), 6),
        "8,000 x 3,072": (datasets.patches(8_000, 2_000, 32), None),
        "Fashion-MNIST": (datasets.fashion_mnist(20_000, 2_000), None),
        "Power spectra": (datasets.spectra(8_000, 2_000), None),
    }
    text = passages(12_000)
    cases["TF-IDF"] = (text[:10_000], text[10_000:]), None
    auto = partial(cauchy, density="auto")
    for name, ((X, held_out), least) in cases.items():
        model = auto(random_state=0).fit(X)
        share = kept(held_out, model.transform(held_out), 0.2, norm=1)
        ours, dense = race([auto, cauchy], X)
        report(f"{name}: density='auto' takes", model.density_)
        report("  seconds", ours)
        report("  times as fast as the dense matrix", dense / ours, least=least)
        report("  share of held-out pairs kept", share, least=0.95)


def break_even() -> None:
    """Time the kernel against the dense matrix, to see which densities pay."""
    forms = {"dense": datasets.patches(4_000, 0, 32)[0], "TF-IDF": passages(12_000)}
    for name, X in forms.items():
        dense = timed(partial(cauchy(591).fit(X).transform, X), 2)[0]
        for density in (0.05, 0.15, 0.24):
            with warnings.catch_warnings(action="ignore"):
                model = cauchy(591, density=density).fit(X)
            time.sleep(0.2)
            ours = timed(partial(model.transform, X), 3)[0]
            report(f"{name} rows, density={density}: times as fast", dense / ours)


def scaling() -> None:
    X = np.random.default_rng(0).random((20_000, 20_000), np.float32)
    tenths = {"rows": X[:2_000], "columns": X[:, :2_000].copy()}
    for name, make in [
        ("sparse_sign", signs),
        ("auto", partial(cauchy, density="auto")),
    ]:
        with config_context(working_memory=64):
            whole = race([make], X)[0]
            report(f"{name}, 20,000 x 20,000 float32: seconds", whole)
            for what, tenth in tenths.items():
                ratio = whole / race([make], tenth)[0]
                report(f"  time over that of a tenth of the {what}", ratio, most=12)
            model = make(random_state=0)
            peak = peak_megabytes(partial(model.fit_transform, X))
            sketches = len(X) * model.n_components_ * X.itemsize / 1e6
            report("  peak MB beyond the sketches, at 64 MiB", peak - sketches, most=67)


PARTS = [
    dense_rows,
    other_rows,
    sparse_rows,
    stored_matrix,
    one_hot,
    tails,
    cauchy_auto,
    break_even,
    scaling,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", DataDimensionalityWarning)
    with threadpool_limits(THREADS):
        for part in PARTS:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
