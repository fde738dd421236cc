"""The diagonal of an operator, and its standard error, from probes and their products.

Entry i of a product Av is Aᵢᵢvᵢ, plus noise from the rest of row i that is uncorrelated
with vᵢ. So Aᵢᵢ is the slope of a regression through the origin, over the probes.

References
----------
Bekas, Kokiopoulou and Saad, "An estimator for the diagonal of a matrix", 2007.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operators.operator import binary_scale


class Diagonal(NamedTuple):
    """An estimate of a diagonal, of shape (n,) or (n_outputs, n)."""

    values: Array
    stderr: Array


class DiagonalSums:
    """The running sums of that regression, so that no probe needs to be kept."""

    def __init__(self) -> None:
        self.count = 0
        self.unit: Any = None  # of the products, so that no square overflows
        self.vv: Any = 0.0
        self.vy: Any = 0.0
        self.yy: Any = 0.0

    def add(self, V: Array, Y: Array) -> None:
        """Add probes (n, k) and their products, (n, k) or (n_outputs, n, k)."""
        if self.unit is None:
            self.unit = binary_scale(Y, axis=(-2, -1))[..., None]
        Y = Y / self.unit[..., None]
        self.count += V.shape[1]
        self.vv = self.vv + np.einsum("ik,ik->i", V, V)
        self.vy = self.vy + np.einsum("ik,...ik->...i", V, Y)
        self.yy = self.yy + np.einsum("...k,...k->...", Y.conj(), Y).real

    def diagonal(self) -> Diagonal:
        """Return the slopes and their standard errors."""
        slopes = self.vy / self.vv
        residuals = np.maximum(self.yy - abs(slopes) ** 2 * self.vv, 0)
        stderr = np.sqrt(residuals / ((self.count - 1) * self.vv))
        return Diagonal(slopes * self.unit, stderr * self.unit)


def mean_diagonal(known: Array, terms: Array) -> Diagonal:
    """Add a known part to the mean of unbiased terms, which have a column a probe."""
    unit = binary_scale(terms)
    stderr = unit * np.std(terms / unit, axis=1, ddof=1) / math.sqrt(terms.shape[1])
    return Diagonal(known + terms.mean(axis=1), stderr)
