"""Gauss quadrature rules from symmetric tridiagonal matrices.

Each row of `diagonals` and `couplings` holds one matrix: its diagonal, and the entries
beside it. The entries should be scaled to about 1, so that their squares are in range.

References
----------
Golub and Welsch, "Calculation of Gauss quadrature rules", 1969.
"""

import math

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array

_EPS = 2.0**-52
_TINY = 1e-100  # a coupling that is negligible even beside a zero diagonal
_MOST_SWEEPS = 100  # for one eigenvalue; two or three are usual
_REACH = 9.0  # in standard deviations: beyond it, a Gaussian is under rounding


@kernel
def diagonalize(diagonals: Array, couplings: Array, firsts: Array) -> None:
    """Overwrite each diagonal with its matrix's eigenvalues, in no particular order.

    The rows of `firsts` come in as (1, 0, 0, ...), and leave as the first entries of
    the eigenvectors. This is the implicit QR iteration with Wilkinson's shift. It
    rotates only that one row of the eigenvectors, so it takes time size², where
    LAPACK's routines take size³. `couplings` is destroyed.
    """
    for row in range(len(diagonals)):
        a, b, z = diagonals[row], couplings[row], firsts[row]
        last, sweeps = len(a) - 1, 0
        while last > 0:
            # Find the trailing block that no negligible coupling splits.
            first = last
            while first > 0:
                size = abs(a[first - 1]) + abs(a[first])
                if abs(b[first - 1]) <= _EPS * size + _TINY:
                    b[first - 1] = 0.0
                    break
                first -= 1
            if first == last or sweeps == _MOST_SWEEPS:
                last, sweeps = last - 1, 0
                continue
            sweeps += 1

            half, corner = (a[last - 1] - a[last]) / 2, b[last - 1] ** 2
            root = math.copysign(math.sqrt(half * half + corner), half)
            x, bulge = a[first] - a[last] + corner / (half + root), b[first]
            # Each rotation of rows k and k + 1 moves the bulge one row down.
            for k in range(first, last):
                radius = math.sqrt(x * x + bulge * bulge)
                cos, sin = (x / radius, bulge / radius) if radius > 0 else (1.0, 0.0)
                if k > first:
                    b[k - 1] = radius
                mixed = sin * (a[k + 1] - a[k]) + 2 * cos * b[k]
                a[k] += sin * mixed
                a[k + 1] -= sin * mixed
                x = b[k] = cos * mixed - b[k]
                z[k], z[k + 1] = (
                    cos * z[k] + sin * z[k + 1],
                    cos * z[k + 1] - sin * z[k],
                )
                if k + 1 < last:
                    bulge = sin * b[k + 1]
                    b[k + 1] *= cos


@kernel
def christoffel(diagonals: Array, couplings: Array, points: Array, out: Array) -> None:
    """Set out[i, j] to 1 / Σₖ pₖ(x)², for matrix j and x = points[i].

    The pₖ are the orthonormal polynomials, bₖ pₖ₊₁ = (x - aₖ) pₖ - bₖ₋₁ pₖ₋₁. The
    result is 0 if the sum overflows, or if a coupling is zero.
    """
    for j in range(len(diagonals)):
        a, b = diagonals[j], couplings[j]
        for i in range(len(points)):
            back, now, total = 0.0, 1.0, 1.0
            for k in range(len(a)):
                if b[k] < _TINY or total > 1 / _TINY:
                    total = 0.0
                    break
                back, now = b[k] * now, ((points[i] - a[k]) * now - back) / b[k]
                total += now * now
            out[i, j] = 1 / total if total else 0.0


@kernel
def add_bumps(nodes: Array, weights: Array, points: Array, out: Array) -> None:
    """Add Σₖ weights[j, k] exp(-(points[i] - nodes[j, k])² / 2) to out[j, i].

    The points are in increasing order, so each node visits only those near it.
    """
    for j in range(len(nodes)):
        for k in range(nodes.shape[1]):
            node = nodes[j, k]
            i = np.searchsorted(points, node - _REACH)
            while i < len(points) and points[i] <= node + _REACH:
                out[j, i] += weights[j, k] * math.exp(-0.5 * (points[i] - node) ** 2)
                i += 1
