"""Turn a frame of numbers into an array, and compare its header with an earlier one."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skl1proj._checks.frames import (
    Column,
    column_place,
    frame_columns,
    frame_labels,
    is_plain_number,
    library_of,
    read_column,
    without_index,
)
from skl1proj._checks.values import has_large_values, warn_if_any_rounded
from skl1proj._typing import Array


class FrameRows(NamedTuple):
    """A frame, with its values as one array or sparse matrix."""

    frame: Any
    labels: list[Any]
    values: Any

    @property
    def dtype(self) -> np.dtype:
        """The type that the columns have in common."""
        return self.values.dtype


def read_if_frame(X: Any, name: str) -> Any:
    """Return the `FrameRows` of a frame, and anything else as it is."""
    if isinstance(X, np.ndarray):
        return X
    if hasattr(type(X), "compute") and hasattr(type(X), "columns"):  # a Dask frame
        X = X.compute()
    elif hasattr(type(X), "collect"):
        raise TypeError(f"{name} is a lazy frame. Call its collect().")
    if library_of(X) is None:
        return X
    X = without_index(X)
    labels = frame_labels(X)
    if 0 in X.shape:
        return FrameRows(X, labels, np.empty(X.shape))
    if (values := _at_once(X)) is None:
        columns = [
            _numeric(read_column(column, column_place(j, labels, name)))
            for j, column in enumerate(frame_columns(X))
        ]
        values = _stacked(columns)
    return FrameRows(X, labels, values)


def _at_once(X: Any) -> Any:
    """Convert a frame of plain numbers, which needs no look at each column."""
    if isinstance(X, pd.DataFrame):
        types = set(X.dtypes.tolist())
        if all(isinstance(t, pd.SparseDtype) and t.kind in "biuf" for t in types):
            if any(t.fill_value is pd.NA or t.fill_value != 0 for t in types):
                return None  # SciPy leaves out only zeros
            values, types = X.sparse.to_coo(), {t.subtype for t in types}
        elif all(isinstance(t, np.dtype) and t.kind in "biuf" for t in types):
            values = X.to_numpy(np.result_type(*types))  # often without a copy
        else:
            return None
    else:
        declared = X.dtypes if library_of(X) == "polars" else X.schema.types
        if not all(map(is_plain_number, set(declared))):
            return None
        arrays = [np.asarray(column) for column in frame_columns(X)]  # a gap is NaN
        types = {array.dtype for array in arrays}
        values = np.array(arrays, np.result_type(*types)).T
    cast = any(t.kind in "iu" and t.itemsize == 8 and t != values.dtype for t in types)
    stored = values.data if sp.issparse(values) else values
    return (
        None if cast and has_large_values(stored) else values
    )  # it may need a warning


def _numeric(column: Column) -> Column:
    """Refuse text, which NumPy would parse silently if it is like "3.5"."""
    if column.values.dtype != object:
        return column
    text = next((v for v in column.values if isinstance(v, str | bytes)), None)
    remedy = "Drop it, or encode the table with skl1proj.GowerEncoder."
    if text is not None:
        raise ValueError(f"{column.place} holds text (the string {text!r}). {remedy}")
    try:
        return column._replace(values=column.values.astype(float))
    except TypeError as error:
        raise TypeError(
            f"{column.place} holds no numbers ({error}). {remedy}"
        ) from None


def _stacked(columns: list[Column]) -> Array:
    """Put columns side by side in a common type, with NaN or NaT in their gaps."""
    types = {c.values.dtype for c in columns if len(c.values)} or {np.dtype(float)}
    times = [column for column in columns if column.values.dtype.kind in "mM"]
    if times and len({t.kind for t in types}) > 1:
        raise TypeError(
            f"{times[0].place} holds dates or durations. Turn it into numbers in the "
            "unit that it should count in, such as (column - column.min()) / "
            "pd.Timedelta(days=1), or encode the table with skl1proj.GowerEncoder."
        )
    n_rows, dtype = len(columns[0].present), np.result_type(*types)
    if not times and any(len(column.values) < n_rows for column in columns):
        dtype = np.result_type(dtype, np.float32)
    stacked = np.empty((len(columns), n_rows), dtype)
    for row, column in zip(stacked, columns, strict=True):
        if len(column.values) == n_rows:
            row[:] = column.values
        else:
            row[:] = "NaT" if times else np.nan
            row[column.present] = column.values.astype(dtype)
        if dtype.kind == "f" and column.values.dtype.kind in "iu":
            warn_if_any_rounded(column.values, column.values, column.place)
    return stacked.T


def check_header(estimator: BaseEstimator, X: Any, reset: bool) -> None:
    """Record the width and the column names of X, or compare them with those of `fit`.

    scikit-learn does that only for names that are strings, and not for 2023 and 2024.
    """
    if library_of(X) is None:
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        return
    labels = frame_labels(X)
    names = getattr(estimator, "feature_names_in_", None)
    if not reset and names is not None and labels == names.tolist():
        return  # scikit-learn's check takes longer than a small query
    if not isinstance(X, pd.DataFrame):  # it does not know every library's names
        X = pd.DataFrame(np.empty((0, len(labels))), columns=labels)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if hasattr(estimator, "feature_names_in_"):
        return
    if reset:
        estimator._labels_in_ = labels
    fitted = getattr(estimator, "_labels_in_", labels)
    # A frame that was made from an array has its positions as names, which say nothing.
    unnamed = list(range(len(labels))) in (labels, fitted)
    if labels != fitted and (not unnamed or set(labels) == set(fitted)):
        raise ValueError(
            "X has other column names than in fit, or the same in another order. Pass "
            "the columns that fit saw, in the same order."
        )
