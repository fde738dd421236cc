"""Write values into the gaps of a table, in its own library and its own types."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skl1proj._checks.frames import column_place, library_of
from skl1proj._checks.tables import Table
from skl1proj._checks.values import WHOLE_FLOATS
from skl1proj._typing import Array
from skl1proj.metrics._categories import loaded

# How the names of types begin, in NumPy, pandas, polars and Arrow.
_WHOLE = re.compile("u?int[0-9]|bool", re.IGNORECASE)
_FLOAT = re.compile("float|double", re.IGNORECASE)
_UNTYPED = re.compile("null|object|str|large_str", re.IGNORECASE)


class Patch(NamedTuple):
    """The values for the gaps of one column."""

    gaps: Array  # a mask of the rows
    values: Array  # floats, integers or Python objects
    retype: bool  # whether the column takes the type of the values

    @classmethod
    def of(cls, column: Any, gaps: Array, values: Array, fitted_type: str) -> Self:
        """Suit values to a column, whose type may be another than it had in `fit`."""
        name = type_name(column)
        if name == fitted_type:
            return cls(gaps, values, False)
        # A column of only gaps has the type that its reader guessed: float for text, or
        # text for numbers. Only floats for numbers is a guess worth keeping.
        numbers = isinstance(values[0], Real) and not isinstance(values[0], bool)
        if gaps.all() and (
            _UNTYPED.match(name) or (_FLOAT.match(name) and not numbers)
        ):
            return cls(gaps, values, True)
        if _WHOLE.match(name) and values.dtype.kind == "f":
            values = np.rint(values)
        elif values.dtype == object and (_WHOLE.match(name) or _FLOAT.match(name)):
            # Categories such as "1" and "TRUE" may be loaded as numbers and booleans.
            read = (loaded(v) if isinstance(v, str) else None for v in values)
            pairs = zip(values, read, strict=True)
            values = np.fromiter((v if r is None else r for v, r in pairs), object)
        return cls(gaps, values, False)


def cell_objects(column: Any, rows: Array) -> Array:
    """Return some cells of a column as Python objects, such as dates or decimals."""
    if isinstance(column, np.ndarray):  # `tolist` would turn nanoseconds into integers
        cells = column[rows] if column.dtype.kind in "mM" else column[rows].tolist()
    elif hasattr(type(column), "gather"):
        cells = column.gather(rows).to_list()
    elif isinstance(getattr(column, "dtype", None), pd.ArrowDtype):
        return cell_objects(column.array.__arrow_array__(), rows)
    elif isinstance(column, pd.Series):
        cells = column.iloc[rows].tolist()
    else:
        cells = _takeable(column).take(rows).to_pylist()
    return np.fromiter(cells, object, len(rows))


def type_name(column: Any) -> str:
    """Name the type of a column of any library."""
    return str(column.dtype if hasattr(type(column), "dtype") else column.type)


def patched(X: Any, table: Table, patches: Mapping[int, Patch]) -> Any:
    """Return a copy of X, from which `table` was read, with its columns patched."""
    library = library_of(X)
    if library is None:
        return _patched_array(X, table, patches)
    columns = {}
    for j, patch in patches.items():
        try:
            columns[j] = _PATCHERS[library](table.columns[j], patch)
        except _refusals(library) as error:
            raise ValueError(
                f"{column_place(j, table.labels, table.name)} has the type "
                f"{type_name(table.columns[j])}, which cannot hold the values for its "
                f"gaps ({error}). Give it the type that it had in fit."
            ) from None
    if library == "polars":
        return X.with_columns(columns.values())
    if library == "pandas":
        X = X.copy()
        for j, column in columns.items():
            X.isetitem(j, column.set_axis(X.index))
        return X
    for j, column in columns.items():
        at = X.schema.get_field_index(table.labels[j])
        X = X.set_column(at, X.schema.field(at).with_type(column.type), column)
    return X


def _refusals(library: str) -> tuple[type[Exception], ...]:
    """Return the errors with which a library refuses a value for a type."""
    common = TypeError, ValueError, OverflowError, NotImplementedError
    if library != "polars":
        return common
    import polars as pl

    return *common, pl.exceptions.PolarsError


def _order(gaps: Array) -> Array:
    """Return the rows to take from a column that is followed by its gaps' values."""
    order = np.arange(len(gaps))
    order[gaps] = len(gaps) + np.arange(gaps.sum())
    return order


