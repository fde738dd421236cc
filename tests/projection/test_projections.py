"""What all four projections have in common."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import pdist, squareform
from sklearn import config_context
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.feature_extraction.text import HashingVectorizer
from sklearn.utils import estimator_html_repr

from skl1proj import (
    CauchyRandomProjection,
    PrecisionWarning,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
)

PROJECTIONS = {
    "cauchy": CauchyRandomProjection,
    "xi": XiMetricTransformer,
    "jl": SubGaussianBulkJL,
    "stable": partial(StableRandomProjection, p=1.5),
    "sparse_sign": partial(SubGaussianBulkJL, distribution="sparse_sign"),
    "sparse_xi": partial(XiMetricTransformer, density=0.2),
}
pytestmark = pytest.mark.filterwarnings("ignore:density=0.2 is too low")


@pytest.fixture(params=PROJECTIONS)
def make(request):
    return partial(PROJECTIONS[request.param], random_state=0)


def assert_same_sketches(found, expected, rtol=1e-11):
    """Compare to rounding, which is relative to the largest value of a component."""
    assert (np.abs(found - expected) <= rtol * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-4), (np.float64, 1e-11)])
def test_transform_is_the_product_with_the_components(make, form, dtype, rtol, rng):
    X = (rng.normal(size=(40, 300)) * (rng.random((40, 300)) < 0.3)).astype(dtype)
    projection = make(20, n_jobs=2)
    sketches = projection.fit_transform(form(X))
    assert sketches.dtype == projection.components_.dtype == dtype
    assert_same_sketches(sketches, X @ projection.components_.T, rtol)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("offset", [0, 100])
def test_rows_alone_in_chunks_and_together_agree(make, form, offset, rng):
    X = form(offset + rng.normal(size=(50, 700)))
    projection = make(30).fit(X)
    whole = projection.transform(X)
    for size in (1, 7):
        chunks = [projection.transform(X[i : i + size]) for i in range(0, 50, size)]
        assert_same_sketches(np.vstack(chunks), whole)
    with config_context(working_memory=0.05):
        assert_same_sketches(projection.transform(X), whole)


def test_later_chunks_of_partial_fit_leave_the_sketches_alone(make, rng):
    X = rng.normal(size=(60, 80))
    projection = make(16).partial_fit(X[:30])
    first = projection.transform(X)
    np.testing.assert_array_equal(projection.partial_fit(X[30:]).transform(X), first)
    expected = make(16).fit(X[:30]).transform(X)
    np.testing.assert_array_equal(first, expected)
    with pytest.raises(ValueError, match="79 features"):
        projection.partial_fit(X[:, 1:])


def test_a_mapped_array_is_read_in_working_memory(make, tmp_path, rng, traced):
    X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", np.uint8, (4_000, 2_000))
    X[:] = rng.integers(0, 256, X.shape)
    projection = make(8).fit(X)
    expected = projection.transform(np.array(X, float))
    with config_context(working_memory=2):
        with traced() as memory:
            projection.transform(X)
        assert memory.peak < 2 * 2**20
        assert_same_sketches(projection.transform(X), expected)


def test_hashed_text_needs_little_memory_and_a_small_pickle(make, traced):
    texts = [" ".join(f"word{j}" for j in range(i, 5 * i + 3)) for i in range(10)]
    X = HashingVectorizer(n_features=2**24).transform(texts)
    projection = make(256)
    projection.fit_transform(X)  # compiles
    with traced() as memory:
        projection.fit_transform(X)
    assert memory.peak < 20e6
    assert len(pickle.dumps(projection)) < 10_000
    if getattr(projection, "density_", 1) == 1:  # these rows have too few words
        assert projection.score(X) > 0.7
    with pytest.raises(ValueError, match="transform never builds it"):
        _ = projection.components_


@pytest.mark.parametrize(
    ("name", "p", "power"),
    [("cauchy", 1, 1), ("xi", 1, 1), ("jl", 2, 2), ("stable", 1.5, 1)],
)
def test_score_counts_the_pairs_within_eps(name, p, power, rng):
    X = rng.normal(size=(60, 200))
    projection = PROJECTIONS[name](40, random_state=0)
    estimates = projection.pairwise_distances(projection.fit_transform(X))
    ratios = (squareform(estimates) / pdist(X, "minkowski", p=p)) ** power
    expected = np.mean(np.abs(ratios - 1) <= 0.2)
    assert 0.3 < expected < 0.9
    assert projection.score(X) == pytest.approx(expected)


def test_default_settings_on_narrow_data_warn_with_a_remedy(make, rng):
    with pytest.warns(DataDimensionalityWarning, match="smaller n_components"):
        sketches = make().fit_transform(rng.random((100, 20)))
    assert np.isfinite(sketches).all()


def test_the_recorded_seed_gives_the_same_sketches(make, rng):
    X = rng.random((5, 30))
    first = make(8, random_state=rng).fit(X)
    again = make(8, random_state=first.seed_).fit_transform(X)
    np.testing.assert_array_equal(again, first.transform(X))
    assert not np.allclose(make(8, random_state=rng).fit_transform(X), again)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_components", 0),
        ("n_components", 2.5),
        ("n_components", "small"),
        ("eps", 0),
        ("eps", 1),
        ("eps", np.nan),
        ("eta", 1),
        ("delta", 0),
        ("n_jobs", 0),
        ("random_state", -1),
        ("method", "mean"),
        ("distribution", "cauchy"),
        ("scale", 0),
        ("density", 0),
        ("density", 1.5),
        ("density", "low"),
        ("p", 0),
        ("p", 2.1),
    ],
)
def test_a_parameter_out_of_range_is_named(name, value):
    owners = [make() for make in PROJECTIONS.values() if name in make().get_params()]
    assert owners
    for projection in owners:
        with pytest.raises(ValueError, match=f"{name} must be .*got"):
            projection.set_params(**{name: value}).fit(np.eye(4))


def test_set_params_without_a_refit_changes_no_result(make, rng):
    X = rng.random((9, 30))
    projection = make(8).fit(X)
    expected = projection.pairwise_distances(projection.transform(X))
    changes = {"p": 2, "method": "xi", "distribution": "uniform", "scale": 3}
    changes |= {"n_components": "precomputed", "random_state": 5, "density": 0.5}
    projection.set_params(
        **{k: changes[k] for k in projection.get_params() & changes.keys()}
    )
    found = projection.pairwise_distances(projection.transform(X))
    np.testing.assert_array_equal(found, expected)


def test_displaying_a_projection_does_not_build_its_matrix(traced):
    projection = CauchyRandomProjection(256).fit(sp.identity(2**18, format="csr"))
    estimator_html_repr(projection)  # imports
    with traced() as memory:
        estimator_html_repr(projection)
        dir(projection)
    assert memory.peak < 20e6


def test_sketches_of_another_width_are_refused(make):
    with pytest.raises(ValueError, match="Expected sketches of 8 components"):
        make(8).fit(np.eye(20)).pairwise_distances(np.eye(20))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_transform_refuses_values_that_are_not_finite(make, form, value, message):
    X = np.eye(20)
    projection = make(8).fit(X)
    X[3, 5] = value
    with pytest.raises(ValueError, match=message):
        projection.transform(form(X))


@pytest.mark.parametrize("form", [np.uint8, np.float32, np.float64, sp.csr_array])
@pytest.mark.parametrize("dtype", ["float32", np.float64])
def test_dtype_sets_the_type_of_the_same_sketches(make, form, dtype, rng):
    X = rng.integers(0, 256, (20, 90)).astype(float)
    projection = make(8, dtype=dtype)
    sketches = projection.fit_transform(form(X))
    assert sketches.dtype == projection.transform(X).dtype == dtype
    assert_same_sketches(sketches, make(8).fit_transform(X), 1e-4)


@pytest.mark.parametrize("dtype", [np.float16, int, "text", 3])
def test_other_types_are_refused(make, dtype):
    with pytest.raises(ValueError, match="dtype must be float32, float64 or None"):
        make(8, dtype=dtype).fit(np.eye(20))


@pytest.mark.filterwarnings("error::sklearn.exceptions.DataDimensionalityWarning")
def test_the_warning_that_nothing_is_saved_counts_bytes(make, rng):
    X = rng.integers(0, 256, (20, 200), np.uint8)
    with pytest.warns(DataDimensionalityWarning, match='320 bytes.*dtype="float32"'):
        make(40).fit(X)
    make(40, dtype="float32").fit(X)


@pytest.mark.parametrize("kind", [CauchyRandomProjection, SubGaussianBulkJL])
def test_float32_sketches_of_float64_rows_warn_of_what_they_round_away(kind, rng):
    with pytest.warns(PrecisionWarning, match="float64 for X and for the sketches"):
        kind(4, dtype="float32").fit_transform(1e9 + rng.random((50, 20)))
