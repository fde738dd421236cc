"""How each kind of input multiplies a block of vectors V."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info

from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, n_threads, run
from skl1proj._typing import Array
from skl1proj.trace._kernels.dense import PANEL, multiply_rows
from skl1proj.trace._operators.operator import BLOCK_ENTRIES, check_product, double_type

DENSE_BATCH = 8
"""Reading a dense matrix from memory takes as long as multiplying this many vectors."""

_NARROW = 32  # vectors; for more, BLAS is quicker than our own loop
_CACHED_ENTRIES = BLOCK_ENTRIES / 8  # of a dense matrix: about what the cache holds


def dense_product(A: Array, n_jobs: int | None) -> Callable[[Array], Array]:
    """Return the product with an array, in double precision.

    BLAS first copies A into its own layout, which takes several times as long as a
    narrow product does. But Lanczos is cheapest in narrow blocks. So those go through a
    loop of ours, on as many threads as BLAS would take.
    """
    is_plain = A.dtype in (np.float32, np.float64) and A.flags.c_contiguous
    if not (is_plain and A.flags.aligned and A.size > _CACHED_ENTRIES):
        return partial(_blas_product, A)
    pools = [p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"]
    return partial(_streamed_product, frozen(A), max(n_threads(n_jobs), *pools, 1))


def _blas_product(A: Array, V: Array) -> Array:
    """Multiply, converting only a few rows of A at a time."""
    if A.dtype == double_type(A) and A.flags.forc:
        return A @ V
    rows = blocks(len(A), _CACHED_ENTRIES / len(A))
    return np.vstack([A[s].astype(double_type(A)) @ V for s in rows])


def _streamed_product(A: Array, threads: int, V: Array) -> Array:
    n, width = V.shape
    if width > _NARROW or V.dtype != np.float64:
        return _blas_product(A, V)
    padded = np.pad(V, ((0, 0), (0, -width % PANEL)))
    panels = frozen(padded.reshape(n, -1, PANEL).transpose(1, 0, 2))
    out = np.empty((n, len(panels), PANEL))
    parts = blocks(n, BLOCK_ENTRIES / n, threads)
    run(lambda s: multiply_rows(A[s], panels, out[s]), parts, threads)
    return out.reshape(n, -1)[:, :width]


def by_column(matvec: Callable[[Array], Any], V: Array) -> Array:
    """Apply `matvec`, which may overwrite its argument or reuse its result."""
    products = []
    for v in V.T:
        y = np.array(matvec(v.copy()))
        products.append(check_product(y[:, 0] if y.shape == (len(v), 1) else y, v))
    return np.stack(products, axis=1)


def linear_operator_product(A: Any, V: Array) -> Array:
    """Multiply by A, or else by its transpose, which has the same trace and diagonal.

    `B.T` and `B.H` have only the latter if B lacks rmatvec.
    """
    for transposed in (False, True):
        B = A.T if transposed else A
        try:
            if not _takes_blocks(B):
                return by_column(B.matvec, V)
            Y = np.array(B.matmat(V.copy()))
            # Some code, such as Ridge.predict, flattens a block of one column.
            return Y[:, None] if Y.ndim == V.shape[1] == 1 else Y
        except ValueError as error:  # SciPy reports a wrong length as a failed reshape
            raise ValueError(
                f"A must map vectors of shape ({len(V)},) to that shape, but it "
                f"failed: {error}"
            ) from error
        except NotImplementedError:
            if not isinstance(A, LinearOperator):
                raise
        except TypeError:
            if not _lacks_matvec(B):
                raise
    raise ValueError(
        "Neither A nor its transpose can multiply a vector. If A is built from B and "
        "B.T, give B an rmatvec."
    )


# SciPy does not tell which functions an operator was given, or whether it is another's
# transpose. A sample shows where those are kept, so that no private name is needed.
_GIVEN = {"matvec": np.negative, "matmat": np.positive, "rmatmat": np.conjugate}
_SAMPLE = LinearOperator((1, 1), dtype=float, **_GIVEN)


def _was_not_given(A: Any, method: str) -> bool:
    """Tell whether `LinearOperator(...)` made A without this function, or may have."""
    places = [name for name, f in vars(_SAMPLE).items() if f is _GIVEN[method]]
    return type(A) is type(_SAMPLE) and all(vars(A)[name] is None for name in places)


def _operands(A: Any) -> list[Any]:
    """Return the operators that a sum, a product or the like is made of."""
    args = A.args if isinstance(getattr(A, "args", None), tuple) else ()
    return [B for B in args if isinstance(B, LinearOperator)]


def _lacks_matvec(A: Any) -> bool:
    return _was_not_given(A, "matvec") or any(map(_lacks_matvec, _operands(A)))


def _takes_blocks(A: Any, method: str = "matmat") -> bool:
    """Tell whether an operator, and any that it is made of, multiplies whole blocks.

    SciPy's fallback for matmat hands matvec columns of shape (n, 1), on which code as
    plain as `d * v` goes wrong. Flat vectors are safe. The names with an underscore are
    the hooks that SciPy documents for subclasses.
    """
    if type(A) in (type(_SAMPLE.T), type(LinearOperator._adjoint(_SAMPLE))):
        return _takes_blocks(A.args[0], "rmatmat" if method == "matmat" else "matmat")
    if getattr(type(A), f"_{method}", None) is getattr(LinearOperator, f"_{method}"):
        has_adjoint = type(A)._adjoint is not LinearOperator._adjoint
        return method == "rmatmat" and has_adjoint and _takes_blocks(A.H)
    is_given = hasattr(A, method) and not _was_not_given(A, method)
    return is_given and all(_takes_blocks(B, method) for B in _operands(A))
