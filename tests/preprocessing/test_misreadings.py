"""Text that hides numbers, dates or one category: its warning, and the remedy in it."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skl1proj import ColumnWarning, GowerEncoder
from skl1proj.metrics import gower_distances

pytestmark = pytest.mark.filterwarnings("error")


def remedied(values, dtype=None):
    """Run the code that the warning gives. The result must get no warning itself."""
    column = pd.Series([*values, None], dtype=dtype)
    with pytest.warns(ColumnWarning, match="Column 'x' of X") as caught:
        GowerEncoder().fit(column.to_frame("x"))
    (warning,) = caught
    (code,) = re.findall("`(.*)`", str(warning.message))
    result = eval(code, {"pandas": pd, "column": column})
    GowerEncoder().fit(result.to_frame("x"))
    assert pd.isna(result.iloc[-1])
    return [None if pd.isna(v) else v for v in result[:-1]], str(warning.message)


@pytest.mark.parametrize("dtype", [None, object])
@pytest.mark.parametrize(
    "expected",
    [
        {"$900": 900, "$1,400": 1400},
        {"900": 900, "1,400": 1400},
        {"9,5": 9.5, "14,0": 14},
        {"0,125": 0.125, "1,400": 1.4},
        {"1.200,50 €": 1200.5, "-3,10 €": -3.1},
        {"1.200.000": 1_200_000, "1.400": 1400},
        {"₹12,34,567.5": 1_234_567.5, "₹5": 5},
        {"1 200": 1200, "1\u00a0300": 1300, "1\u202f400,5": 1400.5},
        {"1'200": 1200, "1’300.5": 1300.5},
        {"−200": -200, "+7": 7},
        {"(1200)": -1200, "($3.50)": -3.5, "40": 40},
        {"1,200.5-": -1200.5, "3−": -3, "4": 4},
        {"$ 1200": 1200, "-$5": -5, "£7": 7},
        {"12%": 12, "7.5 %": 7.5},
        {"1e-3": 0.001, " 2.5E2 ": 250, ".5": 0.5},
        {"１２": 12, "３": 3},
        {b"1,400": 1400, b"9": 9},
        {1: 1, 2.5: 2.5, "n/a": None},
        {"1": 1, "2": 2, "3+": None},
    ],
    ids=lambda expected: ascii(next(iter(expected))),
)
def test_the_remedy_keeps_numbers(expected, dtype):
    found, message = remedied(expected, dtype)
    assert found == list(expected.values())
    assert "numbers as text" in message
    assert ("as missing" in message) == (None in found)
    readings = [
        f"reads {t!r} as {v:.10g}" for t, v in expected.items() if v is not None
    ]
    assert any(reading in message for reading in readings)


@pytest.mark.parametrize(
    "expected",
    [
        {"01/02/2024": "2024-02-01", "25/02/2024": "2024-02-25"},
        {"01/02/2024": "2024-01-02", "02/25/2024": "2024-02-25"},
        {"01.02.2024": "2024-02-01", "03.04.2024": "2024-04-03"},
        {"1/1/24": "2024-01-01", "13/1/24": "2024-01-13"},
        {"01-Jan-2024": "2024-01-01", "05-Feb-24": "2024-02-05"},
        {"March 3, 2024": "2024-03-03", "Apr 2024": "2024-04-01"},
        {"2024-01": "2024-01-01", "2024-02": "2024-02-01"},
        {"2024-01-02": "2024-01-02", "2024/01/13 08:30": "2024-01-13 08:30"},
        {"2024-01-02": "2024-01-02", "13/01/2024": "2024-01-13"},
        {"2024-01-02": "2024-01-02", "?": None},
        {
            "2024-01-02T08:00+01:00": "2024-01-02 07:00Z",
            "2024-07-02T08:00+02:00": "2024-07-02 06:00Z",
        },
    ],
    ids=lambda expected: " ".join(expected),
)
def test_the_remedy_keeps_dates(expected):
    found, message = remedied(expected)
    assert found == [date and pd.Timestamp(date) for date in expected.values()]
    assert "dates as text" in message


def test_new_rows_of_text_are_refused_with_the_remedy():
    encoder, column = GowerEncoder().fit([[0], [2_000]]), pd.Series(["900", "1,400"])
    with pytest.raises(ValueError, match="compared with numbers") as error:
        encoder.transform(column.to_frame())
    code = str(error.value).split("`")[1]
    numbers = eval(code, {"pandas": pd, "column": column})
    assert encoder.transform(numbers.to_frame()).tolist() == [[0.45], [0.7]]


def test_the_remedy_keeps_clock_times():
    found, _ = remedied(["08:00", "9:30:15", "1:05 PM"])
    assert found == [dt.time(8), dt.time(9, 30, 15), dt.time(13, 5)]


def test_a_guess_between_day_and_month_is_shown():
    _, message = remedied(["01/02/2024", "03/04/2024"])
    assert "dayfirst=False)`, which reads '01/02/2024' as 2 January 2024" in message


@pytest.mark.parametrize(
    "values",
    [
        ["Oslo", "oslo ", "Lima"],
        ["Oslo", "Oslo.", "Lima"],
        ["Oslo", "\ufeffOs\u200blo\t", "Lima"],
        ["New York", "NewYork", "Lima"],
        ["Oslo", "Ｏｓｌｏ", "Lima"],
        [b"Oslo", b"OSLO", b"Lima"],
        ["Straße", "STRASSE", Path("x")],
    ],
)
def test_the_remedy_gives_one_spelling(values):
    first, second, third = remedied(values)[0]
    assert first == second != third is not None


@pytest.mark.parametrize("values", [["a", "?", " ", "b"], [b"a", b"?", b"N/A", b"b"]])
def test_the_remedy_makes_placeholders_missing(values):
    assert remedied(values)[0] == [values[0], None, None, values[3]]


@pytest.mark.parametrize(
    "pair", [(7, "7"), (7.0, "7"), ("Malm\u00f6", "Malmo\u0308"), ("Lund", b"Lund")]
)
def test_two_forms_of_a_value_are_one_category(pair):
    rows = [[value] for value in [*pair, "a", "b"]]
    assert gower_distances(rows)[0].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    "labels",
    [
        ["18-24", "25-34", "1-5", "65+"],
        ["<50K", ">50K"],
        ["May", "June", "Monday"],
        ["A1", "B2", "Q1", "3rd"],
        ["10.0.0.1", "192.168.1.20"],
        ["555-123-4567", "555-987-6543"],
        ["Boeing 737 MAX", "Airbus A320 neo", "Route 1001"],
        ["1000-1999", "2000-2999"],
        ["m²", "m³"],
    ],
    ids=lambda labels: ascii(labels[0]),
)
def test_labels_with_digits_get_no_warning(labels):
    assert gower_distances(np.c_[labels])[0, 1:].min() == 1


def test_the_remedies_for_wild_values_empty_columns_and_identifiers(rng):
    ages = pd.Series([*rng.integers(20, 70, 99), 999])
    table = pd.DataFrame(
        {"age": ages, "id": [f"id{i}" for i in ages.index], "no": None}
    )
    with pytest.warns(ColumnWarning) as caught:
        gower_distances(table)
    assert len(caught) == 3
    expected = np.abs(ages[:99] - ages[0]) / np.ptp(ages[:99])
    for tamed in ages.mask(ages == 999), ages.clip(upper=ages[:99].max()):
        found = gower_distances(table.assign(age=tamed), weights={"id": 0, "no": 0})
        np.testing.assert_allclose(found[0, :99], expected)
    assert gower_distances(np.log(table[["age"]]))[:99, :99].max() > 0.25


def test_two_tables_without_a_common_category_get_a_warning():
    with pytest.warns(ColumnWarning, match="Column 0 of Y holds only unseen"):
        gower_distances([["Oslo"], ["Lima"]], [["OSL"], ["LIM"]])
