"""One checked, counted interface to whatever can multiply a vector."""

import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from skl1proj._checks.data import check_data
from skl1proj._checks.params import check_int
from skl1proj._parallel import blocks, run
from skl1proj._typing import REAL_TYPES, Array, Data, is_dask

EPS = float(np.finfo(np.float64).eps)
BLOCK_ENTRIES = 2**23
"""The most numbers in a block of vectors (64 MiB), unless four vectors hold more."""

MAX_DIMENSION = 2**28
"""The longest vector: at 2 GiB each, the working set nears the package's limit."""

_WIDTH = 512  # wide blocks share each pass over a dense or Dask matrix
_SPARSE_WIDTH = 8  # narrow blocks stay in the cache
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
        self.peak = 0.0

    @cached_property
    def entry_scale(self) -> float:
        """A power of two near the largest entry, if the matrix is sparse."""
        return binary_scale(self.matrix.data) if self.matrix.nnz else 1.0

    def count(self, products: int) -> None:
        """Record products, from any thread."""
        with self._lock:
            self.n_matvecs += products

    def multiply(self, V: Array) -> Array:
        """Return AV for one block, without checking that it is finite."""
        with np.errstate(over="ignore", invalid="ignore"):
            Y = _check_product(self._multiply(V), V)
        self.count(V.shape[1])
        with self._lock:
            if Y.dtype.kind in "fc":
                self.precision = max(self.precision, float(np.finfo(Y.dtype).eps))
        return Y.astype(_double(Y), copy=False)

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
            return self.matrix.diagonal().astype(_double(self.matrix))
        parts = self.map(
            lambda i, j: self._columns(i, j).diagonal(-i).copy(), 0, self.n
        )
        return np.concatenate(parts)

    def toarray(self) -> Array:
        """Return all the entries in a new array, at the price of n products."""
        if self.matrix is None:
            return np.hstack(self.map(self._columns, 0, self.n))
        self.count(self.n)
        A = self.matrix.astype(_double(self.matrix))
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


def as_operator(A: Any, n: Any, n_jobs: int | None) -> Operator:
    """Validate what `fit` received, and wrap it."""
    check_int("n", n, 1, MAX_DIMENSION, also=[None])
    if is_dask(A):
        if np.isnan(A.shape).any():
            raise ValueError(
                f"The Dask array A has unknown shape {A.shape}. Call its "
                "compute_chunk_sizes() first."
            )
        size = _check_square(A.shape, n)
        if A.dtype.kind not in "biufc":
            raise ValueError(f"A must hold numbers; got type {A.dtype}. Use A.astype.")
        return Operator(partial(_dask_product, A), size, 1)  # Dask has its own threads
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        size = _check_square(A.shape, n)
        return Operator(partial(_linear_operator_product, A), size, n_jobs)
    if callable(A):
        if n is None:
            raise ValueError(
                "A is a callable, so its dimension is unknown. Call fit(A, n=...)."
            )
        return Operator(partial(_by_column, A), int(n), n_jobs)
    _check_labels(A)
    A = _check_matrix(A)
    size = _check_square(A.shape, n)
    if sp.issparse(A):
        A = A.astype(_double(A), copy=False)
        return Operator(A.dot, size, n_jobs, matrix=A, width=_SPARSE_WIDTH)
    return Operator(partial(_dense_product, A), size, n_jobs, matrix=A)


def check_hermitian(A: Data) -> None:
    """Refuse a matrix that differs from its conjugate transpose."""
    n, dtype = A.shape[0], _double(A)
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


def _double(A: Data) -> type:
    return np.complex128 if A.dtype.kind == "c" else np.float64


def _check_square(shape: tuple[int, ...], n: int | None) -> int:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(
            f"A must be square and not empty; got shape {tuple(shape)}. For data X, "
            "pass a kernel or Gram matrix such as X @ X.T."
        )
    if n is not None and n != shape[0]:
        raise ValueError(f"n={n} does not match A's shape {tuple(shape)}. Leave n out.")
    if shape[0] > MAX_DIMENSION:
        raise ValueError(
            f"A has dimension {shape[0]:,}, over the limit of {MAX_DIMENSION:,}. If it "
            "has diagonal blocks, add up their traces."
        )
    return int(shape[0])


