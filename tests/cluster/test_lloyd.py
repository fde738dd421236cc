import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score

from skl1proj import XiMetricTransformer
from skl1proj.cluster import KMedians, _lloyd
from skl1proj.metrics import xi

DIGITS = load_digits().data


def medians(X, labels):
    return np.array([np.median(X[labels == c], axis=0) for c in np.unique(labels)])


def l1_cost(X, labels):
    return abs(X - medians(X, labels)[labels]).sum()


def test_one_cluster_has_its_centre_at_the_median():
    model = KMedians(1).fit([[0], [1], [2], [3], [1000]])
    assert model.cluster_centers_.tolist() == [[2]]
    assert model.inertia_ == 1002


@pytest.mark.parametrize("max_iter", [1, 2, 5, 300])
def test_iterations_equal_those_of_a_plain_implementation(max_iter):
    centers = DIGITS[:10]
    model = KMedians(10, init=centers, max_iter=max_iter, tol=0).fit(DIGITS)
    labels, n_iter, settled = cdist(DIGITS, centers, "cityblock").argmin(1), 0, False
    while n_iter < max_iter and not settled:
        centers, previous = medians(DIGITS, labels), labels
        labels = cdist(DIGITS, centers, "cityblock").argmin(1)
        n_iter, settled = n_iter + 1, (labels == previous).all()
    assert_array_equal(model.cluster_centers_, centers)
    assert_array_equal(model.labels_, labels)
    assert model.n_iter_ == n_iter


def test_a_wider_tolerance_stops_sooner_in_any_units(rng):
    X = rng.normal(size=(2000, 4))
    counts = [
        KMedians(tol=tol, random_state=0).fit(X * unit).n_iter_
        for tol, unit in [(0, 1), (0.05, 2.0**-40), (0.05, 2.0**40)]
    ]
    assert counts[0] > counts[1] == counts[2] > 1


@pytest.mark.parametrize("metric", ["manhattan", "xi"])
def test_empty_clusters_move_to_the_farthest_rows_of_any_weight(metric):
    X = [[0], [1], [2], [50], [90], [500]]
    model = KMedians(3, metric=metric, init=[[1], [1], [-1e6]])
    model.fit(X, sample_weight=[1, 1, 1, 1, 1, 0])
    assert model.cluster_centers_.tolist() == [[1], [90], [50]]
    assert model.labels_.tolist() == [0, 0, 0, 2, 1, 1]


def test_the_xi_cost_never_rises_with_more_iterations():
    S = XiMetricTransformer(32, random_state=0).fit_transform(DIGITS[:600])
    costs = [
        KMedians(6, metric="xi", init=S[:6], max_iter=count).fit(S).inertia_
        for count in range(1, 25)
    ]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] < costs[0]


def test_a_centre_stays_if_the_median_is_worse_under_xi():
    X = np.array([[0.0], [0], [100], [200], [300]])
    assert xi(abs(X - 0)).sum() < xi(abs(X - np.median(X))).sum()
    assert KMedians(1, metric="xi", init=[[0]]).fit(X).cluster_centers_ == 0


def test_xi_iterations_end_when_they_stop_gaining(monkeypatch):
    monkeypatch.setattr(_lloyd, "_PATIENCE", 1)
    S = XiMetricTransformer(32, random_state=0).fit_transform(DIGITS[:600])
    model = KMedians(6, metric="xi", init=S[:6]).fit(S)
    last, cost = model.n_iter_, model.inertia_
    assert model.set_params(max_iter=last - 1).fit(S).inertia_ == cost
    monkeypatch.undo()
    assert model.set_params(max_iter=300).fit(S).n_iter_ > last


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning")
def test_xi_on_sketches_nears_the_exact_l1_cost_where_kmeans_does_not():
    ratios = []
    for seed in range(5):
        S = XiMetricTransformer(256, random_state=seed).fit_transform(DIGITS)
        rows = slice(10 * seed, 10 * seed + 10)
        exact = KMedians(10, init=DIGITS[rows]).fit(DIGITS).inertia_
        models = KMedians(10, metric="xi", init=S[rows]), KMeans(10, init=S[rows])
        ratios.append([l1_cost(DIGITS, m.fit_predict(S)) / exact for m in models])
    kmedians, kmeans = np.mean(ratios, axis=0)
    assert kmedians < 1.03
    assert kmeans > 1.1


def test_outliers_do_not_drag_the_centres():
    truth = np.array([[0, 0], [10, 0], [0, 10]])
    X, y = make_blobs(600, centers=truth, random_state=0)
    X[:30] += 100
    model = KMedians(3, init=truth).fit(X)
    assert abs(model.cluster_centers_ - truth).max() < 0.5
    assert adjusted_rand_score(y[30:], model.labels_[30:]) == 1
