import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from skl1proj import SubGaussianBulkJL

LAWS = ["gaussian", "rademacher", "achlioptas", "uniform", "very_sparse", "sparse_sign"]


def preserved_share(X, sketches, eps=0.2):
    true, found = pdist(X, "sqeuclidean"), pdist(sketches, "sqeuclidean")
    return np.mean((np.abs(found - true) <= eps * true) | (true == 0))


@pytest.mark.parametrize("law", LAWS)
def test_squared_lengths_are_unbiased(law, rng):
    x = rng.normal(size=(1, 100))
    projection = SubGaussianBulkJL(20_000, distribution=law, random_state=0)
    terms = 20_000 * projection.fit_transform(x)[0] ** 2 / (x**2).sum()
    assert abs(terms.mean() - 1) < 4 * stats.sem(terms)


@pytest.mark.parametrize("law", LAWS)
def test_few_pairs_are_all_counted_and_copies_are_preserved(law, rng):
    X = rng.normal(size=(20, 100))[rng.integers(0, 20, 70)]
    projection = SubGaussianBulkJL(30, distribution=law, random_state=0)
    share = preserved_share(X, projection.fit_transform(X))
    assert projection.preserved_fraction_ == pytest.approx(share)
    assert projection.preserved_fraction_interval_ == pytest.approx((share, share))
    assert projection.fit(X).preserved_fraction_ == pytest.approx(share)


def test_the_interval_of_sampled_pairs_covers_the_true_share(rng):
    X = rng.normal(size=(600, 20))
    misses = 0
    for seed in range(100):
        projection = SubGaussianBulkJL(12, delta=0.2, random_state=seed)
        share = preserved_share(X, projection.fit_transform(X))
        low, high = projection.preserved_fraction_interval_
        assert 0 < high - low < 0.02
        misses += not low <= share <= high
    assert stats.binomtest(misses, 100, 0.2, "greater").pvalue > 1e-3


@pytest.mark.parametrize("law", ["gaussian", "sparse_sign"])
@pytest.mark.parametrize("stored", [False, True])
def test_inverse_transform_gives_the_shortest_rows_with_the_sketches(stored, law, rng):
    X = rng.normal(size=(6, 40))
    projection = SubGaussianBulkJL(
        10, distribution=law, compute_inverse_components=stored, random_state=0
    )
    sketches = projection.fit_transform(X)
    expected = np.linalg.lstsq(projection.components_, sketches.T, rcond=None)[0].T
    np.testing.assert_allclose(projection.inverse_transform(sketches), expected)


def test_very_sparse_has_no_bound_but_can_be_certified(rng):
    X = rng.normal(size=(40, 400))
    projection = SubGaussianBulkJL(distribution="very_sparse", random_state=0)
    with pytest.raises(ValueError, match="certified"):
        projection.fit(X)
    sketches = projection.set_params(n_components="certified").fit_transform(X)
    assert preserved_share(X, sketches) >= 0.95
