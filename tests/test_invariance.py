"""Results survive a change in how the data is written down, or the call says why not.

The rows are bytes, and shifts and units are powers of 2, so every change is exact.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import skl1proj
from skl1proj import densities, metrics

da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")

GROUPS = 3
DIGITS = {"uint8": 8, "int64": 62, "float32": 24, "float64": 53}
STORAGES = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "sparse": sp.csr_array,
    "dask": lambda X: da.from_array(X, (len(X) // 2, -1)),
    "sparse dask": lambda X: STORAGES["dask"](X).map_blocks(
        sp.csr_array, dtype=X.dtype
    ),
}


@pytest.fixture(autouse=True, scope="module")
def one_task_at_a_time():
    """Leave no task running after another has raised."""
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        yield


@dataclass(frozen=True)
class Change:
    dtype: str = "float64"
    storage: str = "dense"
    shift: int = 0
    column: int | None = None  # the value of a constant column
    unit: float = 1.0
    reorder: bool = False

    def order(self, n):
        return np.random.default_rng(0).permutation(n) if self.reorder else np.arange(n)

    def __call__(self, X):
        X = X[self.order(len(X))] + self.shift
        if self.column is not None:
            X = np.column_stack([X, np.full(len(X), self.column)])
        X = X if self.unit == 1 else X * self.unit
        return STORAGES[self.storage](X.astype(self.dtype))

    @property
    def offset(self):
        return max(abs(self.shift), abs(self.column or 0))


@st.composite
def changes(draw, *, shifts=True):
    dtype = draw(st.sampled_from(list(DIGITS)))
    options = {"storage": draw(st.sampled_from(list(STORAGES)))}
    if dtype == "uint8":
        options["column"] = draw(st.sampled_from([None, 0, 255 * shifts]))
    elif shifts:
        powers = st.integers(0, DIGITS[dtype] - 1).map(lambda e: 2**e)
        offsets = powers | powers.map(lambda x: -x)
        options["shift"] = draw(st.just(0) | offsets)
        options["column"] = draw(st.none() | offsets)
    if dtype.startswith("float"):
        options["unit"] = 2.0 ** draw(st.just(0) | st.integers(-40, 40))
    return Change(dtype, reorder=draw(st.booleans()), **options)


@st.composite
def tables(draw):
    """Draw rows in groups that lie far apart, with some zeros in each."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    n, width = draw(st.integers(24, 150)), draw(st.sampled_from([1, 3, 17, 70]))
    noise = rng.integers(0, 20, (n, width)) * (rng.random((n, width)) < 0.8)
    return 110 * (np.arange(n) % GROUPS)[:, None] + noise


# Each use takes the changed data and its row order, and gives one row of figures for
# each row of the data, in the changed order.


def by_column(square, order):
    return square[:, np.argsort(order)]


def sketch_distances(make, X, order):
    projection = make(32, random_state=0)
    sketches = np.asarray(projection.fit(X).transform(X))
    return by_column(projection.pairwise_distances(sketches), order)


def neighbor_distances(X, _, **options):
    search = skl1proj.L1NeighborsTransformer(4, random_state=0, **options).fit(X)
    return np.hstack([search.kneighbors()[0], search.kneighbors(X)[0]])


def clusters(X, order, **options):
    """Check that the groups are found, and give their cost."""
    model = skl1proj.KMedians(GROUPS, n_init=4, tol=0, random_state=0, **options).fit(X)
    assert len(set(zip(order % GROUPS, model.labels_, strict=True))) == GROUPS
    assert (model.predict(X) == model.labels_).all()
    return np.full((len(order), 1), model.inertia_)


def predictions(X, order):
    """Predict the groups, so that it does not matter how ties are broken."""
    regressor = skl1proj.L1NeighborsRegressor(weights="distance").fit(X, order % GROUPS)
    classifier = skl1proj.L1NeighborsClassifier().fit(X, order % GROUPS)
    return np.column_stack([regressor.predict(X), classifier.predict_proba(X)])


