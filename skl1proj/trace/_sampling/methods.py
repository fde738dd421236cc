"""Estimators of a trace from products, each able to grow without repeating one.

For a probe v with E vv' = I, E v'Av = tr A, and the variance is about 2‖A‖²
(Frobenius). Deflation takes the trace exactly on an orthonormal basis Q of A's
dominant range, and samples only the rest: tr A = tr Q'AQ + E u'Au, u = v - QQ'v.

Vectors are the columns of (n, k) arrays: probes V with Y = AV, and the basis Q with
Z = AQ. In the comments, M' is the conjugate transpose of M.

References
----------
Meyer, Musco, Musco and Woodruff, "Hutch++: Optimal Stochastic Trace Estimation", 2021.
Epperly, Tropp and Webber, "XTrace: Making the Most of Every Sample in Stochastic Trace
Estimation", 2024.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import qr

from skl1proj._checks.params import check_output_size
from skl1proj._parallel import blocks, n_threads
from skl1proj._typing import Array
from skl1proj.trace._operators.meter import EPS
from skl1proj.trace._operators.operator import (
    CLEAR_OF_ROUNDING,
    NEGATIVE,
    Operator,
    binary_scale,
)
from skl1proj.trace._operators.symmetry import check_hermitian_products
from skl1proj.trace._sampling.diagonal import Diagonal, DiagonalSums, mean_diagonal
from skl1proj.trace._sampling.interval import Samples
from skl1proj.trace._sampling.probes import Probes

_BLOCKS_AT_ONCE = 16  # handed to the threads together, so that none waits long
# Each XTrace sample lacks one direction of the basis. The samples err alike if those
# have this mean squared cosine with a common direction. Less would spend new probes on
# checking more runs, and more would let a shared error through.
_ALIKE = 0.75


class Sampler(ABC):
    """A method that spends products with an operator on samples of its trace.

    Its *size* is the number of products that it has spent.
    """

    name: str
    least_size = 2
    """The fewest products that give an error bar."""
    first_round = 30
    """The products spent before an adaptive run may stop.

    Fewer samples too often show a small spread by chance, and more would be wasted on
    an easy trace. The deflating methods take at least 16 samples.
    """
    multiple = 1
    """The products come in multiples of this."""
    stores_vectors = True

    def __init__(self, A: Operator, probes: Probes, diagonal: bool = False) -> None:
        self.A = A
        self.probes = probes
        self.wants_diagonal = diagonal
        self.size = 0
        self.start()

    def extend(self, size: int) -> None:
        """Bring the number of products up to `size`."""
        if self.stores_vectors:
            remedy = "Lower n_matvecs, or use method='hutchinson', which stores none."
            check_output_size((self.A.n, 2 * size), np.float64, remedy)
        if size > self.size:
            self.grow(size)
            self.size = size

    @abstractmethod
    def start(self) -> None:
        """Set up the state before any product."""

    @abstractmethod
    def grow(self, size: int) -> None:
        """Take the products from `self.size` to `size`."""

    @abstractmethod
    def samples(self, size: int) -> Samples:
        """Return the samples that a run of only `size` products would give."""

    @abstractmethod
    def diagonal(self) -> Diagonal:
        """Return an unbiased estimate of the diagonal, from all the products."""


class Hutchinson(Sampler):
    """Independent quadratic forms v'Av; only a few blocks are held at a time."""

    name = "hutchinson"
    stores_vectors = False

    def start(self) -> None:
        self.forms = np.empty(0)
        self.sums = DiagonalSums()

    def grow(self, size: int) -> None:
        check_output_size((size,), np.float64, "Lower n_matvecs.")
        forms = [self.forms] if self.size else []
        # Blocks that are kept for the diagonal are summed before the next are made.
        at_once = n_threads(self.A.n_jobs) if self.wants_diagonal else _BLOCKS_AT_ONCE
        for s in blocks(size - self.size, at_once * self.A.width):
            start, stop = self.size + s.start, self.size + s.stop
            for values, vectors in self.A.map(self._block, start, stop):
                forms.append(values)
                if vectors:
                    self.sums.add(*vectors)
        self.forms = np.concatenate(forms, axis=-1)

    def _block(self, start: int, stop: int) -> tuple[Array, list[Array]]:
        forms, *vectors = self.block(start, stop)
        return forms, vectors if self.wants_diagonal else []

    def block(self, start: int, stop: int) -> tuple[Array, ...]:
        """Return the forms of these probes, then the probes and their products."""
        V = self.probes(start, stop)
        Y = self.A(V)
        return dots(V, Y), V, Y

    def adopt(self, V: Array, Y: Array) -> None:
        """Start from the first probes and their products, which are already known."""
        self.start()
        self.forms, self.size = dots(V, Y), V.shape[1]
        if self.wants_diagonal:
            self.sums.add(V, Y)

    def samples(self, size: int) -> Samples:
        return Samples(self.forms[..., :size])

    def diagonal(self) -> Diagonal:
        return self.sums.diagonal()


