"""Choose gamma and alpha, by exact leave-one-out on a sample of the rows.

With H the matrix that takes the targets to their fitted values, leaving row i out turns
its residual rᵢ into rᵢ / (1 - Hᵢᵢ). One eigendecomposition of the kernel gives H for
every alpha.
"""

import numpy as np

from skl1proj._parallel import progress
from skl1proj._typing import Array, Data
from skl1proj.kernel._problem import Merged
from skl1proj.metrics._exact import PreciseManhattan
from skl1proj.metrics._search import pairwise

SAMPLED_ROWS = 1000  # an eigendecomposition then takes about a tenth of a second

GAMMAS = np.array([1 / 16, 1 / 4, 1, 4])  # over the median distance
ALPHAS = np.logspace(-6, 1, 15)  # times the mean weight of a row
_LEAST_ALPHA = (
    1e-13  # as a share of the largest eigenvalue: the others' rounding is less
)

# A few equal rows may be one observation that was repeated, as by a bootstrap. They are
# left out together, or each would vouch for the others. Many equal rows, as in a table
# of categories, are separate observations: just this many are left out at a time.
# But if their targets all agree too, nothing shows that they are separate.
_COPIES_LEFT_OUT = 4
_AGREEING = 1e-24  # the variance that rounding can give equal targets, of size 1


def all_distances(X: Data, n_jobs: int | None) -> Array:
    """Return the L1 distances between some rows in memory."""
    return pairwise(PreciseManhattan(), X, X, np.float64, n_jobs)


def median_gamma(distances: Array) -> float:
    """Return 1 over the median distance between rows that differ, or 1 if none do."""
    apart = distances[distances >= np.finfo(float).tiny]
    return 1 / float(np.median(apart, overwrite_input=True)) if len(apart) else 1.0


def choose_parameters(
    sample: Merged,
    gamma: float | str,
    alpha: float | str,
    n_jobs: int | None,
    label: str | None,
) -> tuple[float, float]:
    """Resolve whichever of gamma and alpha is "auto"."""
    distances = all_distances(sample.problem.X, n_jobs)
    gammas = GAMMAS * median_gamma(distances) if gamma == "auto" else np.array([gamma])
    alphas = (
        ALPHAS * sample.problem.weights.mean() if alpha == "auto" else np.array([alpha])
    )
    errors = [
        left_out_errors(sample, np.exp(-gamma * distances), alphas)
        for gamma in progress(gammas, len(gammas), label)
    ]
    row, column = np.unravel_index(np.argmin(errors), np.shape(errors))
    return float(gammas[row]), float(alphas[column])


def left_out_errors(sample: Merged, K: Array, alphas: Array) -> Array:
    """Return the weighted sum of squared leave-one-out errors, for each alpha."""
    problem, counts = sample.problem, sample.counts
    s = np.sqrt(problem.weights)
    values, vectors = np.linalg.eigh(K * s * s[:, None])
    squares, rotated = (
        vectors**2,
        vectors.T @ np.column_stack([s, s[:, None] * problem.Y]),
    )
    # This share of a row's copies is left out. Their mean target then varies, too.
    share = np.minimum(1, _COPIES_LEFT_OUT / counts)
    share[sample.variances < _AGREEING] = 1
    noise = s**2 * sample.variances * (1 / share - 1) / np.maximum(1, counts - 1)
    errors = []
    for alpha in np.maximum(alphas, _LEAST_ALPHA * values[-1]):
        # I - H, for rows times their s, is `vectors` times this times their transpose.
        shrinkage = alpha / (values + alpha)
        unexplained = squares @ shrinkage
        ones, residuals = np.hsplit(vectors @ (shrinkage[:, None] * rotated), [1])
        if problem.fit_intercept:  # that takes a term of rank one from I - H
            residuals -= ones * (s @ residuals) / (s @ ones)
            unexplained -= ones[:, 0] ** 2 / (s @ ones)
        growth = np.maximum(1 - share + share * unexplained, np.finfo(float).eps) ** -2
        errors.append(growth @ ((residuals**2).sum(axis=1) + noise))
    return np.array(errors)
