"""Names for the kinds of array that the layers hand to each other."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = Any
"""Validated rows: an ndarray, a canonical float CSR matrix, or a Dask array of them."""

FLOATS = (np.float64, np.float32)
KERNEL_TYPES = (*FLOATS, np.uint8)
"""What the exact kernels read without a copy."""
REAL_TYPES: tuple[type, ...] = (
    *FLOATS,
    *(np.dtype(code).type for code in "e?bBhHiIqQ"),
)
"""What a caller accepts that converts one block at a time."""


def float_type(*arrays: Data) -> type[np.floating[Any]]:
    """Return float32 if all the arrays are float32, and else float64."""
    return np.float32 if all(a.dtype == np.float32 for a in arrays) else np.float64


def is_dask(X: Any) -> bool:
    """Tell a Dask array from other data, without importing Dask."""
    return hasattr(X, "__dask_graph__") and hasattr(X, "numblocks")
