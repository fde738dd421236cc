"""The one way in which this package compiles a function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from skl1proj._typing import Array

# No "parallel": numba's own pools abort after a fork and under concurrent callers.
# No "fastmath": the kernels rely on infinities, and on the order of their sums.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Any = None, *, reorder: bool = False) -> Any:
    """Compile `function` at its first call, and cache it on disk where possible.

    With `reorder`, the compiler may change the order of sums to vectorise them.
    """
    if function is None:
        return partial(kernel, reorder=reorder)
    options = {**_OPTIONS, "fastmath": {"reassoc"}} if reorder else _OPTIONS
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(**options)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small helper that only kernels call, into the body of its callers.

    It may neither create nor return an array: reference counting is off, because its
    calls would push the vectors out of their registers.
    """
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, **bare, **_OPTIONS)(function)


def frozen(array: Any, dtype: Any = None) -> Array:
    """Return a read-only, contiguous view or copy, to pass to a kernel.

    numba compiles once for each layout, and again for read-only arrays.
    """
    view = np.require(array, dtype, ["C", "A", "E"]).view()
    view.flags.writeable = False
    return view
