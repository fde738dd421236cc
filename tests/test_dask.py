import os
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import config_context, get_config

from skl1proj import (
    CauchyRandomProjection,
    KMedians,
    L1NeighborsTransformer,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
    metrics,
)
from skl1proj._checks.data import check_data
from skl1proj._rows.matrix import RandomMatrix

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("dask.distributed")
pytestmark = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")

PROJECTIONS = [
    CauchyRandomProjection(16),
    XiMetricTransformer(16),
    XiMetricTransformer("precomputed"),
    SubGaussianBulkJL("certified", eps=0.5),
    StableRandomProjection(16, p=1.5),
    SubGaussianBulkJL("certified", eps=0.5, distribution="sparse_sign"),
]
SEARCHES = [{"algorithm": "exact"}, {"rerank": False, "n_components": 16}]
APPROXIMATE = {"algorithm": "sketch", "n_components": 16, "random_state": 0}
X = 50 + np.random.default_rng(0).normal(size=(330, 40))


def assert_same_projection(projection, lazy):
    expected = projection.set_params(random_state=0).fit_transform(X)
    sketches = projection.fit_transform(lazy)
    assert isinstance(sketches, da.Array)
    np.testing.assert_allclose(sketches.compute(), expected, rtol=1e-7)


def assert_same_search(options, lazy):
    eager, spread = (L1NeighborsTransformer(**options, random_state=0) for _ in "ab")
    graphs = eager.fit_transform(X), spread.fit_transform(lazy)
    np.testing.assert_array_equal(graphs[0].indices, graphs[1].indices)
    np.testing.assert_allclose(graphs[0].data, graphs[1].data, rtol=1e-7)
    np.testing.assert_allclose(spread.kneighbors(lazy[:9]), eager.kneighbors(X[:9]))
    graphs = [m.radius_neighbors_graph(X[:9], 36) for m in (eager, spread)]
    assert graphs[0].nnz > 20
    assert (graphs[0] != graphs[1]).nnz == 0


def approximate_search(lazy):
    """Fit and check a search. Each block has its own cells, so memory's differ."""
    search = L1NeighborsTransformer(**APPROXIMATE).fit(lazy)
    exact = cdist(X, X, "cityblock")
    distances, indices = search.kneighbors(lazy)
    np.testing.assert_allclose(distances, np.take_along_axis(exact, indices, 1))
    right = distances <= np.sort(exact)[:, 4:5] * (1 + 1e-9)
    assert right[:, 1:].mean() >= search.target_recall  # the first is the row itself
    within = search.radius_neighbors_graph(X[:9], 36).toarray()
    np.testing.assert_array_equal(within, exact[:9] <= 36)
    return search


@pytest.mark.parametrize("projection", PROJECTIONS, ids=repr)
@pytest.mark.parametrize("chunks", [(100, 40), ((3, 0, 327), (25, 15))])
def test_projections_equal_those_in_memory(projection, chunks):
    assert_same_projection(projection, da.from_array(X, chunks))


@pytest.mark.parametrize("options", SEARCHES, ids=str)
@pytest.mark.parametrize("chunks", [(30, 40), ((3, 0, 327), (25, 15))])
def test_searches_equal_those_in_memory(options, chunks):
    assert_same_search(options, da.from_array(X, chunks))


@pytest.mark.parametrize("chunks", [(30, 40), ((3, 0, 327), (25, 15))])
def test_an_approximate_search_meets_its_target(chunks):
    approximate_search(da.from_array(X, chunks))


def test_the_density_is_chosen_as_in_memory(rng):
    wide = rng.normal(size=(60, 900))
    projection = CauchyRandomProjection(64, density="auto", random_state=0)
    expected, density = projection.fit_transform(wide), projection.density_
    sketches = projection.fit_transform(da.from_array(wide, (25, 500)))
    assert projection.density_ == density < 0.1
    np.testing.assert_array_equal(sketches.compute(), expected)


def test_sparse_blocks_are_accepted():
    lazy = da.from_array(X, (100, 40)).map_blocks(sp.csr_matrix)
    assert_same_projection(XiMetricTransformer(16), lazy)
    approximate_search(lazy)


def test_transform_is_lazy_and_its_tasks_carry_no_matrix():
    def unreadable(block):
        raise AssertionError("The data was read.")

    lazy = da.zeros((10, 2**20), chunks=(5, -1)).map_blocks(unreadable, meta=X[:0, :0])
    sketches = CauchyRandomProjection(256).fit(lazy).transform(lazy)
    assert sketches.shape == (10, 256)
    assert len(distributed.protocol.pickle.dumps(sketches)) < 20_000


def test_bad_blocks_and_shapes_are_refused():
    lazy = da.from_array(X, (100, 40))
    with pytest.raises(ValueError, match="NaN"):
        CauchyRandomProjection(8).fit_transform(lazy * np.nan).compute()
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        CauchyRandomProjection(8).fit(lazy[lazy[:, 0] > 50])


USES = {
    "projection": lambda D: CauchyRandomProjection(8, random_state=0).fit_transform(D),
    "xi": lambda D: XiMetricTransformer(8, random_state=0).fit_transform(D),
    "search": lambda D: (
        L1NeighborsTransformer(algorithm="exact").fit(D).kneighbors(X[:3])
    ),
    "kmedians": lambda D: KMedians(3, random_state=0).fit(D).inertia_,
    "distances": lambda D: metrics.manhattan_distances(D, X[:3]),
    "elementwise": metrics.xi,
}


