"""Warn of columns whose type or values would make Gower's distance mislead.

Almost any column can be read as something, so a mistake in a table seldom raises an
error. Numbers that were loaded as text, say, just become categories. Each function here
looks for one such mistake. They are guesses, so they only warn.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skl1proj._checks.frames import Column
from skl1proj._checks.unparsed import as_text, find_unparsed, text_code
from skl1proj._checks.values import warn_user
from skl1proj._typing import Array

# What files hold in place of a missing value. "NA" and "none" are often true values.
_PLACEHOLDERS = ("", "?", "n/a", "nan", "null")

# What does not change a spelling: spaces, invisible characters, and a final full stop.
_SILENT = re.compile("[\x00-\x20\u200b-\u200f\ufeff]|[.] *$")

# A column identifies the rows if this share of its values are distinct. It is below 1
# to allow for repeated records. In fewer rows, true categories may all differ too.
_IDENTIFYING_SHARE = 0.9
_IDENTIFYING_ROWS = 20

# A few extreme values are *wild* if the other values span less than `_FLATTENED` of the
# column's range. The column then counts for a tenth of what it should. The suspects at
# each end are `_WILD_SHARE` of the distinct values, and at least one. The other, *tame*
# values must fill most of the rows, and at least `_TAME_ROWS` of them, since fewer
# values often lie that close together by chance.
_WILD_SHARE = 0.01
_FLATTENED = 0.1
_TAME_ROWS = 4


class ColumnWarning(UserWarning):
    """A column of a table is probably not read as you mean it.

    The message names the column and the remedy. Read more in :doc:`/guide/tables`.

    Examples
    --------
    To refuse such a table:

    >>> import warnings
    >>> from skl1proj import ColumnWarning, GowerEncoder
    >>> with warnings.catch_warnings(action="error", category=ColumnWarning):
    ...     GowerEncoder().fit([["3.5"], ["4.1"], ["?"]])
    Traceback (most recent call last):
        ...
    skl1proj...ColumnWarning: Column 0 of X holds numbers as text, such as '3.5' ...
    """


def warn_of_empty(column: Column) -> None:
    """Warn that a column has no values."""
    warn_user(
        f"{column.place} has only missing values, so it counts for nothing, and its "
        "gaps cannot be filled. If it had values, a conversion has lost them. If not, "
        "drop it, or give it 0 in weights.",
        ColumnWarning,
    )


def warn_if_unparsed(place: str, categories: Sequence[Any]) -> bool:
    """Warn if at least half of the categories look like numbers, or like dates."""
    if (found := find_unparsed(categories)) is None:
        return False
    beside = "" if found.other is None else f" beside {found.other!r}"
    warn_user(
        f"{place} holds {found.what} as text, such as {found.example!r}{beside}, so "
        f"close values count as wholly different. {found.advice()} Or name it in "
        "categorical if these are only labels.",
        ColumnWarning,
    )
    return True


def warn_of_placeholders(place: str, categories: Iterable[Any]) -> None:
    """Warn of categories that probably stand for a missing value."""
    found = [c for c in categories if _is_text(c) and _plain(c) in _PLACEHOLDERS]
    if found:
        warn_user(
            f"{place} holds {found[0]!r}, which counts as a category and not as a "
            f"missing value. Use `column.mask(column.isin({found!r}))`, or name the "
            "column in categorical to keep it.",
            ColumnWarning,
        )


def warn_if_identifier(column: Column, distinct: int) -> None:
    """Warn if nearly every row of a nominal column has a category of its own."""
    count = len(column.values)
    if count >= _IDENTIFYING_ROWS and distinct >= _IDENTIFYING_SHARE * count:
        warn_user(
            f"{column.place} has {distinct:,} different values in {count:,} rows, so "
            "it identifies the rows, and adds the same to nearly every distance. Drop "
            "it, or give it 0 in weights.",
            ColumnWarning,
        )


def spellings(categories: Iterable[Any]) -> dict[str, Any]:
    """Return the texts among some categories, by their plainest spelling."""
    return {_plain(text): text for text in categories if _is_text(text)}


def warn_of_spellings(place: str, new: Sequence[Any], known: dict[str, Any]) -> bool:
    """Warn if a `new` category is a respelling of another, or of a `known` one."""
    seen: dict[str, Any] = {}
    for text in filter(_is_text, new):
        key = _plain(text)
        if (
            other := known[key] if key in known else seen.setdefault(key, text)
        ) != text:
            code = text_code([*new, *known.values()])
            warn_user(
                f"{place} has categories that differ only in width, case or spaces, "
                f"such as {other!r} and {text!r}. They count as wholly different. Give "
                "them one spelling in every table, as with "
                f"`{code}.str.casefold()"
                f".str.replace({_SILENT.pattern!r}, '', regex=True)`.",
                ColumnWarning,
            )
            return True
    return False


def warn_of_only_unseen(place: str, new: Any, known: Any) -> None:
    """Warn that a column has no category in common with what it is compared with."""
    warn_user(
        f"{place} holds only unseen categories, such as {new!r} where the known ones "
        f"are like {known!r}. They differ wholly from all of those. If they are the "
        "same ones in another form, load the column as text in every table.",
        ColumnWarning,
    )


def _is_text(value: Any) -> bool:
    return isinstance(value, str | bytes)


def _plain(text: str | bytes) -> str:
    return _SILENT.sub("", unicodedata.normalize("NFKC", as_text(text)).casefold())


def warn_if_flattened(columns: Sequence[Column], numbers: Array) -> None:
    """Warn if a few wild values set the range of `numbers`, which `columns` hold."""
    distinct, counts = np.unique(numbers, return_counts=True)
    cut = max(1, int(_WILD_SHARE * len(distinct)))
    for below, above in (0, cut), (cut, 0), (cut, cut):
        tame = slice(below, len(distinct) - above)
        rows = counts[tame].sum()
        if len(distinct[tame]) < 2 or rows < _TAME_ROWS or 2 * rows <= len(numbers):
            continue
        share = np.ptp(distinct[tame]) / np.ptp(distinct)
        if share < _FLATTENED:
            place, wild = _locate(
                columns, numbers.argmax() if above else numbers.argmin()
            )
            warn_user(
                f"{place} holds the wild value {wild}, which flattens its range: "
                f"{rows:,} of its {len(numbers):,} values span only {100 * share:.2g}% "
                "of the range, so their differences hardly count. If the value is an "
                "error or stands for a gap, make it missing. If not, clip the column "
                "or take its logarithm.",
                ColumnWarning,
            )
            return


def _locate(columns: Sequence[Column], position: Any) -> tuple[str, Any]:
    """Return the place and the value at a position in several columns, end to end."""
    for column in columns[:-1]:
        if position < len(column.values):
            return column.place, column.objects([position])[0]
        position -= len(column.values)
    return columns[-1].place, columns[-1].objects([position])[0]
