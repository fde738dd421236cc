"""A cheap approximate inverse of S K S + alpha I, where S² holds the rows' weights.

It takes K as F Fᵀ plus a multiple of the identity, with a tall and narrow F. F comes
from Cholesky's factorisation, stopped early, with pivots drawn in proportion to the
diagonal that is still unexplained: Díaz, Epperly, Frangella, Tropp and Webber, "Robust,
Randomized Preconditioning for Kernel Ridge Regression" (arXiv 2304.12465).
"""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dpstrf

from skl1proj._parallel import blocks, progress
from skl1proj._typing import Array, Data
from skl1proj.metrics._laplacian import Laplacian
from skl1proj.metrics._search import pairwise

# F has this many columns for each square root of the rows. Making it then grows as the
# square of the rows, as a product with K does. See `rank` in
# benchmarks/bench_laplacian.py.
_RANK_FACTOR = 5
_PIVOTS = 64  # drawn at once: enough for BLAS, and few enough to be seldom alike
_LEAST_PIVOT = 1e-12  # less of the diagonal than this may be rounding alone
# The least diagonal beside F Fᵀ, as a share of the trace. It is well above the rounding
# of Fᵀ F, which keeps the preconditioner positive definite.
_LEAST_SHIFT = 1e-14
_BLOCK_VALUES = 2**21  # of F, that one call of BLAS reads


def wanted_rank(n_rows: int) -> int:
    """Return the number of columns that F has, if memory allows."""
    return min(n_rows, math.ceil(_RANK_FACTOR * math.sqrt(n_rows)))


def _pivoted_cholesky(
    X: Data,
    gamma: float,
    weights: Array,
    rank: int,
    seed: int,
    n_jobs: int | None,
    label: str | None,
) -> tuple[Array, Array]:
    """Return Fᵀ, with up to `rank` rows, and the diagonal of K - F Fᵀ."""
    rng, kernel = np.random.default_rng(seed), Laplacian(gamma)
    factor, unexplained = np.empty((rank, len(weights))), np.ones(len(weights))
    done, steps = 0, blocks(rank, _PIVOTS)
    for step in progress(steps, len(steps), label):
        chances = weights * np.where(unexplained > _LEAST_PIVOT, unexplained, 0)
        chances /= chances.sum() or 1
        count = min(step.stop - step.start, np.count_nonzero(chances))
        if count == 0:
            continue
        pivots = rng.choice(len(chances), count, replace=False, p=chances)
        rows = pairwise(kernel, X[pivots], X, np.float64, n_jobs)
        rows -= factor[:done, pivots].T @ factor[:done]
        # Pivots that are drawn together may explain each other. LAPACK drops those.
        lower, order, count, _ = dpstrf(rows[:, pivots], _LEAST_PIVOT, lower=True)
        solver = np.zeros((count, len(pivots)))
        solver[:, order[:count] - 1] = np.linalg.inv(np.tril(lower[:count, :count]))
        new = np.matmul(solver, rows, out=factor[done : done + count])
        unexplained -= np.einsum("ij,ij->j", new, new)
        done += count
    return factor[:done], unexplained.clip(min=0)


class Preconditioner:
    """The inverse of S F Fᵀ S + D, by Woodbury's identity.

    The diagonal D is alpha, plus the weights times the mean diagonal of K - F Fᵀ.
    """

    def __init__(
        self,
        X: Data,
        weights: Array,
        gamma: float,
        alpha: float,
        rank: int,
        seed: int,
        n_jobs: int | None,
        label: str | None,
    ) -> None:
        factor, rest = _pivoted_cholesky(X, gamma, weights, rank, seed, n_jobs, label)
        shift = max(np.average(rest, weights=weights), _LEAST_SHIFT * len(weights))
        self._scale = (alpha + weights * shift) ** -0.5
        factor *= np.sqrt(weights) * self._scale
        core = np.eye(len(factor))
        for part in blocks(len(weights), _BLOCK_VALUES / max(1, len(factor))):
            core += factor[:, part] @ factor[:, part].T
        self._factor, self._core = factor, cho_factor(core, overwrite_a=True)

    def __call__(self, vectors: Array) -> Array:
        """Apply the inverse to each row of `vectors`."""
        vectors = vectors * self._scale
        inner = cho_solve(self._core, self._factor @ vectors.T, check_finite=False)
        return (vectors - inner.T @ self._factor) * self._scale
