"""Refuse a result that overflowed, though the data was finite."""

import numpy as np

from skl1proj._typing import Array

LEAST_ACCURATE = 1e-290
"""The least float64 whose 16 digits all lie above 2e-308, where underflow begins, with
a little to spare. Beside a smaller value, a term that matters may have underflowed."""


class ResultOverflowError(ValueError):
    """Finite data gave a result that its type cannot hold."""


def all_finite(values: Array) -> bool:
    """Tell whether no value is infinite or NaN."""
    # On a small array, counting is faster than `ndarray.all`.
    finite = np.isfinite(values)
    return np.count_nonzero(finite) == finite.size


def refuse_overflow(
    result: Array, what: str, cause: str = "the values are too large"
) -> Array:
    """Return a result computed from finite data, unless it overflowed."""
    if not all_finite(result):
        raise ResultOverflowError(
            f"The {what} overflow: {cause}. Rescale the data, or "
            "use float64 if it, or dtype, is float32."
        )
    return result
