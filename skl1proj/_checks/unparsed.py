"""Recognise numbers and dates that were loaded as text, and write how to convert them.

No one call converts them all: "1,400" and "9,5" need different ones. So the remedy is
made for the column at hand, and the warning shows how it reads an example.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# Numbers: digits, in groups or not, with a decimal point or a decimal comma. Around
# them may stand signs, brackets, spaces, "%" and any currency's symbol, written here as
# "$".
_AROUND = r"[-+−–($ ]*(?:{})(?:e[-+]?\d+)?[ $%)]*[-−–]?"
_DIGITS = r"(?:\d+|[1-9]\d{{0,2}}(?:[{0} '’]\d\d\d?)*[{0} '’]\d\d\d)(?:{1}\d*)?|{1}\d+"
_NUMBERS = {
    mark: re.compile(_AROUND.format(_DIGITS.format(other, f"[{mark}]")), re.A | re.I)
    for mark, other in [(".", ","), (",", ".")]
}
_MINUS = "(−–"  # accountants put a loss in brackets

# Dates: whatever pandas can parse, if it has a year of four digits and another field,
# or three fields, or a clock time. Less than that, as "1-5" or "May", is often a label.
_FIELD = re.compile(r"\d+|[a-z]{3,}", re.I)
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]* ?([ap]m)?", re.I)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)$")
_MONTHS = 12
_PARSED = 40  # the texts that are tried as dates, which is slow


class Unparsed(NamedTuple):
    """What a column of text seems to hold."""

    what: str  # "numbers" or "dates"
    example: Any
    reading: Any  # what the remedy makes of the example
    remedy: str  # pandas code that converts `column`
    other: Any  # a value that the remedy cannot read, or None

    def advice(self) -> str:
        """Write the remedy as a sentence."""
        lost = "" if self.other is None else f", and {self.other!r} as missing"
        return (
            f"Convert it with `{self.remedy}`, which reads {self.example!r} as "
            f"{self.reading}{lost}."
        )


def find_unparsed(categories: Sequence[Any]) -> Unparsed | None:
    """Tell whether at least half of the categories are numbers, or dates, as text."""
    if not any(isinstance(category, str | bytes) for category in categories):
        return None
    texts = [unicodedata.normalize("NFKC", as_text(c)).strip() for c in categories]
    return _as_numbers(categories, texts) or _as_dates(categories, texts)


def as_text(value: Any) -> str:
    """Write any value as text. Bytes are taken for UTF-8."""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return str(value)


def text_code(categories: Sequence[Any]) -> str:
    """Return pandas code that gives `column` as text in plain characters."""
    code = "column"
    if any(isinstance(category, bytes) for category in categories):
        code += ".map(lambda v: v.decode() if isinstance(v, bytes) else v)"
    if not all(isinstance(category, str) for category in categories):
        code += ".astype('string')"
    if not all(unicodedata.is_normalized("NFKC", as_text(c)) for c in categories):
        code += ".str.normalize('NFKC')"
    return code


def _as_numbers(categories: Sequence[Any], texts: list[str]) -> Unparsed | None:
    money = {
        ord(c): "$" for c in set("".join(texts)) if unicodedata.category(c) == "Sc"
    }
    matches = {
        mark: [bool(pattern.fullmatch(text.translate(money))) for text in texts]
        for mark, pattern in _NUMBERS.items()
    }
    mark = max(matches, key=lambda mark: sum(matches[mark]))  # the point wins a tie
    alike = matches[mark]
    if 2 * sum(alike) < len(alike):
        return None
    numbers = {i: text for i, text in enumerate(texts) if alike[i]}
    signs = set("".join(numbers.values())) - set("0123456789+-eE")
    steps = {
        "": signs - {mark, *_MINUS},
        "-": signs & set(_MINUS),
        ".": signs & {mark} - {"."},
    }
    # The example is the one that changes most, so that a wrong guess of the mark shows.
    at = max(numbers, key=lambda i: sum(numbers[i].count(s) for s in signs))
    code, reading = text_code(categories), numbers[at]
    changes = {f"[{''.join(sorted(old))}]": new for new, old in steps.items() if old}
    if any(text[-1] in "-−–" for text in numbers.values()):  # as in some ledgers
        changes["(.+)-$"] = r"-\1"
    for pattern, new in changes.items():
        code += f".str.replace({pattern!r}, {new!r}, regex=True)"
        reading = re.sub(pattern, new, reading)
    remedy = f"pandas.to_numeric({code}, errors='coerce')"
    reading = pd.to_numeric(reading, errors="coerce")
    return Unparsed(
        "numbers", categories[at], reading, remedy, _other(categories, alike)
    )


def _as_dates(categories: Sequence[Any], texts: list[str]) -> Unparsed | None:
    shaped = [i for i, text in enumerate(texts) if _has_shape_of_date(text)]
    if 2 * len(shaped) < len(texts):
        return None
    fields = [found for i in shaped if (found := _DAY_AND_MONTH.match(texts[i]))]
    dayfirst = any(int(found[1]) > _MONTHS or found[2] == "." for found in fields)
    tried = shaped[:: -(-len(shaped) // _PARSED)]
    options = {"format": "mixed", "dayfirst": dayfirst, "errors": "coerce", "utc": True}
    with warnings.catch_warnings(action="ignore"):  # of words that may be time zones
        dates = pd.to_datetime([texts[i] for i in tried], **options)
    if 2 * dates.notna().mean() * len(shaped) < len(texts):
        return None
    # The example is one in which day and month could be confused, if there is any.
    parsed = np.flatnonzero(dates.notna())
    at = max(parsed, key=lambda i: bool(_DAY_AND_MONTH.match(texts[tried[i]])))
    reading = f"{dates[at].day} {dates[at].month_name()} {dates[at].year}"
    utc = ", utc=True" if any(_ZONE.search(texts[i]) for i in shaped) else ""
    call = f"pandas.to_datetime({text_code(categories)}, errors='coerce'{utc}"
    remedy = f"{call}, format='mixed', dayfirst={dayfirst})"
    if dayfirst and len(fields) < len(shaped):  # it would also swap those of 2024-01-02
        remedy = f"{call}, format='ISO8601').fillna({remedy})"
    if _CLOCK.fullmatch(texts[tried[at]]):  # it would get today's date
        remedy, reading = f"{call}, format='mixed').dt.time", dates[at].time()
    failed = {*set(range(len(texts))) - set(shaped), *pd.Index(tried)[dates.isna()]}
    other = categories[min(failed)] if failed else None
    return Unparsed("dates", categories[tried[at]], reading, remedy, other)


def _has_shape_of_date(text: str) -> bool:
    lengths = [len(field) if field.isdigit() else 0 for field in _FIELD.findall(text)]
    dated = any(lengths) and len(lengths) >= (2 if 4 in lengths else 3)
    return dated or bool(_CLOCK.fullmatch(text))


def _other(categories: Sequence[Any], alike: list[bool]) -> Any:
    return None if all(alike) else categories[alike.index(False)]
