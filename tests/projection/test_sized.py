"""The promise of "auto" and "certified"."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sklearn.datasets import load_digits

from skl1proj import CauchyRandomProjection, SubGaussianBulkJL, XiMetricTransformer

SIZED = [CauchyRandomProjection, XiMetricTransformer, SubGaussianBulkJL]
PROMISE = {"eps": 0.5, "eta": 0.2, "delta": 0.2}  # loose, so that failures can show
_rng = np.random.default_rng(0)
DATA = {
    "digits": load_digits().data[:30],
    "collinear": np.outer(np.arange(30), _rng.normal(size=30)),
    "one_hot": np.eye(30),
    "heavy_tails": _rng.standard_cauchy((30, 30)) ** 3,
    "duplicates": _rng.normal(size=(3, 30))[_rng.integers(0, 3, 30)],
}


def true_share(projection, X, sketches=None):
    """Count all pairs by brute force."""
    sketches = projection.transform(X) if sketches is None else sketches
    if isinstance(projection, SubGaussianBulkJL):
        true, found = pdist(X, "sqeuclidean"), pdist(sketches, "sqeuclidean")
    else:
        true = pdist(X, "cityblock")
        found = squareform(projection.pairwise_distances(sketches), checks=False)
    return np.mean((np.abs(found - true) <= projection.eps * true) | (true == 0))


def assert_promise_is_kept(make, size, X, seeds=200):
    fits = (make(size, **PROMISE, random_state=seed).fit(X) for seed in range(seeds))
    failures = sum(true_share(fit, X) < 1 - PROMISE["eta"] for fit in fits)
    assert failures <= PROMISE["delta"] * seeds


@pytest.mark.parametrize("make", SIZED)
@pytest.mark.parametrize("size", ["auto", "certified"])
@pytest.mark.parametrize("data", DATA)
def test_the_promise_fails_no_more_often_than_delta(make, size, data):
    assert_promise_is_kept(make, size, DATA[data])


@pytest.mark.parametrize("make", SIZED)
def test_a_certificate_from_sampled_pairs_holds_for_all_pairs(make):
    assert_promise_is_kept(make, "certified", load_digits().data[:510], seeds=25)


@pytest.mark.parametrize("make", [CauchyRandomProjection, SubGaussianBulkJL])
def test_auto_is_tight_on_collinear_rows(make):
    # All pairs fail together there, as often as one pair does: eta * delta.
    X = DATA["collinear"][:3]
    fits = (make(**PROMISE, random_state=seed).fit(X) for seed in range(1_000))
    failures = sum(true_share(fit, X) < 0.5 for fit in fits)
    one_pair = PROMISE["delta"] * PROMISE["eta"]
    assert stats.binomtest(failures, 1_000, one_pair).pvalue > 1e-3


@pytest.mark.filterwarnings("ignore:The sampled rows are all equal")
@pytest.mark.parametrize("make", SIZED)
def test_auto_does_not_depend_on_the_rows_seen(make):
    X = DATA["digits"]
    sizes = {make().fit(X[:n]).n_components_ for n in (1, 2, 6, 30)}
    assert sizes == {make().partial_fit(X[:2]).n_components_}


@pytest.mark.parametrize("make", SIZED)
def test_the_certified_size_is_the_first_that_keeps_the_promise(make):
    X, promise = DATA["digits"], {"eps": 0.4, "eta": 0.2, "random_state": 1}
    k = make("certified", **promise).fit(X).n_components_
    shares = [true_share(make(size, **promise).fit(X), X) for size in range(2, k + 1)]
    assert max(shares[:-1]) < 0.8 <= shares[-1]
    assert k < make("auto", **promise).fit(X).n_components_


@pytest.mark.parametrize("make", SIZED)
@pytest.mark.parametrize("size", ["auto", "certified"])
def test_eta_zero_keeps_every_pair(make, size):
    X = DATA["digits"]
    assert true_share(make(size, eta=0, random_state=0).fit(X), X) == 1


@pytest.mark.parametrize("options", [{"n_components": "certified"}, {"eta": 0}])
def test_partial_fit_refuses_a_promise_about_unseen_rows(options):
    with pytest.raises(ValueError, match="partial_fit sees one chunk"):
        CauchyRandomProjection(**options).partial_fit(np.eye(5))


def test_too_many_pairs_to_certify_are_refused():
    with pytest.raises(ValueError, match="Use eta="):
        SubGaussianBulkJL("certified", eta=0).fit(np.zeros((3_000, 2)))
