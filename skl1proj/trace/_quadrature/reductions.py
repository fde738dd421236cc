"""Deflation for tr f(A): compute the hard part, and leave an easier operator to sample.

A *reduction* builds a basis for A's outlying eigenvectors. It writes the trace as an
offset plus tr f(M), where M lacks those eigenvalues. Probes of M have less variance,
and need fewer Lanczos steps. The basis is built from vectors of its own, so the samples
of M stay independent and unbiased.

References
----------
Chen and Hallman, "Krylov-aware stochastic trace estimation", 2023.
Frangella, Tropp and Udell, "Randomized Nyström preconditioning", 2023.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from skl1proj._checks.params import check_output_size
from skl1proj._typing import Array
from skl1proj.trace._operators.meter import EPS
from skl1proj.trace._operators.operator import ROUNDINGS, Operator, binary_scale
from skl1proj.trace._operators.symmetry import check_hermitian_products
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.jumps import find_jumps
from skl1proj.trace._quadrature.unseen import Bounds, enclose, unseen_effect
from skl1proj.trace._sampling.interval import remaining_change
from skl1proj.trace._sampling.methods import Hutchinson, adjoint, at_mean_length
from skl1proj.trace._sampling.probes import Probes

BLOCK = 4
"""The least vectors in a step of block Lanczos. Narrow blocks save products."""

OUTLYING = 100
"""An eigenvalue this many times most of the others makes recurrences long."""

SAMPLES_WITH_BASIS = 8
"""The first round. Each takes a recurrence; `critical_value` allows for so few."""

_LEAST_WIDTH = 32  # probes in a block, which share each pass over the basis


class Reduction:
    """tr f(A) as `offset` plus the trace of `integrand` of `operator`.

    At rank 0, those are nothing, f and A itself.

    Attributes
    ----------
    rank : int
        The products spent on the reduction, each of which gave it one vector.
    block : int
        The rank grows in steps of this many vectors.
    bias, unseen : ndarray
        The error of `offset`, as `quadrature` and `unseen` are in `ErrorBudget`.
    bounds : tuple of float
        Known bounds on the eigenvalues of `operator`.
    leaves_outliers : bool
        Whether it is clear, even before any probe, that the rank should grow.
    """

    name: str
    growth = 2.0
    """The factor by which an adaptive run raises the rank.

    More overshoots the rank that is needed, and less pays for more pilots.
    """
    copies = 0
    """The most vectors held at once, for each unit of rank."""

    def __init__(
        self, integrand: Integrand, probes: Probes, block: int = BLOCK
    ) -> None:
        self.A = self.operator = integrand.A
        self.target = self.integrand = integrand
        self.probes, self.sketch = probes, probes.for_sketch()
        self.rank, self.block = 0, block
        self.offset = self.bias = np.zeros(len(integrand))
        self.unseen = np.zeros((2, len(integrand)))
        self.bounds = self.A.bounds
        self.leaves_outliers = False

    @property
    def first_round(self) -> int:
        """The samples taken before an adaptive run may stop."""
        return SAMPLES_WITH_BASIS if self.rank else Hutchinson.first_round

    def extend(self, rank: int) -> None:
        """Bring the rank up to `rank`, which is a multiple of `block`."""
        remedy = "Lower n_matvecs, or use method='hutchinson', which stores none."
        check_output_size((self.A.n, rank), np.float64, remedy)
        self.grow(rank)
        self.rank = rank

    def grow(self, rank: int) -> None:
        """Take the products from `self.rank` to `rank`, and update the attributes."""
        raise NotImplementedError

    def vectors(self, start: int, stop: int) -> Array:
        """Return the probes of `operator` with these numbers."""
        return self.probes(start, stop)

    def values(self, forms: Array, squares: Array) -> Array:
        """Return samples of tr f(M), from the probes' forms and squared norms."""
        return forms

    def _derive(self, multiply: Callable[[Array], Array], norm: float) -> None:
        """Set `operator`. Its products keep the rounding errors of A's."""
        A, norm = self.A, max(self.target.norm, norm)
        self.target = self.integrand = replace(self.target, norm=norm)
        self.operator = Operator(
            multiply,
            A.n,
            A.n_jobs,
            most_width=max(A.width, _LEAST_WIDTH),
            batch=A.batch,
            known_hermitian=True,
            inherited_error=4 * A.precision * norm,
        )


# The depth goes as the root of a spectrum's top over its median. Basis and probes take
# the fewest products together when the rank is about this many times that root.
_RANK_PER_ROOT = 16
# Block Lanczos runs ahead of the vectors that it deflates, by this share of its blocks
# and at least this many. More makes the offset more accurate, and deflates less.
_AHEAD_SHARE, _LEAST_AHEAD = 0.25, 4


