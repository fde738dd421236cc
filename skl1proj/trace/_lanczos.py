"""The Lanczos recurrence, and the products with f(A) that it gives."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eig_banded

from skl1proj._checks.params import check_output_size
from skl1proj._kernels.lanczos import (
    LANES,
    combine_and_project,
    multiply_combine_and_project,
    subtract_and_square,
)
from skl1proj._kernels.simd import aligned
from skl1proj._typing import Array
from skl1proj.trace._functions import evaluate
from skl1proj.trace._operator import (
    BLOCK_ENTRIES,
    EPS,
    Operator,
    binary_scale,
    check_hermitian_products,
)


class Recurrence:
    """One Lanczos recurrence for each column of V, all sharing each product with A.

    The vectors are not reorthogonalised: lost orthogonality repeats Ritz values, which
    delays the quadrature but does not spoil it. They are stored with their norms rather
    than divided by them, which saves a pass over memory.
    """

    def __init__(self, A: Operator, V: Array, keep_basis: bool = False) -> None:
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
        self.alphas: list[Array] = []  # the diagonal of T
        # T is in this unit, so that no square overflows.
        self.unit = A.entry_scale if self.fused else 1.0
        self.basis: list[Array] | None = [] if keep_basis else None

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

    def _product(self) -> Array:
        """Multiply by A. The first product sets the unit and the type."""
        product = self.A.multiply(self.current)
        if self.depth == 0:
            self.A.check_finite(product)
            if self.A.matrix is None:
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
        if self.basis is not None:
            self.basis.append((self.current * inverse)[:, : self.width])

        product = None if self.fused else self._product()
        w, v = _flat(self.previous), _flat(self.current)
        column = np.arange(len(inverse)).repeat(self.current.itemsize // 8)
        column = np.tile(column, max(1, 256 // len(column)))
        dots, squares = np.zeros((2, len(column)))
        a, b = (inverse / self.unit)[column], back[column]
        if product is None:
            M, sums = self.A.matrix, dots[: len(inverse)]
            multiply_combine_and_project(M.indptr, M.indices, M.data, a, w, b, v, sums)
            self.A.count(self.width)
        else:
            combine_and_project(_flat(product), a, w, b, v, dots)
        alpha = np.bincount(column, dots) * inverse
        subtract_and_square(w, (alpha * inverse)[column], v, squares)
        norm = np.sqrt(np.bincount(column, squares))

        self.A.check_finite(norm)
        norm[norm <= 64 * EPS * (np.abs(alpha) + beta)] = 0
        self.alphas.append(alpha)
        self.norms.append(norm)
        self.previous, self.current = self.current, self.previous

    def coefficients(self, function: Any) -> Array:
        """Return f(T)e₁ for each column: f(A)v / ‖v‖ in its Lanczos basis.

        The first entry is the Gauss quadrature of v'f(A)v / ‖v‖².
        """
        bands = np.array([self.alphas, self.norms[1:]])
        columns = []
        for band in bands.transpose(2, 0, 1)[: self.width]:
            size = min(self.depth, int(np.count_nonzero(band[1])) + 1)
            # Divide and conquer, which unlike MRRR copes with repeated Ritz values.
            nodes, vectors = eig_banded(band[: min(2, size), :size], lower=True)
            values = evaluate(function, nodes * self.unit)
            columns.append(
                np.pad(vectors @ (values * vectors[0]), (0, self.depth - size))
            )
        return np.transpose(columns)

    def unseen_weight(self) -> Array:
        """Return the most of each column's squared norm that can lie at eigenvalue 0.

        This is the Christoffel function 1 / Σ pⱼ(0)² of the Lanczos polynomials.
        """
        before, now = np.zeros_like(self.norms[0]), np.ones_like(self.norms[0])
        total = now
        with np.errstate(all="ignore"):  # overflow and breakdown both mean no weight
            for alpha, back, beta in zip(
                self.alphas, self.norms, self.norms[1:], strict=False
            ):
                before, now = now, -(alpha * now + back * before) / beta
                total = total + now**2
        return np.nan_to_num(1 / total[: self.width])


class FunctionOperator(Operator):
    """The operator f(A), whose every product takes `depth` products with A."""

    name = "function(A)"

    def __init__(
        self, A: Operator, function: Any, depth: int, precision: float
    ) -> None:
        def multiply(V: Array) -> Array:
            lanczos = Recurrence(A, V, keep_basis=True).advance(depth)
            weights = lanczos.coefficients(function) * np.sqrt(lanczos.squares)
            return sum(
                map(np.multiply, lanczos.basis or [], weights), np.zeros(V.shape)
            )

        remedy = "Use method='hutchinson' and diagonal=False, which store no basis."
        check_output_size((depth, A.n, 2), np.float64, remedy)
        width = min(A.width, 4 * BLOCK_ENTRIES // (depth * A.n))
        super().__init__(multiply, A.n, A.n_jobs, width=width)
        self.precision = max(precision, A.precision)


def _reciprocal(norms: Array) -> Array:
    """Return 1 / norms, and 0 for a column that has broken down."""
    return np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)


def _flat(block: Array) -> Array:
    """View a block as real numbers: T is real, so a complex column is two real ones."""
    return block.view(np.float64).ravel()
