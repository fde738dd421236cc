"""Functions of a symmetric matrix, as checked functions of its eigenvalues."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operator import EPS

NEGATIVE = 1e-6
"""A negative eigenvalue under this share of the largest one is taken for rounding."""

_ZERO = 16 * EPS


def _log(x: Array) -> Array:
    if x.min() <= _ZERO * x.max():
        raise ValueError(
            "function='log' needs a positive definite A, but A is indefinite or "
            f"singular: its eigenvalues reach from {x.min():.3g} to {x.max():.3g} or "
            "beyond. Add a multiple of the identity."
        )
    return np.log(x)


def _inverse(x: Array) -> Array:
    if np.abs(x).min() <= _ZERO * np.abs(x).max():
        raise ValueError(
            "function='inverse' met an eigenvalue of zero, to rounding: A is singular "
            "or indefinite. Add a multiple of the identity."
        )
    return 1 / x


def _sqrt(x: Array) -> Array:
    if x.min() < -NEGATIVE * x.max():
        raise ValueError(
            "function='sqrt' needs a positive semidefinite A, but A has an eigenvalue "
            f"of {x.min():.3g} or less. Add a multiple of the identity."
        )
    return np.sqrt(np.maximum(x, 0))


FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "log": _log,
    "inverse": _inverse,
    "exp": np.exp,
    "sqrt": _sqrt,
}


def evaluate(function: Any, x: Array) -> Array:
    """Apply a named function or a callable to eigenvalues, and check the result."""
    with np.errstate(all="ignore"):
        y = _call(function, x) if callable(function) else FUNCTIONS[function](x)
    if y.shape != x.shape or y.dtype.kind not in "biufc":
        raise ValueError(
            f"function must return one number for each eigenvalue, shape {x.shape}; "
            f"got shape {y.shape} and type {y.dtype}."
        )
    if not np.isfinite(y).all():
        raise ValueError(
            f"function={function!r} gives NaN or overflows at "
            f"{x[~np.isfinite(y)][0]:.6g}, which is within the range of A's "
            "eigenvalues. Shift or scale A."
        )
    return y.astype(np.result_type(y, np.float64))


def _call(function: Callable[[Any], Any], x: Array) -> Array:
    try:
        return np.asarray(function(x.copy()))
    except (TypeError, ValueError):  # written for scalars, with math.log or an `if`
        return np.array([function(value) for value in x])
