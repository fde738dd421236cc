"""Give each value of a table a *coordinate*, on which Gower's distance is simple.

A number's coordinate is its place in the column's range, from 0 to 1 (min-max scaling).
A category's coordinate is its position in the list of categories (ordinal encoding), so
two different ones are at least 1 apart. A missing value's coordinate is NaN. In any
column, two rows with the coordinates a and b then differ by ``min(|a - b|, 1)``.

A *converter* holds what was learned of one column, and turns its values into
coordinates and back. `GowerEncoder` stores the converters' fields by name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skl1proj._checks import misreadings
from skl1proj._checks.frames import Column, Kind, in_zone
from skl1proj._checks.results import all_finite, refuse_overflow
from skl1proj._checks.tables import Table, check_categorical, check_column_weights
from skl1proj._checks.unparsed import find_unparsed
from skl1proj._checks.values import WHOLE_FLOATS
from skl1proj._typing import Array
from skl1proj.metrics._categories import Categories, distinct_categories, loaded

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

# A value that is turned into a coordinate and back is rounded in up to six steps: by
# the origin, the span and the weight, once each way. That leaves 14 digits intact.
_SCALING_STEPS = 6
_DIGITS = 14
_EXACT_POWERS_OF_TEN = 22  # float64 holds the powers of ten exactly up to 1e22

# Floats that agree in this share of their digits differ only by rounding. That allows
# 90 roundings in float64, as in a long sum or in a file of 15 digits, and 7 in float32.
_AGREEING_DIGITS = 7 / 8


@dataclass(frozen=True)
class NominalConverter:
    """Numbers the categories of a column that has no order, from 0.

    The number after the last stands for every category that `fit` did not see.
    """

    kind: ClassVar[str] = Kind.NOMINAL.value
    categories: Array

    @classmethod
    def fit(cls, parts: Sequence[Column], *, named: bool) -> Self:
        """Learn the categories from a column's `parts`, one from each table.

        If the user `named` it in `categorical`, its text is taken at face value.
        """
        distinct = [_factorize(part)[1] for part in parts]
        categories = distinct_categories(set().union(*distinct))
        place, counts = parts[0].place, [len(values) for values in distinct]
        # Of numbers that were read as text, further warnings would only distract.
        if named or not misreadings.warn_if_unparsed(place, categories):
            if not named:
                misreadings.warn_of_placeholders(place, categories)
            misspelt = misreadings.warn_of_spellings(place, categories, {})
            longest = int(np.argmax([len(part.values) for part in parts]))
            misreadings.warn_if_identifier(parts[longest], counts[longest])
            disjoint = len(parts) > 1 and len(categories) == sum(counts)
            if disjoint and min(counts) > 1 and not misspelt:
                examples = distinct[1][0], distinct[0][0]
                misreadings.warn_of_only_unseen(parts[1].place, *examples)
        return cls(np.fromiter(categories, object))

    @cached_property
    def _categories(self) -> Categories:
        return Categories(self.categories)

    @cached_property
    def _spellings(self) -> dict[str, Any]:
        return misreadings.spellings(self.categories)

    def to_coordinates(self, column: Column) -> Array:
        """Return the coordinates of the values that a column has."""
        positions, distinct = _factorize(column)
        coordinates = [self._categories.find(value) for value in distinct]
        pairs = zip(distinct, coordinates, strict=True)
        if unseen := [value for value, at in pairs if at == len(self.categories)]:
            self._warn_of_unseen(column, unseen, len(unseen) == len(distinct))
        return np.array(coordinates)[positions]

    def _warn_of_unseen(self, column: Column, unseen: list[Any], only: bool) -> None:
        if misreadings.warn_of_spellings(column.place, unseen, self._spellings):
            return
        # One row may well bring a new word. A number is more often a code in a new
        # form.
        if only and (len(column.values) > 1 or loaded(str(unseen[0])) is not None):
            misreadings.warn_of_only_unseen(column.place, unseen[0], self.categories[0])

    def to_values(self, coordinates: Array) -> Any:
        """Return the categories of some coordinates. An unseen one is missing."""
        known = coordinates < len(self.categories)
        categories = pd.Index(self.categories.tolist(), tupleize_cols=False)
        return pd.Categorical.from_codes(
            np.where(known, coordinates, -1).astype(int), categories
        )


@dataclass(frozen=True)
class RangeConverter:
    """Scales a column of numbers, dates, durations or ordered categories to 0 to 1.

    An ordered category counts as its position among the `levels`.
    Values are measured from an `origin` near the least of them, so that nanoseconds
    and long integers keep their last digits. Dates and durations are in seconds.
    """

    kind: str
    levels: Array | None = None  # of ordered categories
    unit: str | None = None  # of dates and durations, to give them back as they came
    zone: Any = None
    origin: float = 0.0
    low: float = 0.0
    span: float = 0.0
    rounding: float = 0.0  # of a constant column: how far a value may lie from it

    @classmethod
    def fit(cls, parts: Sequence[Column]) -> Self:
        """Learn the range from a column's `parts`, one from each table."""
        # Ordered categories set the kind if any part has them, and plain ones never.
        first = min(parts, key=lambda p: (p.levels is None, p.kind == Kind.NOMINAL))
        converter = cls(first.kind.value)
        if first.kind == Kind.ORDERED:
            converter = replace(converter, levels=_common_levels(parts))
        elif first.kind != Kind.NUMBERS:
            converter = replace(converter, unit=_ticks(first)[1], zone=first.zone)
        converter = replace(converter, origin=float(converter._split(first)[0].min()))
        with np.errstate(over="ignore"):
            offsets = np.concatenate([converter._offsets(part) for part in parts])
            span = np.ptp(offsets)
        refuse_overflow(span, "differences", f"{first.place} has too wide a range")
        if first.kind == Kind.NUMBERS:
            rounding = max(_rounding(part.values) for part in parts)
            # Whole numbers are exact, however large they are.
            if not span or (span <= rounding and not all(map(is_whole, parts))):
                return replace(converter, rounding=rounding)
        if first.kind != Kind.ORDERED:
            misreadings.warn_if_flattened(parts, offsets)
        return replace(converter, low=float(offsets.min()), span=float(span))

    @cached_property
    def _levels(self) -> Categories:
        return Categories(() if self.levels is None else self.levels)

    def to_coordinates(self, column: Column) -> Array:
        """Return the coordinates of a column's values. Some may lie beyond 0 to 1.

        A constant column has no scale, so any other value lies at 1 from its own.
        """
        with np.errstate(over="ignore"):
            above = self._offsets(column) - self.low
            if self.span:
                return above / self.span
        return np.sign(above) * (np.abs(above) > self.rounding)

    def to_values(self, coordinates: Array) -> Any:
        """Return the values at some coordinates, rounding to the nearest level."""
        offsets = self.low + coordinates * self.span
        if self.levels is not None:
            nearest = np.rint(self.origin + offsets).clip(0, len(self.levels) - 1)
            levels = pd.Index(self.levels.tolist(), tupleize_cols=False)
            return pd.Categorical.from_codes(nearest.astype(int), levels, ordered=True)
        if self.unit is None:
            return _tidy(self.origin + offsets, self.span)
        per_second = _TICKS_PER_SECOND[self.unit]
        ticks = np.rint(_tidy(offsets * per_second, self.span * per_second))
        # Add as Python's integers, since the span may be more than int64 holds.
        counts = [int(self.origin) * per_second + int(tick) for tick in ticks]
        letter = "m" if self.kind == Kind.DURATIONS else "M"
        times = pd.Index(np.array(counts, np.int64).view(f"{letter}8[{self.unit}]"))
        return in_zone(times, self.zone)

    def _offsets(self, column: Column) -> Array:
        """Return the values minus `origin`, without losing their last digits."""
        rough, rest = self._split(column)
        return (rough - self.origin) + rest

    def _split(self, column: Column) -> tuple[Array, Any]:
        """Return each value as a sum of two floats: a rough value, and the rest."""
        if self.levels is not None:
            return _level_numbers(column, self._levels).astype(float), 0.0
        values = column.values
        # Booleans and categories of numbers may stand where numbers did.
        if self.kind != (Kind.NUMBERS if values.dtype.kind in "biuf" else column.kind):
            unparsed = find_unparsed(_factorize(column)[1])
            raise ValueError(
                f"{column.place} holds {column.kind}, such as "
                f"{column.objects([0])[0]!r}, but is compared with {self.kind}. Give "
                "the column the same type in every table."
                + (f" {unparsed.advice()}" if unparsed else "")
            )
        if self.unit is not None:
            counts, unit = _ticks(column)
            seconds, ticks = np.divmod(counts, _TICKS_PER_SECOND[unit])
            return seconds.astype(float), ticks / _TICKS_PER_SECOND[unit]
        rough = values.astype(float)
        if not all_finite(rough):
            raise ValueError(
                f"{column.place} contains infinity, so it has no range. Replace such "
                "values with finite ones, or with NaN to count them as missing."
            )
        if values.dtype.kind == "f" or np.abs(rough).max() < WHOLE_FLOATS:
            return rough, 0.0
        upper, lower = np.divmod(values, 2**32)  # a float holds each half exactly
        return rough, (upper * 2.0**32 - rough) + lower


