from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from skl1proj.metrics import _braycurtis, braycurtis_distances
from skl1proj.metrics._braycurtis import BrayCurtis

FORMS = [np.asarray, sp.csr_array]


@pytest.fixture(params=[0, 2], ids=["dense kernel", "sparse kernel"])
def either_kernel(request, monkeypatch):
    monkeypatch.setattr(_braycurtis, "_SHARED", request.param)


def abundances(rng, shape, signed=False):
    X = rng.lognormal(size=shape) * (rng.random(shape) < 0.3)
    X[:, 0] += rng.random(len(X))
    return X * rng.choice([-1, 1], shape) if signed else X


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 3, 7), (18, 37, 193), (33, 16, 500)])
def test_distances_equal_scipys(rng, either_kernel, signed, shape):
    X, Y = (abundances(rng, (n, shape[2]), signed) for n in shape[:2])
    expected = cdist(X, Y, "braycurtis")
    for left, right in product(FORMS, FORMS):
        assert_allclose(braycurtis_distances(left(X), right(Y)), expected, rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, np.float32, bool])
def test_counts_of_any_type_give_scipys_bits(rng, dtype):
    X = rng.integers(0, 2 if dtype is bool else 256, (30, 70))
    found = braycurtis_distances(X.astype(dtype))
    assert found.dtype == (np.float32 if dtype is np.float32 else np.float64)
    assert_array_equal(found, cdist(X, X, "braycurtis").astype(found.dtype))


def test_a_pair_has_one_value_in_any_block_type_or_storage(rng, either_kernel):
    X = abundances(rng, (40, 300)).astype(np.float32)
    X[1], X[2], X[3, :9] = X[0] * (1 + 1e-6), 0, -1
    whole = BrayCurtis().block(X.astype(float), X.astype(float))
    assert_array_equal(whole, whole.T)
    parts = [slice(0, 1), slice(0, 3), slice(4, 40), slice(0, 40)]
    for left, right, rows, columns in product(FORMS, FORMS, parts, parts):
        block = BrayCurtis().block(left(X[rows]), right(X[columns]))
        assert_array_equal(block, whole[rows, columns])


@pytest.mark.parametrize("form", [*FORMS, np.uint8])
def test_rows_of_zeros_are_equal_and_share_nothing_with_others(either_kernel, form):
    X = form(np.array([[0, 0], [0, 0], [3, 1]]))
    assert braycurtis_distances(X).tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
    assert not braycurtis_distances(X[:2]).any()


def test_rows_with_nothing_in_common_are_at_exactly_one(rng):
    X, Y = rng.random((2, 50, 100))
    X[:, ::2] = Y[:, 1::2] = 0
    assert (braycurtis_distances(X, Y) == 1).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", FORMS)
def test_near_copies_keep_their_digits(rng, either_kernel, form, sign):
    X = abundances(rng, (1, 50)) * (1 + 1e-11 * rng.random((12, 50)))
    X, Y = X[:6], sign * X[6:]
    found = braycurtis_distances(form(X), form(Y))
    assert_allclose(found, cdist(X, Y, "braycurtis"), rtol=1e-13)


def test_empty_columns_cost_nothing(rng):
    narrow = sp.csr_array(abundances(rng, (20, 30), signed=True))
    columns = narrow.indices.astype(np.int64) << 35
    wide = sp.csr_array((narrow.data, columns, narrow.indptr))
    assert_array_equal(braycurtis_distances(wide), braycurtis_distances(narrow))


def test_threads_and_copies_in_parts_change_nothing(rng, monkeypatch):
    X = abundances(rng, (1200, 20))
    expected = braycurtis_distances(X)
    monkeypatch.setattr(_braycurtis, "_COPIED_ENTRIES", 1000)
    assert_array_equal(braycurtis_distances(X, n_jobs=3), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, -2], [-1, 2]], "a row and its negative"),
        ([[1e308, 1e308], [1e308, 9e307]], "overflow"),
        ([[1, np.nan], [1, 2]], "NaN"),
    ],
)
def test_undefined_distances_are_refused(either_kernel, form, X, message):
    with pytest.raises(ValueError, match=message):
        braycurtis_distances(form(np.array(X)))
