"""The exact trace, for n products.

The products with the columns of the identity are A's entries. A plain trace keeps only
the diagonal. A function needs the whole matrix, and sums over its eigenvalues, but
for a single log-determinant a Cholesky factorisation takes a tenth of their time.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh, get_blas_funcs, get_lapack_funcs, norm

from skl1proj._typing import Array
from skl1proj.trace._operators.meter import EPS
from skl1proj.trace._operators.operator import (
    BLOCK_ENTRIES,
    CLEAR_OF_ROUNDING,
    Operator,
)
from skl1proj.trace._operators.symmetry import check_hermitian
from skl1proj.trace._quadrature.function_operator import NAME
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._runs.request import Request
from skl1proj.trace._sampling.diagonal import Diagonal
from skl1proj.trace._sampling.errors import TRACE_ROUNDINGS, TraceEstimate
from skl1proj.trace._sampling.interval import check_no_overflow, real_if_close
from skl1proj.trace._sampling.methods import check_semidefinite

# This is given the transpose, which has the same eigenvalues and is in LAPACK's order.
_eigh_in_place = partial(
    eigh, overwrite_a=True, check_finite=False, lower=False, driver="evd"
)


def exact_trace(request: Request) -> tuple[TraceEstimate, Diagonal | None] | None:
    """Return the trace, and the diagonal if it is wanted, for n products.

    Return None, after a few products, if those prove to be noisy.
    """
    A, integrand = request.A, request.integrand
    A.meter.say("computing the exact answer")
    # Refuse what this method would refuse when sampling.
    must_be_semidefinite = request.method == "xnystrace"
    if integrand is not None and request.diagonal:
        eigenvalues, vectors = _eigh_in_place(_hermitian(A).T)
        spectrum = terms = integrand(eigenvalues)
        entries = terms @ (abs(vectors) ** 2).T
    elif integrand is not None and integrand.is_one_log and not must_be_semidefinite:
        start = request.probes.for_sketch()(0, 1)[:, 0]
        spectrum = terms = entries = _log_pivots(A, integrand, start)
    elif integrand is not None:
        spectrum = terms = entries = integrand(all_eigenvalues(A))
    elif must_be_semidefinite and A.n**2 <= BLOCK_ENTRIES:
        matrix = _hermitian(A)
        spectrum = np.linalg.eigvalsh(matrix)
        terms = entries = matrix.diagonal()
    elif (found := A.diagonal()) is not None:
        spectrum = terms = entries = found
    else:
        return None
    if must_be_semidefinite:
        name = None if integrand is None else NAME
        check_semidefinite(spectrum.real, A, name)

    terms, entries = (x + request.diagonal_offset[:, None] for x in (terms, entries))
    trace = real_if_close(
        terms.sum(axis=1), TRACE_ROUNDINGS * EPS * abs(terms).sum(axis=1)
    )
    check_no_overflow(trace)
    diagonal = Diagonal(entries, np.zeros(entries.shape)) if request.diagonal else None
    return TraceEstimate(trace), diagonal


def all_eigenvalues(A: Operator) -> Array:
    """Return the eigenvalues of a symmetric operator, for n products."""
    return _eigh_in_place(_hermitian(A).T, eigvals_only=True)


def _log_pivots(A: Operator, integrand: Integrand, start: Array) -> Array:
    """Return n terms whose sum is log det B, where B = A + shift I.

    Rounding can give a singular B a Cholesky factor. So inverse iteration from the
    random vector `start` looks for an eigenvalue near zero. If there may be one, the
    eigenvalues themselves give the terms, or the reason why there are none.
    """
    B = _hermitian(A).T
    diagonal, (shift,) = B.diagonal().copy(), integrand.shifts
    np.fill_diagonal(B, diagonal + shift)
    # This overwrites the upper triangle, and the eigenvalues need only the lower one.
    cholesky, solve = get_lapack_funcs("potrf", [B]), get_blas_funcs("trsv", [B])
    R, failed = cholesky(B, overwrite_a=True, clean=False)
    if not failed:
        v = start
        for _ in range(2):
            v = solve(R, solve(R, v / norm(v, check_finite=False), trans=2))
        largest = abs(diagonal.real + shift).sum() + abs(shift)  # at most
        zero = A.zero_threshold(largest)
        if 1 / norm(v, check_finite=False) > CLEAR_OF_ROUNDING * zero:
            return 2 * np.log(R.diagonal().real)[None]
    np.fill_diagonal(B, diagonal)
    return integrand(_eigh_in_place(B, lower=True, eigvals_only=True))


def _hermitian(A: Operator) -> Array:
    """Return A's entries in a new array, or refuse them if they are not symmetric."""
    matrix = A.toarray()
    if not A.known_hermitian:
        check_hermitian(
            matrix, max(A.meter.resolution, A.precision, A.meter.noise.level)
        )
    return matrix