class _Deflation(Sampler):
    """Probes V with Y = AV, and an orthonormal basis Q with Z = AQ."""

    def start(self) -> None:
        self.V = self.Y = self.Q = self.Z = np.empty((self.A.n, 0))

    def add_probes(self, V: Array) -> Array:
        """Store probes and their products, and return the products."""
        Y = self.A.times(V)
        self.V, self.Y = np.hstack([self.V, V]), np.hstack([self.Y, Y])
        return Y

    def add_to_basis(self, Y: Array) -> None:
        """Extend Q by as many columns as Y has, so that it spans them."""
        # Unlike Gram-Schmidt, Householder stays orthogonal when Y adds no direction.
        both = np.hstack([self.Q, Y / binary_scale(Y)])
        new = qr(both, mode="economic", check_finite=False)[0][:, self.Q.shape[1] :]
        self.Q = np.hstack([self.Q, new])
        self.Z = np.hstack([self.Z, self.A.times(new)])


class HutchPlusPlus(_Deflation):
    """The exact trace on a sketch of A's range, and Hutchinson on the rest."""

    name = "hutch++"
    least_size = 6
    first_round = 48
    multiple = 3

    def grow(self, size: int) -> None:
        V = self.probes(2 * self.size // 3, 2 * size // 3)
        self.add_to_basis(self.A.times(V[:, ::2]))
        self.add_probes(V[:, 1::2])

    def samples(self, size: int) -> Samples:
        V, Y, Q, Z = (M[:, : size // 3] for M in (self.V, self.Y, self.Q, self.Z))
        W = adjoint(Q) @ V
        return Samples(dots(Q, Z).sum() + dots(V - Q @ W, Y - Z @ W))

    def diagonal(self) -> Diagonal:
        V, Y, Q, Z = self.V, self.Y, self.Q, self.Z
        rest = Y - Z @ (adjoint(Q) @ V)
        return mean_diagonal(dots(Q.T, Z.T), V * rest)


class XTrace(_Deflation):
    """Hutch++ in which each probe in turn is left out of the sketch, to test it."""

    name = "xtrace"
    copies = 5
    """The most vectors that it holds at once, for each product."""
    least_size = 8
    first_round = 32
    multiple = 2

    def grow(self, size: int) -> None:
        if size // 2 > self.V.shape[1]:  # a pilot may have multiplied the probes
            self.add_probes(self.probes(self.V.shape[1], size // 2))
        self.add_to_basis(self.Y[:, self.size // 2 : size // 2])

    def errs_alike(self) -> bool:
        """Tell whether most samples lack the same direction, and so share their error.

        That happens where the spectrum drops just at the number of probes.
        """
        S, *_ = self._leave_one_out(self.size // 2)
        return bool(np.linalg.norm(S, 2) ** 2 > _ALIKE * len(S))

    def remainder(self) -> tuple[Array, Array]:
        """Return U and AU, with each column outside the basis of the other probes."""
        S, _, U, AU = self._leave_one_out(self.size // 2)
        W = adjoint(self.Q) @ AU
        return U, AU - self.Q @ (W - S * dots(S, W))

    def _leave_one_out(self, k: int) -> tuple[Array, Array, Array, Array]:
        """Return S, W = Q'V, U and AU.

        Without probe i the basis loses the direction Qsᵢ, and uᵢ is the part of that
        probe outside what remains.
        """
        V, Y, Q, Z = (M[:, :k] for M in (self.V, self.Y, self.Q, self.Z))
        # S is inv(R') with unit columns. At low rank the floor on the singular values
        # sends each sᵢ into R's null space, where dropping it loses nothing.
        left, sigma, right = np.linalg.svd(adjoint(Q) @ (Y / binary_scale(Y)))
        S = (left / np.maximum(sigma / (sigma[0] or 1), EPS)) @ right
        S /= np.linalg.norm(S, axis=0)
        W = adjoint(Q) @ V
        X = W - S * dots(S, W)
        return S, W, V - Q @ X, Y - Z @ X

    def samples(self, size: int) -> Samples:
        k = size // 2
        Q, Z = self.Q[:, :k], self.Z[:, :k]
        S, W, U, AU = self._leave_one_out(k)
        H = adjoint(Q) @ Z
        SHS = adjoint(S) @ H @ S
        form, length = dots(U, AU)[:, None], dots(U, U).real[:, None]

        # Without probe j too, the basis also loses the unit vector d, the part of sⱼ at
        # right angles to sᵢ, and uᵢ gains a multiple of Qd. Each array below is indexed
        # [i, j]. The sines are those between sᵢ and sⱼ.
        cosines = adjoint(S) @ S
        squared_sines, sines = _pair_gaps(cosines)

        def along_d(M: Array) -> Array:
            """Turn M[i, j], linear in sⱼ, into the same expression in d."""
            return (M - cosines * _own(M)) / sines

        gain = along_d(adjoint(W) @ S).conj()
        mixed = cosines * SHS.T + cosines.conj() * SHS
        form_of_d = _own(SHS).T - mixed + abs(cosines) ** 2 * _own(SHS)
        form_of_d /= squared_sines
        form_without_j = (
            form
            + gain * along_d(adjoint(U) @ Z @ S)
            + (gain * along_d(adjoint(AU) @ Q @ S)).conj()
            + abs(gain) ** 2 * form_of_d
        )

        if _can_normalise(self.probes, self.Y):
            form = form * (self.A.n - k + 1) / length
            form_without_j *= (self.A.n - k + 2) / (length + abs(gain) ** 2)
        values = np.trace(H) - _own(SHS) + form
        return Samples(values[:, 0], _off_diagonal(form - form_without_j + form_of_d))

    def diagonal(self) -> Diagonal:
        V, Q, Z = self.V, self.Q, self.Z
        S, _, _, AU = self._leave_one_out(V.shape[1])
        return mean_diagonal(dots(Q.T, Z.T), V * AU - (Q @ S).conj() * (Z @ S))


class Remainder(Hutchinson):
    """Hutch++ on the basis that XTrace has built: new probes sample the rest."""

    name = "hutch++"
    first_round = 16

    def __init__(self, xtrace: XTrace) -> None:
        super().__init__(xtrace.A, xtrace.probes, xtrace.wants_diagonal)
        self.Q, self.Z, self.skip = xtrace.Q, xtrace.Z, xtrace.V.shape[1]

    def block(self, start: int, stop: int) -> tuple[Array, ...]:
        V = self.probes(self.skip + start, self.skip + stop)
        U = V - self.Q @ (adjoint(self.Q) @ V)
        Y = self.A(U)
        return np.stack([dots(U, Y), dots(U, U)]), V, Y

    def samples(self, size: int) -> Samples:
        forms, squares = self.forms[:, :size]
        rest = at_mean_length(forms, squares.real, self.A.n - self.Q.shape[1])
        return Samples(dots(self.Q, self.Z).sum() + rest)

    def diagonal(self) -> Diagonal:
        values, stderr = self.sums.diagonal()
        return Diagonal(dots(self.Q.T, self.Z.T) + values, stderr)


class XNysTrace(_Deflation):
    """XTrace with the Nyström approximation Y inv(V'Y) Y', for semidefinite A."""

    name = "xnystrace"
    least_size = 4
    first_round = 32

    def grow(self, size: int) -> None:
        V = self.probes(self.size, size)
        Y = self.add_probes(V)
        if self.size == 0:
            check_hermitian_products(V, Y, self.A.precision)

    def _factor(self, k: int) -> tuple[Array, Array, float, float]:
        """Return B, F, ridge and scale: FF' = inv(V'Y + ridge I), and B = YF.

        Y is in units of `scale`. The paper shifts A to make V'Y invertible. A ridge at
        the level of its rounding does that too, keeps every sample unbiased, and leaves
        no multiple of n to subtract.
        """
        scale = binary_scale(self.Y[:, :k])
        Y = self.Y[:, :k] / scale
        H = self.V[:, :k].T @ Y
        eigenvalues, vectors = np.linalg.eigh((H + adjoint(H)) / 2)
        check_semidefinite(eigenvalues, self.A)
        noise = max(np.linalg.norm(H - adjoint(H)), -2 * eigenvalues[0])
        ridge = float(max(noise, 4 * EPS * eigenvalues[-1], EPS**2))
        F = vectors / np.sqrt(eigenvalues + ridge)
        return Y @ F, F, ridge, scale

    def samples(self, size: int) -> Samples:
        if not self.Y[:, :size].any():
            return Samples(np.zeros(size))
        B, F, ridge, scale = self._factor(size)
        BB = adjoint(B) @ B
        # Without probe i the approximation loses Bfᵢfᵢ'B', where fᵢ is the unit vector
        # along column i of F'; what remains misses vᵢ'Avᵢ by 1 / Kᵢᵢ - ridge, K = FF'.
        K = dots(F.T, F.T).real[:, None]
        f = F / np.sqrt(K)
        cosines, overlaps = f @ adjoint(f), f @ BB @ adjoint(f)
        squared_sines, _ = _pair_gaps(cosines)
        lost = _own(overlaps).real
        mixed = 2 * (cosines.conj() * overlaps).real
        lost_without_j = (lost + lost.T - mixed) / squared_sines
        form, form_without_j = 1 / K - ridge, 1 / (K * squared_sines) - ridge

        if _can_normalise(self.probes, self.Y):
            V = self.V[:, :size]
            G = np.linalg.inv(V.T @ V)
            form = form * (self.A.n - size + 1) * _own(G)
            form_without_j *= (self.A.n - size + 2) * (_own(G) - G**2 / _own(G).T)
        values = np.trace(BB).real - lost + form
        changes = _off_diagonal(form - lost - form_without_j + lost_without_j)
        return Samples(scale * values[:, 0], scale * changes)

    def diagonal(self) -> Diagonal:
        B, F, _, scale = self._factor(self.size)
        YK, K = B @ adjoint(F), dots(F.T, F.T).real
        rest = ((self.V * YK).real - abs(YK) ** 2) / K
        return mean_diagonal(scale * dots(B.T, B.T).real, scale * rest)


SAMPLERS: dict[str, type[Sampler]] = {
    method.name: method for method in (Hutchinson, HutchPlusPlus, XTrace, XNysTrace)
}


def at_mean_length(forms: Array, squares: Array, dimension: int) -> Array:
    """Correct forms u'Au for the chance variation of ‖u‖² about its mean, `dimension`.

    This is the ratio estimator: c = Σ u'Au / Σ ‖u‖² stands for the mean eigenvalue,
    and each form gains c (dimension - ‖u‖²).
    """
    mean = np.sum(forms / squares.sum(), axis=-1, keepdims=True)
    return forms + mean * (dimension - squares)


def check_semidefinite(values: Array, A: Operator, name: str | None = None) -> None:
    """Refuse an operator if one of these quadratic forms of it is negative."""
    rounding = max(NEGATIVE, CLEAR_OF_ROUNDING * A.precision)
    if values.min() < -rounding * abs(values).max():
        raise ValueError(
            f"method='xnystrace' needs {name or A.name} to be positive semidefinite, "
            "but it is indefinite or negative. Use method='xtrace'."
        )


def _can_normalise(probes: Probes, Y: Array) -> bool:
    """Tell whether a probe's part outside the sketch has a uniform direction.

    If so, its length is noise and can be fixed. Real probes have no uniform direction
    in a complex subspace.
    """
    return probes.rotation_invariant and Y.dtype.kind != "c"


def adjoint(M: Array) -> Array:
    """Return the conjugate transpose."""
    return M.conj().T


def dots(U: Array, V: Array) -> Array:
    """Return the inner products of matching columns."""
    return np.einsum("ij,ij->j", U.conj(), V)


def _own(M: Array) -> Array:
    """Return the diagonal as a column, so that [i, j] reads M[i, i]."""
    return M.diagonal()[:, None]


def _pair_gaps(cosines: Array) -> tuple[Array, Array]:
    """Return the squared sines and the sines between unit vectors, kept above zero."""
    squares = np.maximum(1 - abs(cosines) ** 2, 16 * EPS)
    np.fill_diagonal(squares, 1)
    return squares, np.sqrt(squares)


def _off_diagonal(M: Array) -> Array:
    np.fill_diagonal(M, 0)
    return M
