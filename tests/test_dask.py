import os
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from skl1proj import (
    CauchyRandomProjection,
    L1NeighborsTransformer,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
)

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
]
SEARCHES = [
    {"algorithm": "exact"},
    {"algorithm": "sketch", "n_components": 16},
    {"rerank": False, "n_components": 16},
]
X = 50 + np.random.default_rng(0).normal(size=(330, 40))


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        # Naming the scheduler restores it afterwards, even if a test closes the client.
        dask.config.set({"distributed.comm.timeouts.connect": "8s"}, scheduler=None),
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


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
    return eager, pickle.dumps(spread)


@pytest.mark.parametrize("projection", PROJECTIONS, ids=repr)
@pytest.mark.parametrize("chunks", [(100, 40), ((3, 0, 327), (25, 15))])
def test_projections_equal_those_in_memory(projection, chunks):
    assert_same_projection(projection, da.from_array(X, chunks))


@pytest.mark.parametrize("options", SEARCHES, ids=str)
@pytest.mark.parametrize("chunks", [(30, 40), ((3, 0, 327), (25, 15))])
def test_searches_equal_those_in_memory(options, chunks):
    assert_same_search(options, da.from_array(X, chunks))


def test_sparse_blocks_are_accepted():
    lazy = da.from_array(X, (100, 40)).map_blocks(sp.csr_matrix)
    assert_same_projection(XiMetricTransformer(16), lazy)
    assert_same_search(SEARCHES[1], lazy)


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


def test_a_cluster_gives_the_results_and_a_pickle_outlives_it(client):
    lazy = da.from_array(X, (120, 40))
    assert_same_projection(XiMetricTransformer(16), lazy)
    eager, stored = assert_same_search(SEARCHES[1], lazy)
    cluster = client.cluster
    client.close()
    cluster.close()
    np.testing.assert_allclose(pickle.loads(stored).kneighbors(), eager.kneighbors())


def test_a_job_that_loses_a_worker_ends_with_the_right_result(client, tmp_path):
    armed = tmp_path / "armed"

    def read(block):
        try:
            armed.unlink()
        except FileNotFoundError:
            return block
        os._exit(1)  # this worker process dies, once

    lazy = da.from_array(X, (60, 40)).map_blocks(read, meta=X[:0, :0])
    search = L1NeighborsTransformer(**SEARCHES[1], random_state=0)
    expected = search.fit(X).kneighbors(X[:20])
    search.fit(lazy)  # the workers now hold sketches, and one will lose its share
    armed.touch()
    np.testing.assert_allclose(search.kneighbors(X[:20]), expected)
    assert not armed.exists()
    np.testing.assert_allclose(search.kneighbors(X[:20]), expected)
