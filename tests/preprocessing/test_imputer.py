"""The imputer: what it fills in, and the table that it gives back."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.datasets import load_wine
from sklearn.impute import KNNImputer
from sklearn.utils import estimator_checks

from skl1proj import ColumnWarning, GowerImputer
from skl1proj.preprocessing import _imputer

pytestmark = pytest.mark.filterwarnings("error")

SIZES = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)


@pytest.fixture
def truth(rng):
    """A table in which every column follows from the first."""
    x = rng.uniform(0, 3, 300)
    third, days = x.astype(int), pd.to_timedelta((100 * x).astype(int), unit="D")
    table = {
        "x": x,
        "narrow": np.float32(x**2),
        "count": pd.array((10 * x).astype(int), "Int16"),
        "whole": np.floor(20 * x),
        "long": pd.array(2**62 + third, "Int64"),
        "city": np.array(["Oslo", "Lima", "Pune"])[third],
        "colour": pd.Categorical.from_codes(third, ["red", "green", "blue"]),
        "member": pd.array(x > 1, "boolean"),
        "size": pd.Categorical.from_codes(third, dtype=SIZES),
        "day": pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + days,
        "month": (pd.Timestamp("2024-01-01") + days).to_period("M"),
        "wait": days,
    }
    return pd.DataFrame(table).set_axis(np.arange(300)[::-1] // 2)


@pytest.fixture
def holed(truth, rng):
    return truth.mask(rng.random(truth.shape) < 0.15)


def test_gaps_get_values_of_their_kind_and_the_rest_is_untouched(truth, holed):
    before = holed.copy()
    filled = GowerImputer().fit_transform(holed)
    assert_frame_equal(holed, before, check_exact=True)
    assert_frame_equal(filled.mask(holed.isna()), holed, check_exact=True)
    assert filled.notna().all(axis=None)
    assert (filled.whole % 1 == 0).all()
    assert (filled.day == filled.day.dt.normalize()).all()
    for name in "long", "city", "colour", "member", "size", "month":
        assert (filled[name] == truth[name]).mean() > 0.97, name
    for name in "x", "narrow", "count", "whole", "day", "wait":
        errors = abs(filled[name] - truth[name])[holed[name].isna()]
        assert errors.mean() / (truth[name].max() - truth[name].min()) < 0.02, name


def test_a_row_is_filled_alike_in_any_company(truth, holed):
    imputer = GowerImputer(n_jobs=2).fit(truth)  # no column has a gap yet
    filled = imputer.transform(holed)
    assert filled.notna().all(axis=None)
    for rows in [slice(i, i + 1) for i in range(12)] + [slice(None, None, -3)]:
        found = imputer.transform(holed.iloc[rows])
        assert_frame_equal(found, filled.iloc[rows], check_exact=True)


def test_fit_transform_transform_and_a_pickle_agree(holed):
    imputer = GowerImputer()
    expected, size = imputer.fit_transform(holed), len(pickle.dumps(imputer))
    with config_context(working_memory=0):
        assert_frame_equal(imputer.transform(holed), expected, check_exact=True)
    assert_frame_equal(imputer.transform(holed), expected, check_exact=True)
    stored = pickle.dumps(imputer)
    assert len(stored) < 1.05 * size
    assert_frame_equal(
        pickle.loads(stored).transform(holed), expected, check_exact=True
    )


def test_a_search_is_built_once_if_there_is_room(truth, monkeypatch):
    built, fit = [], _imputer.Donors.fit
    monkeypatch.setattr(_imputer.Donors, "fit", lambda *a: built.append(1) or fit(*a))
    for memory, builds in (0, 2), (100, 1):
        imputer = GowerImputer().fit(truth)
        with config_context(working_memory=memory):
            for _ in range(2):
                imputer.transform(truth[:1].assign(x=np.nan))
        assert len(built) == builds
        built.clear()


def test_donors_are_those_that_brute_force_finds(rng):
    x = rng.random(400)
    table = pd.DataFrame({"x": x, "label": rng.choice(["a", "b"], 400)})
    new = pd.DataFrame({"x": rng.uniform(0.1, 0.9, 50), "label": None})
    nearest = np.argsort(np.abs(new.x.to_numpy()[:, None] - x))[:, :5]
    expected = [table.label[rows].mode()[0] for rows in nearest]
    assert GowerImputer(5).fit(table).transform(new).label.tolist() == expected


def test_a_number_follows_a_line_or_a_step_whichever_fits(rng):
    X = rng.random((300, 6))
    line, step = X.sum(axis=1), (X[:, 0] > 0.5) * 2.5
    for y, most in (line, 0.01), (step, 0):  # donors alone miss the line by 0.2
        table = np.column_stack([X, y])
        imputer = GowerImputer().fit(table[:250])
        filled = imputer.transform(np.column_stack([X[250:], np.full(50, np.nan)]))
        assert np.median(np.abs(filled[:, -1] - y[250:])) <= most


def test_a_relation_without_any_linear_part_is_found():
    x = np.repeat(np.arange(-8, 9), 4)
    imputer = GowerImputer(3).fit(np.column_stack([x, x**2]))
    assert imputer.transform([[-7, None], [1, None]])[:, 1].tolist() == [49, 1]


def test_an_array_is_filled_better_than_by_knnimputer(rng):
    X = load_wine().data
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    holed = np.where(rng.random(X.shape) < 0.2, np.nan, X)
    ours, theirs = (m.fit_transform(holed) for m in (GowerImputer(), KNNImputer()))
    assert np.abs(ours - X).mean() < np.abs(theirs - X).mean()
    units = 10.0 ** np.arange(-6, 7)
    assert_allclose(
        GowerImputer().fit_transform(holed * units) / units, ours, atol=1e-4
    )


def test_sorted_rows_do_not_bias_tied_donors():
    table = pd.DataFrame({"group": ["a", "b"] * 500, "y": np.arange(1_000.0)})
    filled = GowerImputer(50).fit(table).transform(table[:1].assign(y=None))
    assert filled.y[0] == pytest.approx(500, abs=3 * 1_000 / (2 * np.sqrt(50)))


def test_a_row_of_only_gaps_gets_medians_and_modes():
    table = pd.DataFrame({"x": [1.5, 2, 4, 8, 9.5], "city": list("abbcd")})
    filled = GowerImputer(1).fit_transform(table.reindex(range(6)))
    assert filled.iloc[5].tolist() == [4, "b"]
    assert GowerImputer().fit_transform([[1.0], [2], [None], [9]])[2, 0] == 2
    assert_array_equal(
        GowerImputer().fit_transform([[1, None], [None, 5]]), [[1, 5]] * 2
    )


def test_empty_and_weightless_columns_stay(holed):
    table = holed[["x", "city", "whole"]].assign(empty=np.nan)
    with pytest.warns(ColumnWarning, match="'empty' of X has only missing values"):
        filled = GowerImputer(weights={"whole": 0}).fit_transform(table)
    assert_frame_equal(filled[["whole", "empty"]], table[["whole", "empty"]])
    assert filled[["x", "city"]].notna().all(axis=None)


def test_weights_and_categorical_steer_the_donors():
    table = pd.DataFrame({"a": [0, 1], "b": [0, 1], "code": [10, 30]})
    new = pd.DataFrame({"a": [0], "b": [1], "code": [None]})
    for weights, code in ({"a": 9}, 10), ({"b": 9}, 30):
        imputer = GowerImputer(1, categorical=["code"], weights=weights).fit(table)
        assert imputer.transform(new).code[0] == code


def test_a_column_of_many_categories_is_searched_and_filled(rng):
    shops = rng.permutation(np.repeat(np.arange(600), 6))
    table = pd.DataFrame({"shop": [f"shop{s}" for s in shops], "x": shops * 7 % 600})
    imputer = GowerImputer(3).fit(table)
    for name in table:
        filled = imputer.transform(table[:50].assign(**{name: None}))
        assert filled[name].tolist() == table[name][:50].tolist()


def test_a_wide_table_finds_its_few_telling_columns(rng):
    X = rng.normal(size=(200, 300))
    X[:, 0] = X[:, 150] - X[:, 299]
    new = np.column_stack([np.full(20, np.nan), X[:20, 1:]])
    filled = GowerImputer().fit(X[20:]).transform(new)
    assert np.abs(filled - X[:20])[:, 0].mean() < 0.3  # the median is off by 1.1


def test_no_matrix_of_distances_is_formed(rng, traced):
    X = np.where(rng.random((20_000, 3)) < 0.3, np.nan, rng.random((20_000, 3)))
    GowerImputer().fit_transform(X[:500])
    with traced() as memory:
        GowerImputer().fit_transform(X)
    assert memory.peak < 50 * X.nbytes  # one column's matrix would take 1,400 times


ROWS = [[1.5, "a"], [1.5, "a"], [7.5, "long"], [7.5, "long"], [7.5, None], [None, "a"]]
FILLED = [*ROWS[:4], [7.5, "long"], [1.5, "a"]]


def test_arrays_of_every_kind_come_back_as_such():
    imputer = GowerImputer(2, categorical=[1])
    for X in ROWS, np.array(ROWS, object):
        assert imputer.fit_transform(X).tolist() == FILLED
    text = np.array([[np.nan if v is None else v for v in row] for row in ROWS])
    imputer.fit(text)
    assert imputer.transform(np.array([["7.5", "nan"]])).tolist() == [["7.5", "long"]]
    assert imputer.transform(text).tolist() == np.array(FILLED).tolist()
    masked = np.ma.masked_equal(np.int8([[1, 3], [1, 3], [7, 5], [7, 5], [7, -1]]), -1)
    filled = imputer.fit_transform(masked)
    assert (filled.tolist()[4], filled.dtype, masked.mask.sum()) == ([7, 5], np.int8, 1)
    records = np.rec.fromrecords(
        [(1.5, 1), (7.5, 2), (7.5, 2), (np.nan, 2)], names="x,y"
    )
    assert GowerImputer(2).fit_transform(records).x[3] == 7.5
    dates = np.array([[0, 1], [0, 1], [9, 5], [0, "NaT"]], "M8[ns]")
    assert_array_equal(GowerImputer(2).fit_transform(dates)[3], dates[0], strict=True)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_new_column_of_only_gaps_takes_the_type_of_its_values(library):
    imputer = GowerImputer(2).fit(pd.DataFrame(ROWS, columns=["x", "word"]))
    for gap in None, np.nan:
        for new in {"x": [7.5], "word": [gap]}, {"x": [gap], "word": ["long"]}:
            assert np.array(imputer.transform(library(new)), object).tolist() == [
                FILLED[2]
            ]


def test_a_new_column_of_only_gaps_keeps_a_type_that_suits_it():
    imputer = GowerImputer(1).fit(pd.DataFrame([[1, 2], [2, 3]]))
    assert_array_equal(
        imputer.transform(np.float32([[2, np.nan]])), np.float32([[2, 3]]), strict=True
    )
    for dtype in "float64", "Float32", "Int8":
        filled = imputer.transform(pd.DataFrame({0: [2], 1: pd.array([None], dtype)}))
        assert (filled[1].tolist(), filled[1].dtype) == ([3], dtype)


def test_a_list_becomes_floats_only_if_that_changes_no_value():
    assert GowerImputer().fit_transform([[1, 0.5], [None, 2]]).dtype == float
    for value in 2**62 + 1, True:
        filled = GowerImputer().fit_transform([[value, 0.5], [None, 2]])
        assert repr(filled[:, 0].tolist()) == repr([value, value])


def test_new_columns_of_another_type_keep_it_or_say_why_not():
    train = pd.DataFrame({"x": [0.0, 1, 9.4], "children": ["0", "1", "3+"]})
    imputer = GowerImputer(1, categorical=["children"]).fit(train)
    new = pl.DataFrame({"x": [1, 0, None], "children": [None, 0, 1]})
    assert imputer.transform(new).rows() == [(1, 1), (0, 0), (1, 1)]
    flags = GowerImputer(1).fit(train.assign(children=["FALSE", "TRUE", "unknown"]))
    new = pl.DataFrame({"x": [0, 1], "children": [None, True]})
    assert flags.transform(new).rows() == [(0, False), (1, True)]
    coded = pd.DataFrame({"x": [9, 0], "children": pd.Categorical([None, "0"])})
    assert imputer.transform(coded).children.tolist() == ["3+", "0"]
    for library in pd.DataFrame, pl.DataFrame, pa.table:
        with pytest.raises(ValueError, match="'children' of X has the type .* in fit"):
            imputer.transform(library({"x": [9, 0], "children": [None, 0]}))


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_names_follow_scikit_learn_conventions(check):
    warnings.filterwarnings("ignore", "X (has|does not have valid) feature names")
    check("GowerImputer", GowerImputer())


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_set_output_gives_that_librarys_frame(library):
    frame = pd.DataFrame(ROWS, columns=["x", "word"])
    for X in frame, pl.from_pandas(frame), pa.table(frame), ROWS:
        filled = GowerImputer(2).set_output(transform=library).fit_transform(X)
        assert type(filled).__module__.startswith(library)
        assert filled.to_numpy().tolist() == FILLED
        assert list(filled.columns) == (["x0", "x1"] if X is ROWS else ["x", "word"])


def test_a_failed_fit_leaves_the_old_one(holed):
    imputer = GowerImputer().fit(holed)
    expected = imputer.transform(holed)
    with pytest.raises(ValueError, match="infinity"):
        imputer.fit(holed.assign(x=np.inf))
    pd.testing.assert_frame_equal(imputer.transform(holed), expected)
    with pytest.raises(ValueError, match="n_neighbors must be"):
        GowerImputer(0).fit(holed)