def within_radius(X, order):
    search = skl1proj.L1NeighborsTransformer(1).fit(X)
    # Whole distances meet this radius exactly, whatever the unit.
    radius = np.sort(search.kneighbors(n_neighbors=2)[0], axis=None)[len(order)]
    return by_column(search.radius_neighbors_graph(X, radius).toarray(), order)


def silhouettes(X, order, **options):
    return metrics.silhouette_samples(X, order % GROUPS, **options)[:, None]


PROJECTIONS = {
    "cauchy": skl1proj.CauchyRandomProjection,
    "cauchy by xi": partial(skl1proj.CauchyRandomProjection, method="xi"),
    "xi": skl1proj.XiMetricTransformer,
    "jl": skl1proj.SubGaussianBulkJL,
    "sparse signs": partial(skl1proj.SubGaussianBulkJL, distribution="sparse_sign"),
    "stable": partial(skl1proj.StableRandomProjection, p=1.5),
}
# A use, and the power of the unit in its result.
EXACT = {
    "manhattan": (lambda X, order: by_column(metrics.manhattan_distances(X), order), 1),
    "neighbors": (neighbor_distances, 1),
    "radius": (within_radius, 0),
    "predictions": (predictions, 0),
    "kmedians": (clusters, 1),
    "kmedoids": (partial(clusters, centers="medoid"), 1),
    "silhouette": (silhouettes, 0),
}
FROM_THE_ORIGIN = {
    "braycurtis": (lambda X, o: by_column(metrics.braycurtis_distances(X), o), 0),
    "braycurtis neighbors": (partial(neighbor_distances, metric="braycurtis"), 0),
    "braycurtis silhouette": (partial(silhouettes, metric="braycurtis"), 0),
}


def run(use, power, X, change):
    """Give a result in the first order and units, or None after a PrecisionWarning."""
    order = change.order(len(X))
    with warnings.catch_warnings(action="error", category=skl1proj.PrecisionWarning):
        try:
            result = use(change(X), order)
        except skl1proj.PrecisionWarning:
            return None
    return result[np.argsort(order)] / np.float64(change.unit) ** power


def assert_exact(use, power, X, change):
    found = run(use, power, X, change)
    if found is None:
        assert change.offset >= 2**53
    else:
        assert_allclose(found, run(use, power, X, Change()), 1e-5, 1e-6)


@pytest.mark.parametrize("name", EXACT)
@settings(max_examples=25)
@given(X=tables(), change=changes())
def test_exact_results_do_not_change(name, X, change):
    assert_exact(*EXACT[name], X, change)


@pytest.mark.parametrize("name", FROM_THE_ORIGIN)
@settings(max_examples=15)
@given(X=tables(), change=changes(shifts=False))
def test_bray_curtis_depends_on_the_origin_alone(name, X, change):
    assert_exact(*FROM_THE_ORIGIN[name], X, change)


@pytest.mark.parametrize("name", PROJECTIONS)
@settings(max_examples=25)
@given(X=tables(), change=changes())
def test_estimates_change_by_rounding_at_most(name, X, change):
    use = partial(sketch_distances, PROJECTIONS[name])
    found, expected = run(use, 1, X, change), run(use, 1, X, Change())
    eps = np.finfo("f" if change.dtype == "float32" else "d").eps
    blur = eps * (change.offset + 255)  # against differences of about 5
    if found is None:
        assert blur > 1e-4
    else:
        apart = cdist(X, X) > 0
        errors = np.abs(found[apart] / expected[apart] - 1)
        assert np.quantile(errors, 0.9) < min(0.1, 1e-6 + 10 * blur)


APPROXIMATE = {
    "bytes": {"algorithm": "sketch", "codes": "bytes"},
    "cauchy": {"algorithm": "sketch", "codes": "cauchy"},
    "fixed effort": {"n_components": 64, "n_candidates": 30},
    "sketches alone": {"n_components": 512, "rerank": False},
}


