"""Solve the problem on m landmarks, in one pass over the rows.

This is least squares on m features, so it needs only their sums of products, which add
up over blocks of rows. The features are not the kernel's columns themselves, but

    k(x, z₀),  k(x, z₁) - k(x, z₀),  k(x, z₂) - k(x, z₀),  ...

They span the same functions. But if the kernel is nearly constant, its columns are
nearly equal, and the sums of their products would round away their differences.
"""

import math
from functools import partial

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.blas import dgemm, dsyrk

from skl1proj._parallel import blocks, configured, progress, run
from skl1proj._rows.lazy import partitions
from skl1proj._rows.reading import block_bytes, entries_per_row, working_bytes
from skl1proj._typing import Array, Data, is_dask
from skl1proj.kernel._problem import Model, Problem
from skl1proj.metrics._laplacian import Laplacian
from skl1proj.metrics._search import BLOCK_NANOSECONDS

_MATRIX_SHARE = 3 / 4  # the most of `working_memory`; a block of features gets the rest
_BLOCK_BYTES = 2**26  # for a block of features
_BLOCK_PRODUCTS = 2**34  # a fraction of a second of BLAS, during which Ctrl-C must wait
_TASK_VALUES = 2**20  # the most of the kernel, or of the rows, that a task holds: 8 MiB
_PANEL = 256  # the columns in one step of the factorisation


def most_landmarks() -> int:
    """Return how many landmarks `working_memory` allows."""
    return max(1, math.isqrt(int(_MATRIX_SHARE * working_bytes() / 8)) - 1)


def megabytes_needed(n_landmarks: int) -> int:
    """Return the least `working_memory` that allows so many landmarks."""
    return math.ceil(8 * (n_landmarks + 1) ** 2 / _MATRIX_SHARE / 2**20)


def _features(
    kernel: Laplacian, X: Data, landmarks: Data, scale: Array, n_jobs: int | None
) -> Array:
    """Return the features and a last column of ones, each row times its `scale`."""
    m = landmarks.shape[0]
    out = np.empty((X.shape[0], m + 1))

    def fill(rows: slice) -> None:
        block = out[rows]
        kernel.fill(X[rows], landmarks, block)
        block[:, 1:m] -= block[:, :1].copy()
        block[:, m] = 1
        block *= scale[rows, None]

    pairs = min(_TASK_VALUES, BLOCK_NANOSECONDS / kernel.pair_cost(landmarks))
    height = min(pairs / m, _TASK_VALUES / entries_per_row(X))
    run(fill, blocks(len(out), height, n_jobs), n_jobs)
    return out


def _block_rows(m: int) -> float:
    return min(block_bytes(_BLOCK_BYTES) / (8 * m), _BLOCK_PRODUCTS / m**2)


def sum_products(
    X: Data,
    Y: Array,
    weights: Array,
    landmarks: Data,
    gamma: float,
    n_jobs: int | None = 1,
    label: str | None = None,
) -> tuple[Array, Array]:
    """Return the lower half of Zᵀ W Z, and Zᵀ W Y, for features Z and weights W."""
    if is_dask(X):
        return _sum_lazily(X, Y, weights, landmarks, gamma)
    kernel, size = Laplacian(gamma, precise=False), landmarks.shape[0] + 1
    gram = np.zeros((size, size), order="F")
    moments = np.zeros((size, Y.shape[1]), order="F")
    parts = blocks(len(Y), _block_rows(size))
    for rows in progress(parts, len(parts), label):
        scale = np.sqrt(weights[rows])
        Z = _features(kernel, X[rows], landmarks, scale, n_jobs)
        # Unlike NumPy's, these products add in place, with no second matrix.
        gram = dsyrk(1.0, Z.T, 1.0, gram, lower=True, overwrite_c=True)
        moments += dgemm(1.0, Z.T, Y[rows] * scale[:, None])
        del Z
    return gram, moments


def _sum_lazily(
    X: Data, Y: Array, weights: Array, landmarks: Data, gamma: float
) -> tuple[Array, Array]:
    """Sum each block of a Dask array where it lies, and add the sums in pairs."""
    import dask

    shared = dask.delayed(landmarks, traverse=False)
    task = dask.delayed(configured(partial(sum_products, gamma=gamma)), pure=False)
    sums = [
        task(block, Y[rows], weights[rows], shared) for rows, block in partitions(X)
    ]
    while len(sums) > 1:
        add = dask.delayed(_added, pure=False)
        sums = [add(sums[pair]) for pair in blocks(len(sums), 2)]
    gram, moments = sums[0].compute()
    return np.require(gram, requirements=["F", "W"]), moments


def _added(sums: list[tuple[Array, Array]]) -> tuple[Array, ...]:
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*sums, strict=True))


def add_penalty(
    gram: Array, landmarks: Data, gamma: float, alpha: float, n_jobs: int | None
) -> None:
    """Add alpha times the landmarks' own kernel, in the features' terms, to `gram`."""
    kernel, m = Laplacian(gamma), landmarks.shape[0]
    first = _features(kernel, landmarks[:1], landmarks, np.array([alpha]), 1)[0, :m]
    for part in blocks(m, _block_rows(m + 1)):
        scale = np.full(part.stop - part.start, alpha)
        rows = _features(kernel, landmarks[part], landmarks, scale, n_jobs)[:, :m]
        rows[1 if part.start == 0 else 0 :] -= first
        gram[:m, part] += rows.T
        del rows


def solve_sums(gram: Array, moments: Array, fit_intercept: bool) -> tuple[Array, Array]:
    """Return the landmarks' coefficients and the intercept. This overwrites `gram`."""
    if not fit_intercept:  # leave the column of ones on its own, with nothing to fit
        gram[-1, :-1], moments = 0, np.vstack([moments[:-1], 0 * moments[-1]])
    # The sums are rounded, so those of nearly equal features may seem indefinite. Their
    # rounding is less than this addition, which leaves the model as it is to rounding.
    diagonal = gram.diagonal() * (1 + len(gram) * np.finfo(float).eps)
    np.fill_diagonal(gram, np.where(diagonal > 0, diagonal, 1))
    _factorise(gram)
    solution = cho_solve((gram, True), moments, check_finite=False)
    coef = solution[:-1]
    coef[0] -= coef[1:].sum(axis=0)
    return coef, solution[-1]


def _factorise(A: Array) -> None:
    """Overwrite A's lower half by its Cholesky factor, in steps that Ctrl-C can end."""
    for part in blocks(len(A), _PANEL):
        done, below = slice(part.start), slice(part.stop, None)
        A[part.start :, part] -= A[part.start :, done] @ A[part, done].T
        # Not SciPy's: in turns, the threads of its BLAS would compete with NumPy's.
        A[part, part] = lower = np.linalg.cholesky(A[part, part])
        A[below, part] = np.linalg.solve(lower, A[below, part].T).T


def solve_landmarks(
    problem: Problem,
    landmarks: Data,
    gamma: float,
    alpha: float,
    n_jobs: int | None,
    verbose: bool,
) -> Model:
    """Return the best model on these distinct landmarks."""
    label = "Blocks of rows" if verbose else None
    gram, moments = sum_products(
        problem.X, problem.Y, problem.weights, landmarks, gamma, n_jobs, label
    )
    add_penalty(gram, landmarks, gamma, alpha, n_jobs)
    return Model(landmarks, *solve_sums(gram, moments, problem.fit_intercept), gamma)
