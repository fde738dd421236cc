"""One checked, counted interface to whatever can multiply a vector."""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._parallel import blocks, run
from skl1proj._typing import Array, Data

EPS = float(np.finfo(np.float64).eps)
BLOCK_ENTRIES = 2**23
"""The most numbers in a block of vectors (64 MiB), unless four vectors hold more."""

_WIDTH = 512  # wide blocks share each pass over a dense or Dask matrix
_ASYMMETRY = 1e-4  # relative; allows for float32 arithmetic and iterative solvers


class Operator:
    """A square operator A that counts its products.

    Attributes
    ----------
    n : int
        The dimension.
    matrix : array or None
        The entries, if they are at hand.
    width : int
        The most vectors that go through A at once.
    n_matvecs : int
        The products so far.
    precision : float
        The relative accuracy of a product.
    peak : float
        The largest entry of any checked product, a scale for rounding errors.
    resolution : float
        The relative accuracy of the entries, as the caller stores them.
    norm : float
        A lower bound on the largest eigenvalue's size, where one has been found.
    noise : float
        The absolute error of the eigenvalues, if A derives from a larger operator.
    itemsize : int
        The bytes in an entry of a product.
    known_hermitian : bool
        Whether Lanczos need not check the products for symmetry.
    """

    name = "A"

    def __init__(
        self,
        multiply: Callable[[Array], Any],
        n: int,
        n_jobs: int | None,
        *,
        matrix: Data = None,
        width: int = _WIDTH,
    ) -> None:
        self._multiply = multiply
        self._lock = threading.Lock()
        self.n = n
        self.n_jobs = n_jobs
        self.matrix = matrix
        self.width = max(4, min(width, BLOCK_ENTRIES // n))
        self.n_matvecs = 0
        self.precision = EPS
        self.peak = self.norm = self.noise = 0.0
        self.resolution = EPS
        self.itemsize = 8
        self.known_hermitian = matrix is not None

    @property
    def largest_entry(self) -> float:
        """The size of the largest entry, or infinity if the entries are not at hand."""
        return self._survey[2]

    @property
    def bounds(self) -> tuple[float, float]:
        """Gershgorin's bounds on the eigenvalues, if the entries are at hand."""
        return self._survey[:2]

    @cached_property
    def _survey(self) -> tuple[float, float, float]:
        M = self.matrix
        if M is None:
            return -math.inf, math.inf, math.inf
        if sp.issparse(M):
            sizes = abs(M.data)
            absolute = sp.csr_array((sizes, M.indices, M.indptr), M.shape)
            sums, largest = absolute @ np.ones(self.n), sizes.max(initial=0)
        else:
            sums, largest = np.empty(self.n), 0.0
            for s in blocks(self.n, BLOCK_ENTRIES / 64 / self.n):
                sizes = abs(M[s].astype(double_type(M), copy=False))
                sums[s], largest = sizes.sum(axis=1), max(largest, sizes.max())
        centres = M.diagonal().real.astype(float)
        radii = sums - abs(centres)
        return (centres - radii).min(), (centres + radii).max(), largest

    def zero(self, norm: float) -> float:
        """Return the size under which an eigenvalue is zero, beside one of `norm`.

        Arithmetic moves it in proportion to the norm. The rounding of stored entries
        has random signs, and moves it in proportion to the largest of them.
        """
        stored = self.resolution * min(2 * norm, 4 * self.largest_entry)
        return max(16 * EPS * norm, 2 * self.precision * norm, stored)

    def count(self, products: int) -> None:
        """Record products, from any thread."""
        with self._lock:
            self.n_matvecs += products

    def multiply(self, V: Array) -> Array:
        """Return AV for one block, without checking that it is finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            Y = check_product(self._multiply(V), V)
        self.count(V.shape[1])
        with self._lock:
            if Y.dtype.kind in "fc":
                self.precision = max(self.precision, float(np.finfo(Y.dtype).eps))
            if Y.dtype.kind == "c":
                self.itemsize = 16
        return Y.astype(double_type(Y), copy=False)

    def __call__(self, V: Array) -> Array:
        """Return AV for one block."""
        Y = self.multiply(V)
        peak = float(np.abs(Y).max())
        self.check_finite(peak)
        with self._lock:
            self.peak = max(self.peak, peak)
        return Y

    def map(self, task: Callable[[int, int], Any], start: int, stop: int) -> list[Any]:
        """Call task(first, last) on the blocks of a range of vectors, on threads."""
        parts = blocks(stop - start, self.width, self.n_jobs)
        return run(lambda s: task(start + s.start, start + s.stop), parts, self.n_jobs)

    def times(self, V: Array) -> Array:
        """Return AV for any number of columns."""
        return np.hstack(self.map(lambda i, j: self(V[:, i:j]), 0, V.shape[1]))

    def diagonal(self) -> Array:
        """Return the exact diagonal, at the price of n products."""
        if self.matrix is not None:
            self.count(self.n)
            return self.matrix.diagonal().astype(double_type(self.matrix))
        parts = self.map(
            lambda i, j: self._columns(i, j).diagonal(-i).copy(), 0, self.n
        )
        return np.concatenate(parts)

    def toarray(self) -> Array:
        """Return all the entries in a new array, at the price of n products."""
        if self.matrix is None:
            return np.hstack(self.map(self._columns, 0, self.n))
        self.count(self.n)
        A = self.matrix.astype(double_type(self.matrix))
        return A.toarray() if sp.issparse(A) else A

    def _columns(self, start: int, stop: int) -> Array:
        return self(np.eye(self.n, stop - start, -start))

    def check_finite(self, values: Any) -> None:
        """Refuse numbers that came from a product and are NaN or infinite."""
        if not np.isfinite(values).all():
            raise ValueError(
                f"A product with {self.name} holds NaN or infinity. Check the operator "
                "for missing values, or scale it down if it overflows."
            )


def check_hermitian(A: Data) -> None:
    """Refuse a matrix that differs from its conjugate transpose."""
    n, dtype = A.shape[0], double_type(A)
    with np.errstate(over="ignore"):
        if sp.issparse(A):
            gap = np.abs((A - A.conj(copy=False).T).data).max(initial=0)
            size = np.abs(A.data).max(initial=0)
        else:
            gap = size = 0.0
            for s in blocks(n, BLOCK_ENTRIES / 8 / n):
                rows = A[s, s.start :].astype(dtype)
                gap = max(gap, np.abs(rows - A[s.start :, s].conj().T).max())
                size = max(size, np.abs(rows).max())
    _refuse_asymmetry(gap, size)


def check_hermitian_products(V: Array, Y: Array, precision: float) -> None:
    """Refuse an operator for which V'AV is not Hermitian, given probes V and Y = AV."""
    Y = Y / binary_scale(Y)
    H = V.conj().T @ Y
    # Both numbers estimate Frobenius norms: of A - A', and of A.
    gap, size = np.abs(H - H.conj().T).max(), np.linalg.norm(Y, axis=0).max()
    if gap > 100 * precision * size:
        _refuse_asymmetry(gap, size)


def binary_scale(values: Any) -> float:
    """Return a power of two near the largest value, to divide by before squaring."""
    exponent = np.frexp(np.abs(values).max())[1]
    return float(np.ldexp(1.0, np.clip(exponent, -1000, 1000)))


def _refuse_asymmetry(gap: float, size: float) -> None:
    if gap > _ASYMMETRY * size:
        share = f"{gap / size:.2g} of its size" if size else f"{gap:.2g}"
        raise ValueError(
            "A must be symmetric (or Hermitian) with function= or method='xnystrace', "
            f"but it differs from its transpose by {share}. Pass (A + A.conj().T) / 2 "
            "if that is rounding; other methods give the plain trace of any A."
        )


def double_type(A: Data) -> type:
    """Return the type in which products with A are computed."""
    return np.complex128 if A.dtype.kind == "c" else np.float64


def check_product(Y: Any, V: Array) -> Array:
    """Refuse a result that cannot be the product of a square operator with V."""
    Y = np.asarray(Y)
    if Y.shape != V.shape or Y.dtype.kind not in "biufc":
        raise ValueError(
            f"A must return numbers in the shape of its input, {V.shape}; got shape "
            f"{Y.shape} and type {Y.dtype}."
        )
    if V.dtype.kind == "c" and Y.dtype.kind != "c":
        raise ValueError(
            "A returned a real product for a complex vector. Make it keep the "
            "imaginary part, or use method='hutchinson'."
        )
    return Y
