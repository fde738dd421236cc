"""Projections by sparse matrices: the pairs that they keep, and the density."""

import pickle
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from scipy.spatial.distance import pdist, squareform
from sklearn.base import clone
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.feature_extraction.text import TfidfVectorizer

from skl1proj import (
    CauchyAccumulator,
    CauchyRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
)
from skl1proj._base import Stored

pytestmark = pytest.mark.filterwarnings("error:density=")
signs = partial(SubGaussianBulkJL, distribution="sparse_sign", random_state=0)
L1 = [
    partial(CauchyRandomProjection, random_state=0),
    partial(XiMetricTransformer, random_state=0),
]
KINDS = ["one_hot", "runs", "text", "images", "spectra"]


@cache
def rows(kind, n=200):
    if kind == "one_hot":
        return np.eye(n)
    if kind == "runs":  # each difference is a run of equal values
        return np.tri(n).repeat(2, axis=1)
    if kind == "text":
        files = sorted(Path(sklearn.__file__).parent.rglob("*.py"))[:n]
        texts = [file.read_text(errors="ignore")[:2_000] for file in files]
        return TfidfVectorizer().fit_transform(texts).toarray()
    if kind == "spectra":
        grey = rows("images").reshape(n, 32, 32, 3).mean(axis=3)
        return (np.abs(np.fft.rfft2(grey)) ** 2).reshape(n, -1)
    photo = load_sample_image("china.jpg")
    patches = extract_patches_2d(photo, (32, 32), max_patches=n, random_state=0)
    return patches.reshape(n, -1).astype(float)


def true_share(projection, X):
    sketches = projection.transform(X)
    if isinstance(projection, SubGaussianBulkJL):
        true, found = pdist(X, "sqeuclidean"), pdist(sketches, "sqeuclidean")
    else:
        true = pdist(X, "cityblock")
        found = squareform(projection.pairwise_distances(sketches), checks=False)
    return np.mean(np.abs(found - true) <= projection.eps * true)


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_signs_keep_the_pairs_and_report_their_share(kind):
    projection = signs().fit(rows(kind))
    share = true_share(projection, rows(kind))
    assert projection.n_components_ == 465
    assert share >= 0.99
    # On whole numbers a few pairs lie exactly at eps, where rounding decides.
    assert projection.preserved_fraction_ == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "kind"),
    [(signs, "one_hot"), (signs, "images"), (partial(L1[0], density="auto"), "images")],
)
def test_a_certified_size_keeps_its_promise(make, kind):
    X = rows(kind)[:40]
    projection = make("certified", eps=0.3).fit(X)
    assert true_share(projection, X) >= 0.95
    assert projection.n_components_ < make(eps=0.3).fit(X).n_components_


@pytest.mark.parametrize("make", L1)
@pytest.mark.parametrize("kind", KINDS)
def test_auto_keeps_held_out_pairs_and_is_dense_on_spiky_rows(make, kind):
    X, held_out = rows(kind)[::2], rows(kind)[1::2]
    projection = make(density="auto").fit(X)
    assert true_share(projection, held_out) >= 0.95
    if kind == "images":
        assert projection.density_ < 0.1
    else:
        np.testing.assert_array_equal(projection.transform(X), make().fit_transform(X))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_auto_follows_a_known_spread(form, unit):
    X = form(unit * np.eye(12).repeat(250, axis=1))  # all pairs differ in 500 features
    assert L1[0](density="auto").fit(X).density_ == 0.03  # 15 / 515, rounded up
    assert L1[0](density="auto", eps=0.1).fit(X).density_ == 0.11  # 60 / 560


def test_near_pairs_count_though_random_pairs_are_spread_out(rng):
    X = rng.normal(size=(300, 1_000))
    twins = X + (rng.random(X.shape) < 0.005)
    assert L1[0](density="auto").fit(X).density_ < 0.05
    assert L1[0](density="auto").fit(np.vstack([X, X])).density_ < 0.05
    assert L1[0](density="auto").fit(np.vstack([X, twins])).density_ == 1


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_exact_copies_do_not_hide_near_pairs(form, rng):
    X = rng.normal(size=(80, 1_000))
    twins = X + np.eye(80, 1_000)
    rows = form(np.vstack([X, X, X, twins, twins, twins]))
    assert L1[0](density="auto").fit(rows).density_ == 1


