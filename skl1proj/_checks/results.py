"""Refuse a result that overflowed, though the data was finite."""

import numpy as np

from skl1proj._typing import Array


class ResultOverflowError(ValueError):
    """Finite data gave a result that its type cannot hold."""


def refuse_overflow(
    result: Array, what: str, cause: str = "the values are too large"
) -> Array:
    """Return a result computed from finite data, unless it overflowed."""
    if not np.isfinite(result).all():
        raise ResultOverflowError(
            f"The {what} overflow: {cause}. Rescale the data, or "
            "convert it to float64 if it is float32."
        )
    return result