def _check_labels(A: Any) -> None:
    """Refuse a data frame whose diagonal by position is not its diagonal by name."""
    if hasattr(A, "columns") and hasattr(A, "index"):
        rows, columns = list(A.index), list(A.columns)
        if rows != columns and len(rows) == len(columns) and set(rows) == set(columns):
            raise ValueError(
                "A's rows and columns have the same names in another order. Pass "
                "A[A.index], or A.to_numpy() to go by position."
            )


def _check_matrix(A: Any) -> Data:
    """Validate a matrix as `check_data` does, but let a square one be complex."""
    if isinstance(A, list | tuple):
        A = np.asarray(A)
    dtypes = getattr(A, "dtypes", [getattr(A, "dtype", None)])
    if not (np.iterable(dtypes) and "c" in {getattr(t, "kind", "") for t in dtypes}):
        return check_data(A, dtypes=REAL_TYPES, name="A")
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(
            f"A must be square; got shape {A.shape}. Complex data not supported in "
            "any other shape."
        )
    A = sp.csr_array(A, copy=True) if sp.issparse(A) else np.asanyarray(A, complex)
    check_data(A.real, name="A")
    check_data(A.imag, name="A")
    return A if sp.issparse(A) else np.asarray(A)


def _check_product(Y: Any, V: Array) -> Array:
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


def _dense_product(A: Array, V: Array) -> Array:
    """Multiply in double precision, converting only a few rows of A at a time."""
    if A.dtype == _double(A) and A.flags.forc:
        return A @ V
    rows = blocks(len(A), BLOCK_ENTRIES / 8 / len(A))
    return np.vstack([A[s].astype(_double(A)) @ V for s in rows])


def _by_column(matvec: Callable[[Array], Any], V: Array) -> Array:
    """Apply `matvec`, which may overwrite its argument or reuse its result."""
    products = []
    for v in V.T:
        y = np.array(matvec(v.copy()))
        products.append(_check_product(y[:, 0] if y.shape == (len(v), 1) else y, v))
    return np.stack(products, axis=1)


def _dask_product(A: Any, V: Array) -> Array:
    """Multiply each chunk where it lives, by the rows of V that it needs."""
    import dask.array as da

    parts = da.from_array(V, chunks=(A.chunks[1], -1), name=False)
    meta = np.empty((0, 0, 0), np.result_type(A.dtype, V.dtype))
    terms = da.blockwise(
        _chunk_product, "ijk", A, "ij", parts, "jk", adjust_chunks={"j": 1}, meta=meta
    )
    return terms.sum(axis=1).compute()


def _chunk_product(chunk: Any, V: Array) -> Array:
    if np.ma.is_masked(chunk):
        raise ValueError("A has masked (missing) values. Fill them.")
    return np.asarray(chunk @ V)[:, None]


def _has_matmat(A: Any) -> bool:
    """Tell whether an operator, and any that it is made of, multiplies whole blocks.

    SciPy's fallback for matmat hands matvec columns of shape (n, 1), on which code as
    plain as `d * v` goes wrong. Flat vectors are safe.
    """
    operands = A.args if isinstance(getattr(A, "args", None), tuple) else ()
    return (
        hasattr(A, "matmat")
        and getattr(type(A), "_matmat", None) is not LinearOperator._matmat
        and getattr(A, "_CustomLinearOperator__matmat_impl", True) is not None
        and all(_has_matmat(B) for B in operands if isinstance(B, LinearOperator))
    )


def _linear_operator_product(A: Any, V: Array) -> Array:
    try:
        if _has_matmat(A):
            return np.array(A.matmat(V.copy()))
        return _by_column(A.matvec, V)
    except ValueError as error:  # SciPy reports a wrong length as a failed reshape
        raise ValueError(
            f"A must map vectors of shape ({len(V)},) to that shape, but it failed: "
            f"{error}"
        ) from error
