"""Validate what `fit` received, and wrap its products as an `Operator`.

There are three kinds. A *stored* matrix, dense or sparse, shows its entries. A Dask
array is multiplied chunk by chunk. A callable or a LinearOperator is a `BlackBox`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.blocks import with_true_shapes
from skl1proj._checks.data import check_data
from skl1proj._checks.params import check_int
from skl1proj._typing import REAL_TYPES, Array, Data, is_dask
from skl1proj.trace._operators.black_box import BlackBox
from skl1proj.trace._operators.meter import EPS, Meter
from skl1proj.trace._operators.operator import LEAST_WIDTH, Operator, double_type
from skl1proj.trace._operators.products import (
    DENSE_BATCH,
    by_column,
    dense_product,
    linear_operator_product,
)
from skl1proj.trace._operators.symmetry import check_hermitian

MAX_DIMENSION = 2**28
"""The longest vector: at 2 GiB each, the working set nears the package's limit."""

_SPARSE_WIDTH = 8  # narrow blocks stay in the cache


def as_operator(
    A: Any,
    n: Any,
    n_jobs: int | None,
    *,
    hermitian: bool = False,
    verbose: bool = False,
) -> Operator:
    """Return the operator for any input of `fit`.

    If it has to be `hermitian`, a stored matrix is checked here. Any other operator is
    checked on its first products.
    """
    check_int("n", n, 1, MAX_DIMENSION, also=[None])
    operator = _wrap(A, n, n_jobs)
    resolution = max(map(_resolution, _types(A)), default=EPS)
    is_complex = any(getattr(dtype, "kind", "") == "c" for dtype in _types(A))
    M = operator.matrix
    if hermitian and M is not None:
        check_hermitian(M, resolution)
        if not (sp.issparse(M) or is_complex) and M.flags.f_contiguous:
            M = M.T  # the same matrix, in the order that is quickest to multiply
        operator = replace(stored_operator(M, n_jobs), known_hermitian=True)
    itemsize = 16 if is_complex else 8
    meter = Meter(resolution=resolution, itemsize=itemsize, verbose=verbose)
    return replace(operator, meter=meter)


def _types(A: Any) -> list[Any]:
    """Return the types of a data frame's columns, or else the one type of A, if any."""
    dtypes = getattr(A, "dtypes", None)
    return list(dtypes) if np.iterable(dtypes) else [getattr(A, "dtype", None)]


def _resolution(dtype: Any) -> float:
    """Return the relative accuracy of a type, by the name that its library gives it."""
    name = str(dtype).lower()
    single = name.startswith(("float32", "complex64", "float[", "sparse[float32"))
    if single or name.startswith("float16"):
        return float(np.finfo(np.float32 if single else np.float16).eps)
    return EPS


def _wrap(A: Any, n: int | None, n_jobs: int | None) -> Operator:
    if is_dask(A):
        if np.isnan(A.shape).any():
            raise ValueError(
                f"The Dask array A has unknown shape {A.shape}. Call its "
                "compute_chunk_sizes() first."
            )
        _check_square(A.shape, n)
        if A.dtype.kind not in "biufc":
            raise ValueError(f"A must hold numbers; got type {A.dtype}. Use A.astype.")
        A = with_true_shapes(A, "A")
        product = partial(_lazy_product, A)  # Dask has its own threads
        return _DaskOperator(product, A.shape[0], 1, batch=DENSE_BATCH, lazy=A)
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        size = _check_square(A.shape, n)
        return BlackBox(partial(linear_operator_product, A), size, n_jobs)
    if callable(A):
        if n is None:
            raise ValueError(
                "A is a callable, so its dimension is unknown. Call fit(A, n=...)."
            )
        return BlackBox(partial(by_column, A), int(n), n_jobs)
    _check_labels(A)
    A = _check_matrix(A)
    _check_square(A.shape, n)
    return stored_operator(A, n_jobs)


def stored_operator(A: Data, n_jobs: int | None) -> Operator:
    """Return the operator of a valid array or CSR matrix."""
    size = A.shape[0]
    if sp.issparse(A):
        A = A.astype(double_type(A), copy=False)
        return Operator(A.dot, size, n_jobs, A, _SPARSE_WIDTH, batch=LEAST_WIDTH)
    return Operator(dense_product(A, n_jobs), size, n_jobs, A, batch=DENSE_BATCH)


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
    if "c" not in {getattr(dtype, "kind", "") for dtype in _types(A)}:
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


@dataclass(frozen=True, eq=False)
class _DaskOperator(Operator):
    """A Dask array, each chunk of which is multiplied where it lives."""

    lazy: Any = None

    def multiply(self, V: Array) -> Array:
        import dask.array as da

        A, meter = self.lazy, self.meter
        if self.n_matvecs:  # NumPy computes the lazy product, as it converts it
            return super().multiply(V)
        # The first pass also learns what the chunks really hold.
        facts = A.map_blocks(_chunk_facts, chunks=(1, 2), meta=np.empty((0, 0)))
        Y, facts = da.compute(_lazy_product(A, V), facts)
        meter.largest_entry, resolution = facts.reshape(-1, 2).max(axis=0)
        meter.resolution = max(meter.resolution, resolution)
        meter.count(V.shape[1], Y.dtype)
        return Y.astype(double_type(Y), copy=False)


def _lazy_product(A: Any, V: Array) -> Any:
    import dask.array as da

    parts = da.from_array(V, chunks=(A.chunks[1], -1), name=False)
    meta = np.empty((0, 0, 0), np.result_type(A.dtype, V.dtype))
    options = {"declared": A.dtype, "adjust_chunks": {"j": 1}, "meta": meta}
    terms = da.blockwise(_chunk_product, "ijk", A, "ij", parts, "jk", **options)
    return terms.sum(axis=1)


def _chunk_product(chunk: Any, V: Array, declared: np.dtype) -> Array:
    if np.ma.is_masked(chunk):
        raise ValueError("A has masked (missing) values. Fill them.")
    if chunk.dtype.kind not in "biuf" + declared.kind:
        raise ValueError(
            f"A block of the Dask array A holds {chunk.dtype} values, but the array "
            f"declares {declared}. Pass the right dtype= or meta= where it is made."
        )
    return np.asarray(chunk @ V)[:, None]


def _chunk_facts(chunk: Any) -> Array:
    """Return the size of a chunk's largest entry, and the accuracy of its type."""
    values = chunk.tocoo().data if sp.issparse(chunk) else chunk
    largest = 0.0
    if values.dtype.kind in "biufc" and values.size:
        largest = float(abs(values.astype(double_type(values))).max())
    return np.array([[largest, _resolution(chunk.dtype)]])
