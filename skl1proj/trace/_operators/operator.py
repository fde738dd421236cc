"""One checked, counted interface to whatever can multiply a vector.

The rest of the package sees A only as an `Operator`. That is a set of frozen facts, and
a `Meter` that counts the products. It multiplies blocks in double precision.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._parallel import blocks, run
from skl1proj._typing import Array, Data
from skl1proj.trace._operators.meter import EPS, Meter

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
_SURVEYED_ENTRIES = BLOCK_ENTRIES / 64  # at a time, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Operator:
    """A square operator A of dimension `n`, which counts its products."""

    product: Callable[[Array], Any]
    """It maps a block of vectors V to AV, unchecked and uncounted."""
    n: int
    n_jobs: int | None
    matrix: Data = None
    """The entries, if A is *stored*: an array, or a CSR matrix."""
    most_width: int = _WIDTH
    """The widest block that is of any use; see `width`."""
    batch: int = 1
    """How many vectors one pass over A multiplies in about the time of one."""
    known_hermitian: bool = False
    """Whether Lanczos need not check the products for symmetry."""
    semidefinite: bool = False
    """Whether the user has stated that A is positive semidefinite."""
    lower_bound: float = -math.inf
    """A lower bound on the eigenvalues that is known from elsewhere."""
    inherited_error: float = 0.0
    """The absolute error of the eigenvalues, if A derives from a larger operator."""
    is_scaled: bool = False
    """Whether this is the user's matrix scaled to a unit diagonal."""
    accepts_noise: bool = False
    """Whether the method in use is valid on products that do not repeat."""
    may_repeat: bool = True
    """Whether the budget has a product to spare for a test of noise."""
    name: str = "A"
    meter: Meter = field(default_factory=Meter)

    @property
    def n_matvecs(self) -> int:
        """The products so far."""
        return self.meter.n_matvecs

    @property
    def precision(self) -> float:
        """The relative accuracy of a product."""
        return self.meter.precision

    @property
    def width(self) -> int:
        """The most vectors that go through A at once."""
        return min(self.most_width, max(LEAST_WIDTH, BLOCK_ENTRIES // self.n))

    @property
    def largest_entry(self) -> float:
        """The size of the largest entry. Without the entries, products estimate it."""
        return self.meter.largest_entry if self.matrix is None else self._survey[2]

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
        computed, resolution = max(16 * EPS, 2 * self.precision), self.meter.resolution
        if 2 * resolution <= computed:  # this spares a pass over the entries
            return computed * norm
        return max(computed * norm, resolution * min(2 * norm, 4 * self.largest_entry))

    def multiply(self, V: Array) -> Array:
        """Return AV for one block, without checking that it is finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            Y = check_product(self.product(V), V)
        self.meter.count(V.shape[1], Y.dtype)
        return Y.astype(double_type(Y), copy=False)

    def __call__(self, V: Array) -> Array:
        """Return AV for one block."""
        Y = self.multiply(V)
        peak = float(np.abs(Y).max())
        self.check_finite(peak)
        self.meter.note_size(peak)
        return Y

    def split(self, count: int, n_jobs: int | None) -> list[slice]:
        """Cut `count` vectors into blocks for these threads, in whole batches."""
        batch = min(self.batch, self.width)
        parts = blocks(-(-count // batch), self.width // batch, n_jobs)
        return [slice(s.start * batch, min(s.stop * batch, count)) for s in parts]

    def map(self, task: Callable[[int, int], Any], start: int, stop: int) -> list[Any]:
        """Call task(first, last) on the blocks of a range of vectors, on threads."""
        parts = self.split(stop - start, self.n_jobs)
        return run(lambda s: task(start + s.start, start + s.stop), parts, self.n_jobs)

    def times(self, V: Array) -> Array:
        """Return AV for any number of columns."""
        return np.hstack(self.map(lambda i, j: self(V[:, i:j]), 0, V.shape[1]))

    def diagonal(self) -> Array | None:
        """Return the exact diagonal for n products, or None once they prove noisy."""
        if self.matrix is not None:
            self.meter.count(self.n)
            return self.matrix.diagonal().astype(double_type(self.matrix))

        def part(start: int, stop: int) -> Array:
            return self._columns(start, stop).diagonal(-start).copy()

        # Three products show whether A is noisy; see `black_box`.
        first = part(0, min(self.n, 3 if self.accepts_noise else self.width))
        if self.meter.noise.is_found:
            return None
        rest = self.map(part, len(first), self.n) if len(first) < self.n else []
        return np.concatenate([first, *rest])

    def toarray(self) -> Array:
        """Return all the entries in a new array, at the price of n products."""
        if self.matrix is None:
            self.meter.largest_product = 0.0  # from here on, products are entries
            A = np.hstack(self.map(self._columns, 0, self.n))
            self.meter.largest_entry = self.meter.largest_product
            return A
        self.meter.count(self.n)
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
