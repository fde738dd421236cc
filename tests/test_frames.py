"""pandas, polars and Arrow frames give equal results, or equal refusals."""

import datetime as dt
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skl1proj
from skl1proj import GowerEncoder, GowerImputer, KMedians
from skl1proj.metrics import gower_distances, manhattan_distances

pytestmark = pytest.mark.filterwarnings("error")

STEPS = [0, 1, 4, 1]
DAY = dt.datetime(2024, 1, 1)
WORDS = ["3.5", "b", "c", "b"]


def stamps(unit, zone=None):
    return pa.array(
        [DAY + dt.timedelta(days=s) for s in STEPS], pa.timestamp(unit, zone)
    )


# Each column, and the distances from its first row to the others, or else the refusal.
COLUMNS = {
    **{
        name: (pa.array(STEPS, name), STEPS)
        for name in ["int8", "uint8", "int32", "int64", "uint64", "float32", "float64"]
    },
    "bool": (pa.array([False, True, True, True]), [0, 1, 1, 1]),
    "decimal": (pa.array([Decimal(s) / 4 for s in STEPS]), np.divide(STEPS, 4)),
    "date": (stamps("ms").cast(pa.date32()), STEPS),
    "datetime": (stamps("ms"), np.multiply(STEPS, 86_400_000)),
    "zoned": (stamps("us", "Asia/Tokyo"), np.multiply(STEPS, 86_400_000_000)),
    "duration": (pa.array(STEPS, pa.duration("ms")), STEPS),
    "time": (pa.array([dt.time(s) for s in STEPS]), None),  # in the unit of pandas
    "text": (pa.array(WORDS), "holds text"),
    "bytes": (pa.array([word.encode() for word in WORDS]), "holds text"),
    "category": (pa.array(WORDS).dictionary_encode(), "holds text"),
    "list": (pa.array([[s] for s in STEPS]), "each cell"),
    "struct": (pa.array([{"a": s} for s in STEPS]), "each cell"),
    "null": (pa.nulls(4), "missing value"),
}


def nullable(table):
    types = {pa.bool_(): pd.BooleanDtype()} | {
        pa.from_numpy_dtype(dtype.numpy_dtype): dtype
        for name in ["Int8", "UInt8", "Int32", "Int64", "UInt64", "Float32", "Float64"]
        for dtype in [pd.api.types.pandas_dtype(name)]
    }
    return table.to_pandas(types_mapper=types.get)


LIBRARIES = {
    "pandas": lambda table: table.to_pandas(),
    "nullable": nullable,
    "pandas_arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "polars_to_arrow": lambda table: pl.from_arrow(table).to_arrow(),
    "arrow": lambda table: pa.concat_tables([table[:2], table[2:]]),
    "batch": lambda table: table.combine_chunks().to_batches()[0],
}
each_column = pytest.mark.parametrize("name", COLUMNS)


def with_gap(column):
    return column.take(pa.array([0, 1, 2, 3, None]))


def outcome(call, X):
    try:
        return call(X)
    except (TypeError, ValueError) as error:
        # pandas holds a list as an array.
        return f"{type(error).__name__}: {error}".replace("ndarray", "list")


def common_outcome(call, **columns):
    first, *others = (outcome(call, to(pa.table(columns))) for to in LIBRARIES.values())
    for library, other in zip(list(LIBRARIES)[1:], others, strict=True):
        assert_array_equal(
            other, first, err_msg=library, strict=not isinstance(first, str)
        )
    return first


@each_column
def test_rows_of_numbers_are_read_alike(name):
    column, expected = COLUMNS[name]
    found = common_outcome(manhattan_distances, x=column)
    if isinstance(expected, str):
        assert expected in found
        assert "'x'" in found
    elif expected is not None:
        assert_array_equal(found[0], expected)
        assert found.dtype == (np.float32 if name == "float32" else np.float64)


@each_column
def test_a_gap_in_rows_of_numbers_is_refused_alike(name):
    column, expected = COLUMNS[name]
    found = common_outcome(manhattan_distances, x=with_gap(column))
    gap = "(a missing value), first at row 4, column 'x'"
    assert (expected if isinstance(expected, str) else gap) in found


@pytest.mark.parametrize("name", ["date", "datetime", "zoned", "duration", "time"])
def test_dates_beside_numbers_are_refused_alike(name):
    found = common_outcome(manhattan_distances, y=[0.5] * 4, x=COLUMNS[name][0])
    assert found.startswith("TypeError: Column 'x' of X holds dates or durations")


@pytest.mark.parametrize("name", [name for name in COLUMNS if name != "null"])
def test_tables_are_read_alike(name):
    column, expected = COLUMNS[name]
    found = common_outcome(gower_distances, x=with_gap(column), y=[0.0] * 5)
    if name in ("list", "struct"):
        assert expected in found
    else:
        nominal = name == "bool" or isinstance(expected, str)
        assert_allclose(
            2 * found[0], [0, 1, 1, 1, 0] if nominal else [0, 0.25, 1, 0.25, 0]
        )


def cells(X):
    if isinstance(X, pd.DataFrame):
        return list(X.x), X.x.dtype
    if isinstance(X, pl.DataFrame):
        return X["x"].to_list(), X.schema
    return X["x"].to_pylist(), X.schema


