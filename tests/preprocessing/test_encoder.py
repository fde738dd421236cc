"""The encoder: its distances, its rule for gaps, and the way back to a table."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skl1proj import ColumnWarning, GowerEncoder, KMedians, L1NeighborsClassifier
from skl1proj.metrics import gower_distances
from skl1proj.preprocessing import _encoder, _filling

pytestmark = pytest.mark.filterwarnings("error::skl1proj.ColumnWarning")


@pytest.fixture
def frame(rng):
    sizes = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)
    seconds = pd.to_timedelta(rng.integers(0, 10**8, 60), unit="s")
    return pd.DataFrame(
        {
            "length": rng.normal(40, 5, 60).round(1),
            "year": rng.integers(2007, 2020, 60),
            "city": rng.choice(["Oslo", "Lima", "Pune"], 60),
            "member": rng.random(60) < 0.5,
            "size": pd.Series(rng.choice(sizes.categories, 60), dtype=sizes),
            "seen": (pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + seconds).as_unit(
                "ns"
            ),
            "wait": seconds[::-1],
        }
    )


@pytest.fixture(params=["dense", "sparse"])
def either_output(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(_encoder, "_DENSE_FEATURES", 0)
        monkeypatch.setattr(_encoder, "_DENSE_FEATURES_PER_COLUMN", 0)


def l1(A, B=None):
    A, B = (X.toarray() if sp.issparse(X) else X for X in (A, A if B is None else B))
    return cdist(A, B, "cityblock")


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": {"city": 5, "wait": 0}, "categorical": ["year", "size"]}],
)
def test_l1_distances_are_gowers(frame, options, either_output):
    frame = frame.assign(constant=3.0, same="a", empty=np.nan, nothing=None)
    rows = GowerEncoder(**options).fit_transform(frame)
    assert_allclose(l1(rows), gower_distances(frame, **options), atol=1e-14)


def test_new_values_stay_within_the_distance_1(either_output):
    encoder = GowerEncoder().fit([[0, "a", 5, None], [10, "b", 5, None]])
    known = encoder.transform([[0, "a", 5, None], [10, "b", 5, None]])
    new = encoder.transform([[0, "z", 5, None], [99, "a", 8, "x"], [-1e308, "b", 5, 1]])
    assert_allclose(3 * l1(new, known), [[1, 2], [1, 1], [1, 1]])
    assert encoder.kinds_.tolist() == ["numbers", "categories", "numbers", "ignored"]
    assert_allclose(encoder.weights_, [1 / 3, 1 / 3, 1 / 3, 0])


def test_new_rows_are_not_misread_silently(frame):
    encoder = GowerEncoder(categorical=["year"]).fit(frame)
    with pytest.warns(ColumnWarning, match="'city'.* 'Oslo' and ' oslo'"):
        encoder.transform(frame.assign(city=" oslo"))
    for name in "year", "length":
        with pytest.raises(ValueError, match=f"'{name}' of X holds.*the same type"):
            encoder.transform(frame.astype({name: str}))
    expected = encoder.transform(frame)
    other = frame.astype({"year": float, "member": int, "size": str})
    assert_array_equal(encoder.transform(other), expected)


def test_many_categories_give_a_sparse_matrix():
    users = np.char.add("user", (np.arange(100_000) // 2).astype(str))
    frame = pd.DataFrame({"user": users, "x": np.arange(100_000) % 5})
    encoder = GowerEncoder()
    rows = encoder.fit_transform(frame)
    assert encoder.sparse_output_
    assert rows.shape == (100_000, 50_002)
    assert rows.nnz <= frame.size
    assert_allclose(l1(rows[:1], rows[:3]), [[0, 0.125, 0.75]])
    assert encoder.inverse_transform(rows[-1:]).iloc[0].tolist() == ["user49999", 4]


def test_a_missing_number_gets_the_regression_on_the_rest_of_its_row(frame):
    frame = frame[["length", "year", "city"]].astype({"year": float})
    frame["length"] += 3 * frame.year + 20 * (frame.city == "Lima")
    encoder = GowerEncoder().fit(frame)
    for gaps in ["length"], ["length", "year"], ["length", "city"]:
        rest = pd.get_dummies(frame.drop(columns=gaps), dtype=float)
        ridge = make_pipeline(StandardScaler(), Ridge(_filling.RIDGE * 5))
        expected = ridge.fit(rest, frame.length).predict(rest)
        rows = encoder.transform(frame.assign(**dict.fromkeys(gaps, np.nan)))
        assert_allclose(encoder.inverse_transform(rows).length, expected, atol=1e-5)


def test_the_regression_is_learned_despite_gaps(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 4000)
    X[rng.random(X.shape) < 0.3] = np.nan
    encoder = GowerEncoder().fit(X)
    fills = encoder.inverse_transform(encoder.transform([[0, np.nan], [1, np.nan]]))[1]
    error = np.sqrt((1 - 0.6**2) / (4000 * 0.7**2))  # of a slope on the complete rows
    assert fills[1] - fills[0] == pytest.approx(0.6, abs=3 * error)


def test_a_missing_category_is_halfway_from_every_other(either_output):
    encoder = GowerEncoder().fit([["a"], ["b"], [None]])
    rows = encoder.transform([[None], [np.nan], ["a"], ["b"], ["unseen"]])
    assert_array_equal(l1(rows)[0], [0, 0, 0.5, 0.5, 0.5])
    assert encoder.inverse_transform(rows)[0].isna().tolist() == [1, 1, 0, 0, 1]


def test_a_wide_table_is_filled_in_groups(rng):
    truth = rng.random((40, 1)) + 0.01 * rng.normal(size=(40, 300))
    X = np.where(rng.random(truth.shape) < 0.1, np.nan, truth)
    encoder = GowerEncoder()
    filled = encoder.inverse_transform(encoder.fit_transform(X)).to_numpy()
    assert np.abs(filled - truth)[np.isnan(X)].mean() < 0.03  # a mean is off by 0.25
    assert len(pickle.dumps(encoder)) < 8 * 300**2 / 2


def test_a_row_is_encoded_alike_in_any_company(frame, rng, monkeypatch):
    monkeypatch.setattr(_filling, "_BLOCK_ENTRIES", 200)
    frame = frame.astype({"member": "boolean"}).mask(rng.random(frame.shape) < 0.5)
    frame = frame.reindex(range(61))  # the last row has no values
    encoder = GowerEncoder()
    rows = encoder.fit_transform(frame)
    assert l1(rows).max() <= 1
    for i in range(0, 61, 6):
        assert_array_equal(encoder.transform(frame[i : i + 1])[0], rows[i])


def test_a_column_that_the_sample_lacks_is_filled_with_its_mean(monkeypatch):
    monkeypatch.setattr(_filling, "SAMPLE_ROWS", 10)
    X = np.full((2_000, 2), np.nan)
    X[:, 0], X[:3, 1] = np.arange(2_000), [1, 3, 5]
    encoder = GowerEncoder().fit(X)
    assert encoder.inverse_transform(encoder.transform(X[-1:])).iloc[0, 1] == 3


def test_gaps_cost_less_accuracy_than_a_columns_median_would(rng):
    X, y = load_iris(return_X_y=True)
    scores = []
    for _ in range(10):
        holed = np.where(rng.random(X.shape) < 0.2, np.nan, X)
        medians = np.where(np.isnan(holed), np.nanmedian(holed, axis=0), holed)
        matrices = [
            np.nan_to_num(gower_distances(holed), nan=1),
            l1(GowerEncoder().fit_transform(holed)),
            gower_distances(medians),
        ]
        model = KNeighborsClassifier(15, metric="precomputed")
        scores.append([model.fit(D, y).score(None, y) for D in matrices])
    exact, encoded, by_medians = np.mean(scores, axis=0)
    assert encoded > exact - 0.02 > by_medians


def test_rows_come_back_exactly(frame, either_output):
    encoder = GowerEncoder(weights={"length": 0.3, "seen": 7})
    back = encoder.inverse_transform(encoder.fit_transform(frame))
    for name in frame:
        assert back[name].tolist() == frame[name].tolist(), name
    assert back.dtypes[["size", "seen", "wait"]].equals(frame.dtypes.iloc[4:])


def test_long_numbers_come_back_with_all_their_digits():
    X = 1.7e15 + np.array([[0.0], [3], [11]])
    encoder = GowerEncoder()
    assert_array_equal(encoder.inverse_transform(encoder.fit_transform(X)), X)


def test_a_median_reads_as_medians_and_majorities(either_output):
    frame = pd.DataFrame(
        {
            "x": [1, 2, 5, 9],
            "most": list("abbb"),
            "split": list("abcd"),
            "halves": list("aabb"),
            "day": pd.to_datetime([0, 2, 4, 9], unit="D"),
            "id": list("abcd"),
        }
    )
    model = make_pipeline(GowerEncoder(weights={"id": 0}), KMedians(1)).fit(frame)
    row = model[0].inverse_transform(model[1].cluster_centers_).iloc[0]
    assert row[["x", "most", "day"]].tolist() == [3.5, "b", pd.Timestamp("1970-01-04")]
    assert row[["split", "halves", "id"]].isna().all()


def test_an_unseen_category_comes_back_missing():
    encoder = GowerEncoder().fit([["a"], ["b"]])
    assert encoder.inverse_transform(encoder.transform([["z"]])).isna().all(axis=None)
    with pytest.raises(ValueError, match="2 features, but the encoder makes 3"):
        encoder.inverse_transform([[0, 1]])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_features_are_named(frame, library):
    frame = frame[["length", "member", "size"]].set_axis(range(100, 160))
    encoder = GowerEncoder().set_output(transform=library)
    names = ["length", "member=False", "member=True", "member=<unseen>", "size"]
    for rows in encoder.fit_transform(frame), encoder.transform(frame):
        assert type(rows).__module__.startswith(library)
        assert list(rows.columns) == names
        back = encoder.inverse_transform(rows)
        assert back.length.tolist() == frame.length.tolist()
        assert library == "polars" or back.index.equals(frame.index)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_get_feature_names_out_error,
    ],
)
def test_names_follow_scikit_learn_conventions(check):
    check("GowerEncoder", GowerEncoder())


def test_a_pipeline_votes_as_on_the_exact_matrix(frame, rng, either_output):
    y = rng.integers(3, size=60)
    ours = make_pipeline(GowerEncoder(), L1NeighborsClassifier()).fit(frame, y)
    distances = gower_distances(frame)
    theirs = KNeighborsClassifier(metric="precomputed").fit(distances, y)
    assert_allclose(ours.predict_proba(frame), theirs.predict_proba(distances))


def test_pickles_hold_no_private_class_and_open_from_a_map(frame, tmp_path):
    encoder, ours = GowerEncoder().fit(frame), set()
    frame.loc[::3, "length"] = np.nan

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith(("skl1proj", "pandas")):
                ours.add(name)
            return super().find_class(module, name)

    joblib.dump(encoder, tmp_path / "encoder")
    for stored in (
        Recorder(io.BytesIO(pickle.dumps(encoder))).load(),
        joblib.load(tmp_path / "encoder", mmap_mode="r"),
    ):
        assert_array_equal(stored.transform(frame), encoder.transform(frame))
    assert ours == {"GowerEncoder"}


def test_a_failed_fit_leaves_none(frame):
    encoder = GowerEncoder().fit(frame)
    with pytest.raises(ValueError, match="infinity"):
        encoder.fit(frame.assign(length=np.inf))
    with pytest.raises(NotFittedError):
        encoder.transform(frame)
