"""Certified sizes and the speed of SubGaussianBulkJL, against scikit-learn."""

import datasets
import numpy as np
from common import THREADS, report, timed
from sklearn.random_projection import (
    GaussianRandomProjection,
    johnson_lindenstrauss_min_dim,
)
from threadpoolctl import threadpool_limits

from skl1proj import SubGaussianBulkJL


def certified_sizes(n_seeds: int = 21) -> None:
    X, held_out = datasets.fashion_mnist(20_000, 10_000)
    first, second = np.random.default_rng(0).integers(0, len(held_out), (2, 50_000))
    differences = (held_out[first] - held_out[second])[first != second]
    sizes, shares, times = [], [], []
    for seed in range(n_seeds):
        projection = SubGaussianBulkJL("certified", n_jobs=THREADS, random_state=seed)
        times.append(timed(lambda p=projection: p.fit(X))[0])
        sizes.append(projection.n_components_)
        ratios = (projection.transform(differences) ** 2).sum(1) / (differences**2).sum(
            1
        )
        shares.append(np.mean(np.abs(ratios - 1) <= 0.2))
    classic = johnson_lindenstrauss_min_dim(len(X), eps=0.2)
    report("Fashion-MNIST: scikit-learn's size", classic)
    report("  median certified size", np.median(sizes))
    report("  their ratio", classic / np.median(sizes), least=8)
    report("  least share of held-out pairs", min(shares), least=0.95)
    report("  median seconds to certify", np.median(times))


def speed(dtype: type) -> None:
    X = np.random.default_rng(0).random((10_000, 8_192)).astype(dtype)
    times = []
    for seed in range(7):  # a new seed each time, so that no entries are remembered
        ours = SubGaussianBulkJL(512, n_jobs=THREADS, random_state=seed)
        theirs = GaussianRandomProjection(512, random_state=seed)
        times.append([timed(lambda m=m: m.fit_transform(X))[0] for m in (ours, theirs)])
    best = np.min(times, axis=0)
    report(f"fit_transform, {X.dtype}: seconds", best[0])
    report("  time over GaussianRandomProjection's", best[0] / best[1], most=1)


if __name__ == "__main__":
    with threadpool_limits(THREADS):
        speed(np.float32)
        speed(np.float64)
        certified_sizes()