@pytest.mark.parametrize("name", APPROXIMATE)
@settings(max_examples=15)
@given(X=tables(), change=changes(), wild=st.booleans())
def test_approximate_neighbours_stay_near(name, X, change, wild):
    if wild and change.dtype != "uint8":
        X = np.vstack([X, np.full(X.shape[1], -(2**23))])

    def use(data, order):
        search = skl1proj.L1NeighborsTransformer(4, random_state=0, **APPROXIMATE[name])
        return order[search.fit(data).kneighbors(data, return_distance=False)]

    found = run(use, 0, X, change)
    if found is None:
        assert change.offset >= 2**44
        return
    exact = cdist(X, X, "cityblock")
    reach = np.sort(exact)[:, [3]] * (1.2 if name == "sketches alone" else 1)
    assert np.mean(np.take_along_axis(exact, found.astype(int), 1) <= reach) > 0.85


@pytest.mark.parametrize("name", [*PROJECTIONS, "neighbors", "kmedians", "kmedoids"])
@pytest.mark.parametrize("value", [-9999, 1e7, 1e25])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_one_wild_row_leaves_the_others_alone(name, value, dtype, rng):
    X = (rng.random((90, 20)) + 5 * (np.arange(90) % GROUPS)[:, None]).astype(dtype)
    wild = np.vstack([X, np.full((1, 20), value, dtype)])
    if name.startswith("kmed"):
        centers = "median" if name == "kmedians" else "medoid"
        found, expected = (
            skl1proj.KMedians(k, centers=centers, n_init=4, random_state=0).fit(rows)
            for k, rows in [(GROUPS + 1, wild), (GROUPS, X)]
        )
        assert found.inertia_ == pytest.approx(expected.inertia_, rel=1e-3)
        return
    use = (
        partial(sketch_distances, PROJECTIONS[name])
        if name in PROJECTIONS
        else neighbor_distances
    )
    found, expected = (run(use, 1, rows, Change(dtype)) for rows in (wild, X))
    assert_allclose(found[:90, : expected.shape[1]], expected, 0.02, 1e-3)


@settings(max_examples=20)
@given(
    X=tables(), change=changes(shifts=False), function=st.sampled_from([None, "sqrt"])
)
def test_a_trace_follows_the_units_alone(X, change, function):
    A = X[:24] @ X[:24].T % 2 + 40 * np.eye(24, dtype=int)
    change = Change(change.dtype, change.storage, unit=change.unit)
    model = skl1proj.HutchinsonTrace(60, function=function, random_state=0)
    unit = change.unit if function is None else np.sqrt(change.unit)
    assert model.fit(change(A)).trace_ / unit == pytest.approx(
        model.fit(A).trace_, 1e-4
    )


@settings(max_examples=20)
@given(
    X=tables(),
    shift=st.integers(0, 40).map(lambda e: 2.0**e),
    unit=st.integers(-40, 40).map(lambda e: 2.0**e),
    kernel=st.sampled_from(["tophat", "linear"]),
)
def test_density_distances_depend_on_neither_origin_nor_unit(X, shift, unit, kernel):
    samples = X[:24, 0].reshape(4, 6)

    def read(rows, unit):
        return [
            densities.from_samples(x, kernel=kernel, bandwidth=8 * unit) for x in rows
        ]

    expected = densities.pairwise_density_distances(read(samples, 1))
    moved = read((samples[:, ::-1] + shift) * unit, unit)
    assert_allclose(densities.pairwise_density_distances(moved), expected, 0, 1e-9)
    projection = skl1proj.DensityProjection(256, random_state=0)
    found = projection.pairwise_distances(projection.fit_transform(moved))
    assert_allclose(found, expected, 0.5)  # 5 standard errors, each pi / 2 / sqrt(256)
