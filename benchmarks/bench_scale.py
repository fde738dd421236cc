"""Very wide sparse data, a memory map, streams, and ten times the rows."""

import pickle
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import THREADS, peak_megabytes, report, timed
from threadpoolctl import threadpool_limits

from skl1proj import CauchyAccumulator, CauchyRandomProjection

K = 256
rng = np.random.default_rng(0)


def projection() -> CauchyRandomProjection:
    return CauchyRandomProjection(K, n_jobs=THREADS, random_state=0)


def wide_sparse() -> None:
    n, stored = 100_000, 100
    columns = rng.integers(0, 2**24, n * stored, np.int32)
    indptr = np.arange(n + 1, dtype=np.int32) * stored
    X = sp.csr_array((rng.normal(size=n * stored), columns, indptr), (n, 2**24))
    X.sum_duplicates()
    model, tenth = projection(), X[: n // 10]
    small = timed(lambda: model.fit_transform(tenth), 3)[0]
    large = timed(lambda: model.fit_transform(X))[0]
    report("100,000 x 2^24 sparse: seconds", large)
    report("  time over that of a tenth of the rows", large / small)
    report("  peak MB", peak_megabytes(lambda: model.fit_transform(X)), most=1_000)
    report("  pickle, KB", len(pickle.dumps(model)) / 1e3, most=100)


def memory_map(folder: str) -> None:
    shape = 250_000, 4_096
    path = Path(folder) / "X.npy"
    X = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    for start in range(0, len(X), 10_000):
        X[start : start + 10_000] = rng.random((10_000, shape[1]), np.float32)
    X.flush()
    X = np.load(path, mmap_mode="r")
    model = projection().fit(X[:100])
    matrix = np.ascontiguousarray(model.components_.T)
    jobs = [
        lambda: X @ matrix,
        lambda: model.transform(X),
        lambda: model.fit_transform(X),
    ]
    bare, ours, fitted = np.min([[timed(job)[0] for job in jobs] for _ in range(3)], 0)
    report("4.1 GB memory map, transform: seconds", ours)
    report("  share of a bare product's speed", bare / ours, least=0.8)
    report("  the same with fit", bare / fitted, least=0.8)
    report("  peak MB", peak_megabytes(jobs[2]), most=1_000)
    small = timed(lambda: model.transform(X[: len(X) // 10]), 3)[0]
    report("  time over that of a tenth of the rows", ours / small)


def one_row() -> None:
    for features in (30_000, 36_000, 400_000, 600_000):
        row = rng.random((1, features))
        seconds = timed(partial(projection().fit(row).transform, row), 4)[0]
        size = features * K * row.itemsize / 2**20
        report(f"One row through a matrix of {size:,.0f} MiB: ms", 1000 * seconds)


def stream() -> None:
    n = 200_000
    updates = rng.integers(0, 1_000, n), rng.integers(0, 2**40, n), rng.normal(size=n)
    seconds = timed(lambda: CauchyAccumulator(K).update(*updates), 3)[0]
    report("Stream, one thread: millions of updates a second", n / seconds / 1e6)


if __name__ == "__main__":
    with threadpool_limits(THREADS), tempfile.TemporaryDirectory() as folder:
        wide_sparse()
        memory_map(folder)
        one_row()
        stream()