def use(name, data):
    return np.asarray(USES[name](data))


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("chunks", [(100, 40), (100, 20)])
@pytest.mark.parametrize(
    "change",
    [lambda b: b[:, :10], lambda b: b[1:], lambda b: np.vstack([b, b]), np.ravel],
)
def test_a_block_of_another_shape_than_declared_is_refused(name, chunks, change):
    lazy = da.from_array(X, chunks).map_blocks(change, meta=X[:0, :0])
    with pytest.raises(ValueError, match="Block .* declares .*chunks="):
        use(name, lazy)


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("declared", [np.uint8, np.int64, np.float32, np.float64])
def test_blocks_of_another_type_than_declared_lose_no_value(name, declared):
    mixed = np.vstack([X[:100].round(), X[100:]])
    lazy = da.from_array(mixed, (100, 40)).map_blocks(
        lambda b: b if (b % 1).any() else b.astype(np.uint8),
        meta=np.empty((0, 0), declared),
    )
    expected = use(name, mixed)
    try:
        found = use(name, lazy)
    except ValueError as error:
        assert name == "search"  # the one use that keeps the blocks as they are
        assert "declares" in str(error)  # noqa: PT017
    else:
        np.testing.assert_allclose(found, expected, 0, 1e-4 * np.abs(expected).max())


def test_a_block_gets_the_declared_type_unless_a_value_would_change():
    lazy = da.from_array(X, (100, 40)).map_blocks(np.round, meta=np.empty((0, 0), "f"))
    assert check_data(lazy, lazy=True).blocks[0].compute().dtype == np.float32
    with pytest.raises(ValueError, match="holds float64 .* declares float32"):
        check_data(lazy.map_blocks(np.sqrt, meta=lazy._meta), lazy=True).compute()


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("chunks", [(100, 40), (100, 25)])
@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_array, sp.coo_array])
def test_sparse_blocks_give_the_dense_result(name, chunks, form):
    dense = X * (X > 50.5)
    lazy = da.from_array(dense, chunks).map_blocks(form, meta=form((0, 0)))
    np.testing.assert_allclose(use(name, lazy), use(name, dense), 1e-7)


def test_nan_is_placed_in_the_whole_array():
    spoiled = X.copy()
    spoiled[205, 31] = np.nan
    for name in ["projection", "search", "kmedians"]:
        with pytest.raises(ValueError, match="row 205, column 31"):
            use(name, da.from_array(spoiled, (100, 25)))


def test_what_is_needed_in_memory_may_have_unknown_chunks_but_not_any_size():
    lazy = da.from_array(X, (100, 40))
    kept = lazy[lazy[:, 0] > 50]
    np.testing.assert_allclose(use("distances", kept), use("distances", kept.compute()))
    with pytest.raises(ValueError, match="over the limit"):
        use("distances", da.zeros((10**9, 40), chunks=(10**8, 40)))


def assert_tasks_keep_the_settings():
    def record(rows, sketches):
        sketches[:] = get_config()["working_memory"]

    with config_context(working_memory=7):
        lazy = RandomMatrix(0, 2).project(da.from_array(X, (100, 40)), watch=record)
    np.testing.assert_array_equal(lazy.compute(), 7)


def test_tasks_on_threads_keep_the_settings():
    assert_tasks_keep_the_settings()


def test_workers_keep_the_settings_check_blocks_and_use_fitted_estimators(client):
    assert_tasks_keep_the_settings()
    lazy = da.from_array(X, (100, 40))
    with pytest.raises(ValueError, match="declares"):
        use("projection", lazy.map_blocks(lambda b: b[:, :10]))
    for model in (XiMetricTransformer(8).fit(lazy), KMedians(8).fit(lazy)):
        expected = model.transform(X)
        sent = client.submit(model.transform, X).result(timeout=60)
        mapped = lazy.map_blocks(
            model.transform, chunks=(lazy.chunks[0], 8), dtype=float
        )
        np.testing.assert_allclose([sent, mapped.compute()], [expected] * 2, 1e-7)
        copy = client.submit(lambda m: pickle.loads(pickle.dumps(m)), model)
        assert client.submit(dask.base.tokenize, copy).result(timeout=60)


def test_a_cluster_gives_the_results_and_a_pickle_outlives_it(client):
    lazy = da.from_array(X, (120, 40))
    assert_same_projection(XiMetricTransformer(16), lazy)
    search = approximate_search(lazy)
    expected, stored = search.kneighbors(X), pickle.dumps(search)
    cluster = client.cluster
    client.close()
    cluster.close()
    np.testing.assert_array_equal(pickle.loads(stored).kneighbors(X), expected)


def test_a_job_that_loses_a_worker_ends_with_the_right_result(client, tmp_path):
    armed = tmp_path / "armed"

    def read(block):
        try:
            armed.unlink()
        except FileNotFoundError:
            return block
        os._exit(1)  # this worker process dies, once

    lazy = da.from_array(X, (60, 40)).map_blocks(read, meta=X[:0, :0])
    search = approximate_search(lazy)
    expected = search.kneighbors(X[:20])
    armed.touch()  # the workers hold the indexes, and one will lose its share
    np.testing.assert_allclose(search.kneighbors(X[:20]), expected)
    assert not armed.exists()
    np.testing.assert_allclose(search.kneighbors(X[:20]), expected)
