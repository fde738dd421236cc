import numpy as np
import pytest
from scipy.stats import chisquare
from sklearn.datasets import make_blobs

from skl1proj import XiMetricTransformer
from skl1proj.cluster._points import Points
from skl1proj.cluster._seeding import seed_rows
from skl1proj.metrics._exact import Manhattan
from skl1proj.metrics._xi import Rho


@pytest.mark.parametrize("init", ["k-means++", "random"])
def test_pairs_of_seeds_follow_their_law(init):
    X = np.array([[0.0, 0], [1, 1], [3, 0], [4, 4.5]])
    weights = np.array([1, 2, 3, 1.5])
    D = abs(X[:, None] - X).sum(axis=2)
    law = np.zeros((4, 4))
    for first in range(4):
        odds = weights * (D[first] if init == "k-means++" else D[first] > 0)
        odds /= odds.sum()
        costs = np.minimum(D, D[first]) @ weights
        for a, b in np.ndindex(4, 4):  # k-means++ keeps the better of two draws
            kept = b if init == "k-means++" and costs[b] < costs[a] else a
            law[first, kept] += weights[first] / weights.sum() * odds[a] * odds[b]
    points, rng = Points(X, weights, Manhattan()), np.random.RandomState(0)
    counts = np.zeros((4, 4))
    for _ in range(2000):
        counts[tuple(seed_rows(points, 2, init, rng))] += 1
    assert counts.trace() == 0
    assert chisquare(counts[law > 0], 2000 * law[law > 0]).pvalue > 1e-3


def test_xi_seeds_fall_one_in_each_far_cluster():
    X, y = make_blobs(500, 100, centers=10, center_box=(-200, 200), random_state=0)
    S = XiMetricTransformer(64, random_state=0).fit_transform(X)
    points, rng = Points(S, np.ones(500), Rho()), np.random.RandomState(0)
    for _ in range(20):
        assert len(set(y[seed_rows(points, 10, "k-means++", rng)])) == 10
