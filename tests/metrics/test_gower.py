"""Gower's distances against their definition, and how a table's columns are read."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from skl1proj import ColumnWarning, GowerEncoder
from skl1proj.metrics import _search, gower_distances

pytestmark = pytest.mark.filterwarnings("error")

SIZES = pd.CategoricalDtype(["none", "small", "medium", "large", "huge"], ordered=True)
SHUFFLED = pd.CategoricalDtype(sorted(SIZES.categories), ordered=True)


def table(n, missing=0.2):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "length": rng.normal(size=n).round(3),
            "count": rng.integers(-5, 5, n),
            "city": rng.choice(["Oslo", "Lima", "Pune"], n),
            "member": pd.array(rng.random(n) < 0.5, "boolean"),
            "colour": pd.Categorical(rng.choice(["red", "green", "blue"], n)),
            "size": pd.Series(rng.choice(["small", "medium", "huge"], n), dtype=SIZES),
            "day": pd.to_datetime(rng.integers(18_000, 19_000, n), unit="D"),
            "wait": pd.to_timedelta(rng.integers(0, 9_000, n), unit="s"),
        }
    )
    return frame.mask(rng.random(frame.shape) < missing)


def by_definition(frame, weights=None):
    """Compare each pair of rows in plain Python."""
    columns = []
    for name in frame:
        values = [None if pd.isna(v) else v for v in frame[name]]
        if name == "size":
            values = [v and list(SIZES.categories).index(v) for v in values]
        known = [v for v in values if v is not None]
        nominal = name in ("city", "member", "colour")
        columns.append((values, None if nominal else max(known) - min(known)))
    result = np.zeros((len(frame), len(frame)))
    for i, k in zip(*np.triu_indices(len(frame), 1), strict=True):
        total = shared = 0
        for (values, span), w in zip(columns, weights or [1] * 8, strict=True):
            a, b = values[i], values[k]
            if a is not None and b is not None:
                total += w * (a != b if span is None else abs(a - b) / span)
                shared += w
        result[i, k] = result[k, i] = total / shared if shared else np.nan
    return result


@pytest.mark.parametrize("missing", [0, 0.2, 0.6])
@pytest.mark.parametrize("weights", [None, [3, 0, 1, 0.5, 2, 1, 0, 9]])
def test_distances_follow_the_definition(missing, weights, monkeypatch):
    frame = table(37, missing)
    expected = by_definition(frame, weights)
    assert np.isnan(expected).any() or missing < 0.6
    whole = gower_distances(frame, weights=weights)
    assert_allclose(whole, expected, atol=1e-14)
    monkeypatch.setattr(_search, "_BLOCK_PAIRS", 100)
    assert_array_equal(gower_distances(frame, weights=weights, n_jobs=2), whole)
    for cut in (1, 20):  # one row has empty columns, and no range of its own
        found = gower_distances(frame[:cut], frame[cut:], weights=weights)
        assert_allclose(found, expected[:cut, cut:], atol=1e-14)


def test_distances_equal_those_recorded_from_daisy():
    frame = pd.DataFrame(
        {
            "x": [1.5, np.nan, 4, -2, np.nan],
            "city": ["a", "b", None, "a", None],
            "size": pd.Series(["small", "huge", "medium", None, "small"], dtype=SIZES),
            "constant": [7, 7, 7, 7, np.nan],
        }
    )
    # daisy(frame, "gower", weights = c(2, 1, 3, 1)), in cluster 2.1.4
    daisy = [0.8, 0.3055556, 0.2916667, 0, 0.5, 0.5, 1, 0.6666667, 0.3333333, np.nan]
    found = gower_distances(frame, weights=[2, 1, 3, 1])
    assert_allclose(found[np.triu_indices(5, 1)], daisy, atol=1e-7)


def test_a_row_without_values_is_at_0_only_from_itself():
    rows = [[1.0, "a"], [None, None]]
    assert_array_equal(gower_distances(rows), [[0, np.nan], [np.nan, 0]])
    assert np.isnan(gower_distances(rows, rows)[1]).all()


def in_polars(frame):
    plain = pl.from_pandas(frame.astype({"size": object}))
    return plain.cast({"size": pl.Enum(list(SIZES.categories)), "count": pl.Int8})


def zoned(frame):
    return frame.assign(day=frame.day.dt.tz_localize("Asia/Tokyo"))


def string_view(column):
    cells = [None if pd.isna(cell) else cell for cell in column]
    return pd.arrays.ArrowExtensionArray(pa.array(cells, pa.string_view()))


FORMS = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow_columns": lambda f: pa.table(f).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow_table": lambda f: pa.table(f.set_axis(f.index[::-1].to_numpy() ** 2)),
    "polars": in_polars,
    "polars_dates": lambda f: in_polars(f).cast({"day": pl.Date}),
    "objects": lambda f: f.astype(object).astype({"size": SIZES}),
    "python_dates": lambda f: f.assign(day=f.day.dt.date),
    "clock_times": lambda f: f.assign(wait=(pd.Timestamp(0) + f.wait).dt.time),
    "other_units": lambda f: f.astype({"day": "M8[ms]", "wait": "m8[us]"}),
    "periods": lambda f: f.assign(day=f.day.dt.to_period("D")),
    "decimals": lambda f: f.assign(length=[Decimal(str(x)) for x in f.length]),
    "sparse": lambda f: f.astype({"count": pd.SparseDtype(float, 0)}),
    "string_view": lambda f: f.assign(city=string_view(f.city)),
    "repeated_index": lambda f: f.set_axis([0] * len(f)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_is_read_alike(form):
    frame = table(30)
    other = FORMS[form](frame)
    assert_allclose(gower_distances(other), gower_distances(frame), atol=1e-14)
    encoder = GowerEncoder().fit(frame)
    expected = encoder.transform(frame)
    assert_allclose(encoder.transform(other), expected, atol=1e-14)
    assert_allclose(GowerEncoder().fit_transform(other), expected, atol=1e-14)
    pd.testing.assert_frame_equal(frame, table(30))


@pytest.mark.parametrize("form", ["arrow_columns", "polars", "objects"])
def test_dates_in_any_zone_are_compared_as_instants(form):
    frame = zoned(table(30))
    elsewhere = FORMS[form](frame.assign(day=frame.day.dt.tz_convert("America/Lima")))
    expected = gower_distances(table(30), table(30))
    assert_allclose(gower_distances(frame, elsewhere), expected, atol=1e-14)


def test_arrays_name_their_categories():
    rows = [[1.0, "a", 10], [3.0, "b", 20], [np.nan, "a", 70]]
    expected = [[0, 1, 0.5], [1, 0, 1], [0.5, 1, 0]]
    numbers = np.ma.masked_equal([[1, 0, 10], [3, 5, 20], [-1, 0, 70]], -1)
    records = np.rec.fromrecords(rows, names="x,y,z")
    for X in rows, np.array(rows, object), np.array(rows), numbers, records:
        for categorical in [1, 2], [False, True, True]:
            assert_allclose(gower_distances(X, categorical=categorical), expected)
            encoder = GowerEncoder(categorical=categorical)
            assert_array_equal(encoder.fit_transform(X), encoder.transform(X))
            assert encoder.kinds_.tolist() == ["numbers", "categories", "categories"]


@pytest.mark.parametrize("dtype", ["U", "S", *["T"] * hasattr(np, "strings")])
def test_nan_in_an_array_of_text_is_missing_in_every_column(dtype):
    rows = [[1.0, "a"], [2.0, np.nan], [3.0, np.nan], [np.nan, "b"]]
    found = gower_distances(np.array(rows, dtype), categorical=[1])
    assert_array_equal(found, gower_distances(rows))
    assert_array_equal(found[1], [0.5, 0, 0.5, np.nan])


def test_columns_are_found_by_name_or_position():
    frame = table(30)
    expected = gower_distances(
        frame.astype({"count": "category"}), weights=[1] * 7 + [4]
    )
    for categorical, weights in [
        (["count"], {"wait": 4}),
        ([1], {7: 4}),
        (frame.columns[1:2], pd.Series({"wait": 4, "length": 1})),
    ]:
        found = gower_distances(frame, categorical=categorical, weights=weights)
        assert_array_equal(found, expected)
    mask = frame.columns == "count"
    by_name = pd.Series(mask, frame.columns).sort_index()
    for categorical in mask.astype(int).tolist(), by_name, by_name[:4], by_name * 1:
        found = gower_distances(frame, categorical=categorical, weights={7: 4})
        assert_array_equal(found, expected)
    numbered = frame.set_axis(range(7, -1, -1), axis=1)
    found = gower_distances(numbered, categorical=[6], weights={0: 4})
    assert_array_equal(found, expected)


@pytest.mark.parametrize("levels", ["abc", "xabc", "abxc"])
def test_either_table_may_declare_more_levels(levels):
    X = pd.DataFrame({"x": pd.Categorical(["a", "b"], ordered=True)})
    Y = pd.DataFrame({"x": pd.Categorical(["c"], list(levels), ordered=True)})
    expected = [[1], [2 / 3 if levels == "abxc" else 1 / 2]]
    assert_allclose(gower_distances(X, Y), expected)
    assert_allclose(gower_distances(Y, X).T, expected)


def test_a_pair_that_is_false_in_both_rows_counts():
    assert gower_distances([[False, 0], [False, 5], [True, 5]])[0, 1] == 0.5


@pytest.mark.parametrize(
    "values",
    [
        2**62 + np.array([0, 1, 4]),
        np.array([2**64 - 5, 2**64 - 4, 2**64 - 1], np.uint64),
        np.array([-(2**63), -(2**62), 2**63 - 1]),
        pd.array([2**62, 2**62 + 1, 2**62 + 4], "Int64"),
        np.array([-128, -65, 124], np.int8),
        np.datetime64("2024-01-01", "ns") + np.array([-1, 0, 3]),
        np.array(["1700-01-01", "1800-01-01", "2099-12-31"], "M8[ns]"),
        [dt.date(1, 1, 1), dt.date(2001, 1, 1), dt.date(8001, 1, 1)],
        np.array([0, 1e-310, 4e-310]),
        [Decimal(1), 2, 5.0],
    ],
)
def test_no_digits_are_lost_to_an_offset_or_a_type(values):
    found = gower_distances(pd.DataFrame({"x": values}))
    assert_allclose(found[0], [0, 0.25, 1], rtol=1e-6)


def test_nan_in_an_arrow_column_is_missing_too():
    x = pd.arrays.ArrowExtensionArray(pa.array([0, np.nan, None, 2.0]))
    assert_array_equal(
        gower_distances(pd.DataFrame({"x": x}))[0], [0, np.nan, np.nan, 1]
    )


AGES = list(range(20, 70, 2))
MISREAD = {
    "holds numbers as text, such as '3.5' beside '?'.*to_numeric": ["3.5", "?"],
    "holds numbers as text, such as 2.5 beside 'n/a'": [1, 2.5, "n/a"],
    "holds numbers as text": [f"${age},000.50" for age in AGES],
    "holds dates as text, such as '3/4/2021'.*to_datetime": [
        "2020-01-03",
        "3/4/2021",
    ],
    "case or spaces, such as 'Oslo' and 'oslo'.*one spelling": ["Oslo", "Lima", "oslo"],
    "case or spaces, such as 'Oslo' and 'Oslo '": ["Oslo", "Oslo "],
    "holds '?', which counts as a category.*mask": ["Oslo", "Lima", "?"],
    "holds ' ', which counts as a category": ["Oslo", " "],
    "25 different values in 26 rows.*Drop it": [f"id{age}" for age in [*AGES, 20]],
    "wild value 999, .*25 of its 26 values span only 4.9%.*missing": [*AGES, 999],
    "wild value -999,": AGES + [-999] * 10,
    "wild value 9999,": [-9999, *AGES, 9999],
    "wild value 99,": [0, 1, 0, 1, 99],
    "wild value 1970-01-01": pd.to_datetime([0, *range(19_000, 19_050)], unit="D"),
}


@pytest.mark.parametrize("read", [gower_distances, GowerEncoder().fit])
@pytest.mark.parametrize("message", MISREAD)
def test_a_misread_column_gets_one_warning(read, message):
    pattern = "Column 'x' of X .*" + message.replace("?", r"\?")
    with pytest.warns(ColumnWarning, match=pattern) as caught:
        read(pd.DataFrame({"x": MISREAD[message]}))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_wild_value_is_placed_in_its_own_table():
    with pytest.warns(ColumnWarning, match="Column 0 of Y holds the wild value 999"):
        gower_distances(np.c_[AGES], [[30], [999]])


def test_sound_columns_and_the_remedies_get_no_warning(rng):
    frame = pd.DataFrame(
        {
            "normal": rng.normal(size=500),
            "skewed": rng.exponential(size=500),
            "rare": np.arange(500) == 0,
            "mostly_zero": np.maximum(np.arange(500) - 490, 0),
            "two_values": 1000 * (np.arange(500) == 0),
            "rooms": rng.choice(["1", "studio", "house"], 500),
            "postcode": rng.choice(["02134", "10001", "?"], 500),
            "id": [f"id{i}" for i in range(500)],
            "notes": [[i] for i in range(500)],
        }
    )
    options = {"categorical": ["postcode"], "weights": {"id": 0, "notes": 0}}
    assert gower_distances(frame, **options).max() <= 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 2]}, "one weight for each column"),
        ({"weights": {"city": -1}}, "got -1.0 for column 'city'"),
        ({"weights": {"city": None}}, "none missing"),
        ({"weights": {"town": 1}}, "weights names 'town', which is none.*'length'"),
        ({"weights": [0] * 8}, "all zero"),
        ({"categorical": "city"}, "categorical must be 'auto', a list"),
        ({"categorical": None}, "categorical must be 'auto', a list"),
        ({"categorical": [8]}, "categorical names 8"),
        ({"categorical": [0, 0, 1]}, "mask of 3 columns"),
        ({"categorical": [True]}, "mask of 1 columns, but the table has 8"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"Y": table(9).iloc[:, :3]}, "X has 8 columns but Y has 3"),
        ({"Y": table(9).iloc[:, ::-1]}, "another order"),
        ({"Y": table(9).assign(length="?")}, "'length' of Y holds categories.*numbers"),
        ({"Y": table(9).assign(day=3)}, "'day' of Y holds numbers.*dates"),
        ({"Y": zoned(table(9))}, "'day' of Y holds dates with a time zone"),
        ({"Y": table(9).assign(size="tiny")}, "'tiny', which has no place"),
        ({"Y": table(9).astype({"size": SHUFFLED})}, "'size' of Y orders its categ"),
        ({"X": [[0.0], [np.inf]]}, "Column 0 of X contains infinity"),
        ({"X": [[-1e308], [1e308]]}, "Column 0 of X has too wide a range"),
        ({"X": pd.DataFrame({"z": [1j]})}, "'z' of X holds complex"),
        ({"X": pl.DataFrame({"z": [[1], [2]]})}, "'z' of X holds a list"),
        ({"X": table(9)[["day", "day"]]}, "several columns named 'day'"),
        ({"X": table(9)[:0]}, "0 sample"),
        ({"X": [[None], [None]]}, "Every column is empty"),
        ({"X": table(9).city}, "got a Series of 1 dim.*pandas.DataFrame"),
        ({"X": {"a": [1, 2]}}, "got a dict of 0 dim"),
        ({"X": [[1, 2], [3]]}, "rows of equal length"),
        ({"X": np.array([["a", "?"]]), "categorical": [0]}, "1 of X does not hold"),
        ({"X": sp.eye(3)}, "sparse matrix"),
        ({"X": pl.LazyFrame({"a": [1]})}, "collect"),
        ({"X": np.zeros((100_000, 1))}, "over the limit"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gower_distances(**{"X": table(9), **arguments})
