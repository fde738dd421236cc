"""Read a table of mixed types, and the arguments that name its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.utils import check_array

from skl1proj._checks.blocks import gather
from skl1proj._checks.frames import (
    Column,
    column_place,
    frame_columns,
    frame_labels,
    library_of,
    read_column,
    without_index,
)
from skl1proj._checks.values import column_label, is_masked
from skl1proj._checks.weights import check_weights, refuse_all_zero
from skl1proj._typing import Array, is_dask

_LISTED_COLUMNS = 10  # the most names in a message, which should stay readable


@dataclass(frozen=True)
class Table:
    """A frame or an array, as a list of columns."""

    name: str  # what messages call it
    source: Any  # the frame or the array, for its shape and its header
    labels: list[Any]  # an array's columns are named by position
    columns: list[Any]  # each in its library's own class

    @property
    def is_text(self) -> bool:
        """Whether this is a NumPy array of text, in which even numbers are strings."""
        return isinstance(self.source, np.ndarray) and self.source.dtype.kind in "SUT"

    def read(self, position: int) -> Column:
        """Return one column, with the kind of its values."""
        place = column_place(position, self.labels, self.name)
        return read_column(self.columns[position], place)


def as_table(X: Any, name: str, categorical: Any = "auto") -> Table:
    """Check a table. In an array of text, what `categorical` leaves out is numbers."""
    if isinstance(X, np.ndarray) and X.dtype.names:
        X = pd.DataFrame(X)
    if library_of(X):
        X = without_index(X)
        table = Table(name, X, frame_labels(X), frame_columns(X))
    else:
        table = _from_array(X, name)
    if 0 in (shape := table.source.shape):
        raise ValueError(
            f"{name} has {shape[0]} sample(s) and {shape[1]} feature(s). Pass at least "
            "one row and one column."
        )
    if len(set(table.labels)) < shape[1]:
        label = column_label(pd.Index(table.labels).duplicated().argmax(), table.labels)
        raise ValueError(f"{name} has several columns named {label}. Rename them.")
    if table.is_text and not isinstance(categorical, str):
        return parse_numbers(table, ~check_categorical(categorical, table.labels))
    return table


def _from_array(X: Any, name: str) -> Table:
    if sp.issparse(X):
        raise TypeError(
            f"{name} is a sparse matrix, but Gower's distance needs a frame or a dense "
            f"array. Pass {name}.toarray(), or scale it with MaxAbsScaler instead."
        )
    if is_dask(X):
        X = gather(X, name)
    elif hasattr(type(X), "collect") or hasattr(type(X), "compute"):
        raise TypeError(f"{name} is a lazy frame. Call its collect() or compute().")
    missing = np.ma.getmaskarray(X) if is_masked(X) else None
    given = type(X).__name__
    # If a list holds any text, NumPy would turn its numbers into text too.
    X = np.array(X, dtype=object) if isinstance(X, list | tuple) else np.asarray(X)
    if X.ndim != 2:
        raise ValueError(
            f"{name} must be a table, with rows of equal length; got a {given} of "
            f"{X.ndim} dimension(s). Reshape your data: pandas.DataFrame({name}) "
            "takes a single column, a dict of columns, or a list of records."
        )
    if not X.size or X.dtype.kind == "c":  # refuse these in scikit-learn's own words
        check_array(X, dtype=None, ensure_all_finite=False, input_name=name)
    if X.dtype.kind in "SUT":  # in an array of text, NumPy stores NaN as "nan"
        cells = X.astype(object)
        cells[np.array("nan", X.dtype.kind) == X] = None
    else:
        cells = X if X.dtype.isnative else X.astype(X.dtype.newbyteorder("="))
    if missing is not None:
        cells = np.ma.array(cells, mask=missing)
    return Table(name, X, list(range(X.shape[1])), list(cells.T))


def parse_numbers(table: Table, numeric: Array) -> Table:
    """Return an array of text as a table in which the columns in a mask are numbers."""
    columns = list(table.columns)
    for j in np.flatnonzero(numeric):
        try:
            columns[j] = columns[j].astype(float)
        except ValueError as error:
            raise ValueError(
                f"Column {j} of {table.name} does not hold numbers ({error}). Add it "
                "to categorical, or write 'nan' for its missing values."
            ) from None
    return replace(table, columns=columns)


def check_categorical(categorical: Any, labels: list[Any]) -> Array:
    """Return a mask of the columns that `categorical` names."""
    named = np.zeros(len(labels), bool)
    if isinstance(categorical, str) and categorical == "auto":
        return named
    if isinstance(categorical, Mapping) or not pd.api.types.is_list_like(categorical):
        raise ValueError(
            "categorical must be 'auto', a list of columns, or a boolean mask of "
            f"them; got {categorical!r}."
        )
    keys = list(categorical)
    if not _is_mask(keys):
        named[_positions(keys, labels, "categorical")] = True
    elif isinstance(categorical, pd.Series) and categorical.index.isin(labels).any():
        named[_positions(categorical.index, labels, "categorical")] = keys
    elif len(keys) == len(labels):
        named[:] = keys
    else:
        raise ValueError(
            f"categorical is a mask of {len(keys)} columns, but the table has "
            f"{len(labels)}. Pass True or False for each column."
        )
    return named


def _is_mask(keys: list[Any]) -> bool:
    """Tell a mask from a list of columns, which has no reason to repeat 0 or 1."""
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        return True
    binary = all(isinstance(key, Real) and key in (0, 1) for key in keys)
    return binary and len(set(keys)) < len(keys)


def check_column_weights(weights: Any, labels: list[Any]) -> Array:
    """Return a weight for each column. Those that a dict leaves out have 1."""
    if weights is None or isinstance(weights, Mapping | pd.Series):
        given, weights = dict({} if weights is None else weights), [1] * len(labels)
        positions = _positions(given, labels, "weights")
        for position, weight in zip(positions, given.values(), strict=True):
            weights[position] = weight
    checked = check_weights(weights, "weights", len(labels), "column", labels)
    return refuse_all_zero(checked, "weights")


def _positions(keys: Any, labels: list[Any], name: str) -> list[int]:
    """Find columns by their names or, unless the names are integers, by position."""
    positions = {label: position for position, label in enumerate(labels)}
    if not any(isinstance(label, Integral) for label in labels):
        positions = {j: j for j in range(len(labels))} | positions
    for key in keys:
        if not (pd.api.types.is_hashable(key) and key in positions):
            shown = ", ".join(map(repr, labels[:_LISTED_COLUMNS]))
            shown += ", ..." if len(labels) > _LISTED_COLUMNS else ""
            raise ValueError(
                f"{name} names {key!r}, which is none of the columns: {shown}."
            )
    return [positions[key] for key in keys]
