import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skl1proj import CauchyRandomProjection
from skl1proj.inspection import preservation_report
from skl1proj.inspection._pairs import choose_pairs


def all_ratios(projection, X):
    estimates = projection.pairwise_distances(projection.transform(X))
    return squareform(estimates) / pdist(X, "cityblock")


def test_the_report_equals_brute_force_on_few_rows(rng):
    X = rng.random((40, 100))
    projection = CauchyRandomProjection(30, random_state=0).fit(X)
    ratios = all_ratios(projection, X)
    report = preservation_report(projection, X, eps=[0.1, 0.4])
    shares = [np.mean(np.abs(ratios - 1) <= eps) for eps in (0.1, 0.4)]
    for column in ["preserved_fraction", "interval_low", "interval_high"]:
        np.testing.assert_allclose(report[column], shares)
    quantiles = np.percentile(ratios, [1, 5, 50, 95, 99])
    np.testing.assert_allclose(report.filter(like="ratio_q").iloc[0], quantiles)
    assert list(report["n_pairs"]) == [780, 780]


def test_sampled_pairs_get_the_clopper_pearson_interval(rng):
    X = rng.random((700, 50))
    projection = CauchyRandomProjection(30, delta=0.001, random_state=0).fit(X)
    (row,) = preservation_report(projection, X).itertuples()
    kept = round(row.preserved_fraction * row.n_pairs)
    expected = stats.binomtest(kept, row.n_pairs).proportion_ci(0.999)
    assert (row.interval_low, row.interval_high) == pytest.approx(expected)
    true = np.mean(np.abs(all_ratios(projection, X) - 1) <= 0.2)
    assert row.interval_low < true < row.interval_high


def test_sampled_pairs_are_uniform_among_different_rows():
    pairs = choose_pairs(600, 100_000, seed=0)
    assert (pairs.first != pairs.second).all()
    for values in (pairs.first, pairs.second, (pairs.first - pairs.second) % 600 - 1):
        assert stats.chisquare(np.bincount(values)).pvalue > 1e-3


def test_a_pipeline_is_measured_where_the_projection_stands(rng):
    X = rng.random((30, 60)) * np.logspace(0, 5, 60)
    model = make_pipeline(StandardScaler(), CauchyRandomProjection(20, random_state=0))
    expected = preservation_report(model.fit(X)[1], model[0].transform(X))
    assert preservation_report(model, X).equals(expected)


def test_bad_requests_are_refused(rng):
    X = rng.random((5, 30))
    projection = CauchyRandomProjection(8).fit(X)
    with pytest.raises(ValueError, match="at least 2 rows"):
        preservation_report(projection, X[:1])
    with pytest.raises(ValueError, match="eps must be"):
        preservation_report(projection, X, eps=[0.1, -1])
    with pytest.raises(ValueError, match="or a pipeline with one"):
        preservation_report(StandardScaler().fit(X), X)