def test_auto_is_dense_where_a_sample_shows_nothing(rng):
    X = rng.normal(size=(30, 1_000))
    for data, eta in [(X[:1], 0.05), (X[[0, 0, 0]], 0.05), (X, 0), (X, 1e-4)]:
        assert L1[0](8, density="auto", eta=eta).fit(data).density_ == 1


@pytest.mark.parametrize("make", L1)
def test_too_low_a_density_warns_with_one_that_works(make):
    X = np.eye(40).repeat(100, axis=1)
    with pytest.warns(UserWarning, match=r"about 200 of.*density=0\.07 or") as caught:
        projection = make(density=0.004).fit(X)
    assert caught[0].filename == __file__
    assert true_share(projection, X) < 0.9
    assert true_share(make(density=0.07).fit(X), X) >= 0.95
    with pytest.warns(UserWarning, match=r"Use density=1\.0 or"):
        make(density=0.5).fit(np.eye(40))


def test_score_shows_new_rows_that_defeat_the_density():
    X = rows("images")
    projection = L1[0](density="auto").fit(X)
    retouched = X[0] + 50 * np.eye(30, X.shape[1])
    assert projection.score(retouched) < 0.1 < 0.95 < projection.score(X)


@pytest.mark.parametrize(("density", "order"), [("auto", "C"), (0.1, "F")])
@pytest.mark.parametrize("row", [0, 1_999])
def test_a_missing_value_is_named_whether_or_not_it_is_sampled(density, order, row):
    X = np.random.default_rng(0).normal(size=(2_000, 300)).copy(order)
    X[row : row + 100, 7] = np.nan
    with pytest.raises(ValueError, match=f"NaN.*row {row}, column 7"):
        L1[0](8, density=density).fit_transform(X)


@pytest.mark.parametrize(("density", "count"), [(0.07, 7), (0.071, 8), (1e-9, 1)])
def test_each_feature_has_the_stated_number_of_entries(density, count):
    projection = L1[0](100, density=density).fit(np.ones((1, 30)))
    assert projection.density_ == density
    assert (np.count_nonzero(projection.components_, axis=0) == count).all()


def test_a_seed_gives_these_entries_for_good():
    X = sp.csr_array(([1.0], [10**12], [0, 1]), (1, 2**40))
    sketch = signs(465, random_state=7).fit_transform(X)[0]
    places = [35, 47, 98, 129, 164, 214, 237, 279, 331, 367, 417, 433]
    assert np.flatnonzero(sketch).tolist() == places
    values = [-1, -1, 1, 1, -1, -1, -1, 1, 1, -1, 1, -1]
    np.testing.assert_allclose(sketch[places] * 12**0.5, values)
    sketch = L1[0](100, density=0.03, random_state=7).fit_transform(X)[0]
    assert np.flatnonzero(sketch).tolist() == [30, 41, 84]
    values = [-65.52934952905461, -31.273308338855824, -86.90383603063505]
    np.testing.assert_allclose(sketch[sketch != 0], values, rtol=1e-12)


def test_an_accumulator_refuses_a_sparse_projection():
    projection = L1[0](density="auto").fit(rows("images"))
    with pytest.raises(ValueError, match=r"Fit it with density=1\.0"):
        CauchyAccumulator.from_projection(projection)


@pytest.mark.parametrize("make", L1)
@pytest.mark.parametrize("fitted", [False, True])
def test_a_pickle_from_before_density_has_the_dense_matrix(make, fitted, monkeypatch):
    X, model = np.eye(20), make(8)
    state = vars(model.fit(X) if fitted else model)
    old = {k: v for k, v in state.items() if not k.startswith("density")}
    monkeypatch.setattr(Stored, "__getstate__", lambda _: old | {"_skl1proj_format": 2})
    loaded = pickle.loads(pickle.dumps(model))
    assert vars(loaded).keys() == state.keys()
    assert repr(loaded) == repr(clone(loaded)) == repr(model)
    assert loaded.partial_fit(X).score(X) == make(8).fit(X).score(X)
    np.testing.assert_array_equal(loaded.transform(X), make(8).fit_transform(X))
