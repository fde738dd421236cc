"""Find a value among known categories, however it was loaded.

A column that holds "1" and "3+" is loaded as text. The next file, which holds only 1,
is loaded as integers, or as floats if it has a gap. So a number or a boolean equals the
text that a reader of CSV files would turn into it. Two texts are equal only if they
have the same characters, whether composed, decomposed or as bytes: "02134" is not
"2134".
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from skl1proj._checks.unparsed import as_text

_INTEGER = re.compile(r"\s*[-+]?\d{1,40}\s*", re.ASCII)
_FLOAT = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*", re.ASCII | re.I)
_TRUTH = {"true": True, "false": False}


class Categories:
    """The positions of some values."""

    def __init__(self, known: Iterable[Any] = ()) -> None:
        self.known: list[Any] = []
        self._positions: dict[Any, int] = {}  # by value, and by composed text
        self._of_loaded: dict[Any, int] = {}  # of texts, by the value that they load as
        for value in known:
            self.add(value)

    def add(self, value: Any) -> None:
        """Give a value the next position."""
        position = self._positions[value] = len(self.known)
        self.known.append(value)
        if isinstance(value, str | bytes):
            self._positions.setdefault(text := _composed(value), position)
            if (number := loaded(text)) is not None:
                self._of_loaded.setdefault(number, position)

    def find(self, value: Any) -> int:
        """Return a value's position, or the number of categories if it is unknown."""
        positions, unknown = self._positions, len(self.known)
        if value in positions:
            return positions[value]
        if isinstance(value, str | bytes):
            text = _composed(value)
            return positions.get(text, positions.get(loaded(text), unknown))
        if value in self._of_loaded:  # 1 is "1" rather than "01", if there are both
            return positions.get(str(value), self._of_loaded[value])
        return unknown


def distinct_categories(values: set[Any]) -> list[Any]:
    """Sort some values, and keep the first of those that differ only in form."""
    try:
        ordered = sorted(values)
    except TypeError:  # of several types
        ordered = sorted(values, key=repr)
    categories = Categories()
    for value in ordered:
        if categories.find(value) == len(categories.known):
            categories.add(value)
    return categories.known


def loaded(text: str) -> int | float | None:
    """Return the number or the boolean that a text stands for, if any."""
    if _FLOAT.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return _TRUTH.get(text.lower())


def _composed(text: str | bytes) -> str:
    return unicodedata.normalize("NFC", as_text(text))
