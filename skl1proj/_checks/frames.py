"""Read the columns of pandas, polars and Arrow frames, and of arrays, in one way.

`read_column` turns a column of any of them into a `Column`: a NumPy array of its
values, and their kind. So no other check knows of nullable, Arrow, sparse or object
columns.
"""

import re
import sys
from enum import StrEnum
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skl1proj._checks.values import column_label, warn_if_any_rounded
from skl1proj._typing import Array

_FRAME_CLASSES = {
    "pandas": ["DataFrame"],
    "polars": ["DataFrame"],
    "pyarrow": ["Table", "RecordBatch"],
}
_PLAIN_NUMBER = re.compile(r"(u?int|float)(8|16|32|64)?|double", re.IGNORECASE)


class Kind(StrEnum):
    """What a column holds, in the words of messages."""

    NUMBERS = "numbers"
    DATES = "dates"
    ZONED_DATES = "dates with a time zone"
    DURATIONS = "durations"
    ORDERED = "ordered categories"
    NOMINAL = "categories"
    EMPTY = "nothing"


_KINDS = {"M": Kind.DATES, "m": Kind.DURATIONS} | dict.fromkeys("iuf", Kind.NUMBERS)


class Column(NamedTuple):
    """One column of a table, without its missing values."""

    place: str  # such as "Column 'age' of X"
    kind: Kind
    values: Array  # numbers, booleans, datetime64, timedelta64, or else objects
    present: Array  # a mask of the table's rows that have a value
    levels: Any = None  # of ordered categories, in their order
    zone: Any = None  # of dates, whose `values` are then in UTC

    def objects(self, positions: Any) -> list[Any]:
        """Return some of the values as Python objects."""
        values = self.values[positions]
        if values.dtype.kind not in "mM":
            return values.tolist()
        return in_zone(pd.Index(values), self.zone).tolist()


class _Cells(NamedTuple):
    """A column as its library gives it up. `values` may still hold NaN, NaT or None."""

    values: Array
    present: Array | None = None  # the rows that `values` come from, if not all
    kind: Kind | None = None  # if the column's type says more than that of `values`
    levels: Any = None
    zone: Any = None


def library_of(X: Any) -> str | None:
    """Name the library of a frame, without importing it. Anything else gives None."""
    for library, classes in _FRAME_CLASSES.items():
        module = sys.modules.get(library)
        if module and any(isinstance(X, getattr(module, name)) for name in classes):
            return library
    return None


def without_index(X: Any) -> Any:
    """Drop the columns in which an Arrow table keeps the index of a pandas frame."""
    if library_of(X) != "pyarrow" or not (stored := X.schema.pandas_metadata):
        return X
    return X.drop_columns([c for c in stored["index_columns"] if c in X.column_names])


def frame_labels(X: Any) -> list[Any]:
    """Return the names of a frame's columns."""
    names = X.column_names if library_of(X) == "pyarrow" else X.columns
    return names.tolist() if isinstance(names, pd.Index) else names


def frame_columns(X: Any) -> list[Any]:
    """Return a frame's columns, each in its library's own class."""
    if isinstance(X, pd.DataFrame):
        return [column for _, column in X.items()]
    return X.get_columns() if library_of(X) == "polars" else X.columns


def is_plain_number(dtype: Any) -> bool:
    """Tell whether NumPy has this polars or Arrow type of number."""
    return bool(_PLAIN_NUMBER.fullmatch(str(dtype)))


def column_place(position: int, labels: Any, name: str) -> str:
    """Return what messages call a column."""
    return f"Column {column_label(position, labels)} of {name}"


def in_zone(times: pd.Index, zone: Any) -> pd.Index:
    """Turn dates in UTC into those of a time zone, if there is one."""
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


def read_column(column: Any, place: str) -> Column:
    """Read a column of a frame or of an array."""
    values, present, kind, levels, zone = _cells(column)
    if present is None:
        present = np.ones(len(values), bool)
    hidden = np.isnan(values) if values.dtype.kind in "biuf" else pd.isna(values)
    if np.count_nonzero(hidden):
        values, present = values[~hidden], present.copy()
        present[present] = ~hidden
    if not len(values):
        return Column(place, Kind.EMPTY, np.empty(0), present)
    if kind is None and values.dtype == object:
        values, zone = _from_objects(values, place)
    letter = values.dtype.kind
    if letter == "c":
        raise ValueError(
            f"{place} holds complex numbers. Pass their real and imaginary parts."
        )
    kind = kind or (
        _KINDS.get(letter, Kind.NOMINAL) if zone is None else Kind.ZONED_DATES
    )
    return Column(place, kind, values, present, levels, zone)


