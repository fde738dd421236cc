"""Find the single values that cannot be computed with, and name their place.

NaN and infinity are refused. An integer that is too long for float64 gets a warning,
since rounding can make different ones equal.
"""

import sys
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._parallel import blocks
from skl1proj._typing import Array, Data

WHOLE_FLOATS = 2**53
"""float64 holds every integer up to this, and only some beyond."""

_BLOCK_VALUES = 2**22  # searched for NaN at a time, so that their mask takes 4 MiB

# A warning is reported at the first caller outside these packages.
_WRAPPERS = ("skl1proj", "sklearn", "joblib", "numpy", "contextlib")


class PrecisionWarning(UserWarning):
    """Rounding hides differences between the values that a distance is made of.

    The message names the column and the remedy. Read more in :doc:`/guide/inputs`.

    Examples
    --------
    To refuse such data:

    >>> import warnings
    >>> from skl1proj import PrecisionWarning
    >>> from skl1proj.metrics import manhattan_distances
    >>> with warnings.catch_warnings(action="error", category=PrecisionWarning):
    ...     manhattan_distances([[0.5, 2**60], [0.5, 2**60 + 1]])
    Traceback (most recent call last):
        ...
    skl1proj...PrecisionWarning: Column 1 of X holds integers beyond 2**53, ...
    """


def warn_of_rounding(message: str) -> None:
    """Give a `PrecisionWarning`."""
    warn_user(message, PrecisionWarning)


def warn_user(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's own call."""
    frame: Any = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _WRAPPERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_masked(X: Any) -> bool:
    """Tell whether X hides values. NumPy's own test is fooled by a label "_mask"."""
    return isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X)


def column_label(position: int, names: Sequence[Any] | None) -> str:
    """Write a column's name if it has one, and else its position."""
    label = position if names is None else names[position]
    return repr(label.item() if isinstance(label, np.generic) else label)


def refuse_missing(
    X: Data, name: str, names: Sequence[Any] | None = None, first_row: int = 0
) -> None:
    """Name the first NaN or infinity in an array or a CSR matrix, if there is one."""
    at_once = X.shape[0] if sp.issparse(X) else _BLOCK_VALUES / X.shape[1]
    for rows in blocks(X.shape[0], at_once):
        part = X.data if sp.issparse(X) else X[rows].ravel()
        if (finite := np.isfinite(part)).all():
            continue
        at = int(finite.argmin())
        if sp.issparse(X):
            row, column = np.searchsorted(X.indptr, at, "right") - 1, X.indices[at]
        else:
            row, column = divmod(rows.start * X.shape[1] + at, X.shape[1])
        missing = np.isnan(part[at])
        what = "NaN (a missing value)" if missing else f"infinity ({part[at]})"
        remedy = "Replace such values with finite ones"
        if missing and name in ("X", "Y"):  # not sketches, centres or operators
            remedy = (
                "Drop such rows, fill them with sklearn.impute.SimpleImputer, or "
                "encode the table with skl1proj.GowerEncoder"
            )
        raise ValueError(
            f"Input {name} contains {what}, first at row {first_row + row}, column "
            f"{column_label(column, names)}. {remedy}."
        ) from None


def has_large_values(values: Array) -> bool:
    """Tell whether any value is as large as `WHOLE_FLOATS`."""
    if values.dtype.itemsize < 8 or values.size == 0:
        return False
    # For integers that are not negative, one pass over their bits is enough.
    whole = values.dtype.kind in "iu"
    if whole and 0 <= int(np.bitwise_or.reduce(values, axis=None)) < WHOLE_FLOATS:
        return False
    return bool(values.max() >= WHOLE_FLOATS or values.min() <= -WHOLE_FLOATS)


def first_rounded(values: Array) -> int | None:
    """Find the first integer in a vector that float64 would change."""
    if values.dtype == object:
        changed = np.array(
            [isinstance(v, Integral) and int(v) != float(v) for v in values]
        )
    elif values.dtype.kind in "iumM" and values.dtype.itemsize == 8:
        signed = values if values.dtype.kind == "u" else values.astype(np.int64)
        size = np.abs(signed).astype(np.uint64)
        # float64 holds an integer if it has at most 53 bits without its trailing zeros.
        lowest_bit = np.maximum(size & (~size + np.uint64(1)), np.uint64(1))
        changed = size // lowest_bit >= np.uint64(WHOLE_FLOATS)
    else:
        return None
    return int(np.argmax(changed)) if np.any(changed) else None


def warn_of_integer(value: Any, place: str) -> None:
    """Report an integer, or a date or duration, that float64 would change."""
    remedy = "Subtract an origin, such as their minimum, before passing them"
    warn_of_rounding(
        f"{place} holds integers beyond 2**53, such as {value}. float64 rounds them, "
        f"so close ones become equal. {remedy}, or use a coarser unit. Drop them if "
        "they are identifiers."
    )


def warn_if_any_rounded(given: Array, numbers: Array, place: str) -> None:
    """Warn if float64 rounds an integer in a vector. `numbers` holds it, as numbers."""
    if has_large_values(numbers) and (at := first_rounded(given)) is not None:
        warn_of_integer(given[at], place)


def warn_if_rounded(
    given: Any,
    X: Data,
    name: str,
    labels: Sequence[Any] | None = None,
    rows: slice = slice(None),
) -> None:
    """Warn if float64 rounds an integer in some `rows` of the data.

    `given` is the data in its own type, and X the same after validation.
    """
    if sp.issparse(given):
        large = given.dtype.kind in "iu" and has_large_values(given.data)
        if large and (at := first_rounded(given.data)) is not None:
            label = column_label(given.indices[at], labels)
            warn_of_integer(given.data[at], f"Column {label} of {name}")
        return
    dtype = getattr(given, "dtype", None)
    if isinstance(dtype, np.dtype) and (
        dtype.kind not in "iumMO" or dtype.itemsize < 8
    ):
        return
    values = X[rows]
    if not has_large_values(values):
        return
    large = (values >= WHOLE_FLOATS) | (values <= -WHOLE_FLOATS)
    given = np.asarray(given, object if isinstance(given, list | tuple) else None)
    for j in map(int, np.flatnonzero(large.any(axis=0))):
        if (at := first_rounded(given[:, j])) is not None:
            place = f"Column {column_label(j, labels)} of {name}"
            return warn_of_integer(given[at, j], place)
