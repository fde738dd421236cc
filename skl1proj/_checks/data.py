"""The checks that public functions and estimators run on the data they are given."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator

from skl1proj._checks.arrays import canonical, convert, densify, readable
from skl1proj._checks.blocks import check_declared_shape, check_lazily, gather
from skl1proj._checks.frame_rows import FrameRows, check_header, read_if_frame
from skl1proj._checks.frames import library_of
from skl1proj._checks.values import has_large_values, is_masked, warn_if_rounded
from skl1proj._typing import FLOATS, Array, Data, float_type, is_dask

# The rows that are searched for long integers, if the data will only be sketched. That
# saves a pass over X, and a column of timestamps or identifiers shows in any row.
_SAMPLED_ROWS = 16


def check_data(
    X: Any,
    estimator: BaseEstimator | None = None,
    *,
    reset: bool = False,
    dtypes: tuple[type, ...] = FLOATS,
    sparse: bool = True,
    lazy: bool = False,
    name: str = "X",
    sketched: bool = False,
    **options: Any,
) -> Data:
    """Validate two-dimensional data, and never modify it.

    Parameters
    ----------
    X : array-like, sparse matrix, data frame or Dask array
        The data.
    estimator : estimator, default=None
        If given, the width, the column names and the unit of any dates are compared
        with those of its `fit`.
    reset : bool, default=False
        Record those in `estimator`, and do not compare them.
    dtypes : tuple of types, default=FLOATS
        The types to keep. Dense data of any other type becomes float64.
    sparse : bool, default=True
        Whether sparse data stays sparse.
    lazy : bool, default=False
        Whether a Dask array stays one. Its blocks then hold whole rows, and are checked
        when they are computed. Otherwise it is computed here.
    name : str, default="X"
        What messages call the data.
    sketched : bool, default=False
        Whether the rows will only be sketched, which allows two shortcuts. Dask blocks
        need not have the declared type. And only a sample of the rows in memory is
        searched for integers that float64 would round.
    **options
        Passed to `sklearn.utils.check_array`.
    """
    X, labels = read_if_frame(X, name), None
    if estimator is not None:
        _check_time_unit(estimator, X, reset, name)
    if is_dask(X):
        if lazy:
            check_declared_shape(X, estimator, reset, name)
            return check_lazily(X, dtypes, sparse, name, sketched)
        X = gather(X, name)
    elif isinstance(X, FrameRows):
        if estimator is not None:
            check_header(estimator, X.frame, reset)
        X, labels, estimator = X.values, X.labels, None
    given = readable(X, name, labels)
    options = {**options, "dtype": list(dtypes)}
    X = convert(given, estimator, reset, name, options, labels=labels)
    step = max(1, X.shape[0] // _SAMPLED_ROWS) if sketched else 1
    warn_if_rounded(given, X, name, labels, slice(None, None, step))
    return canonical(X, sparse, name)


def _time_type(X: Any) -> str | None:
    """Name the type of dates or durations, such as "datetime64[s]"."""
    dtype = getattr(X, "dtype", None)
    return dtype.name if isinstance(dtype, np.dtype) and dtype.kind in "mM" else None


def _check_time_unit(estimator: BaseEstimator, X: Any, reset: bool, name: str) -> None:
    """Record the type of dates or durations, or compare it with that of `fit`."""
    if reset:  # so that nothing stays of an earlier fit
        vars(estimator).pop("_labels_in_", None)
        vars(estimator).pop("_time_type_in_", None)
    if (found := _time_type(X)) and reset:
        estimator._time_type_in_ = found
    elif found:
        _refuse_other_unit(found, getattr(estimator, "_time_type_in_", None), name)


def _refuse_other_unit(found: str | None, expected: str | None, name: str) -> None:
    if found and expected and found != expected:
        raise ValueError(
            f"{name} holds {found}, but is compared with {expected}. Dates and "
            "durations count in their own unit, so give them all the same type."
        )


def check_pair(
    A: Any, B: Any, *, names: str, shift: bool = False, **options: Any
) -> tuple[Data, Data]:
    """Validate two sets of rows with the same columns. B defaults to A.

    `names` has a letter for each, for messages. A caller that uses only differences may
    set `shift`. If there are integers too long for float64, each column's least value
    is then subtracted first.
    """
    if shift:
        A, B = _from_least(A, B)
    A, B = read_if_frame(A, names[0]), read_if_frame(B, names[1])
    _refuse_other_unit(_time_type(B), _time_type(A), names[1])
    first = check_data(A, name=names[0], **options)
    second = first if B is None else check_data(B, name=names[1], **options)
    check_same_width(first, second, names)
    if isinstance(A, FrameRows) and isinstance(B, FrameRows):
        check_same_names(A.labels, B.labels, names)
    return first, second


def check_same_width(A: Any, B: Any, names: str) -> None:
    """Require two sets of rows to have equally many columns."""
    if A.shape[1] != B.shape[1]:
        raise ValueError(
            f"{names[0]} has {A.shape[1]} columns but {names[1]} has {B.shape[1]}. "
            "Pass rows of the same width."
        )


def check_same_names(first: list[Any], second: list[Any], names: str) -> None:
    """Require two frames to have the same columns, in the same order."""
    if first != second:
        raise ValueError(
            f"{names[0]} and {names[1]} have different column names, or the same in "
            f"another order. Pass {names[1]}[{names[0]}.columns]."
        )


def _from_least(A: Any, B: Any) -> tuple[Any, Any]:
    """Subtract each column's least value, if float64 could not hold the integers."""
    arrays = [A] if B is None else [A, B]
    if not (
        all(type(X) is np.ndarray and X.ndim == 2 and X.size for X in arrays)
        and len({(X.dtype, X.shape[1]) for X in arrays}) == 1
        and A.dtype.kind in "iu"
        and any(map(has_large_values, arrays))
    ):
        return A, B
    least = np.min([X.min(axis=0) for X in arrays], axis=0)
    shifted = [(X - least).astype(np.uint64) for X in arrays]  # exact modulo 2**64
    return shifted[0], None if B is None else shifted[1]


def check_sketch_width(sketches: Data, n_components: int) -> None:
    """Refuse sketches that a fitted projection did not make."""
    if sketches.shape[1] != n_components:
        raise ValueError(
            f"Expected sketches of {n_components} components; got "
            f"{sketches.shape[1]} columns. Pass the output of transform."
        )


def check_values(values: Any, name: str) -> Array:
    """Validate finite real numbers of any shape, as float32 or float64."""
    if is_dask(values):
        values = gather(values, name)
    if sp.issparse(values):
        values = densify(readable(values, name), name)
    if library_of(values):
        return check_data(values, name=name, sparse=False)
    array = np.asarray(values)
    if array.dtype.kind not in "biufO":
        raise ValueError(f"{name} must be real numbers; got the type {array.dtype}.")
    array = array.astype(float_type(array), copy=False)
    if is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be free of NaN, infinity and missing values.")
    return array


def check_non_negative(values: Any, name: str) -> Array:
    """Validate distances of any shape."""
    array = check_values(values, name)
    if (array < 0).any():
        raise ValueError(f"{name} must be non-negative; got {array.min()}.")
    return array