def _cells(column: Any) -> _Cells:
    if isinstance(column, np.ma.MaskedArray):
        return _Cells(column.compressed(), ~np.ma.getmaskarray(column))
    if isinstance(column, np.ndarray):
        return _Cells(column)
    if isinstance(column, pd.Series):
        return _from_pandas(column)
    is_arrow = type(column).__module__.startswith("pyarrow")
    return _from_arrow(column) if is_arrow else _from_polars(column)


def _from_pandas(column: pd.Series) -> _Cells:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return _Cells(column.to_numpy())
    array = column.array
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow(array.__arrow_array__())
    if isinstance(dtype, pd.CategoricalDtype):
        present = array.codes >= 0
        return _coded(dtype.categories, array.codes[present], present, dtype.ordered)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _Cells(np.asarray(array.tz_convert(None)), zone=dtype.tz)
    if isinstance(dtype, pd.PeriodDtype):
        return _Cells(np.asarray(array.to_timestamp()))
    if hasattr(dtype, "numpy_dtype"):  # nullable: NaN would turn integers into floats
        present = ~array.isna()
        return _Cells(array[present].to_numpy(dtype.numpy_dtype), present)
    return _Cells(np.asarray(array))


def _from_polars(column: Any) -> _Cells:
    import polars as pl

    dtype, present = column.dtype, None
    if column.null_count():
        column, present = column.drop_nulls(), column.is_not_null().to_numpy()
    if isinstance(dtype, pl.Enum):
        levels = pd.Index(dtype.categories.to_list(), object)
        return _coded(levels, column.to_physical().to_numpy(), present, True)
    if is_plain_number(dtype) or dtype in (
        pl.Boolean,
        pl.Date,
        pl.Datetime,
        pl.Duration,
    ):
        zone = getattr(dtype, "time_zone", None)
        return _Cells(column.to_numpy(), present, zone=zone)
    return _Cells(np.fromiter(column.to_list(), object), present)


def _from_arrow(column: Any) -> _Cells:
    import pyarrow as pa

    dtype, present = column.type, None
    if pa.types.is_dictionary(dtype):
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        levels = pd.Index(column.dictionary.to_pylist(), tupleize_cols=False)
        codes = column.indices.drop_null().to_numpy()
        return _coded(
            levels, codes, np.asarray(column.indices.is_valid()), dtype.ordered
        )
    if pa.types.is_string(dtype) or pa.types.is_large_string(dtype):
        return _Cells(np.asarray(column))
    if not pa.types.is_primitive(dtype) or pa.types.is_time(dtype):
        return _Cells(np.fromiter(column.to_pylist(), object))
    if column.null_count:
        column, present = column.drop_null(), np.asarray(column.is_valid())
    return _Cells(np.asarray(column), present, zone=getattr(dtype, "tz", None))


def _coded(levels: pd.Index, codes: Array, present: Any, ordered: bool) -> _Cells:
    """Read a column that holds the positions of its values among some `levels`."""
    values = np.asarray(levels.take(codes))
    if ordered:
        return _Cells(values, present, Kind.ORDERED, levels)
    return _Cells(values, present, Kind.NOMINAL)


def _from_objects(values: Array, place: str) -> tuple[Array, Any]:
    """Give Python objects a NumPy type if they have one in common. Add their zone."""
    found = pd.api.types.infer_dtype(values)
    samples = values if found.startswith("mixed") else values[:1]
    if found in ("date", "datetime", "datetime64"):
        return _from_dates(values, place)
    if found in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values).to_numpy(), None
    if found == "time":  # as the time since midnight
        clocks = [time.replace(tzinfo=None).isoformat() for time in values]
        return pd.to_timedelta(clocks).to_numpy(), None
    if found in ("boolean", "integer", "floating"):
        numbers = np.array(values.tolist())
        if (
            found != "integer" or numbers.dtype.kind in "iu"
        ):  # or else some are too long
            return numbers, None
    if all(isinstance(value, Number) for value in samples):
        numbers = pd.Series(values, dtype=object).infer_objects().to_numpy()
        if numbers.dtype.kind in "fO":
            numbers = numbers.astype(float) if numbers.dtype == object else numbers
            warn_if_any_rounded(values, numbers, place)
        return numbers, None
    for value in samples:
        if not pd.api.types.is_hashable(value):
            raise TypeError(
                f"{place} holds a {type(value).__name__}, but each cell of the "
                "argument must be a string, a number or another single value. Split "
                "the column, or drop it."
            )
    return values, None


def _from_dates(values: Array, place: str) -> tuple[Array, Any]:
    zoned = {getattr(date, "tzinfo", None) is not None for date in values}
    if len(zoned) > 1:
        raise ValueError(
            f"{place} holds dates with and without a time zone. Give them all one."
        )
    if zoned == {True}:
        return pd.to_datetime(values, utc=True).tz_convert(None).to_numpy(), "UTC"
    # Python's dates become days, and its datetimes microseconds, which reach any year.
    return values.astype("datetime64"), None
