"""DensityProjection as a scikit-learn estimator, and as a stored model."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PPoly
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from skl1proj import (
    DensityProjection,
    KMedians,
    L1NeighborsTransformer,
    XiMetricTransformer,
)
from skl1proj.densities import from_samples
from skl1proj.metrics import xi_distance

BOXES = [([1, 2], [0, 1, 3]), ([1], [2, 5])]

PINNED = {  # by degree and norm
    (0, 1): [3.0033659789, -0.66042116441, 1.8159903362, -3.1073953983],
    (1, 1): [3.4401763862, -1.087079142, -19.419951696, 0.27654345769],
    (2, 1): [263.66138276, 5.1294922377, 77.000234957, -0.33243883451],
    (3, 1): [302.53629506, 3.2732071757, 63.413833326, -2.9601751535],
    (0, 2): [1.0618568107, 0.73769828567, 1.2694367363, 3.6290025355],
    (2, 2): [0.7572158628, 0.68682451824, -0.99129292628, 0.035651316069],
}


@pytest.fixture
def labelled(rng):
    """Samples of three laws with mean 0 and variance 1."""
    laws = [
        lambda n: rng.normal(size=n),
        lambda n: rng.exponential(size=n) - 1,
        lambda n: rng.choice([-0.96, 0.96], n) + 0.28 * rng.normal(size=n),
    ]
    y = np.arange(45) % 3
    return [laws[label](300) for label in y], y


def pinned_sketches(degree, norm):
    seen = PPoly(np.arange(1.0, 2 * degree + 3).reshape(-1, 2), [0, 0.3, 1])
    unseen = PPoly([[0.5, 0], [-1, 0], [2, 1]], [-1, 0.6, 2.5])
    projection = DensityProjection(2, norm=norm, random_state=42).fit([seen])
    return projection.transform([seen, unseen]).ravel()


@pytest.mark.parametrize(("degree", "norm"), PINNED)
def test_a_seed_gives_the_same_sketches_in_every_release(degree, norm):
    assert_allclose(pinned_sketches(degree, norm), PINNED[degree, norm], rtol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("convert", [lambda x: np.histogram(x, 12), from_samples])
def test_a_pipeline_to_a_classifier_cross_validates(labelled, convert):
    X, y = [convert(x) for x in labelled[0]], labelled[1]
    routes = [
        [XiMetricTransformer("precomputed"), KNeighborsClassifier(metric=xi_distance)],
        [
            L1NeighborsTransformer(n_components="precomputed"),
            KNeighborsClassifier(metric="precomputed"),
        ],
    ]
    for route in routes:
        model = make_pipeline(DensityProjection(64, random_state=0), *route)
        assert cross_val_score(model, X, y, cv=3, error_score="raise").mean() > 0.9


def test_a_pipeline_to_k_medians_finds_the_laws(labelled):
    X, y = [np.histogram(x, 12) for x in labelled[0]], labelled[1]
    model = make_pipeline(
        DensityProjection(256, random_state=0),
        XiMetricTransformer("precomputed"),
        KMedians(3, metric="xi", n_init=5, random_state=0),
    )
    assert adjusted_rand_score(y[30:], model.fit(X[:30]).predict(X[30:])) > 0.9


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
        estimator_checks.check_mixin_order,
    ],
)
def test_checks_that_need_no_array_pass(check):
    check("DensityProjection", DensityProjection())


def test_pandas_output_has_names_and_keeps_the_index():
    projection = DensityProjection(2, random_state=0)
    plain = projection.fit_transform(BOXES)
    frame = projection.set_output(transform="pandas").fit_transform(
        pd.DataFrame({"density": BOXES}, index=["a", "b"])
    )
    assert list(frame.columns) == ["densityprojection0", "densityprojection1"]
    assert list(frame.index) == ["a", "b"]
    assert_array_equal(frame, plain)
    assert_array_equal(
        projection.pairwise_distances(frame), projection.pairwise_distances(plain)
    )


def test_a_mapped_model_gives_the_same_sketches_in_a_new_process(make, tmp_path):
    X = make(4, 1)
    projection = DensityProjection(16).fit(X[:2])
    joblib.dump((projection, X), tmp_path / "model")
    script = (
        "import joblib; model, X = joblib.load('model', mmap_mode='r');"
        "joblib.dump(model.transform(X), 'sketches')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert_array_equal(joblib.load(tmp_path / "sketches"), projection.transform(X))


def test_a_model_holds_plain_data_and_refuses_a_newer_format():
    projection = DensityProjection().fit(BOXES)
    state = projection.__getstate__()
    assert all(
        isinstance(v, np.ndarray | float | int | str | None) for v in state.values()
    )
    assert len(pickle.dumps(projection)) < 10_000
    with pytest.raises(ValueError, match="Upgrade skl1proj"):
        DensityProjection().__setstate__(state | {"_skl1proj_format": 999})


def test_threads_share_a_model_and_leave_the_global_state_alone(make):
    X = make(8, 1)
    before = np.random.get_state()  # noqa: NPY002
    projection = DensityProjection(32, random_state=0).fit(X[:4])
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda f: projection.transform([f])[0], X))
    assert_array_equal(rows, projection.transform(X))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_seed_attribute_gives_the_same_motion_again():
    first = DensityProjection(4).fit(BOXES)
    again = DensityProjection(4, random_state=first.seed_).fit_transform(BOXES)
    assert_array_equal(first.transform(BOXES), again)


@pytest.mark.parametrize(
    "params",
    [
        {"n_components": 0},
        {"n_components": 2**20 + 1},
        {"n_components": "certified"},
        {"eps": 1},
        {"eps": 1e-6},
        {"norm": 3},
        {"method": "mean"},
        {"n_jobs": 0},
        {"random_state": -1},
    ],
)
def test_bad_parameters_are_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        DensityProjection(**params).fit(BOXES)


def test_too_large_an_output_is_refused():
    with pytest.raises(ValueError, match="over the limit of 64 GiB"):
        DensityProjection(2**20).fit(BOXES).transform(BOXES * 5000)


def test_a_failed_fit_leaves_the_old_model():
    projection = DensityProjection(4).fit(BOXES)
    expected = projection.transform(BOXES)
    with pytest.raises(ValueError, match="Expected sketches of 4 components; got 3"):
        projection.pairwise_distances(np.ones((2, 3)))
    with pytest.raises(ValueError, match="empty"):
        projection.fit([])
    np.testing.assert_array_equal(projection.transform(BOXES), expected)


def test_dtype_sets_the_type_of_the_same_sketches():
    X = [([1], [0, 2]), ([3, 1], [5, 6, 9])]
    single, double = (
        DensityProjection(8, dtype=dtype, random_state=0).fit_transform(X)
        for dtype in ("float32", None)
    )
    np.testing.assert_array_equal(single, np.float32(double), strict=True)
