"""The approximate index: its recall on queries that it never saw, and its choices."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from skl1proj import L1NeighborsTransformer
from skl1proj._codes.base import bare
from skl1proj._codes.table import key_matrix, tiled
from skl1proj.metrics import manhattan_distances
from skl1proj.neighbors import _planning
from skl1proj.neighbors._indexes import pooled
from skl1proj.neighbors._indexes.base import ALONE, Work
from skl1proj.neighbors._indexes.cells import Cells
from skl1proj.neighbors._kernels.order import order_cells


def cells(X, count=10, **options):
    options = {"algorithm": "sketch", "random_state": 0} | options
    search = L1NeighborsTransformer(count, **options).fit(X)
    assert search.index_ == "cells"
    return search


def copied(points, copies, jitter, rng):
    X = np.repeat(points, copies, axis=0)
    return np.float32(X + jitter * rng.standard_normal(X.shape, np.float32))


def windows(cut, rng):
    signal = lfilter([1], [1, -0.998], rng.normal(size=200_000)).astype(np.float32)
    W = np.lib.stride_tricks.sliding_window_view(signal, 2_048)
    return W[:6_000], W[20_000::900]


def groups(cut, rng):
    P = cut(230, 20)
    return copied(P[:30], 200, 1, rng), P[30:]


def flat_groups(jitter):
    def make(cut, rng):
        P = rng.normal(size=(800, 4)) @ rng.normal(size=(4, 100))
        return copied(P[:500], 30, jitter, rng), np.float32(P[500:])

    return make


def changed(change):
    def make(cut, rng):
        Q, X = np.split(cut(6_200, 20), [200])
        return X, np.float32(change(Q, rng))

    return make


def few_differences(cut, rng):
    """Rows that differ in a handful of columns, most of which no sample holds."""
    X = np.tile(rng.random((3, 3_000), np.float32), (1_100, 1))
    for row in X:
        row[rng.integers(0, 3_000, 8)] += rng.random(8)
    return X[100:], X[:100]


def fine_cluster(cut, rng):
    """A tenth of the rows lie closer together than one step of the bytes."""
    X = rng.normal(size=(20_000, 3)) @ rng.normal(size=(3, 64))
    fine = 1e-3 * rng.normal(size=(2_200, 10)) @ rng.normal(size=(10, 64))
    X[:2_000] = fine[:2_000]
    return np.float32(X), np.float32(fine[2_000:])


def partly_hidden(cut, rng):
    Q, X = np.split(cut(30_200, 16), [200])
    Q[:, :230] = 0
    return X, Q


def spectra(cut, rng):
    power = np.abs(np.fft.rfft(cut(5_200, 28))) ** 2
    return np.float32(power[200:]), np.float32(power[:200])


CASES = {
    "held out": changed(lambda Q, rng: Q),
    "shifted": changed(lambda Q, rng: Q + 64),
    "out of range": changed(lambda Q, rng: 3 * Q - 200),
    "noisy": changed(lambda Q, rng: Q + rng.normal(0, 40, Q.shape)),
    "spiked": changed(lambda Q, rng: Q + 1e4 * (rng.random(Q.shape) < 0.003)),
    "negatives": changed(lambda Q, rng: 255 - Q),
    "windows": windows,
    "groups": groups,
    "tight groups": flat_groups(0.01),
    "loose groups": flat_groups(0.25),
    "few differences": few_differences,
    "fine cluster": fine_cluster,
    "partly hidden": partly_hidden,
    "spectra": spectra,
}


@pytest.mark.parametrize("codes", ["bytes", "cauchy"])
@pytest.mark.parametrize("case", CASES)
def test_the_recall_holds_for_unlike_queries(case, codes, cut, true_recall, rng):
    X, Q = CASES[case](cut, rng)
    search = cells(X, codes=codes)
    # Whole queries hit or miss among copies: allow two binomial standard errors.
    least = 0.95 - 2 * np.sqrt(0.95 * 0.05 / len(Q))
    assert search.codes_ == codes
    assert true_recall(Q, X, search.kneighbors(Q)[1]) >= least


@pytest.fixture(scope="module")
def patches(cut):
    Q, X = np.split(cut(12_400, 20), [400])
    return X, Q, cells(X)


@pytest.mark.parametrize("target", [0.8, 0.95, 0.99])
def test_the_reported_recall_is_that_of_held_out_queries(target, patches, true_recall):
    X, Q, _ = patches
    search = cells(X, target_recall=target)
    recall = true_recall(Q, X, search.kneighbors(Q)[1])
    assert recall >= target
    assert search.recall_ == pytest.approx(recall, abs=(1 - target) / 2)
    assert search.n_candidates_ < len(X) / 50


@pytest.mark.parametrize("target", [0.5, 0.8])
def test_a_low_target_holds_for_hard_queries_among_easy_rows(target, true_recall, rng):
    # Most rows lie in a plane, so `fit` sees a high recall. The queries lie in a cloud
    # of many dimensions, whose cells tell little of where the neighbours are.
    plane = rng.normal(size=(24_000, 2)) @ rng.normal(size=(2, 64))
    Q, cloud = np.split(9 + rng.normal(size=(6_300, 64)), [300])
    X, Q = np.float32(np.vstack([plane, cloud])), np.float32(Q)
    found = cells(X, target_recall=target, codes="bytes").kneighbors(Q)[1]
    assert true_recall(Q, X, found) >= target


@pytest.mark.parametrize(
    ("target", "reach"), [(0.5, 0), (0.5, 1), (0.95, 1), (0.99, 0)]
)
def test_a_query_stops_where_the_rule_says(target, reach, rng):
    Q, X = np.split(rng.integers(0, 256, (20_040, 24), np.uint8), [40])
    index = cells(X, codes="bytes")._index  # whole bytes, so a key is the distance
    effort = index.effort._replace(reach=reach).for_target(target)[0]
    index = replace(index, effort=effort)
    queries, table = index.codes.encode(Q), index.cells
    orders = np.empty((len(Q), table.n_cells), np.uint16)
    order_cells(table.centers, queries, orders)
    members, first = (
        np.split(table.ids, table.layout.edges[1:-1]),
        4 * len(X) // table.n_cells,
    )

    centers = key_matrix(table.centers, queries, np.arange(len(Q)))

    def scanned(query, order, to_centers):
        rows = np.concatenate([members[cell] for cell in order])
        distances = cdist([query], X[rows], "cityblock")[0]
        ends, before = table.layout.sizes[order].cumsum(), 0
        while True:
            now = ends[min(ends.searchsorted(max(first, 2 * before)), len(ends) - 1)]
            late = np.mean(np.argsort(distances[:now], kind="stable")[:64] >= before)
            earned = (1 - target) * (4 * now / first) * 0.45**2 / 6.4
            if now == len(X):
                return now
            following = to_centers[order[ends.searchsorted(now) + 1]]
            far = following > reach * np.sort(distances[:now])[63]
            if far and late <= min(earned, 0.45 * np.sqrt(1 - target)):
                return now
            before = now

    expected = list(map(scanned, Q, orders, centers))
    np.testing.assert_array_equal(index.fill(queries, 64, None)[1], expected)
    assert len(set(np.log2(expected).round())) > 1  # not all in one round


def test_a_target_of_one_is_exact(patches, true_recall):
    X, Q, _ = patches
    assert true_recall(Q, X, cells(X, target_recall=1).kneighbors(Q)[1]) == 1


@pytest.mark.parametrize("count", [1, 3, 60, 200, 700])
def test_any_count_keeps_the_recall_with_no_new_plan(
    count, patches, true_recall, monkeypatch
):
    X, Q, search = patches
    monkeypatch.delattr(_planning, "divide")
    monkeypatch.delattr(Cells, "recall_sample")
    distances, indices = search.kneighbors(Q[:200], count)
    assert true_recall(Q[:200], X, indices) >= 0.95
    exact = cdist(Q[:5], X, "cityblock")
    np.testing.assert_array_equal(
        distances[:5], np.take_along_axis(exact, indices[:5], 1)
    )


@pytest.mark.parametrize("codes", ["bytes", "cauchy"])
def test_results_depend_on_neither_batch_nor_threads(codes, patches, rng):
    X, Q, _ = patches
    expected = cells(X, codes=codes).kneighbors(Q)
    search = cells(X, codes=codes, n_jobs=3)
    mixed = np.vstack([Q[::-1], 1e3 * rng.random((70, Q.shape[1]), np.float32)])
    np.testing.assert_array_equal(
        np.array(search.kneighbors(mixed))[:, 399::-1], expected
    )
    singles = np.hstack([search.kneighbors(q[None]) for q in Q[:40]])
    np.testing.assert_array_equal(singles, np.array(expected)[:, :40])


@pytest.mark.parametrize(("side", "dtype"), [(8, np.uint8), (8, float), (48, "f4")])
def test_a_lone_query_is_rounded_and_answered_as_in_a_batch(side, dtype, cut):
    Q, X = np.split(cut(3_009, side).astype(dtype), [9])
    search = cells(X, codes="bytes", target_recall=0.5)
    assert (search.n_components_ < X.shape[1]) == (side == 48)  # sampled columns
    for count in 3, 50, 3:  # each count has a pool of its own
        expected = np.array(search.kneighbors(Q, count))
        singles = np.hstack([search.kneighbors(q[None], count) for q in Q])
        np.testing.assert_array_equal(singles, expected)


@pytest.mark.parametrize(("n_cells", "step"), [(1, 1), (37, 1 / 4), (1_000, 1 / 32)])
def test_cells_are_listed_by_distance_to_within_a_bucket(n_cells, step, rng):
    Q, centers = np.split(rng.integers(0, 256, (21 + n_cells, 16), np.uint8), [21])
    orders = np.empty((len(Q), n_cells), np.uint16)
    order_cells(tiled(bare(centers.view(np.int64))), bare(Q.view(np.int64)), orders)
    assert (np.sort(orders) == np.arange(n_cells)).all()
    distances = np.take_along_axis(cdist(Q, centers, "cityblock"), orders, 1)
    above = distances - distances.min(axis=1, keepdims=True) + 1
    assert (np.maximum.accumulate(above, axis=1) <= (1 + step) * above).all()


@pytest.mark.parametrize("n_jobs", [2, 3, 8])
@pytest.mark.parametrize("n_queries", [16, 2_000, 100_001])
def test_tasks_hold_each_query_once_and_share_out_the_costly_end(
    n_queries, n_jobs, rng
):
    index = cells(rng.random((500, 8)))._index
    tasks = pooled.tasks_for(index, np.arange(n_queries), 64, Work(n_jobs))
    np.testing.assert_array_equal(np.sort(np.concatenate(tasks)), np.arange(n_queries))
    assert min(map(len, tasks)) > 0
    assert max(map(len, tasks)) <= index.task_size
    assert sum(task.max() >= n_queries // 2 for task in tasks) >= n_jobs


def test_a_query_that_the_codes_cannot_serve_finishes_exactly(rng):
    Q, X = np.split(rng.random((4_030, 1_100), np.float32), [30])
    index = cells(X, codes="cauchy")._index

    trace = index.search(Q, 10, ALONE)
    assert not trace.settled.any()
    np.testing.assert_array_equal(
        trace.indices, np.argsort(cdist(Q, X, "cityblock"))[:, :10]
    )


def test_a_radius_search_stays_exact(patches):
    X, Q, search = patches
    for queries in (Q[:3], Q[:100]):
        exact = manhattan_distances(queries, X)
        radius = np.quantile(exact, 0.01)
        graph = search.radius_neighbors_graph(queries, radius)
        np.testing.assert_array_equal(graph.toarray(), exact <= radius)


def test_the_share_of_the_rows_scanned_falls_as_they_grow(cut):
    shares = []
    for n in (4_000, 40_000):
        Q, X = np.split(cut(n + 300, 6), [300])
        shares.append(cells(X)._index.search(Q, 10, ALONE).scanned.mean() / n)
    assert shares[1] < shares[0] / 2


def test_a_query_unlike_the_rows_scans_more_of_them(patches, rng):
    _, Q, search = patches
    noise = 255 * rng.random(Q.shape, np.float32)
    usual, odd = (search._index.search(Z, 10, ALONE).scanned.mean() for Z in (Q, noise))
    assert odd > 1.5 * usual


def test_cells_are_even_where_plain_k_medians_would_grow_huge_ones(rng):
    # In many dimensions, a centre near the origin is near to every row.
    X = rng.normal(size=(20_000, 96)) * rng.lognormal(0, 0.5, (20_000, 1))
    sizes = cells(np.float32(X), codes="bytes")._index.cells.layout.sizes
    size_of_own_cell = (sizes**2).sum() / sizes.sum()
    assert size_of_own_cell < 3 * sizes.mean()


def test_copies_tie_to_the_lowest_index(rng):
    X = rng.random((40, 30))[rng.integers(0, 40, 4_000)]
    expected = np.argsort(cdist(X[:50], X, "cityblock"), kind="stable")[:, :10]
    np.testing.assert_array_equal(cells(X).kneighbors(X[:50])[1], expected)


@pytest.mark.parametrize(("offset", "codes"), [(0, "bytes"), (1e6, "cauchy")])
def test_rows_of_all_magnitudes_get_codes_that_tell_them_apart(
    offset, codes, true_recall, rng
):
    # No one step resolves more than a few of them. Profiles do, around the origin.
    shapes = rng.normal(size=(9_100, 3)) @ rng.normal(size=(3, 600))
    Q, X = np.split(offset + shapes * 10 ** rng.uniform(-4, 4, (9_100, 1)), [100])
    search = cells(X)
    assert search.codes_ == codes
    assert search.n_candidates_ < len(X) / 20
    assert true_recall(Q, X, search.kneighbors(Q)[1]) >= 0.95


def test_wide_pixels_get_a_sample_of_bytes_unasked(cut):
    search = L1NeighborsTransformer(random_state=0).fit(cut(5_000, 36))
    assert (search.index_, search.codes_) == ("cells", "bytes")
    assert search.n_components_ < search.n_features_in_ / 3


def test_sparse_rows_get_sketches_on_request(cut, true_recall):
    P = cut(2_100, 12)
    Q, X = (sp.csr_array(Z * (Z > 200)) for Z in np.split(P, [100]))
    search = cells(X)
    assert search.codes_ == "cauchy"
    assert true_recall(Q, X, search.kneighbors(Q)[1]) >= 0.95


@pytest.mark.parametrize("codes", ["bytes", "cauchy"])
@pytest.mark.parametrize("n", [1, 2, 11, 70])
@pytest.mark.parametrize("equal", [True, False])
def test_a_handful_of_rows_is_searched_too(codes, n, equal, rng):
    X = np.ones((n, 5)) if equal else rng.random((n, 5))
    found = cells(X, codes=codes).kneighbors(X[:1] + 0.01, n)[1]
    assert sorted(found[0]) == list(range(n))


def test_the_index_is_small_beside_float32_rows(rng):

    X = np.float32(rng.normal(size=(8_000, 5)) @ rng.normal(size=(5, 512)))
    for codes in ("bytes", "cauchy"):
        assert len(pickle.dumps(cells(X, codes=codes))) < 1.3 * X.nbytes
