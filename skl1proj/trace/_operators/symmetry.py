"""Checks that A is symmetric, or Hermitian, as Lanczos and Nyström need.

No check uses one scale for the whole matrix. Beside a penalty of 1e12 on one diagonal
entry, that would pass any asymmetry in the others.
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp

from skl1proj._parallel import blocks
from skl1proj._typing import Array, Data
from skl1proj.trace._operators.operator import (
    CLEAR_OF_ROUNDING,
    binary_scale,
    double_type,
)

ASYMMETRY = 1e-4
"""The relative error that passes: it allows for float32 and for iterative solvers."""
_USUAL_ROWS = 0.9  # the quantile that sets the scale; larger rows may hold penalties
_TILE = 192  # rows and columns: a tile and its mirror image fit the cache together


def check_hermitian(A: Data, resolution: float) -> None:
    """Refuse a matrix that differs from its conjugate transpose.

    Entry (i, j) is judged against √(AᵢᵢAⱼⱼ), which bounds it in a definite matrix. If
    the diagonal is not positive, the rows' largest entries stand in for it.
    `resolution` is the relative accuracy of the entries.
    """
    n, dtype = A.shape[0], double_type(A)
    parts = [] if sp.issparse(A) else blocks(n, _TILE)
    sizes = A.diagonal().real.astype(float)
    if sizes.min() <= 0 and sp.issparse(A):
        sizes = abs(A).max(axis=1).toarray().ravel()
    elif sizes.min() <= 0:
        sizes = np.concatenate([abs(A[s].astype(dtype)).max(axis=1) for s in parts])
    # Rows that should be zero may hold the rounding errors of the others.
    roots, floor = np.sqrt(sizes), 16 * resolution * np.median(sizes)

    def check(i: Array, j: Array, gaps: Array) -> None:
        suspects = gaps > np.maximum(ASYMMETRY * roots[i] * roots[j], floor)
        if not suspects.any():
            return
        i, j, gaps = i[suspects], j[suspects], gaps[suspects]
        ratios = gaps / np.maximum(abs(np.ravel(A[i, j]).astype(dtype)), gaps)
        if ratios.max() > ASYMMETRY:
            row, column = i[ratios.argmax()], j[ratios.argmax()]
            _refuse(
                f"A[{row}, {column}] is {A[row, column]:.6g} and A[{column}, {row}] is "
                f"{A[column, row]:.6g}"
            )

    with np.errstate(over="ignore", invalid="ignore"):
        if sp.issparse(A):
            gaps = (A - A.conj(copy=False).T).tocoo()
            check(gaps.row, gaps.col, abs(gaps.data))
            return
        for s, t in combinations_with_replacement(parts, 2):
            gaps = abs(np.subtract(A[s, t], A[t, s].conj().T, dtype=dtype))
            if gaps.max() > ASYMMETRY * roots[s].min() * roots[t].min():
                i, j = np.nonzero(gaps > ASYMMETRY * roots[s, None] * roots[t])
                check(i + s.start, j + t.start, gaps[i, j])


def asymmetry(V: Array, Y: Array, precision: float) -> tuple[Array, float]:
    """Compare uᵢ'(Auⱼ) with (Auᵢ)'uⱼ, for the columns of V and their products Y.

    Return the gaps, and the largest gap that passes. For random vectors, both are
    shares of A's Frobenius norm.
    """
    Y = Y / binary_scale(Y)
    H, norm = V.conj().T @ Y / abs(V).max(), np.linalg.norm(Y, axis=0).max()
    if not norm > 0:
        return np.zeros(H.shape), 0.0
    sizes = abs(Y).max(axis=1)
    cap = np.quantile(sizes[sizes > 0], _USUAL_ROWS)
    usual = np.linalg.norm(np.minimum(sizes, cap))
    # Values that fit float32, and are not just short ones such as integers, were
    # probably computed in it and then converted.
    if Y.dtype.kind == "f" and (Y.astype(np.float32) == Y).all() and (Y % 2**-16).any():
        precision = max(precision, float(np.finfo(np.float32).eps))
    passes = max(ASYMMETRY * min(usual / norm, 1), CLEAR_OF_ROUNDING * precision)
    return abs(H - H.conj().T) / norm, passes


def check_hermitian_products(V: Array, Y: Array, precision: float) -> None:
    """Refuse an operator for which V'AV is not Hermitian, given probes V and Y = AV."""
    gaps, passes = asymmetry(V, Y, precision)
    if gaps.max() > passes:
        _refuse(f"it differs from its transpose by about {gaps.max():.2g} of its norm")


def _refuse(finding: str) -> None:
    raise ValueError(
        "A must be symmetric (or Hermitian) for a function, a spectral density or "
        f"method='xnystrace', but {finding}. Pass (A + A.conj().T) / 2 if that is "
        "rounding; other methods give the plain trace of any A."
    )
