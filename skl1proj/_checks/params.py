"""Checks of parameters, and the size limits of the package."""

import copy
import importlib
import math
from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

MAX_COMPONENTS = 2**20
"""The largest sketch size: 8 MiB a row. A request for more is taken for a mistake."""

MAX_OUTPUT_BYTES = 2**36
"""The largest array that one call returns: 64 GiB."""


def check_int(
    name: str,
    value: Any,
    low: int = 1,
    high: float = math.inf,
    *,
    also: Collection[str | None] = (),
) -> None:
    """Require an integer from `low` to `high`, or one of the values in `also`."""
    if isinstance(value, str | None) and value in also:
        return
    if isinstance(value, bool) or not (
        isinstance(value, Integral) and low <= int(value) <= high
    ):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be an integer {span}{_or(also)}; got {value!r}.")


def check_real(
    name: str,
    value: Any,
    low: float = 0.0,
    high: float = math.inf,
    *,
    brackets: str = "()",
    also: Collection[str | None] = (),
) -> None:
    """Require a number from `low` to `high`, or one of the values in `also`.

    `brackets` says which ends are included: "[)" includes `low` but not `high`.
    """
    if isinstance(value, str | None) and value in also:
        return
    x = float(value) if isinstance(value, Real) else math.nan
    above = x >= low if brackets[0] == "[" else x > low
    below = x <= high if brackets[1] == "]" else x < high
    if isinstance(value, bool) or not (above and below):
        span = f"{brackets[0]}{low:g}, {high:g}{brackets[1]}"
        raise ValueError(
            f"{name} must be a number in {span}{_or(also)}; got {value!r}."
        )


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Require one of a few strings, numbers or truth values."""
    if not (isinstance(value, str | Real | np.bool_ | None) and value in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def resolve_float_type(dtype: Any) -> type | None:
    """Check a `dtype` parameter, and return the NumPy type that it names, or None."""
    if dtype is None:
        return None
    with suppress(TypeError, ValueError):
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype).type
    raise ValueError(
        f"dtype must be float32, float64 or None; got {dtype!r}. Sketches need the "
        "range and the digits of those types."
    )


def check_promise(eps: Any, eta: Any, delta: Any) -> None:
    """Check the three numbers that state the accuracy of sketches.

    They promise that, with probability at least 1 - `delta`, a share 1 - `eta` of the
    pairs has a relative error of at most `eps`.
    """
    check_real("eps", eps, 0, 1)
    check_real("eta", eta, 0, 1, brackets="[)")
    check_real("delta", delta, 0, 1)


def check_output_size(shape: tuple[int, ...], dtype: DTypeLike, remedy: str) -> None:
    """Refuse, before it is allocated, a result larger than `MAX_OUTPUT_BYTES`."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > MAX_OUTPUT_BYTES:
        raise ValueError(
            f"A result of shape {tuple(map(int, shape))} needs {size / 2**30:,.0f} "
            f"GiB, over the limit of {MAX_OUTPUT_BYTES // 2**30} GiB. {remedy}"
        )


def at_least(limit: float) -> str:
    """Write a value with two digits that is safely above `limit`, for a message."""
    return f"{1.1 * limit:.1e}"  # rounding to two digits takes off 5% at most


def resolve_seed(random_state: Any) -> int:
    """Turn `random_state` into a seed below 2**63. An integer is its own seed."""
    if random_state is None:  # NumPy's global state, as in scikit-learn
        return int.from_bytes(np.random.bytes(4), "little")  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(4), "little")
    if isinstance(random_state, Integral) and 0 <= int(random_state) < 2**63:
        return int(random_state)
    raise ValueError(
        "random_state must be None, an integer from 0 to 2**63 - 1, a RandomState "
        f"or a Generator; got {random_state!r}."
    )


def foresee_seed(random_state: Any) -> int:
    """Do as `resolve_seed` does, but leave NumPy's global state as it is."""
    if random_state is None:
        bits = np.random.get_bit_generator()  # type: ignore[attr-defined, unused-ignore]
        random_state = np.random.RandomState(copy.copy(bits))
    return resolve_seed(random_state)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'This feature needs {package}. Run `pip install ".[{extra}]"` in a clone '
            f"of skl1proj, or `pip install {package}`."
        ) from error


def _or(also: Collection[str | None]) -> str:
    return "".join(f", or {option!r}" for option in also)
