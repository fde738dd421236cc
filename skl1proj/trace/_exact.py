"""The exact trace, from the diagonal or from all the eigenvalues."""

import numpy as np
from scipy.linalg import eigh

from skl1proj._typing import Array
from skl1proj.trace._interval import Estimate, real_if_close
from skl1proj.trace._lanczos import FunctionOperator
from skl1proj.trace._methods import check_semidefinite
from skl1proj.trace._operator import BLOCK_ENTRIES, EPS, check_hermitian
from skl1proj.trace._request import Request


def exact_trace(request: Request, semidefinite: bool) -> tuple[Estimate, Array | None]:
    """Return the trace, and the diagonal if it is wanted, for n products.

    With `semidefinite`, refuse what method="xnystrace" would refuse when sampling.
    """
    A, function = request.A, request.function
    if function is None:
        if semidefinite and A.n**2 <= BLOCK_ENTRIES:
            matrix = A.toarray()
            check_hermitian(matrix)
            entries, spectrum = matrix.diagonal(), np.linalg.eigvalsh(matrix)
        else:
            spectrum = entries = A.diagonal()
        terms = diagonal = entries + request.offset[:, None]
    else:
        matrix = A.toarray()
        check_hermitian(matrix)
        # The transpose has the same eigenvalues, and LAPACK can overwrite it in place.
        options = {"overwrite_a": True, "check_finite": False, "lower": False}
        if request.diagonal:
            eigenvalues, vectors = eigh(matrix.T, driver="evd", **options)
            spectrum = terms = function(eigenvalues)
            diagonal = terms @ (abs(vectors) ** 2).T
        else:
            eigenvalues = eigh(matrix.T, eigvals_only=True, driver="evd", **options)
            spectrum = terms = diagonal = function(eigenvalues)
    if semidefinite:
        name = None if function is None else FunctionOperator.name
        check_semidefinite(spectrum.real, A, name)
    trace = real_if_close(terms.sum(axis=1), 8 * EPS * abs(terms).sum(axis=1))
    none = np.zeros(len(trace))
    estimate = Estimate(trace, none, none, 0, np.zeros((2, len(trace))))
    return estimate.checked(), diagonal if request.diagonal else None
