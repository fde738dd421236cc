"""Gauss quadrature rules for the spectrum of A, one for each probe.

A probe v gives each eigenvalue of A the weight (v'u)², where u is its eigenvector, and
v'f(A)v is the sum of f over the eigenvalues with those weights. After d Lanczos steps,
d nodes and weights stand for that whole sum, exactly for polynomials of degree under
2d. The nodes are the eigenvalues of the Lanczos matrix T, or *Ritz values*.

The rules know no function: one set serves any number of them.

References
----------
Golub and Meurant, "Matrices, Moments and Quadrature with Applications", 2010.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eig_banded

from skl1proj._typing import Array
from skl1proj.trace._kernels.gauss import christoffel, diagonalize
from skl1proj.trace._operators.operator import binary_scale

_FARTHEST_NODE = 1e8  # in units of T; a node beyond it would blur the others


class Nodes(NamedTuple):
    """The nodes and weights of several rules, each of shape (n_probes, n_nodes)."""

    points: Array
    weights: Array

    def evaluate(self, integrand: Callable[[Array], Array]) -> Array:
        """Return an integrand's values, of shape (n_outputs, n_probes, n_nodes)."""
        return integrand(self.points.ravel()).reshape(-1, *self.points.shape)

    def sum(self, values: Array) -> Array:
        """Return the weighted sums of values at the nodes."""
        return np.einsum("...pk,pk->...p", values, self.weights)


class GaussRules:
    """The tridiagonal matrices T of several probes v, and their Gauss rules.

    Parameters
    ----------
    bands : ndarray of shape (2, depth, count)
        The diagonals, and the off-diagonals, whose last entry is the norm of the next
        vector. Both are zero after a recurrence has broken down.
    squares : ndarray of shape (count,)
        ‖v‖², which is the sum of a rule's weights.
    """

    def __init__(self, bands: Array, squares: Array) -> None:
        self.bands, self.squares = bands, squares
        _, self.depth, self.count = bands.shape
        self._unit = binary_scale(bands)
        self._scaled = np.ascontiguousarray(bands.transpose(0, 2, 1)) / self._unit
        self._sizes = np.minimum(np.count_nonzero(bands[1], axis=0) + 1, self.depth)

    @classmethod
    def join(cls, parts: Sequence["GaussRules"], depth: int = 0) -> Self:
        """Gather the probes of several parts, padded to at least `depth`."""
        depth = max(depth, *(part.depth for part in parts))
        bands = np.concatenate([pad(part.bands, depth) for part in parts], axis=2)
        return cls(bands, np.concatenate([part.squares for part in parts]))

    def cut(self, depth: int, count: int) -> "GaussRules":
        """Return the rules of the first `count` probes at no more than `depth`."""
        return GaussRules(self.bands[:, :depth, :count], self.squares[:count])

    @cached_property
    def nodes(self) -> Nodes:
        """The nodes and weights of the Gauss rules."""
        return self._solve(*self._scaled.copy())

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest node."""
        return float(self.nodes.points.min()), float(self.nodes.points.max())

    def integrate(self, integrand: Callable[[Array], Array]) -> Array:
        """Return the estimates of v'f(A)v, of shape (n_outputs, count)."""
        return self.nodes.sum(self.nodes.evaluate(integrand))

    def radau(self, point: float) -> Nodes:
        """Return the Gauss-Radau rules, which have one more node, fixed at `point`.

        A probe that has broken down keeps its Gauss rule, which is exact.
        """
        x = point / self._unit
        diagonals, couplings = np.pad(self._scaled, ((0, 0), (0, 0), (0, 1)))
        # The new diagonal entry makes the last pivot of T - xI zero.
        carried = np.zeros(self.count)
        with np.errstate(all="ignore"):
            for diagonal, coupling in zip(*self.bands / self._unit, strict=True):
                carried = coupling**2 / (diagonal - x - carried)
        last = np.nan_to_num(x + carried).clip(-_FARTHEST_NODE, _FARTHEST_NODE)
        diagonals[:, -1] = last
        return self._solve(diagonals, couplings)

    def _solve(self, diagonals: Array, couplings: Array) -> Nodes:
        """Return the rules of these matrices, which are overwritten."""
        size = diagonals.shape[1]
        # Rows past a breakdown get no weight, and repeat a true node.
        unused = np.arange(size) > np.count_nonzero(couplings, axis=1)[:, None]
        firsts = np.zeros_like(diagonals)
        firsts[:, 0] = 1
        diagonalize(diagonals, couplings, firsts)
        points = np.where(unused, diagonals[:, :1], diagonals) * self._unit
        return Nodes(points, firsts**2 * self.squares[:, None])

    def most_weight(self, x: Array) -> Array:
        """Return the most that Σ (v'u)² can be for an eigenvector u at each point x.

        For one probe it is ‖v‖² times the Christoffel function of its rule.
        """
        shares = np.empty((len(x), self.count))
        christoffel(*self._scaled, x / self._unit, shares)
        return shares @ self.squares

    def coefficients(self, integrand: Callable[[Array], Array]) -> Array:
        """Return f(T)e₁, of shape (n_outputs, depth, count).

        That is the whole vector f(A)v / ‖v‖, written in the Lanczos basis.
        """
        columns = []
        for j, size in enumerate(self._sizes):
            band = self._scaled[: min(2, size), j, :size]
            # Divide and conquer, which unlike MRRR copes with repeated Ritz values.
            points, vectors = eig_banded(band, lower=True, check_finite=False)
            column = (integrand(points * self._unit) * vectors[0]) @ vectors.T
            columns.append(pad(column[:, :, None], self.depth))
        return np.concatenate(columns, axis=2)


def pad(array: Array, depth: int) -> Array:
    """Lengthen the second of three axes to `depth`, with zeros."""
    if array.shape[1] == depth:
        return array
    return np.pad(array, ((0, 0), (0, depth - array.shape[1]), (0, 0)))
