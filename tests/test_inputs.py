"""Every public entry point, on data in every form that users hold it."""

import copy

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.base import clone

from skl1proj import (
    CauchyRandomProjection,
    GowerEncoder,
    HutchinsonTrace,
    KMedians,
    L1NeighborsTransformer,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
    inspection,
    metrics,
)

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
pytestmark = [
    pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning"),
    pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names"),
    pytest.mark.filterwarnings("ignore:pandas.DataFrame with sparse columns"),
    pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning"),
]

N = 24  # square, to serve as an operator too
_rng = np.random.default_rng(0)
CLEAN = _rng.integers(1, 256, (N, N)) * (_rng.random((N, N)) < 0.6) * 1.0
NAMES = [f"pixel{j}" for j in range(N)]

TRANSFORMERS = {
    "cauchy": CauchyRandomProjection(9),
    "xi": XiMetricTransformer(9),
    "xi_precomputed": XiMetricTransformer("precomputed"),
    "jl": SubGaussianBulkJL("certified", eps=0.6),
    "stable": StableRandomProjection(9, p=1.5),
    "kmedians": KMedians(3),
    "kmedoids": KMedians(3, centers="medoid"),
    "kmedians_xi": KMedians(3, metric="xi"),
}
SEARCHES = {
    "exact": L1NeighborsTransformer(algorithm="exact"),
    "sketch": L1NeighborsTransformer(algorithm="sketch"),
    "sketches_alone": L1NeighborsTransformer(n_components=9, rerank=False),
    "precomputed": L1NeighborsTransformer(n_components="precomputed"),
}
ESTIMATORS = TRANSFORMERS | SEARCHES


def make(name):
    return clone(ESTIMATORS[name]).set_params(random_state=0)


def fit_then_transform(name):
    def call(X):
        result = make(name).fit(X).transform(X)
        # Sparse and dense products round differently, so a row's own estimate is noise.
        return result.toarray() * (1 - np.eye(N)) if sp.issparse(result) else result

    return call


def fitted(kind=SubGaussianBulkJL):
    return kind(N, random_state=0).fit(CLEAN)


def plotted(display, X):
    plt = pytest.importorskip("matplotlib.pyplot")
    try:
        return display.from_estimator(fitted(), X)
    finally:
        plt.close("all")


CALLS = {name: fit_then_transform(name) for name in ESTIMATORS} | {
    "trace": lambda X: HutchinsonTrace(8, random_state=0).fit(X).trace_,
    "score": lambda X: fitted().score(X),
    "inverse_transform": lambda X: fitted().inverse_transform(X),
    "pairwise_distances": lambda X: fitted().pairwise_distances(X),
    "to_l1": lambda X: fitted(XiMetricTransformer).to_l1(X),
    "from_l1": lambda X: fitted(XiMetricTransformer).from_l1(X),
    "radius": lambda X: make("exact").fit(X).radius_neighbors_graph(X, 2e3).toarray(),
    "manhattan_distances": metrics.manhattan_distances,
    "braycurtis_distances": metrics.braycurtis_distances,
    "silhouette": lambda X: metrics.silhouette_samples(X, np.arange(N) % 3),
    "pairwise_xi_distances": metrics.pairwise_xi_distances,
    "pairwise_l1_estimates": metrics.pairwise_l1_estimates,
    "paired_l1_estimates": lambda X: metrics.paired_l1_estimates(X, CLEAN.T),
    "metrics.xi": metrics.xi,
    "mu": metrics.mu,
    "mu_inverse": metrics.mu_inverse,
    "report": lambda X: inspection.preservation_report(fitted(), X).to_numpy(),
    "scorer": lambda X: inspection.preservation_scorer(0.3)(fitted(), X),
    "distortion": lambda X: plotted(inspection.DistortionDisplay, X).estimated,
    "sizes": lambda X: plotted(inspection.SketchSizeDisplay, X).measured,
}


def read_only(X, _):
    X.flags.writeable = False
    return X


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def wide_indices(X, _):
    X = sp.csr_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def unsorted(X, _):
    X = sp.csr_array(X[:, ::-1])
    return sp.csr_array((X.data, N - 1 - X.indices, X.indptr), shape=X.shape)


def repeated(X, _):
    X = sp.csr_array(X)
    data = np.column_stack([X.data + 3, np.full(X.nnz, -3)]).ravel()
    return sp.csr_array((data, np.repeat(X.indices, 2), 2 * X.indptr), shape=X.shape)


def frame(X, dtype=float):
    return pd.DataFrame(X, columns=NAMES).astype(dtype)


def cast(dtype):
    return lambda X, _: X.astype(dtype)