@pytest.mark.parametrize(
    "name", [n for n in COLUMNS if n not in ("list", "struct", "null")]
)
def test_a_gap_is_filled_in_the_columns_own_type(name):
    # The last row is like the second and the fourth, and lacks their value.
    table = pa.table({"x": with_gap(COLUMNS[name][0]), "y": list("pqrqq")})
    for library, to in LIBRARIES.items():
        X = to(table)
        given, dtype = cells(X)
        for train in X, table.to_pandas(), pl.from_arrow(table):
            filled = GowerImputer(2).fit(train).transform(X)
            assert type(filled) is type(X)
            assert cells(filled) == ([*given[:4], given[1]], dtype), library
        assert pd.isna(cells(X)[0][4])


@pytest.mark.parametrize("dtype", [np.float32, bool])
def test_a_wide_polars_frame_is_asked_for_its_names_only_a_few_times(
    dtype, monkeypatch
):
    X = np.arange(600).reshape(2, 300).astype(dtype)
    frame = pl.DataFrame(X)
    asked, columns = [], pl.DataFrame.columns
    counted = property(lambda self: asked.append(1) or columns.fget(self), columns.fset)
    monkeypatch.setattr(pl.DataFrame, "columns", counted)
    assert_array_equal(manhattan_distances(frame), manhattan_distances(X), strict=True)
    assert len(asked) < 10


@pytest.mark.parametrize(
    "label", ["_mask", "_data", "sparse", "dtype", "columns", "column_names", "compute"]
)
def test_a_column_may_have_the_name_of_an_attribute(label):
    X = np.array([[1.0, 2], [3, 7], [0, 1]])
    for to in LIBRARIES.values():
        frame = to(pa.table({label: X[:, 0], "y": X[:, 1]}))
        assert_array_equal(manhattan_distances(frame), manhattan_distances(X))
        assert_array_equal(gower_distances(frame), gower_distances(X))
        assert_array_equal(KMedians(1).fit(frame).cluster_centers_, [[1, 2]])
    series = pd.Series([1.0, 2.0], [label, "y"])
    assert_array_equal(skl1proj.metrics.xi(series), skl1proj.metrics.xi([1.0, 2.0]))


def test_long_integers_beside_floats_are_named_in_every_frame():
    table = pa.table({"y": [0.5, 0], "x": [2**60 + 1, 0]})
    sparse = {"y": pd.SparseDtype(float, 0), "x": pd.SparseDtype(int, 0)}
    for X in [to(table) for to in LIBRARIES.values()] + [
        table.to_pandas().astype(sparse)
    ]:
        with pytest.warns(skl1proj.PrecisionWarning, match="Column 'x' of X"):
            manhattan_distances(X)


def test_a_lazy_frame_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match="collect"):
        manhattan_distances(pl.LazyFrame({"x": [1]}))


def test_an_arrow_table_leaves_out_the_index_of_its_pandas_frame():
    frame = pd.DataFrame({"x": [0.0, 1, np.nan]}, [70, 5, 31])
    assert manhattan_distances(pa.table(frame[:2]))[0, 1] == 1
    filled = GowerImputer().fit_transform(pa.table(frame)).to_pandas()
    assert filled.index.equals(frame.index)


MODELS = [
    skl1proj.L1NeighborsTransformer(1),
    skl1proj.L1NeighborsClassifier(1),
    skl1proj.L1NeighborsRegressor(1),
    skl1proj.CauchyRandomProjection(4),
    skl1proj.XiMetricTransformer(4),
    skl1proj.LaplacianSampler(4),
    skl1proj.LaplacianKernelRidge(1.0, gamma=1.0),
    KMedians(2),
]


def use(model, X):
    return model.predict(X) if hasattr(model, "predict") else model.transform(X)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
def test_dates_in_another_unit_than_in_fit_are_refused(model, form):
    seconds = np.array([[0, 9], [60, 5], [900, 1], [7, 7]], "M8[s]")
    with warnings.catch_warnings(action="ignore"):  # that so few columns need no sketch
        model = clone(model).fit(form(seconds), [0, 1, 0, 1])
        use(model, form(seconds))
        with pytest.raises(ValueError, match=r"\[us\], but is compared with .*\[s\]"):
            use(model, form(seconds.astype("M8[us]")))
        model.fit(form(seconds.astype(int)), [0, 1, 0, 1])
        use(model, form(seconds.astype("M8[us]")))


def test_functions_and_dask_arrays_refuse_dates_in_two_units():
    seconds = np.array([[0], [60]], "M8[s]")
    with pytest.raises(ValueError, match=r"Y holds datetime64\[ms\]"):
        manhattan_distances(seconds, pd.DataFrame(seconds.astype("M8[ms]")))
    lazy = pytest.importorskip("dask.array").from_array(seconds.astype("M8[ms]"))
    with pytest.raises(ValueError, match=r"X holds datetime64\[ms\]"):
        KMedians(1).fit(seconds).predict(lazy)


@pytest.mark.parametrize(
    "model", [*MODELS, GowerEncoder(), GowerImputer()], ids=lambda m: type(m).__name__
)
@pytest.mark.parametrize("labels", [[2023, 2024], [0, 1], [("a", 1), ("a", 2)]])
def test_swapped_columns_are_refused_whatever_their_names(model, labels):
    frame = pd.DataFrame([[0.0, 9], [6, 5], [9, 1], [7, 7]], columns=labels)
    with warnings.catch_warnings(action="ignore"):
        model = clone(model).fit(frame, [0, 1, 0, 1])
        for unnamed in frame.to_numpy(), pd.DataFrame(frame.to_numpy()):
            assert np.shape(use(model, unnamed))[0] == 4
        with pytest.raises(ValueError, match="another order"):
            use(model, frame.iloc[:, ::-1])
