"""Rows on which cells mislead: tables of categories, and rows at several scales."""

import numpy as np
import pytest

from skl1proj import L1NeighborsClassifier, L1NeighborsTransformer
from skl1proj.metrics import manhattan_distances

# A row's neighbours share one of its two categories. Half of them lie thinly spread
# over the cells of the other column's categories, where no round of cells finds many.
N, LEVELS = 30_000, 60


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    one_hot = np.eye(LEVELS)[rng.integers(0, LEVELS, (N + 200, 2))] / 2
    rows = np.hstack([rng.normal(size=(N + 200, 4)) / 8, one_hot.reshape(N + 200, -1)])
    Q, X = np.split(np.float32(rows), [200])
    return X, Q, L1NeighborsTransformer(algorithm="approximate", random_state=0).fit(X)


@pytest.mark.parametrize("count", [1, 20, 50, 100])
@pytest.mark.parametrize("subset", ["all", "a quarter", "some categories"])
def test_a_table_keeps_the_recall_for_any_count_and_subset(
    count, subset, table, true_recall, rng
):
    X, Q, search = table
    among = {
        "all": np.arange(N),
        "a quarter": np.flatnonzero(rng.random(N) < 0.25),
        "some categories": np.flatnonzero(X[:, 4 : 4 + LEVELS // 2].any(axis=1)),
    }[subset]
    found = np.searchsorted(among, search.kneighbors(Q, count, among=among)[1])
    assert true_recall(Q, X[among], found) >= 0.95


def test_a_table_keeps_the_recall_in_its_graph(table, true_recall):
    X, _, search = table
    found = search.kneighbors(None, 20)[1][:300]
    found = np.column_stack([np.arange(300), found])
    assert true_recall(X[:300], X, found) >= 0.95


def test_a_classifier_of_a_table_keeps_the_recall_under_zero_weights(table, rng):
    X, Q, _ = table
    y, weights = rng.integers(0, 2, N), rng.random(N) < 0.25
    shares = [
        L1NeighborsClassifier(algorithm=algorithm, random_state=0)
        .fit(X, y, weights)
        .set_params(n_neighbors=20)
        .predict_proba(Q)
        for algorithm in ("approximate", "exact")
    ]
    # Each missed neighbour moves a share by 1/20 half of the time, so a recall of 0.95
    # gives a mean square of 1 / 800.
    assert np.mean((shares[0] - shares[1]) ** 2) < 1 / 800


def test_rows_at_two_scales_are_not_left_to_the_plain_scan(true_recall, rng):
    rows = np.float32(rng.normal(size=(30_200, 8)) @ rng.normal(size=(8, 128)))
    rows[::2] *= 0.01
    Q, X = np.split(rows, [200])
    search = L1NeighborsTransformer(random_state=0).fit(X)
    assert search.n_candidates_ < len(X) / 100
    assert true_recall(Q, X, search.kneighbors(Q)[1]) >= 0.95


@pytest.mark.parametrize("algorithm", ["exact", "approximate"])
def test_thousands_of_neighbours_come_in_order_with_ties_to_the_lowest(algorithm, rng):
    Q, X = np.split(rng.integers(0, 4, (20_002, 12), np.uint8), [2])
    search = L1NeighborsTransformer(algorithm=algorithm, random_state=0).fit(X)
    distances, found = search.kneighbors(Q, 3_000)
    exact = manhattan_distances(Q, X)
    np.testing.assert_array_equal(distances, np.take_along_axis(exact, found, 1))
    assert (np.diff(distances * len(X) + found) > 0).all()
    assert np.mean(distances <= np.sort(exact)[:, [2_999]]) >= 0.99
