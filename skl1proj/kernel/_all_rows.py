"""Solve the problem on all rows, by preconditioned conjugate gradients.

With S² the diagonal of weights, and s that of S, the coefficients are c = S u for

    (S K S + alpha I) u + b s = S y,    and sᵀu = 0 if there is an intercept b.

The *residual* is the difference of the two sides, and is measured against S y. If it is
below `tol`, so is the error of the predictions for the training rows, in the same norm.
Each output is a row of the arrays here, and takes steps of its own.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skl1proj._rows.reading import sample, working_bytes
from skl1proj._typing import Array
from skl1proj.kernel._operator import KernelOperator, half_bytes
from skl1proj.kernel._preconditioner import Preconditioner, wanted_rank
from skl1proj.kernel._problem import Model, Problem

_PRECONDITIONER_SHARE = 1 / 4  # the most of `working_memory`; the tiles get the rest

# The iterations do not see the rounding of K. It is measured afterwards, on this many
# rows, since it spreads over all of them. This share of `tol` is set aside for it.
_CHECKED_ROWS = 64
_ROUNDING_SHARE = 1 / 4
_LEAST_FLOAT32_TOL = 1e-5  # below this, float32 seldom passes, and so is not tried


@dataclass(frozen=True)
class Solution:
    """A model, and how well it solves the equations."""

    model: Model
    n_iter: int
    residual: float  # of the worst output, as the iterations saw it
    rounding: float  # an estimate of what they did not see


def _rank(n_rows: int) -> int:
    most = _PRECONDITIONER_SHARE * working_bytes() / (8 * n_rows)
    return max(1, min(wanted_rank(n_rows), int(most)))


def _tile_budget(n_rows: int) -> float:
    rank = _rank(n_rows)
    return working_bytes() - 8 * rank * (n_rows + 2 * rank)


def fits_in_memory(n_rows: int) -> bool:
    """Tell whether the solver can keep the whole kernel of so many rows, in float32."""
    return half_bytes(n_rows, np.float32) <= _tile_budget(n_rows)


def solve_all_rows(
    problem: Problem,
    gamma: float,
    alpha: float,
    *,
    tol: float,
    max_iter: int,
    seed: int,
    n_jobs: int | None,
    verbose: bool,
) -> Solution:
    """Solve with K in float32, and again in float64 if its rounding was too coarse."""
    X, n = problem.X, len(problem.Y)
    s = np.sqrt(problem.weights)
    targets = np.ascontiguousarray(problem.Y.T * s)
    sizes = np.linalg.norm(targets, axis=1)
    sizes[sizes == 0] = 1
    label = "Preconditioner" if verbose else None
    inverse = Preconditioner(
        X, problem.weights, gamma, alpha, _rank(n), seed, n_jobs, label
    )
    # The intercept takes up any part of the residual along s, at no cost.
    free = s / (s @ s) if problem.fit_intercept else np.zeros(n)
    precondition = _constrained(inverse, s) if problem.fit_intercept else inverse

    def solve(tile_type: type) -> Solution:
        K = KernelOperator(X, gamma, tile_type, _tile_budget(n), n_jobs)
        label = f"Kernel in {np.dtype(tile_type)}" if verbose else None
        u, direction = np.zeros_like(targets), np.zeros_like(targets)
        residual, intercept = targets.copy(), np.zeros(len(targets))
        energy = np.ones(len(targets))
        for n_iter in range(1, max_iter + 1):
            z = precondition(residual)
            previous, energy = energy, _dots(residual, z)
            direction = z + _ratios(energy, previous)[:, None] * direction
            product = s * K.multiply_rows(s * direction, label if n_iter == 1 else None)
            product += alpha * direction
            step = _ratios(energy, _dots(direction, product))
            u += step[:, None] * direction
            residual -= step[:, None] * product
            shift = residual @ free
            intercept += shift
            residual -= shift[:, None] * s
            worst = float(np.max(np.linalg.norm(residual, axis=1) / sizes))
            if verbose:
                print(f"Iteration {n_iter}: residual {worst:.2e}", file=sys.stderr)
            if worst <= (1 - _ROUNDING_SHARE) * tol or not step.any():
                break
        model = Model(X, (s * u).T, intercept, gamma)
        rows = sample(n, _CHECKED_ROWS, seed)
        true = targets[:, rows] - s[rows] * model.predict(X[rows], n_jobs).T
        unseen = (true - alpha * u[:, rows] - residual[:, rows]) / s[rows]
        rounding = np.sqrt(np.mean(unseen**2, axis=1) * (s @ s)) / sizes
        return Solution(model, n_iter, worst, float(rounding.max()))

    if tol >= _LEAST_FLOAT32_TOL:
        solution = solve(np.float32)
        if solution.rounding <= _ROUNDING_SHARE * tol:
            return solution
    return solve(np.float64)


def _constrained(inverse: Preconditioner, s: Array) -> Callable[[Array], Array]:
    """Restrict the preconditioner, and so every step, to the vectors u with sᵀu = 0."""
    along = inverse(s[None])[0]
    along /= along @ s

    def apply(vectors: Array) -> Array:
        z = inverse(vectors)
        return z - _dots(z, s[None])[:, None] * along

    return apply


def _dots(A: Array, B: Array) -> Array:
    return np.einsum("ij,ij->i", A, B)


def _ratios(above: Array, below: Array) -> Array:
    """Divide, but give 0 where an output is solved, or rounding has broken it down."""
    return np.divide(
        above, below, out=np.zeros_like(above), where=(above > 0) & (below > 0)
    )
