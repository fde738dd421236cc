"""Checks of the one-dimensional arrays from which densities are made."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.data import check_data
from skl1proj._typing import Array

MAX_MAGNITUDE = 1e100
"""The largest breakpoint or height: products of three must not overflow."""


def check_vector(values: Any, name: str) -> Array:
    """Return a vector, or a single column, as finite float64 values."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked (missing) values. Fill or drop them.")
    if sp.issparse(values):
        values = values.toarray().ravel() if 1 in values.shape else values.toarray()
    elif hasattr(values, "columns"):
        values = check_data(values, name=name)
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or len(array) == 0:
        raise ValueError(
            f"{name} must be a non-empty vector; got shape {array.shape}. Densities "
            "have one dimension."
        )
    if array.dtype.kind not in "biuf":
        array = _from_objects(array, name)
    array = array.astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        i = np.argmin(np.isfinite(array))
        raise ValueError(
            f"{name} must be finite, with no NaN or missing value; got {array[i]} at "
            f"position {i}. Fill or drop it."
        )
    return array


def check_breakpoints(values: Any, name: str) -> Array:
    """Return breakpoints that never decrease, and that span an interval."""
    edges = check_vector(values, name)
    if (falls := edges[1:] < edges[:-1]).any():
        i = np.argmax(falls) + 1
        raise ValueError(
            f"{name} must be sorted in increasing order; got {edges[i]} after "
            f"{edges[i - 1]}, at position {i}."
        )
    if not -MAX_MAGNITUDE <= edges[0] < edges[-1] <= MAX_MAGNITUDE:
        raise ValueError(
            f"{name} must span an interval within ±{MAX_MAGNITUDE:g}; got "
            f"{edges[0]:g} to {edges[-1]:g}. Rescale the data."
        )
    return edges


def _from_objects(array: Array, name: str) -> Array:
    """Convert objects that are real numbers; NumPy would also parse text and dates."""
    for i, value in enumerate(array):
        if array.dtype != object or not hasattr(value, "__float__"):
            raise ValueError(
                f"{name} must hold real numbers, with no text or missing value; got "
                f"{value!r} at position {i}. Convert it to a number, or drop it."
            )
    return array.astype(np.float64)
