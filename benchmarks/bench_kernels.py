"""The xi kernel against NumPy and a callable, and the speed of the other estimates."""

import numpy as np
from common import THREADS, peak_megabytes, report, timed
from joblib import Parallel, delayed
from sklearn.metrics import pairwise_distances

from skl1proj.metrics import pairwise_l1_estimates, pairwise_xi_distances

N, K = 4_000, 256
A = (100 * np.random.default_rng(0).standard_cauchy((N, K))).astype(np.float32)


def plain(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    gaps = np.abs(u - v)
    return np.mean(np.log1p(np.sqrt(gaps)) + 0.5 * np.log1p(gaps), axis=-1)


def broadcast(rows: np.ndarray) -> list[np.ndarray]:
    blocks = np.array_split(rows, len(rows) // 16)
    threads = Parallel(THREADS, prefer="threads")
    return threads(delayed(plain)(block[:, None], A) for block in blocks)


def main() -> None:
    pairwise_xi_distances(A[:9])
    ours, _ = timed(lambda: pairwise_xi_distances(A, n_jobs=THREADS), 5)
    report("All xi distances among 4,000 sketches: seconds", ours)
    share = A[: N // 25]
    numpy = 25 * timed(lambda: broadcast(share), 3)[0]
    report("  times NumPy broadcasting", numpy / ours, least=150)
    called = 100 * min(
        timed(lambda n=n: pairwise_distances(A[:40], A, metric=plain, n_jobs=n))[0]
        for n in (1, THREADS)
    )
    report("  times a NumPy callable in scikit-learn", called / ours, least=200)
    peak = peak_megabytes(lambda: pairwise_xi_distances(A, n_jobs=THREADS))
    report("  peak MB beyond the result", peak - 4 * N * N / 1e6)
    for method in ["xi", "geometric_mean", "mle", "median"]:
        for S in (A[:1_500], A[:1_500].astype(np.float64)):

            def estimate(S: np.ndarray = S, method: str = method) -> np.ndarray:
                return pairwise_l1_estimates(S, S[::-1], method=method, n_jobs=THREADS)

            terms = len(S) ** 2 * K / timed(estimate, 3)[0]
            report(f"{method}, {S.dtype}: billions of terms a second", terms / 1e9)


if __name__ == "__main__":
    main()