class Krylov(Reduction):
    """Krylov-aware deflation, which serves every function and shift at once.

    Block Lanczos gives an orthonormal basis in which A is block tridiagonal, T. Let Q
    be the first three quarters of the basis, and M be A on the complement of Q. Then

        tr f(A) - tr f(M) ≈ tr f(T) - tr f(T without the rows and columns of Q).

    With m blocks past Q this is exact for polynomials of degree 2m + 1, since only
    closed walks that visit Q count on either side. Chen and Hallman sample f(A) on the
    complement; sampling f(M) also shortens each probe's recurrence.
    """

    name = "krylov"
    growth = 1.5
    copies = 3

    @property
    def count(self) -> int:
        """The random vectors that it starts from, for its role as `Evidence`."""
        return self.block

    def grow(self, rank: int) -> None:
        self._lanczos(rank)
        b = self.block
        ahead = max(_LEAST_AHEAD, int(_AHEAD_SHARE * (rank // b)))
        self.cut = cut = rank - ahead * b
        T = self.T[:rank, :rank]
        self.nodes, vectors = np.linalg.eigh(T)
        self.starts = vectors[:b]
        self.residuals = self.T[rank:, :rank] @ vectors

        # M = A - (the entries of T in Q's rows and columns). Rounding leaks into Q, so
        # Q is given an eigenvalue inside M's spectrum, where a leak cannot grow.
        entries = self.T[: cut + b, : cut + b].copy()
        entries[cut:, cut:] = 0
        entries[range(cut), range(cut)] -= T[cut, cut].real
        rows, A = self.basis[: cut + b], self.A
        self._derive(
            lambda V: A.multiply(V) - _combine(rows, entries @ _inner(rows, V)),
            abs(self.nodes).max(),
        )

        def offset(blocks: float) -> Array:
            part = T[: cut + round(blocks) * b, : cut + round(blocks) * b]
            whole = self.nodes if len(part) == rank else np.linalg.eigvalsh(part)
            rest = np.linalg.eigvalsh(part[cut:, cut:])
            return self.target(whole).sum(axis=1) - self.target(rest).sum(axis=1)

        first, middle, self.offset = (offset(ahead / r) for r in (2, math.sqrt(2), 1))
        self.bias = remaining_change(abs(middle - first), abs(self.offset - middle))
        rounding = self.operator.inherited_error
        values, moved = self.target(self.nodes), self.target(self.nodes + rounding)
        self.bias += (abs(moved - values) + ROUNDINGS * EPS * abs(values)).sum(axis=1)
        # One block couples Q to the rest, so by interlacing it changes a count of
        # eigenvalues by at most its width, in A and in T alike.
        rest = np.linalg.eigvalsh(T[cut:, cut:])
        for jump in find_jumps(self.target, rest[0], rest[-1]):
            self.bias[jump.output] += 2 * b * abs(jump.height)
        self.unseen = unseen_effect(self, self.target, A.bounds, self._effect_at)
        self.bounds = enclose(self, self.target, A.bounds)

        weights = np.cumsum(np.sum(abs(self.starts) ** 2, axis=0))
        median = self.nodes[np.searchsorted(weights, weights[-1] / 2)]
        median, top = (x - self.target.negated_shifts for x in (median, rest[-1]))
        balanced = (rank / _RANK_PER_ROOT) ** 2
        steep = self.target.has_pole & (top > balanced * median) & (median > 0)
        self.leaves_outliers = bool(steep.any() or np.isinf(self.unseen).any())

    def _lanczos(self, rank: int) -> None:
        """Extend T, and the basis, whose vectors are rows and one block further on."""
        A, b = self.A, self.block
        if self.rank == 0:
            self.basis = np.linalg.qr(self.sketch(0, b))[0].T
            self.T = np.zeros((b, b))
        for j in range(self.rank, rank, b):
            V = self.basis[j : j + b].T
            Y = A.multiply(np.ascontiguousarray(V))
            A.check_finite(Y)
            if j == 0 and not A.known_hermitian:
                check_hermitian_products(V, Y, A.precision)
            if j == self.rank:
                dtype, more = np.result_type(Y, self.basis), rank - j
                self.basis = np.pad(
                    self.basis.astype(dtype, copy=False), ((0, more), (0, 0))
                )
                self.T = np.pad(self.T.astype(dtype, copy=False), (0, more))
            new = self._next_block(Y / binary_scale(Y), j + b)
            self.basis[j + b : j + 2 * b] = new.T
            alpha, beta = np.split(_inner(self.basis[j : j + 2 * b], Y), 2)
            self.T[j : j + b, j : j + b] = alpha / 2 + adjoint(alpha) / 2
            self.T[j + b : j + 2 * b, j : j + b] = beta
            self.T[j : j + b, j + b : j + 2 * b] = adjoint(beta)

    def _next_block(self, Y: Array, known: int) -> Array:
        """Orthonormalise Y against the first `known` vectors of the basis."""
        rows = self.basis[:known]
        recent = rows[
            -2 * self.block :
        ]  # but for rounding, Y has no part in the others
        W, sizes, _ = np.linalg.svd(
            Y - recent.T @ _inner(recent, Y), full_matrices=False
        )
        spent = sizes <= EPS  # the Krylov space is used up, so start a new one
        if spent.any():
            W[:, spent] = (
                self.sketch(known, known + self.block)[:, spent] / len(W) ** 0.5
            )
        for _ in range(3):  # a pass is repeated only if it cancelled much
            W, R = np.linalg.qr(W - _combine(rows, _inner(rows, W)))
            if np.linalg.svd(R, compute_uv=False)[-1] > 0.5:
                break
        return W

    def vectors(self, start: int, stop: int) -> Array:
        if not self.rank:
            return self.probes(start, stop)
        V, rows = self.probes(start, stop), self.basis[: self.cut]
        return V - _combine(rows, _inner(rows, V))

    def values(self, forms: Array, squares: Array) -> Array:
        if not self.rank:
            return forms
        return at_mean_length(forms, squares, self.A.n - self.cut)

    @property
    def ends(self) -> Bounds:
        """The lowest and the highest Ritz value."""
        return float(self.nodes[0]), float(self.nodes[-1])

    def most_weight(self, x: Array) -> Array:
        """Return the most that Σ (v'u)² can be for an eigenvector u at each point.

        If z is u's part in the next block, its part in the basis is Cz, where
        C = (x - T)⁻¹ times the block that couples the two, and ‖z‖² + ‖Cz‖² ≤ 1.
        """
        weights, gaps = [], x[:, None] - self.nodes
        least = EPS * binary_scale(self.nodes)
        for gap in np.where(abs(gaps) < least, least, gaps):
            C = adjoint(self.residuals) / gap[:, None]
            unit = np.linalg.qr(np.vstack([C, np.eye(self.block)]))[0][: -self.block]
            weights.append(np.linalg.norm(self.starts @ unit, 2) ** 2)
        return self.A.n * np.array(weights)

    def _effect_at(self, point: float, margins: Bounds) -> Array:
        """Return how far eigenvalues out to `point` could move each `offset`.

        Q is coupled to the rest through one block, so it can hide at most that many.
        """
        x = np.array([point, np.clip(point, *self.ends)])
        far, near = self.target.explore(x).T
        return self.block * np.nan_to_num(abs(far - near), nan=np.inf, posinf=np.inf)


class Nystrom(Reduction):
    """A preconditioner for log det B, with B = A + shift I, from a few wide products.

    For Gaussian vectors Ω and Y = BΩ, the Nyström approximation is Y (Ω'Y)⁻¹ Y' = UΛU'.
    With λ the least entry of Λ, and P = I + UΛU' / λ,

        log det B = log det P + tr log M,   M = P^(-1/2) B P^(-1/2).

    This holds however poor the approximation is.
    """

    name = "nystrom"
    copies = 5
    Y: Array

    def grow(self, rank: int) -> None:
        A, (shift,) = self.A, self.target.shifts
        V = self.sketch(0, rank)
        new = A.times(V[:, self.rank :])
        if self.rank == 0 and not A.known_hermitian:
            check_hermitian_products(V, new, A.precision)
        self.Y = np.hstack([self.Y, new]) if self.rank else new

        scale = binary_scale(self.Y)
        H = V.T @ (self.Y / scale)
        ritz, vectors = eigh(H / 2 + adjoint(H) / 2, V.T @ V)
        ritz = ritz * scale
        self.target(ritz)  # refuses a B that is not positive definite
        # The approximation is FF'. Rounding in F'F is within `inherited_error`.
        F = (self.Y + shift * V) @ (vectors / np.sqrt(ritz + shift))
        values, vectors = np.linalg.eigh(adjoint(F) @ F)
        values = np.maximum(values, ritz[0] + shift)
        rows = (vectors / np.sqrt(values)).T @ F.T  # the columns of U
        growth = 1 + values / values[0]
        shrink = (growth**-0.5 - 1)[:, None]

        def half(V: Array) -> Array:
            return V + _combine(rows, shrink * _inner(rows, V))

        def multiply(V: Array) -> Array:
            W = half(V)
            return half(A.multiply(W) + shift * W)

        self._derive(multiply, values[-1])
        self.integrand = replace(
            self.target,
            shifts=np.zeros(1),
            applied_shift=shift + self.target.applied_shift,
        )
        self.offset = np.log(growth).sum(keepdims=True)
        # B is at least UΛU'. If it is at least a too, then M is at least aλ / (a + λ).
        floor = A.bounds[0] + shift
        low = floor / (1 + floor / values[0]) if floor > 0 else -math.inf
        self.bounds = low, math.inf
        # If the least quarter of these eigenvalues still spans a factor of two, the
        # spectrum is falling fast, and most of the rest will be near the shift.
        falling = values[rank // 4] > 2 * values[0]
        self.leaves_outliers = falling and values[0] > OUTLYING * shift > 0


REDUCTIONS: dict[str, type[Reduction]] = {r.name: r for r in (Krylov, Nystrom)}


def _inner(rows: Array, V: Array) -> Array:
    """Return the inner products of `rows` with V's columns, without copying `rows`."""
    return (rows @ V.conj()).conj()


def _combine(rows: Array, weights: Array) -> Array:
    """Return, as columns, the sums of `rows` with each column of weights."""
    return (weights.T @ rows).T
