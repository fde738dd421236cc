"""The encoder: its distances, its rule for gaps, and the way back to a table."""

import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import binom
from sklearn import clone, config_context
from sklearn.datasets import load_iris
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
    frame = frame.assign(constant=3.0, same="a")
    rows = GowerEncoder(**options).fit_transform(frame)
    assert_allclose(l1(rows), gower_distances(frame, **options), atol=1e-14)


def test_new_values_stay_within_the_distance_1(either_output):
    with pytest.warns(ColumnWarning, match="Column 3 of X has only missing values"):
        encoder = GowerEncoder().fit([[0, "a", 5, None], [10, "b", 5, None]])
    known = encoder.transform([[0, "a", 5, None], [10, "b", 5, None]])
    new = encoder.transform([[0, "z", 5, None], [99, "a", 8, "x"], [-1e308, "b", 5, 1]])
    assert_allclose(3 * l1(new, known), [[1, 2], [1, 1], [1, 1]])
    assert encoder.kinds_.tolist() == ["numbers", "categories", "numbers", "ignored"]
    assert_allclose(encoder.weights_, [1 / 3, 1 / 3, 1 / 3, 0])


def test_wild_values_stay_far_away_without_clip(either_output):
    train = [[20, 1.0, 2.0], [55, 1.0, 5.5], [90, 1.0, 9.0]]
    encoder = GowerEncoder(clip=False).fit(train)
    rows = encoder.transform([[age, 1.0, 9.0] for age in (90, 400, 9999, -50)])
    assert_allclose(3 * 70 * l1(rows)[0], [0, 310, 9909, 140])
    assert encoder.inverse_transform(rows)[0].tolist() == [90, 400, 9999, -50]
    # A constant column has no scale, and a wild value does not drag a fill along.
    rows = encoder.transform([[90, 1.0, None], [90, 1 + 2e-16, None], [790, 7.0, None]])
    assert_allclose(3 * l1(rows)[0], [0, 0, 10 + 1], atol=1e-12)
    with pytest.raises(ValueError, match="Column 0 of X lies too far out"):
        GowerEncoder(clip=False).fit([[0.0], [1e-300]]).transform([[1e300]])
    with pytest.raises(ValueError, match="clip must be"):
        GowerEncoder(clip="no").fit(train)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("total", [1, 100, -3e-9])
def test_a_column_that_varies_only_by_rounding_is_constant(dtype, total, frame, rng):
    shares = rng.dirichlet(np.ones(12), len(frame)).astype(dtype)
    summed = frame.assign(total=(total * shares).sum(axis=1))
    assert summed.total.nunique() > 1
    expected = gower_distances(frame.assign(total=total))
    assert_array_equal(gower_distances(summed), expected)
    encoder = GowerEncoder(clip=False).fit(summed[:30])
    assert not encoder.transform(summed)[:, -1].any()


def test_small_but_true_differences_count():
    for values in 1 + np.array([0, 1e-12, 4e-12]), np.float32([40.7, 40.7001, 40.7004]):
        assert_allclose(gower_distances(values[:, None])[0], [0, 0.25, 1], atol=0.02)


@pytest.mark.parametrize(
    ("known", "new", "same_as"),
    [
        (["0", "1", "2", "3+"], [1], ["1"]),
        (["0", "1", "2", "3+"], [2.0, np.nan], ["2", None]),
        (["01", "1", "1.50", "x", "y", "z", "w"], [1, 1], ["1", "1"]),
        (["02134", "SW1", "EC2"], [2134], ["02134"]),
        (["TRUE", "FALSE", "unknown"], [False, True], ["FALSE", "TRUE"]),
        (pd.Categorical([1, 2, 3]), ["2", "3"], [2, 3]),
        (pd.Categorical(["0", "1", "3+"], ordered=True), [1], ["1"]),
        (["Malm\u00f6", "Lund"], ["Malmo\u0308"], ["Malm\u00f6"]),
        (["Malm\u00f6", "Lund"], ["Malm\u00f6".encode()], ["Malm\u00f6"]),
        ([0, 1], [True, False], [1, 0]),
        ([True, False], [1, 0], [True, False]),
        ([3, 5, 9], pd.Categorical([9, 4]), [9, 4]),
    ],
)
def test_a_value_is_encoded_alike_however_it_was_loaded(known, new, same_as):
    known, new, same_as = (pd.DataFrame({"x": v}) for v in (known, new, same_as))
    encoder = GowerEncoder(categorical=["x"] if "3+" in set(known.x) else "auto")
    encoder.fit(known)
    assert_array_equal(encoder.transform(new), encoder.transform(same_as))
    assert not encoder.inverse_transform(encoder.transform(new)).isna().any(axis=None)


@pytest.mark.parametrize(
    ("known", "new"),
    [
        (["02134", "10001"], ["2134"]),
        ([0.1, 0.2], np.float32([0.1, 0.2])),
        (["Oslo", "Lima"], ["OSL", "LIM"]),
        ([1, 2], ["one", "one"]),
    ],
)
def test_new_rows_with_only_unseen_categories_get_a_warning(known, new):
    encoder = GowerEncoder(categorical=[0]).fit(pd.DataFrame({"x": known}))
    with pytest.warns(ColumnWarning, match="'x' of X holds only unseen"):
        encoder.transform(pd.DataFrame({"x": new}))


def test_codes_that_are_loaded_as_text_everywhere_match():
    def load(text):
        return pd.read_csv(io.StringIO(text), dtype=str)

    encoder = GowerEncoder(categorical=[0]).fit(load("x\n02134\n0.1"))
    back = encoder.inverse_transform(encoder.transform(load("x\n0.1\n02134")))
    assert back.x.tolist() == ["0.1", "02134"]