def _in_pandas(column: pd.Series, patch: Patch) -> pd.Series:
    dtype, values = column.dtype, pd.Series(patch.values).infer_objects()
    if patch.retype:
        return values
    if isinstance(dtype, pd.ArrowDtype):
        cells = _in_arrow(column.array.__arrow_array__(), patch)
        return pd.Series(pd.arrays.ArrowExtensionArray(cells))
    if isinstance(dtype, pd.CategoricalDtype):
        new = pd.Index(values.unique()).difference(dtype.categories, sort=False)
        if len(new) and dtype.ordered:
            raise ValueError(f"{new[0]!r} is none of its levels")
        column = column.cat.add_categories(new) if len(new) else column
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        values = pd.Series(patch.values, dtype=object)
    return pd.concat([column, values.astype(column.dtype)]).iloc[_order(patch.gaps)]


def _in_polars(column: Any, patch: Patch) -> Any:
    import polars as pl

    dtype = column.dtype
    values = pl.Series(column.name, _plain(patch.values), strict=False)
    if patch.retype:
        return values
    if getattr(dtype, "time_zone", None):
        values = values.dt.convert_time_zone(dtype.time_zone)
    return pl.concat([column, values.cast(dtype)]).gather(_order(patch.gaps))


def _in_arrow(column: Any, patch: Patch) -> Any:
    import pyarrow as pa

    values = pa.array(_plain(patch.values))
    if patch.retype:
        return values
    cells = _takeable(column)
    chunks = cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]
    if pa.types.is_dictionary(cells.type):
        values = values.cast(cells.type.value_type).dictionary_encode()
    joined = pa.concat_arrays([*chunks, values.cast(cells.type)])
    return joined.take(_order(patch.gaps)).cast(column.type)


def _plain(values: Array) -> list[Any]:
    """Replace pandas' dates and durations, which older polars and Arrow misread."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.Timestamp) and not value.nanosecond:
            value = value.to_pydatetime()
        if isinstance(value, datetime) and value.tzinfo:  # they do not all know pytz
            return value.astimezone(UTC)
        if isinstance(value, pd.Timedelta) and not value.nanoseconds:
            return value.to_pytimedelta()
        return value

    return [plain(value) for value in values.tolist()]


def _takeable(column: Any) -> Any:
    """Replace Arrow's views, from which it cannot take rows."""
    plain = {"string_view": "large_string", "binary_view": "large_binary"}
    return column.cast(plain[name]) if (name := str(column.type)) in plain else column


_PATCHERS = {"pandas": _in_pandas, "polars": _in_polars, "pyarrow": _in_arrow}


def _patched_array(X: Any, table: Table, patches: Mapping[int, Patch]) -> Array:
    if isinstance(X, np.ndarray) and X.dtype.names:
        records = X.copy()
        for j, patch in patches.items():
            records[X.dtype.names[j]][patch.gaps] = patch.values
        return records
    cells = X if isinstance(X, np.ma.MaskedArray) else table.source
    # Text has a fixed width, which a new value may exceed.
    retype = table.is_text or any(patch.retype for patch in patches.values())
    cells = cells.astype(object) if retype else cells.copy()
    for j, patch in patches.items():
        cells[patch.gaps, j] = patch.values
    if table.is_text:
        kind = table.source.dtype.kind
        return cells.astype(table.source.dtype if kind == "T" else kind)
    numbers = isinstance(X, list | tuple) and all(map(_fits_float, cells.flat))
    return cells.astype(float) if numbers else cells


def _fits_float(cell: Any) -> bool:
    if isinstance(cell, int | np.integer) and not isinstance(cell, bool):
        return abs(int(cell)) <= WHOLE_FLOATS
    return isinstance(cell, float | np.floating | None)
