"""The Lanczos recurrence, which turns products with A into Gauss quadrature rules.

From a vector v, d products build an orthonormal basis of v, Av, A²v, ... in which A is
a tridiagonal matrix T. The number d is the *depth*. If the basis comes to span an
invariant subspace, the recurrence *breaks down*, and its rule is then exact.

A block of recurrences is a C-ordered (n, width) array, with one column for each.

References
----------
Chen, "The Lanczos algorithm for matrix functions: a handbook for scientists", 2024.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.simd import aligned
from skl1proj._typing import Array
from skl1proj.trace._kernels.lanczos import (
    LANES,
    combine_and_project,
    sparse_step,
    subtract_and_square,
)
from skl1proj.trace._operators.meter import EPS
from skl1proj.trace._operators.operator import ROUNDINGS, Operator, binary_scale
from skl1proj.trace._operators.symmetry import check_hermitian_products
from skl1proj.trace._quadrature.rules import GaussRules

MOST_DEPTH = 2048
"""The deepest recurrence. It resolves condition numbers of about a million."""
_MOST_CANCELLATION = 64  # a difference this much smaller than its terms lacks six bits
_RUN = 256  # numbers in an inner loop, so that it fills vectors in a narrow block too


class Recurrence:
    """One Lanczos recurrence for each column of V, all sharing each product with A.

    The vectors are not reorthogonalised: lost orthogonality repeats Ritz values, which
    delays the quadrature but does not spoil it. They are stored with their norms rather
    than divided by them, which saves a pass over memory.
    """

    def __init__(self, A: Operator, V: Array) -> None:
        self.A = A
        self.width = V.shape[1]
        # A real sparse matrix has its own loop, on blocks padded with dead columns.
        self.fused = sp.issparse(A.matrix) and A.matrix.dtype == V.dtype == np.float64
        padding = -self.width % LANES if self.fused else 0
        self.current, self.previous = aligned((2, A.n, self.width + padding), V.dtype)
        self.current[:, : self.width] = V
        self.squares = np.einsum("ij,ij->j", V.conj(), V).real
        # The norm of v, and then the off-diagonal of the tridiagonal matrix T.
        self.norms = [np.pad(np.sqrt(self.squares), (0, padding))]
        # The multiple of `previous` that has still to be subtracted from `current`.
        self.deferred = np.zeros(self.width + padding)
        self.alphas: list[Array] = []  # the diagonal of T
        # T is in this unit, so that no square overflows.
        self.unit = binary_scale(A.largest_entry) if self.fused else 1.0
        self.may_defer = True  # whether `deferred` may be other than zero

    @property
    def depth(self) -> int:
        """The steps taken."""
        return len(self.alphas)

    @property
    def ended(self) -> bool:
        """Whether every column has broken down, which makes its quadrature exact."""
        return not self.norms[-1].any()

    def advance(self, depth: int) -> "Recurrence":
        """Step on until `depth`, or until every column has broken down."""
        while self.depth < depth and not self.ended:
            self._step()
        return self

    def basis(self, depth: int) -> Iterator[Array]:
        """Advance from the start to `depth`, and yield each block of unit vectors."""
        self.may_defer = False
        while self.depth < depth and not self.ended:
            inverse = _reciprocal(self.norms[-1][: self.width])
            yield self.current[:, : self.width] * inverse
            self._step()

    def _product(self) -> Array:
        """Multiply by A. The first product sets the unit and the type."""
        product = self.A.multiply(self.current)
        if self.depth == 0:
            self.A.check_finite(product)
            if not self.A.known_hermitian:
                check_hermitian_products(self.current, product, self.A.precision)
            self.unit = binary_scale(product)
        dtype = np.result_type(product, self.current)
        self.current = self.current.astype(dtype, copy=False)
        self.previous = self.previous.astype(dtype, copy=False)
        return np.ascontiguousarray(product, dtype)

    def _step(self) -> None:
        inverse = _reciprocal(self.norms[-1])
        beta = self.norms[-1] if self.depth else np.zeros_like(inverse)
        back = beta * _reciprocal(self.norms[-2]) if self.depth else beta

        step = self._sparse_step if self.fused else self._general_step
        alpha, norm = step(inverse, back)
        self.A.check_finite(norm)
        norm[norm <= ROUNDINGS * EPS * (np.abs(alpha) + beta)] = 0
        self.alphas.append(alpha)
        self.norms.append(norm)
        self.previous, self.current = self.current, self.previous

    def _general_step(self, inverse: Array, back: Array) -> tuple[Array, Array]:
        """Put the next vector in `previous`; return T's diagonal entry and its norm."""
        product = _flat(self._product())
        column = self._columns()
        dots = np.zeros(len(column))
        w, v = _flat(self.previous), _flat(self.current)
        a, b = (inverse / self.unit)[column], back[column]
        combine_and_project(product, a, w, b, v, dots)
        alpha = np.bincount(column, dots) * inverse
        return alpha, self._subtract(alpha * inverse)

    def _sparse_step(self, inverse: Array, back: Array) -> tuple[Array, Array]:
        """Do the same, but leave the last subtraction to the next step if possible."""
        M, sums = self.A.matrix, np.zeros((3, len(inverse)))
        factors = np.stack([self.deferred, inverse / self.unit, back])
        w, v = _flat(self.previous), _flat(self.current)
        sparse_step(M.indptr, M.indices, M.data, factors, w, v, sums)
        self.A.meter.count(self.width)
        old, dots, new = sums
        share = dots * _reciprocal(old)
        squares = new - share * dots  # Pythagoras: accurate unless it cancels
        if self.may_defer and (_MOST_CANCELLATION * squares >= new).all():
            self.deferred = share
            return share * self.norms[-1], np.sqrt(squares)
        self.deferred = 0 * share
        return share * self.norms[-1], self._subtract(share)

    def _subtract(self, share: Array) -> Array:
        """Take a share of `current` from `previous`, and return the norms."""
        column = self._columns()
        squares = np.zeros(len(column))
        w, v = _flat(self.previous), _flat(self.current)
        subtract_and_square(w, share[column], v, squares)
        return np.sqrt(np.bincount(column, squares))

    def _columns(self) -> Array:
        """Return the column of each number in a few rows of a flat block."""
        _, width = self.current.shape
        column = np.arange(width).repeat(self.current.itemsize // 8)
        return np.tile(column, max(1, _RUN // len(column)))

    def rules(self) -> GaussRules:
        """Return the tridiagonal matrix of each column."""
        bands = np.array([self.alphas, self.norms[1:]]) * self.unit
        return GaussRules(bands[:, :, : self.width], self.squares)


def _reciprocal(norms: Array) -> Array:
    """Return 1 / norms, and 0 for a column that has broken down."""
    return np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)


def _flat(block: Array) -> Array:
    """View a block as real numbers: T is real, so a complex column is two real ones."""
    return block.view(np.float64).ravel()