Converter = NominalConverter | RangeConverter


def fit_converters(
    tables: Sequence[Table], categorical: Any, weights: Any
) -> tuple[dict[int, Converter], Array, list[Array]]:
    """Fit a converter to each column, over some tables that have the same columns.

    Return three things: the converters, by their column's position; their weights,
    which add up to 1; and each table's coordinates. A column without values or without
    weight is left out.
    """
    named = check_categorical(categorical, tables[0].labels)
    weights = check_column_weights(weights, tables[0].labels)
    converters: dict[int, Converter] = {}
    coordinates, empty = [], []
    for j in map(int, np.flatnonzero(weights)):
        columns = [table.read(j) for table in tables]
        parts = [column for column in columns if column.kind != Kind.EMPTY]
        if not parts:
            empty.append(columns[0])
            continue
        if named[j] or all(part.kind == Kind.NOMINAL for part in parts):
            converters[j] = NominalConverter.fit(parts, named=named[j])
        else:
            converters[j] = RangeConverter.fit(parts)
        coordinates.append([_coordinates(converters[j], c, True) for c in columns])
    if not converters:
        raise ValueError(
            "Every column is empty or has weight 0, so the rows cannot be compared. "
            "Pass a table with some values."
        )
    for column in empty:
        misreadings.warn_of_empty(column)
    used = weights[list(converters)]
    return (
        converters,
        used / used.sum(),
        [np.column_stack(c) for c in zip(*coordinates, strict=True)],
    )


