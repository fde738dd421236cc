"""Gauss quadrature from the tridiagonal matrices of Lanczos recurrences."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eig_banded, eigvalsh_tridiagonal

from skl1proj._typing import Array
from skl1proj.trace._functions import Function
from skl1proj.trace._operator import binary_scale


class GaussRules:
    """The tridiagonal matrices T of several probes v.

    Parameters
    ----------
    bands : ndarray of shape (2, depth, count)
        The diagonals, and the off-diagonals, whose last entry is the norm of the next
        vector. Both are zero after a recurrence has broken down.
    squares : ndarray of shape (count,)
        ‖v‖².
    """

    def __init__(self, bands: Array, squares: Array) -> None:
        self.bands, self.squares = bands, squares
        _, self.depth, self.count = bands.shape
        self.unit = binary_scale(bands)

    @classmethod
    def join(cls, parts: Sequence["GaussRules"], depth: int = 0) -> Self:
        """Gather the probes of several parts, padded to at least `depth`."""
        depth = max(depth, *(part.depth for part in parts))
        bands = np.concatenate([pad(part.bands, depth) for part in parts], axis=2)
        return cls(bands, np.concatenate([part.squares for part in parts]))

    def cut(self, depth: int, count: int) -> "GaussRules":
        """Return the rules of the first `count` probes at no more than `depth`."""
        return GaussRules(self.bands[:, :depth, :count], self.squares[:count])

    def _matrices(self) -> list[Array]:
        """Return each probe's two bands up to its breakdown, in `unit`."""
        sizes = np.count_nonzero(self.bands[1], axis=0) + 1
        return [self.bands[:, :size, j] / self.unit for j, size in enumerate(sizes)]

    def coefficients(self, function: Callable[[Array], Array]) -> Array:
        """Return f(T)e₁, of shape (n_shifts, depth, count).

        That is f(A)v / ‖v‖ in the Lanczos basis. Its first entry is the Gauss rule for
        v'f(A)v / ‖v‖².
        """
        columns = []
        for nodes, vectors in map(_eigenpairs, self._matrices()):
            column = (function(nodes * self.unit) * vectors[0]) @ vectors.T
            columns.append(pad(column[:, :, None], self.depth))
        return np.concatenate(columns, axis=2)

    def spectrum(self) -> tuple[Array, Array]:
        """Return all the nodes, and the number of eigenvalues that each stands for."""
        nodes, weights = [], []
        for band, square in zip(self._matrices(), self.squares, strict=True):
            values, vectors = _eigenpairs(band)
            nodes.append(values * self.unit)
            weights.append(vectors[0] ** 2 * square / self.count)
        return np.concatenate(nodes), np.concatenate(weights)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest node."""
        nodes = [
            eigvalsh_tridiagonal(d, e[:-1], lapack_driver="sterf") if len(d) > 1 else d
            for d, e in self._matrices()
        ]
        low, high = min(x[0] for x in nodes), max(x[-1] for x in nodes)
        return float(low * self.unit), float(high * self.unit)

    def weight(self, x: Array) -> Array:
        """Return the most that Σ (v'u)² can be for an eigenvector u at each point x.

        For one probe it is ‖v‖² times the Christoffel function 1 / Σ pⱼ(x)² of its
        Lanczos polynomials, for which βⱼ pⱼ₊₁ = (x - αⱼ) pⱼ - βⱼ₋₁ pⱼ₋₁.
        """
        x = x[:, None] / self.unit
        now = total = np.ones((len(x), self.count))
        back = 0 * now
        with np.errstate(all="ignore"):  # overflow and breakdown both mean no weight
            for alpha, beta in zip(*(self.bands / self.unit), strict=True):
                back, now = beta * now, ((x - alpha) * now - back) / beta
                total = total + now**2
        return np.nan_to_num(1 / total) @ self.squares

    def reach(
        self, function: Function, point: float, bounds: tuple[float, float]
    ) -> Array:
        """Return how far eigenvalues out to `point` could move the trace, by shift.

        The Gauss-Radau rule has one more node, fixed at that point. For log, 1 / x and
        their like, it and the Gauss rule lie on opposite sides of v'f(A)v.
        """

        def rule(nodes: Array, weights: Array) -> Array:
            return function.explore(nodes + function.shifts[:, None]) @ weights

        x, gaps = point / self.unit, np.zeros((self.count, len(function.shifts)))
        for j, band in enumerate(self._matrices()):
            if band[1, -1] == 0:  # the Gauss rule is exact
                continue
            nodes, vectors = _eigenpairs(band)
            gauss = rule(nodes * self.unit, vectors[0] ** 2)
            last = x + band[1, -1] ** 2 * np.sum(vectors[-1] ** 2 / (nodes - x))
            if not np.isfinite(last):  # the point is a node already
                continue
            nodes, vectors = _eigenpairs(np.column_stack([band, [last, 0]]))
            nodes = np.clip(nodes * self.unit, *bounds)
            nodes[abs(nodes - point).argmin()] = point
            gaps[j] = abs(rule(nodes, vectors[0] ** 2) - gauss) * self.squares[j]
        scale = binary_scale(np.nan_to_num(gaps, posinf=0))
        spread = scale * np.std(gaps / scale, axis=0, ddof=1)
        most = gaps.mean(axis=0) + 3 * spread / math.sqrt(self.count)
        # An eigenvalue counts as one in the trace, however little the probes weigh it.
        share = min(1.0, self.weight(np.array([point]))[0] / self.count)
        return np.where(np.isnan(most), np.inf, most / share)


def pad(array: Array, depth: int) -> Array:
    """Lengthen the second of three axes to `depth`, with zeros."""
    if array.shape[1] == depth:
        return array
    return np.pad(array, ((0, 0), (0, depth - array.shape[1]), (0, 0)))


def _eigenpairs(band: Array) -> tuple[Array, Array]:
    # Divide and conquer, which unlike MRRR copes with repeated Ritz values.
    return eig_banded(band[: min(2, band.shape[1])], lower=True, check_finite=False)
