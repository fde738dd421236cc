import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline

from skl1proj import LaplacianSampler


def features(X, k=64, **options):
    return LaplacianSampler(k, random_state=0, **options).fit_transform(X)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_inner_products_estimate_the_kernel_with_the_known_variance(rng, dtype):
    X, k, n_seeds = rng.normal(size=(2, 30)).astype(dtype), 200, 300
    for exponent in (0.1, 1.0, 3.0):
        gamma, kernel = exponent / pdist(X, "cityblock")[0], np.exp(-exponent)
        pairs = [
            LaplacianSampler(k, gamma=gamma, random_state=seed).fit_transform(X)
            for seed in range(n_seeds)
        ]
        # A term is cos(u - v) + cos(u + v + 2b), and cos²(u - v) has mean (1 + K²) / 2.
        deviation = np.sqrt((1 - kernel**2 / 2) / k)
        z = [(u @ v - kernel) / deviation for u, v in pairs]
        assert abs(np.mean(z)) < 4 / np.sqrt(n_seeds)
        low, high = stats.chi2(n_seeds).interval(1 - 1e-4)
        assert low < np.sum(np.square(z)) < high


@pytest.mark.parametrize("density", [0.1, "auto"])
def test_a_sparse_matrix_estimates_the_kernel_of_rows_that_differ_widely(rng, density):
    X, k = rng.normal(size=(8, 3000)), 20_000
    sampler = LaplacianSampler(k, density=density, random_state=0)
    Z = sampler.fit_transform(X)
    assert sampler.density_ < 1
    expected = np.exp(-sampler.gamma_ * pdist(X, "cityblock"))
    found = (Z @ Z.T)[np.triu_indices(8, 1)]
    np.testing.assert_allclose(found, expected, atol=4.5 / np.sqrt(k))


def test_the_default_gamma_is_one_over_the_median_distance(rng):
    X = rng.lognormal(size=(200, 6))
    expected = 1 / np.median(pdist(X, "cityblock"))
    assert LaplacianSampler().fit(X).gamma_ == pytest.approx(expected)
    # Copies would make the median 0.
    X = np.repeat([[0.0], [4.0]], [190, 10], axis=0)
    assert LaplacianSampler().fit(X).gamma_ == 0.25


@pytest.mark.parametrize(
    ("dtype", "factor", "offset", "tolerance"),
    [
        (np.float64, 1e-200, 0, 1e-9),
        (np.float64, 3e200, 0, 1e-9),
        (np.float64, 1, 1e14, 1e-9),
        (np.float32, 1, 1e7, 1e-3),
        (np.float32, 3e-30, 0, 1e-3),
    ],
)
def test_units_and_offset_change_nothing(rng, dtype, factor, offset, tolerance):
    X = rng.integers(0, 50, (300, 20)).astype(float)
    found = features((X * factor + offset).astype(dtype))
    assert found.dtype == dtype
    np.testing.assert_allclose(found, features(X), atol=tolerance)


def test_a_seed_gives_the_same_features_for_any_storage_batch_and_size(rng):
    X = rng.integers(0, 256, (90, 40)) * (rng.random((90, 40)) < 0.6)
    expected = features(X)
    for form in (sp.csr_array, np.uint8, np.asfortranarray):
        np.testing.assert_allclose(features(form(X), n_jobs=2), expected, atol=1e-9)
    sampler = LaplacianSampler(64, random_state=0).fit(X)
    np.testing.assert_allclose(sampler.transform(X[5:6]), expected[5:6], atol=1e-9)
    np.testing.assert_allclose(features(X, 16) / 2, expected[:, :16], atol=1e-9)


def test_very_wide_rows_need_no_stored_matrix(rng):
    columns = np.sort(rng.integers(0, 10**12, (20, 5))).ravel()
    X = sp.csr_array((np.ones(100), columns, np.arange(0, 101, 5)), shape=(20, 10**12))
    sampler = LaplacianSampler(4000, random_state=0)
    Z = sampler.fit_transform(X)
    assert sampler.gamma_ == 0.1
    assert Z[0] @ Z[1] == pytest.approx(np.exp(-1), abs=4 / np.sqrt(4000))
    assert len(pickle.dumps(sampler)) < 2000


def test_later_chunks_change_nothing_but_are_checked(rng):
    X = rng.normal(size=(60, 4))
    sampler = LaplacianSampler(8).partial_fit(X[:30])
    before = sampler.transform(X)
    np.testing.assert_array_equal(sampler.partial_fit(9 * X[30:]).transform(X), before)
    with pytest.raises(ValueError, match="3 features"):
        sampler.partial_fit(X[:, :3])


def test_a_dask_array_stays_lazy(rng):
    da = pytest.importorskip("dask.array")
    X = rng.normal(size=(500, 12)).astype(np.float32)
    lazy = features(da.from_array(X, chunks=(130, 5)))
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype) == ((500, 64), np.float32)
    np.testing.assert_allclose(lazy.compute(), features(X), atol=1e-4)


def test_features_have_names(rng):
    X = pd.DataFrame(rng.normal(size=(5, 2)), columns=["a", "b"], index=list("vwxyz"))
    out = LaplacianSampler(2).set_output(transform="pandas").fit_transform(X)
    assert list(out.columns) == ["laplaciansampler0", "laplaciansampler1"]
    assert out.index.equals(X.index)


def test_a_linear_model_learns_more_from_them_than_from_the_rows():
    X, y = load_digits(return_X_y=True)
    sampled = make_pipeline(LaplacianSampler(random_state=0), RidgeClassifier(0.1))
    ours, plain = (
        model.fit(X[::2], y[::2]).score(X[1::2], y[1::2])
        for model in (sampled, RidgeClassifier())
    )
    assert ours > plain + 0.02


def test_equal_rows_warn_that_they_have_no_scale():
    with pytest.warns(UserWarning, match="all equal.*set gamma"):
        assert np.isfinite(features(np.ones((5, 3)))).all()


@pytest.mark.parametrize(
    "bad", [{"n_components": 0}, {"gamma": 0}, {"gamma": "auto"}, {"density": 2}]
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        LaplacianSampler(**bad).fit([[0.0], [1.0]])
