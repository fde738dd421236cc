"""Searches fitted on Dask arrays, on threads and on worker processes."""

import pickle
import traceback

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import config_context, get_config

from skl1proj import L1NeighborsTransformer
from skl1proj._checks import params
from skl1proj.neighbors._indexes.scan import PlainScan

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("dask.distributed")
pytestmark = pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")

X = np.random.default_rng(0).integers(0, 9, (900, 20)).astype(float)
SKETCHES = {"n_components": 16, "rerank": False, "random_state": 0}
ALL_REFINED = {"algorithm": "sketch", "n_components": 16, "n_candidates": 900}


def assert_exact(search, rows=X, metric="cityblock"):
    exact = cdist(rows[:30], rows, metric)
    distances, indices = search.kneighbors(rows[:30])
    np.testing.assert_array_equal(indices, np.argsort(exact, kind="stable")[:, :5])
    graph = search.radius_neighbors_graph(rows[:30], distances[:, -1])
    np.testing.assert_array_equal(graph.toarray(), exact <= distances[:, -1:] + 1e-12)


@pytest.mark.parametrize(
    ("width", "form", "options"),
    [
        (2, np.asarray, {}),
        (20, np.asarray, {}),
        (20, sp.csr_array, {}),
        (20, np.asarray, {"metric": "braycurtis"}),
        (20, np.asarray, ALL_REFINED),
    ],
)
def test_every_exact_kind_serves_partitions_and_their_pickle(width, form, options):
    lazy = da.from_array(X[:, :width], ((400, 0, 3, 497), -1))
    lazy = lazy.map_blocks(form, meta=X[:0, :0])
    search = L1NeighborsTransformer(**options).fit(lazy)
    assert search.index_ == "partitioned"
    for model in (search, pickle.loads(pickle.dumps(search))):
        assert_exact(model, X[:, :width], options.get("metric", "cityblock"))


def test_partitions_get_cells_of_their_own(cut, true_recall):
    Q, rows = np.split(cut(6_100, 8), [100])
    search = L1NeighborsTransformer(algorithm="sketch", random_state=0)
    found = search.fit(da.from_array(rows, (2_000, -1))).kneighbors(Q)[1]
    assert (search.algorithm_, search.codes_) == ("sketch", "bytes")
    assert true_recall(Q, rows, found) >= 0.95
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(search)).kneighbors(Q)[1], found
    )


@pytest.mark.parametrize("options", [{}, SKETCHES])
def test_wide_sparse_blocks_are_stored_at_their_own_size(options):
    def block(rows):
        narrow = sp.csr_array(rows)
        parts = narrow.data, narrow.indices.astype(np.int64) * 2**25, narrow.indptr
        return sp.csr_array(parts, shape=(len(rows), 2**30))

    lazy = da.from_array(X[:90], (30, -1))
    lazy = lazy.map_blocks(block, chunks=(30, 2**30), meta=X[:0, :0])
    search = L1NeighborsTransformer(**options).fit(lazy)
    stored = pickle.loads(pickle.dumps(search))
    np.testing.assert_array_equal(stored.kneighbors(), search.kneighbors())


@pytest.mark.parametrize("options", [{}, ALL_REFINED, SKETCHES])
def test_the_limit_on_a_radius_result_counts_all_partitions(options, monkeypatch):
    search = L1NeighborsTransformer(**options).fit(da.from_array(X, (100, -1)))
    monkeypatch.setattr(params, "MAX_OUTPUT_BYTES", 24 * 10 * 500)
    with pytest.raises(ValueError, match="smaller radius"):
        search.radius_neighbors(X[:10], np.inf)


def test_working_memory_reaches_the_partitions(monkeypatch):

    seen, nearest = set(), PlainScan.nearest
    monkeypatch.setattr(
        PlainScan,
        "nearest",
        lambda *a: (seen.add(get_config()["working_memory"]), nearest(*a))[1],
    )
    search = L1NeighborsTransformer().fit(da.from_array(X, (100, -1)))
    with config_context(working_memory=3):
        search.kneighbors(X[:2])
    assert seen == {3}


@pytest.mark.parametrize("options", [{}, ALL_REFINED, SKETCHES])
def test_a_token_computes_nothing_and_a_task_on_threads_can_search(options):
    search = L1NeighborsTransformer(**options).fit(da.from_array(X, (300, -1)))
    with dask.config.set(scheduler=lambda *a, **k: pytest.fail("It computed.")):
        assert dask.base.tokenize(search) == dask.base.tokenize(search)
    found = da.from_array(X[:20], (10, -1)).map_blocks(
        lambda Q: search.kneighbors(Q)[1], chunks=(10, 5), meta=np.empty((0, 0), int)
    )
    np.testing.assert_array_equal(found.compute(), search.kneighbors(X[:20])[1])


def test_a_cluster_searches_partitions_and_refuses_to_carry_the_search(client):
    search = L1NeighborsTransformer().fit(da.from_array(X, (300, -1)).persist())
    assert_exact(search)
    with pytest.raises((TypeError, ValueError, pickle.PicklingError)) as refusal:
        client.submit(search.kneighbors, X[:3]).result(60)
    assert "Pass it the queries" in "".join(traceback.format_exception(refusal.value))
    gathered = pickle.loads(pickle.dumps(search))
    found = client.submit(gathered.kneighbors, X[:3]).result(60)
    np.testing.assert_array_equal(found, search.kneighbors(X[:3]))
