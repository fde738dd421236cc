"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any

import numba

# No "parallel": numba's own pools abort after a fork and under concurrent callers.
# No "fastmath": the kernels rely on infinities, and on the order of their sums.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` at its first call, and cache it on disk where possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small helper that only kernels call, into the body of its callers."""
    return numba.njit(
        forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
    )(function)