def test_new_rows_are_not_misread_silently(frame):
    encoder = GowerEncoder(categorical=["year"]).fit(frame)
    with pytest.warns(ColumnWarning, match="'city'.* 'Oslo' and ' oslo'"):
        encoder.transform(frame.assign(city=" oslo"))
    with pytest.raises(ValueError, match="'length' of X holds.*the same type"):
        encoder.transform(frame.astype({"length": str}))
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


def test_a_missing_category_differs_by_the_chance_of_a_mismatch(either_output):
    encoder = GowerEncoder().fit([["a"], ["a"], ["a"], ["b"], [None]])
    rows = encoder.transform([[None], [np.nan], ["a"], ["b"], ["unseen"]])
    assert_allclose(l1(rows)[0], [0, 0, 0.25, 0.75, 1])
    assert encoder.inverse_transform(rows)[0].tolist() == [*"aaab", np.nan]


def test_the_chances_follow_the_rest_of_the_row(either_output):
    table = [["x", "a"]] * 900 + [["x", "b"]] * 100 + [["y", "b"], ["y", "c"]] * 500
    encoder = GowerEncoder().fit(table)
    known = encoder.transform([["x", c] for c in "abc"])
    gaps = encoder.transform([["x", None], ["y", None]])
    expected = [[0.1, 0.9, 1], [1 + 1, 1 + 0.5, 1 + 0.5]]
    assert_allclose(2 * l1(gaps, known), expected, atol=1e-3)


def test_gaps_among_many_categories_stay_sparse():
    users = [[f"user{i // 2}"] for i in range(4_000)]
    rows = GowerEncoder().fit(users).transform([[None], users[-1]])
    assert rows[0].nnz <= _filling.CATEGORIES + 1
    assert_allclose(l1(rows)[0, 1], 1 - 2 / 4_000, atol=1e-3)


def census(rng, n):
    table = pd.DataFrame(
        {"age": rng.integers(18, 80, n), "hours": rng.normal(40, 9, n)}
    )
    for name, count in {"work": 6, "job": 12, "status": 4, "degree": 7}.items():
        chances = 1 / np.arange(3, count + 3)
        table[name] = rng.choice(
            list("abcdefghijkl")[:count], n, p=chances / sum(chances)
        )
    return table


def test_rows_with_gaps_are_medoids_no_more_often_than_their_share(rng):
    with_gaps = 0
    for seed in range(8):
        table = census(rng, 600)
        table.loc[: 0.06 * 600 - 1, ["work", "job"]] = None
        rows = GowerEncoder().fit_transform(table)
        model = KMedians(5, centers="medoid", random_state=seed).fit(rows)
        with_gaps += (l1(model.cluster_centers_, rows[:36]).min(axis=1) == 0).sum()
    assert with_gaps <= binom.ppf(0.99, 8 * 5, 0.06)


def test_a_median_shows_its_clusters_most_common_category(rng, either_output):
    table = census(rng, 900)
    table = table.mask(rng.random(table.shape) < 0.05)
    encoder = GowerEncoder()
    model = KMedians(5, random_state=0).fit(encoder.fit_transform(table))
    centers, without_majority = encoder.inverse_transform(model.cluster_centers_), 0
    for label, members in table.groupby(model.labels_):
        for name in "work", "job", "status", "degree":
            shares = members[name].value_counts(normalize=True)
            assert shares[centers[name][label]] == shares.max()
            without_majority += shares.max() < 0.5
    assert without_majority >= 5


def test_an_encoder_of_format_4_keeps_its_rule_for_gaps():
    stored = (Path(__file__).parents[1] / "released" / "format4.pickle").read_bytes()
    encoder = pickle.loads(pickle.dumps(pickle.loads(stored)["gower"]))
    rows = encoder.transform([[510, 510, None], [510, 510, "x"]])
    assert_allclose(3 * l1(rows)[0, 1], 0.5)
    assert encoder.inverse_transform(rows)[2].isna().tolist() == [True, False]
    assert encoder.get_params()["clip"] is True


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


def test_a_median_reads_as_medians_and_modes(either_output):
    frame = pd.DataFrame(
        {
            "x": [1, 2, 5, 9],
            "most": list("abbb"),
            "split": list("abcc"),
            "halves": list("aabb"),
            "day": pd.to_datetime([0, 2, 4, 9], unit="D"),
            "id": list("abcd"),
        }
    )
    model = make_pipeline(GowerEncoder(weights={"id": 0}), KMedians(1)).fit(frame)
    row = model[0].inverse_transform(model[1].cluster_centers_).iloc[0]
    assert row[["x", "most", "day"]].tolist() == [3.5, "b", pd.Timestamp("1970-01-04")]
    assert row.split == "c"
    assert row.halves in ("a", "b")
    assert pd.isna(row.id)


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


def test_many_categories_can_become_a_frame():
    table = pd.DataFrame({"shop": [f"shop{i // 2}" for i in range(1_200)]})
    expected = GowerEncoder().fit_transform(table).toarray()
    encoder = clone(GowerEncoder().set_output(transform="pandas"))
    assert_array_equal(encoder.fit_transform(table), expected)
    assert sp.issparse(encoder.set_output(transform="default").transform(table))
    with config_context(transform_output="polars"):
        assert_array_equal(GowerEncoder().fit(table).transform(table), expected)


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


def test_a_failed_fit_leaves_the_old_one(frame):
    encoder = GowerEncoder().fit(frame)
    expected = encoder.transform(frame)
    with pytest.raises(ValueError, match="infinity"):
        encoder.fit(frame.assign(length=np.inf))
    np.testing.assert_array_equal(encoder.transform(frame), expected)