FORMS = {
    "list": lambda X, _: X.tolist(),
    **{dtype: cast(dtype) for dtype in ["bool", "uint8", "int64", "float16", ">f8"]},
    "fortran": lambda X, _: np.asfortranarray(X),
    "strided": lambda X, _: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "read_only": read_only,
    "memmap": mapped,
    **{
        name: lambda X, _, name=name: getattr(sp, name)(X)
        for kind in ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]
        for name in [f"{kind}_matrix", f"{kind}_array"]
    },
    "sparse_uint8": lambda X, _: sp.csr_array(X.astype(np.uint8)),
    "wide_indices": wide_indices,
    "unsorted": unsorted,
    "repeated": repeated,
    "pandas": lambda X, _: frame(X),
    "nullable": lambda X, _: frame(X, "Int64"),
    "arrow": lambda X, _: frame(X, "float64[pyarrow]"),
    "pandas_sparse": lambda X, _: frame(X, pd.SparseDtype(float, 0)),
    "pandas_sparse_filled": lambda X, _: frame(X, pd.SparseDtype(float, X[0].max())),
    "mixed_columns": lambda X, _: frame(X).astype(
        {"pixel0": "uint8", "pixel1": "Int16"}
    ),
    "polars": lambda X, _: pl.DataFrame(X, schema=NAMES, orient="row"),
}


SPARSE_FORMS = [form for form in FORMS if form.endswith(("_matrix", "_array"))]
SPARSE_FORMS += ["sparse_uint8", "wide_indices", "unsorted", "repeated"]


def contents(X):
    """List what an input stores, in its own order."""
    if sp.issparse(X):
        return [X.data, X.indices] if X.format == "csr" else [X.toarray()]
    return [np.asarray(X, dtype=float)]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result_and_is_left_alone(form, tmp_path):
    clean = (CLEAN > 0) * 1.0 if form == "bool" else CLEAN
    X = FORMS[form](clean.copy(), tmp_path)
    before = copy.deepcopy(contents(X))
    for name, call in CALLS.items():
        if name in ("distortion", "sizes") and form.endswith("_matrix"):
            continue  # slow to draw, and read as the arrays are
        np.testing.assert_allclose(call(X), call(clean), 1e-5, 1e-6, err_msg=name)
        np.testing.assert_equal(contents(X), before, err_msg=name)


@pytest.mark.parametrize("form", [form for form in FORMS if form not in SPARSE_FORMS])
def test_every_dense_form_gives_the_same_gower_distances(form, tmp_path):
    clean = (CLEAN > 0) * 1.0 if form == "bool" else CLEAN
    X = FORMS[form](clean.copy(), tmp_path)
    before = copy.deepcopy(contents(X))
    expected = metrics.manhattan_distances(clean / np.ptp(clean, axis=0)) / N
    np.testing.assert_allclose(metrics.gower_distances(X), expected)
    rows = GowerEncoder().fit_transform(X)
    np.testing.assert_allclose(metrics.manhattan_distances(rows), expected)
    np.testing.assert_equal(contents(X), before)


@pytest.mark.parametrize(
    "form", [list, np.uint8, np.float16, np.float32, pd.Series, pl.Series, sp.csr_array]
)
def test_the_xi_callable_takes_any_vector(form):
    u, v = (form([row]) if form is sp.csr_array else form(row) for row in CLEAN[:2])
    assert metrics.xi_distance(u, v) == metrics.xi_distance(*CLEAN[:2])


def spoiled(value, dtype):
    X = frame(CLEAN, dtype)
    X.iloc[2, 3] = value
    return X


def stray(form, index):
    X = form(CLEAN)
    X.indices[-1] = index
    return X


BAD = {
    "nan": (lambda: spoiled(np.nan, float).to_numpy(), "NaN"),
    "sparse_nan": (lambda: sp.lil_array(spoiled(np.nan, float).to_numpy()), "NaN"),
    "infinity": (lambda: spoiled(np.inf, float).to_numpy(), "infinity"),
    "stray_index": (lambda: stray(sp.csr_array, N), "outside its shape"),
    "negative_index": (lambda: stray(sp.csc_matrix, -1), "outside its shape"),
    "masked": (lambda: np.ma.masked_equal(CLEAN, 0), "missing"),
    "nullable": (lambda: spoiled(pd.NA, "Int64"), "NaN|missing"),
    "arrow": (lambda: spoiled(pd.NA, "float64[pyarrow]"), "NaN|missing"),
    "polars_null": (lambda: pl.from_pandas(spoiled(np.nan, float)), "NaN|missing"),
    "text": (lambda: frame(CLEAN).assign(pixel3="7"), "'pixel3'.* text"),
    "polars_text": (
        lambda: pl.from_pandas(frame(CLEAN).assign(pixel3="a")),
        "'pixel3'.* text",
    ),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("bad", BAD)
def test_missing_values_text_and_stray_indices_are_named(name, bad):
    build, message = BAD[bad]
    with pytest.raises(ValueError, match=message):
        CALLS[name](build())


@pytest.mark.parametrize("name", [*ESTIMATORS, "manhattan_distances", "score"])
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array, pd.DataFrame])
def test_nan_is_placed_and_an_imputer_is_named(name, form):
    column = "'pixel3'" if form is pd.DataFrame else "3"
    with pytest.raises(ValueError, match=f"row 2, column {column}.*Imputer") as error:
        CALLS[name](form(spoiled(np.nan, float)))
    assert "Boosting" not in str(error.value)


