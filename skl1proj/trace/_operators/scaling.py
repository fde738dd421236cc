"""Scaling to a unit diagonal, which rids a log-determinant of penalties and units.

With D the diagonal of B = A + shift I,

    log det B = Σ log Dᵢᵢ + log det (D^(-1/2) B D^(-1/2)).

This is Jacobi preconditioning. It needs the entries, and serves only one shift.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from skl1proj.trace._operators.inputs import stored_operator
from skl1proj.trace._operators.operator import Operator, double_type

_LEAST_DIAGONAL_RATIO = 100
"""A is scaled only if its largest diagonal entry is this many times its least.

Scaling has a price. It spreads out the equal eigenvalues of a ridge, which makes a
low-rank matrix plus a ridge harder.
"""


def unit_diagonal(A: Operator, shift: float, memory: float) -> tuple[Operator, float]:
    """Return A + shift I scaled, and Σ log Dᵢᵢ; or else A itself and 0."""
    M = A.matrix
    if M is None or not (sp.issparse(M) or 2 * A.n**2 * A.meter.itemsize <= memory):
        return A, 0.0
    diagonal = M.diagonal().real.astype(float) + shift
    if not 0 < diagonal.min() < diagonal.max() / _LEAST_DIAGONAL_RATIO:
        return A, 0.0

    factors = diagonal**-0.5
    if sp.issparse(M):
        B = sp.csr_array(M + shift * sp.eye(A.n))
        B.sort_indices()
        B.data *= factors[B.indices]
        B.data *= factors.repeat(np.diff(B.indptr))
    else:
        B = M.astype(double_type(M))
        B *= factors
        B *= factors[:, None]
        np.fill_diagonal(B, 1)
    # A lower bound carries over. So do Gershgorin's discs for the similar matrix D⁻¹B.
    low = A.bounds[0] + shift
    radius = (abs(B) @ factors**-1 * factors).max() - 1
    scaled = replace(
        stored_operator(B, A.n_jobs),
        known_hermitian=True,
        lower_bound=max(1 - radius, low / diagonal.max() if low > 0 else -np.inf),
        is_scaled=True,
        meter=A.meter,
    )
    return scaled, float(np.log(diagonal).sum())
