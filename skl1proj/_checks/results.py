"""Refuse a result that overflowed, though the data was finite."""

import numpy as np

from skl1proj._typing import Array


class ResultOverflowError(ValueError):
    """Finite data gave a result that its type cannot hold."""


def all_finite(values: Array) -> bool:
    """Tell whether no value is infinite or NaN. On few values, `all` takes longer."""
    return np.count_nonzero(np.isfinite(values)) == np.size(values)


def refuse_overflow(
    result: Array, what: str, cause: str = "the values are too large"
) -> Array:
    """Return a result computed from finite data, unless it overflowed."""
    if not all_finite(result):
        raise ResultOverflowError(
            f"The {what} overflow: {cause}. Rescale the data, or "
            "convert it to float64 if it is float32."
        )
    return result