@pytest.mark.parametrize("column", ["a", np.nan, pd.Timestamp("2020-01-01")])
def test_a_mixed_table_is_sent_to_the_encoder(column):
    with pytest.raises((ValueError, TypeError), match="'pixel3'.*GowerEncoder"):
        make("exact").fit(frame(CLEAN).assign(pixel3=column))


def test_nan_is_placed_by_name_after_a_fit():
    projection = make("cauchy").fit(frame(CLEAN))
    with pytest.raises(ValueError, match="row 2, column 'pixel3'"):
        projection.transform(spoiled(np.nan, float))


def test_a_sentinel_that_overflows_the_sketches_is_shown():
    X = spoiled(np.finfo(np.float32).max, np.float32).to_numpy()
    with pytest.raises(ValueError, match=r"as large as 3.4e\+38"):
        make("cauchy").fit_transform(X)


def test_dates_are_named_if_missing_or_beside_numbers():
    dates = np.array([[0, 1], [2, "NaT"]], "M8[s]")
    with pytest.raises(ValueError, match="missing value.*row 1, column 1"):
        metrics.manhattan_distances(dates)
    with pytest.raises(TypeError, match="Column 'day' of X holds dates"):
        metrics.manhattan_distances(pd.DataFrame({"x": [0.5, 1], "day": dates[:, 0]}))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_reordered_columns_and_empty_input_are_refused(name):
    estimator = make(name).fit(frame(CLEAN))
    assert list(estimator.feature_names_in_) == NAMES
    with pytest.raises(ValueError, match="same order"):
        estimator.transform(frame(CLEAN)[NAMES[::-1]])
    with pytest.raises(ValueError, match="0 sample"):
        make(name).fit(CLEAN[:0])


def test_arrow_tables_are_known_by_their_column_names():
    A, B = pa.table(frame(CLEAN[:3])), pa.table(frame(CLEAN[3:]))
    expected = metrics.manhattan_distances(CLEAN[:3], CLEAN[3:])
    np.testing.assert_array_equal(metrics.manhattan_distances(A, B), expected)
    with pytest.raises(ValueError, match="row 2, column 'pixel3'"):
        metrics.manhattan_distances(pa.table(spoiled(np.nan, float)))


def test_functions_refuse_reordered_columns():
    with pytest.raises(ValueError, match="another order"):
        metrics.manhattan_distances(frame(CLEAN), frame(CLEAN)[NAMES[::-1]])


@pytest.mark.parametrize("name", TRANSFORMERS)
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_set_output_gives_named_columns(name, library):
    X = frame(CLEAN).set_axis(range(100, 100 + N))
    estimator = make(name).set_output(transform=library)
    for result in (estimator.fit_transform(X), estimator.transform(X)):
        assert type(result).__module__.startswith(library)
        assert list(result.columns) == list(estimator.get_feature_names_out())
        np.testing.assert_allclose(result.to_numpy(), CALLS[name](CLEAN), atol=1e-6)
        assert library == "polars" or result.index.equals(X.index)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(
    ("dtype", "factor"),
    [(np.float32, 2.0**e) for e in (-100, 60, 110, 119)]
    + [(np.float64, 2.0**e) for e in (-900, 510, 1000, 1015)],
)
def test_extreme_values_get_the_right_answer_or_an_error(name, dtype, factor):
    X = CLEAN.astype(dtype)
    try:
        found = CALLS[name](X * dtype(factor))
    except ValueError as error:
        assert "Rescale" in str(error)  # noqa: PT017
        return
    assert np.isfinite(found).all()
    if name != "kmedians_xi":  # the one result that is not homogeneous in the data
        unit = 1.0 if name.startswith("xi") else factor
        expected = CALLS[name](X)
        tolerance = 1e-4 * np.abs(expected).max()
        np.testing.assert_allclose(found / np.float64(unit), expected, atol=tolerance)