def table_coordinates(
    converters: Mapping[int, Converter], table: Table, *, clip: bool
) -> Array:
    """Return the coordinates of a table, with a column for each converter."""
    columns = [_coordinates(c, table.read(j), clip) for j, c in converters.items()]
    return np.column_stack(columns)


def _coordinates(converter: Converter, column: Column, clip: bool) -> Array:
    """Return a coordinate for each row. With `clip`, numbers are held to the range."""
    coordinates = np.full(len(column.present), np.nan)
    if column.kind == Kind.EMPTY:
        return coordinates
    found = converter.to_coordinates(column)
    if isinstance(converter, RangeConverter):
        if clip:
            found = np.minimum(np.maximum(found, 0), 1 if converter.span else 0)
        else:
            refuse_overflow(found, "differences", f"{column.place} lies too far out")
    coordinates[column.present] = found
    return coordinates


def _factorize(column: Column) -> tuple[Array, list[Any]]:
    """Return each value's position among the distinct values, and those values."""
    if len(column.values) == 1:  # pandas would take longer than the rest of the call
        return np.zeros(1, np.intp), column.objects([0])
    times = column.values.dtype.kind in "mM"
    positions, distinct = pd.factorize(
        pd.Index(column.values) if times else column.values
    )
    return positions, in_zone(distinct, column.zone).tolist()


def _ticks(column: Column) -> tuple[Array, str]:
    """Return dates or durations as integers, and their unit: seconds or a finer one."""
    unit, multiple = np.datetime_data(column.values.dtype)
    if unit in _TICKS_PER_SECOND and multiple == 1:
        return column.values.view(np.int64), unit
    return column.values.astype(f"{column.values.dtype.kind}8[s]").view(np.int64), "s"


def is_whole(column: Column) -> bool:
    """Tell whether a column of numbers holds only whole ones."""
    values = column.values
    return values.dtype.kind != "f" or bool((values == np.rint(values)).all())


def _rounding(numbers: Array) -> float:
    """Return how far apart rounding may have moved numbers that should be equal."""
    precision = np.finfo(numbers.dtype if numbers.dtype.kind == "f" else float).eps
    return float(
        float(precision) ** _AGREEING_DIGITS * np.abs(numbers, dtype=float).max()
    )


def _common_levels(parts: Sequence[Column]) -> Array:
    """Return the declared levels that have a place for the most values of all parts."""
    declared = [part.levels.tolist() for part in parts if part.levels is not None]
    shared = set(declared[0]) & set(declared[-1])
    first, last = ([v for v in declared[i] if v in shared] for i in (0, -1))
    if first not in (last, last[::-1]):
        raise ValueError(
            f"{parts[-1].place} orders its categories as {last}, but is compared with "
            f"the order {first}. Give the column the same type in every table."
        )
    used = {value for part in parts for value in _factorize(part)[1]}
    best = max(declared, key=lambda levels: (len(used & set(levels)), len(levels)))
    return np.fromiter(best, object)


def _level_numbers(column: Column, levels: Categories) -> Array:
    positions, distinct = _factorize(column)
    numbers = np.array([levels.find(value) for value in distinct])
    if numbers.max() == len(levels.known):
        raise ValueError(
            f"{column.place} holds {distinct[numbers.argmax()]!r}, which has no place "
            "in the order of its categories. Declare every level in the column's type, "
            "or name the column in categorical to ignore the order."
        )
    return numbers[positions]


def _tidy(values: Array, span: float) -> Array:
    """Round away the error of scaling by `span` and back: 39.100...01 becomes 39.1."""
    sizes = np.maximum(np.abs(values), span)
    decimals = _DIGITS - np.ceil(np.log10(np.where(sizes > 0, sizes, 1)))
    rounded = values.copy()
    for count in np.unique(decimals[np.abs(decimals) <= _EXACT_POWERS_OF_TEN]):
        rounded[decimals == count] = values[decimals == count].round(int(count))
    error = _SCALING_STEPS * np.spacing(span) + np.spacing(np.abs(values))
    return np.where(np.abs(rounded - values) <= error, rounded, values)
