"""Density sketches against quadrature and against the exact method."""

import argparse
import warnings
from functools import partial

import numpy as np
from common import THREADS, peak_megabytes, report, timed
from scipy.integrate import IntegrationWarning, quad
from scipy.interpolate import PPoly

from skl1proj import DensityProjection
from skl1proj.densities import pairwise_density_distances

K = 256
exact = partial(pairwise_density_distances, n_jobs=THREADS)


def make(n: int, pieces: int = 50, degree: int = 1, seed: int = 0) -> list[PPoly]:
    """Draw densities on (0, 1) that share no inner breakpoint."""
    rng = np.random.default_rng(seed)
    densities = []
    for _ in range(n):
        x = np.concatenate([[0], np.sort(rng.random(pieces - 1)), [1]])
        y, widths = rng.random(pieces + 1), np.diff(x)
        c = np.zeros((degree + 1, pieces))
        c[-1] = y[:-1]
        for j in range(1, degree + 1):
            c[-1 - j] = np.diff(y) / degree / widths**j
        densities.append(PPoly(c / PPoly(c, x).integrate(0, 1), x))
    return densities


def projection() -> DensityProjection:
    return DensityProjection(K, n_jobs=THREADS, random_state=0)


def sketch(X: list[PPoly]) -> np.ndarray:
    return projection().fit_transform(X)


def all_pairs(X: list[PPoly]) -> np.ndarray:
    model = projection()
    return model.pairwise_distances(model.fit_transform(X))


def by_quad(f: PPoly, g: PPoly) -> float:
    return quad(lambda x: abs(f(x) - g(x)), 0, 1)[0]


def scaling() -> None:
    per_piece = {}
    for n, pieces in [(1000, 50), (10_000, 50), (1000, 500)]:
        X = make(n, pieces)
        seconds = timed(partial(sketch, X), 3)[0]
        per_piece[n, pieces] = seconds / (n * pieces)
        report(f"Sketch {n:,} of {pieces} pieces, s", seconds)
        report(
            "  time a piece, over the first",
            per_piece[n, pieces] / per_piece[1000, 50],
            most=1.5,
        )
        report("  peak memory, MB", peak_megabytes(partial(sketch, X)), most=2000)


def quadrature() -> None:
    X = make(1000)
    seconds, estimates = timed(partial(all_pairs, X), 2)
    exact_seconds, truth = timed(partial(exact, X), 2)
    with warnings.catch_warnings(action="ignore", category=IntegrationWarning):
        sample_seconds = timed(lambda: list(map(by_quad, X[:200], X[200:400])))[0]
    pairs = np.triu_indices(len(X), 1)
    quad_seconds = sample_seconds / 200 * len(pairs[0]) / THREADS
    report("quad, ms a pair", sample_seconds / 200 * 1000)
    report("All pairs of 1,000: sketch, s", seconds)
    report(
        "  speed over quad, taken to scale to all threads",
        quad_seconds / seconds,
        least=50,
    )
    report("  exact method's speed over quad", quad_seconds / exact_seconds)
    report(
        "  share within 20%", np.mean(abs(estimates[pairs] / truth[pairs] - 1) <= 0.2)
    )


def crossover() -> None:
    for degree, counts in [
        (0, (100, 300, 1000, 3000)),
        (1, (100, 300, 1000, 3000)),
        (2, (100, 300, 1000)),
    ]:
        for n in counts:
            X = make(n, degree=degree)
            repeat = 3 if n <= 1000 else 1
            times = [timed(partial(f, X), repeat)[0] for f in (all_pairs, exact)]
            label = f"Degree {degree}, n = {n:,}: sketch {times[0]:.3g} s"
            report(f"{label}, exact {times[1]:.3g} s", times[1] / times[0])


def unseen() -> None:
    for trained, degree in [(0, 0), (0, 1), (1, 0), (1, 1)]:
        model = projection().fit(make(1000, degree=trained))
        X = make(1000, degree=degree, seed=1)
        label = f"Fitted on degree {trained}, unseen of degree {degree}"
        report(f"{label}: 1,000, s", timed(partial(model.transform, X))[0])
        report("  one alone, s", timed(partial(model.transform, X[:1]), 2)[0])
        report("  largest approximation error", model.approximation_error(X).max())


def main() -> None:
    parts = {part.__name__: part for part in (scaling, quadrature, crossover, unseen)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for degree in range(3):  # compile
        all_pairs(make(3, degree=degree))
        exact(make(3, degree=degree))
    for part in [parts[only]] if only else parts.values():
        part()


if __name__ == "__main__":
    main()
