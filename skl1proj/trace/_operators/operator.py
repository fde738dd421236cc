"""One checked, counted interface to whatever can multiply a vector.

The rest of the package sees A only as an `Operator`. It multiplies blocks of vectors in
double precision, and counts the products against the budget. It also gathers what is
known of A: bounds on its eigenvalues, and how accurate its products are.
"""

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

ROUNDINGS = 64
"""A sum of many terms is taken to be off by up to this many roundings."""
CLEAR_OF_ROUNDING = 100
"""An error this many times the precision is taken to have some other cause."""
NEGATIVE = 1e-6
"""A negative eigenvalue under this share of the largest one is taken for rounding."""

LEAST_WIDTH = 4  # vectors in a block, however long; a check of symmetry needs several
_WIDTH = 512  # wide blocks share each pass over a dense or Dask matrix
_BLOCK_SHARE = 1 / 16  # of the memory; sampling holds about five blocks at once
_SURVEYED_ENTRIES = BLOCK_ENTRIES / 64  # at a time, so that they stay in the cache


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
        The relative accuracy of a product, from the type that it comes in.
    largest_product : float
        The largest entry of any checked product, a scale for rounding errors.
    resolution : float
        The relative accuracy of the entries, as the caller stores them.
    norm : float
        A lower bound on the largest eigenvalue's size, where one has been found.
    inherited_error : float
        The absolute error of the eigenvalues, if A derives from a larger operator.
    semidefinite : bool
        Whether the user has stated that A is positive semidefinite.
    lower_bound : float
        A lower bound on the eigenvalues that is known from elsewhere.
    noisy : bool
        Whether one vector has given two clearly different products.
    may_be_noisy : bool
        Whether A is either noisy or not symmetric, with no product left to tell which.
    noise_level : float
        The relative difference between products, if it is too small to call them noisy.
    accepts_noise : bool
        Whether the method in use is valid on noisy products.
    may_repeat : bool
        Whether the budget has a product to spare for a test of noise.
    itemsize : int
        The bytes in an entry of a product.
    known_hermitian : bool
        Whether Lanczos need not check the products for symmetry.
    """

    name = "A"
    is_scaled = False
    """Whether this is the user's matrix scaled to a unit diagonal."""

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
        self.width = max(LEAST_WIDTH, min(width, BLOCK_ENTRIES // n))
        self.n_matvecs = 0
        self.precision = EPS
        self.largest_product = self.norm = self.inherited_error = self.noise_level = 0.0
        self.semidefinite = self.accepts_noise = False
        self.noisy = self.may_be_noisy = False
        self.may_repeat = True
        self.lower_bound = -math.inf
        self.resolution = EPS
        self.itemsize = 8
        self.known_hermitian = matrix is not None

    @cached_property
    def largest_entry(self) -> float:
        """The size of the largest entry. Without the entries, products estimate it."""
        return self._survey[2]

    @property
    def bounds(self) -> tuple[float, float]:
        """Known bounds on the eigenvalues, such as Gershgorin's from the entries."""
        low, high, _ = self._survey
        return max(low, self.lower_bound, 0 if self.semidefinite else -math.inf), high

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
            for s in blocks(self.n, _SURVEYED_ENTRIES / self.n):
                sizes = abs(M[s].astype(double_type(M), copy=False))
                sums[s], largest = sizes.sum(axis=1), max(largest, sizes.max())
        centres = M.diagonal().real.astype(float)
        radii = sums - abs(centres)
        return (centres - radii).min(), (centres + radii).max(), largest

    def zero_threshold(self, norm: float) -> float:
        """Return the size under which an eigenvalue of A cannot be told from zero.

        `norm` is the size of the largest eigenvalue. Our own arithmetic, and that of
        the products, move every eigenvalue by a few roundings of `norm`. The rounding
        of stored entries has random signs, so it moves them only by a few roundings of
        the largest entry. Larger multiples would refuse regular matrices, and smaller
        ones would give a singular matrix a finite log-determinant.
        """
        stored = self.resolution * min(2 * norm, 4 * self.largest_entry)
        return max(16 * EPS * norm, 2 * self.precision * norm, stored)

    def narrow_blocks(self, memory: float) -> None:
        """Narrow the blocks, if need be, to leave most of these bytes to a basis."""
        fitting = _BLOCK_SHARE * memory / (8 * self.n)
        self.width = max(LEAST_WIDTH, int(min(self.width, fitting)))

    def record(self, products: int) -> None:
        """Record products, from any thread."""
        with self._lock:
            self.n_matvecs += products

    def multiply(self, V: Array) -> Array:
        """Return AV for one block, without checking that it is finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            Y = check_product(self._multiply(V), V)
        self.record(V.shape[1])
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
            self.largest_product = max(self.largest_product, peak)
        return Y

    def map(self, task: Callable[[int, int], Any], start: int, stop: int) -> list[Any]:
        """Call task(first, last) on the blocks of a range of vectors, on threads."""
        parts = blocks(stop - start, self.width, self.n_jobs)
        return run(lambda s: task(start + s.start, start + s.stop), parts, self.n_jobs)

    def times(self, V: Array) -> Array:
        """Return AV for any number of columns."""
        return np.hstack(self.map(lambda i, j: self(V[:, i:j]), 0, V.shape[1]))

    def diagonal(self) -> Array | None:
        """Return the exact diagonal for n products, or None once they prove noisy."""
        if self.matrix is not None:
            self.record(self.n)
            return self.matrix.diagonal().astype(double_type(self.matrix))

        def part(start: int, stop: int) -> Array:
            return self._columns(start, stop).diagonal(-start).copy()

        # Three products show whether A is noisy; see `black_box`.
        first = part(0, min(self.n, 3 if self.accepts_noise else self.width))
        if self.noisy:
            return None
        rest = self.map(part, len(first), self.n) if len(first) < self.n else []
        return np.concatenate([first, *rest])

    def toarray(self) -> Array:
        """Return all the entries in a new array, at the price of n products."""
        if self.matrix is None:
            self.largest_product = 0.0
            A = np.hstack(self.map(self._columns, 0, self.n))
            self.largest_entry = self.largest_product
            return A
        self.record(self.n)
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


def binary_scale(values: Any, axis: Any = None) -> Any:
    """Return a power of two near the largest value, to divide by before squaring."""
    exponent = np.frexp(np.abs(values).max(axis=axis))[1]
    return np.ldexp(1.0, np.clip(exponent, -1000, 1000))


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
