"""Searches fitted on Dask arrays, on threads and on worker processes."""

import pickle
import traceback
from functools import partial

import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn import config_context, get_config
from sklearn.pipeline import make_pipeline

from skl1proj import L1NeighborsTransformer
from skl1proj._checks import params
from skl1proj._parallel import n_threads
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
        dask.base.tokenize(make_pipeline(search))  # which Dask names by its pickle
    found = da.from_array(X[:20], (10, -1)).map_blocks(
        lambda Q: search.kneighbors(Q)[1], chunks=(10, 5), meta=np.empty((0, 0), int)
    )
    np.testing.assert_array_equal(found.compute(), search.kneighbors(X[:20])[1])


def test_a_task_on_threads_may_fit_a_search_and_pickle_it():
    def task():
        return pickle.dumps(L1NeighborsTransformer().fit(da.from_array(X, (300, -1))))

    assert_exact(pickle.loads(dask.delayed(task)().compute()))


def test_a_task_may_pickle_a_search_but_the_cluster_cannot_send_it(client):
    def fit(rows):
        return L1NeighborsTransformer().fit(da.from_array(rows, (300, -1)).persist())

    def gathered(search):
        return pickle.loads(pickle.dumps(search))

    def in_a_task(finish, rows=X):
        def task():
            with distributed.worker_client():
                return finish(fit(rows))

        return client.submit(task, pure=False).result(60)

    def assert_refused(send):
        with pytest.raises((TypeError, ValueError, pickle.PicklingError)) as refusal:
            send()
        message = "".join(traceback.format_exception(refusal.value))
        assert "pickle.loads(pickle.dumps(search))" in message

    search = fit(X)
    assert_exact(search)
    assert_refused(lambda: client.submit(search.kneighbors, X[:3]).result(60))
    found = client.submit(gathered(search).kneighbors, X[:3]).result(60)
    np.testing.assert_array_equal(found, search.kneighbors(X[:3]))

    assert_refused(lambda: client.scatter(search))
    assert_exact(client.scatter(gathered(search)).result(60))

    with (
        distributed.Client(client.cluster, set_as_default=False) as other,
        other.as_current(),
    ):
        assert_refused(lambda: other.submit(search.kneighbors, X[:3]).result(60))
        assert_refused(lambda: other.scatter(search))

    assert_refused(lambda: in_a_task(lambda search: search))
    # Dask packs a message of over 10 MiB on another thread.
    assert_refused(lambda: in_a_task(lambda search: (search, np.arange(2**21))))
    assert_exact(in_a_task(gathered))

    with joblib.parallel_config(backend="dask"):
        counts = joblib.Parallel(2)(map(joblib.delayed(n_threads), [None, 1, 3]))
    assert counts == [1, 1, 3]


def test_a_search_outlives_its_cluster_if_its_rows_can_be_computed(client):
    lazy = da.from_array(X, (300, -1))
    searches = [L1NeighborsTransformer(**o).fit(lazy) for o in ({}, SKETCHES)]
    lost = [L1NeighborsTransformer(**o).fit(lazy.persist()) for o in ({}, SKETCHES)]
    expected = [search.kneighbors(X[:9]) for search in searches]
    client.close()
    with dask.config.set(scheduler="threads"):
        for search, before in zip(searches, expected, strict=True):
            for model in pickle.loads(pickle.dumps(search)), search:
                np.testing.assert_allclose(model.kneighbors(X[:9]), before)
        for search in lost:
            for use in search.kneighbors, partial(pickle.dumps, search):
                with pytest.raises(ValueError, match="client has closed"):
                    use()
