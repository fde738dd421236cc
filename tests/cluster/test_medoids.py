import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, make_blobs

from skl1proj.cluster import KMedians, _medoids
from skl1proj.metrics import xi

DIGITS = load_digits().data


def kmedoids(n_clusters, **options):
    return KMedians(n_clusters, centers="medoid", random_state=0, **options)


@pytest.mark.parametrize("metric", ["manhattan", "xi"])
@pytest.mark.parametrize("n_clusters", [1, 2, 7])
def test_no_single_swap_improves_the_medoids_of_small_data(rng, metric, n_clusters):
    X, weights = rng.standard_cauchy((80, 3)), rng.exponential(size=80)
    gaps = abs(X[:, None] - X)
    D = gaps.sum(axis=2) if metric == "manhattan" else xi(gaps).mean(axis=2)
    model = kmedoids(n_clusters, metric=metric, tol=0).fit(X, sample_weight=weights)
    rows = model.medoid_indices_
    assert_array_equal(model.cluster_centers_, X[rows])
    assert_allclose(model.inertia_, D[rows].min(axis=0) @ weights)
    for leaving in range(n_clusters):
        others = np.delete(D[rows], leaving, 0).min(axis=0, initial=np.inf)
        assert (np.minimum(D, others) @ weights).min() >= model.inertia_ * (1 - 1e-11)


@pytest.mark.parametrize("n_clusters", [1, 10, 40])
def test_sampled_candidates_come_close_to_trying_every_row(monkeypatch, n_clusters):
    sampled = kmedoids(n_clusters).fit(DIGITS)
    distances = cdist(DIGITS, DIGITS[sampled.medoid_indices_], "cityblock")
    assert_array_equal(sampled.labels_, distances.argmin(axis=1))
    assert sampled.inertia_ == distances.min(axis=1).sum()
    monkeypatch.setattr(_medoids, "_ALL_ROWS", len(DIGITS))
    assert sampled.inertia_ < 1.01 * kmedoids(n_clusters).fit(DIGITS).inertia_


def test_swaps_escape_a_start_with_all_medoids_in_one_cluster():
    X, y = make_blobs(3000, 5, centers=6, center_box=(-50, 50), random_state=0)
    model = kmedoids(6, init=X[y == 0][:6]).fit(X)
    assert sorted(y[model.medoid_indices_]) == list(range(6))


def test_many_rows_need_no_square_array_and_stay_float32(rng, traced):
    X = rng.random((75_000, 10), np.float32)
    kmedoids(8).fit(X[:2000])  # compile
    with traced() as memory:
        model = kmedoids(8, max_iter=2).fit(X)
    assert memory.peak < 10 * X.nbytes
    assert model.cluster_centers_.dtype == model.transform(X[:2]).dtype == np.float32


@pytest.mark.parametrize("n_rows", [40, 1100])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_tied_distances_end_with_distinct_medoids(n_rows, form):
    model = kmedoids(5, tol=0).fit(form(0.1 * np.eye(n_rows)))
    assert len(set(model.medoid_indices_)) == 5
    assert model.n_iter_ == 1
    assert_allclose(model.inertia_, 0.2 * (n_rows - 5))


def test_a_row_without_weight_is_never_a_medoid():
    X = [[-1, 0], [1, 0], [0, 1], [0, -1], [0, 0]]
    model = kmedoids(1, init=[[0, 0]]).fit(X, sample_weight=[1, 1, 1, 1, 0])
    assert model.inertia_ == 6


def test_given_centres_start_at_distinct_nearest_rows():
    X = [[0], [10], [20]]
    model = kmedoids(3, init=[[19], [19], [19]]).fit(X)
    assert model.medoid_indices_.tolist() == [2, 1, 0]


def test_refitting_with_medians_drops_the_medoids():
    model = kmedoids(2).fit(DIGITS[:20]).set_params(centers="median").fit(DIGITS[:20])
    assert not hasattr(model, "medoid_indices_")


@pytest.mark.parametrize("form", [np.asarray, np.uint8, sp.csr_array])
def test_no_swap_improves_bray_curtis_medoids(form, rng):
    X = rng.poisson(rng.random((60, 9)) * rng.uniform(2, 60, (60, 1))).astype(float)
    model = KMedians(3, metric="braycurtis", centers="medoid", tol=0, random_state=0)
    medoids, exact = model.fit(form(X)).medoid_indices_, cdist(X, X, "braycurtis")
    np.testing.assert_allclose(model.transform(form(X)), exact[:, medoids])
    assert model.inertia_ == pytest.approx(exact[medoids].min(axis=0).sum())
    for leaving in range(3):
        others = exact[np.delete(medoids, leaving)].min(axis=0)
        assert np.minimum(exact, others).sum(axis=1).min() >= model.inertia_ - 1e-9


def test_bray_curtis_refuses_medians():
    with pytest.raises(ValueError, match="needs centers='medoid'"):
        KMedians(2, metric="braycurtis").fit(np.eye(4))
