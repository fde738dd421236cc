import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from skl1proj.metrics import manhattan_distances
from skl1proj.metrics._exact import paired_distances

RTOL = {np.uint8: 0, np.float32: 1e-5, np.float64: 1e-12}


def rows(rng, shape, dtype):
    values = (
        rng.integers(0, 256, shape) if dtype is np.uint8 else rng.normal(size=shape)
    )
    return values.astype(dtype)


def signed_sparse(rng, shape, density=0.1):
    return rng.normal(size=shape) * (rng.random(shape) < density)


@pytest.mark.parametrize("dtype", RTOL)
@pytest.mark.parametrize(
    "width", [1, 7, 8, 9, 16, 17, 63, 64, 65, 511, 513, 1024, 1025, 4096, 4097]
)
def test_dense_widths_around_vectors_and_stretches(dtype, width, rng):
    X, Y = rows(rng, (3, width), dtype), rows(rng, (5, width), dtype)
    found = manhattan_distances(X, Y)
    np.testing.assert_allclose(found, cdist(X, Y, "cityblock"), rtol=RTOL[dtype])
    assert found.dtype == (np.float32 if dtype is np.float32 else np.float64)


@pytest.mark.parametrize("m", [1, 2, 95, 96, 97, 289, 600])
@pytest.mark.parametrize("n", [1, 3, 4, 5, 4_000])
def test_dense_heights_around_blocks(m, n, rng):
    X, Y = rng.normal(size=(m, 11)), rng.normal(size=(n, 11))
    found = manhattan_distances(X, Y, n_jobs=2)
    np.testing.assert_allclose(found, cdist(X, Y, "cityblock"), rtol=1e-12)


def test_bytes_do_not_wrap_around():
    X = np.repeat(np.uint8([[0], [255]]), 100_000, axis=1)
    np.testing.assert_array_equal(manhattan_distances(X)[0], [0, 25_500_000])


@pytest.mark.parametrize("first", RTOL)
@pytest.mark.parametrize("second", RTOL)
def test_types_may_be_mixed(first, second, rng):
    X, Y = rows(rng, (4, 70), first), rows(rng, (6, 70), second)
    np.testing.assert_allclose(
        manhattan_distances(X, Y), cdist(X, Y, "cityblock"), rtol=1e-6
    )


@pytest.mark.parametrize("density", [0, 0.02, 0.6, np.linspace(0, 1, 60) ** 4])
@pytest.mark.parametrize(
    ("m", "n"), [(30, 32), (30, 33), (2, 90), (40, 300), (2_100, 20)]
)
@pytest.mark.parametrize("forms", ["ss", "sd", "ds"])
def test_signed_sparse_rows_equal_brute_force(density, m, n, forms, rng):
    X, Y = (signed_sparse(rng, (rows, 60), density) for rows in (m, n))
    given = [
        sp.csr_array(Z) if f == "s" else Z for Z, f in zip((X, Y), forms, strict=True)
    ]
    found = manhattan_distances(*given, n_jobs=2)
    np.testing.assert_allclose(found, cdist(X, Y, "cityblock"), rtol=1e-11)


def test_sparse_near_duplicates_do_not_cancel(rng):
    X = np.tile(1e9 * signed_sparse(rng, (1, 200), 0.5), (3, 1))
    X[:, 0] = 0, 0, 1e-9
    found = manhattan_distances(sp.csr_array(X))
    np.testing.assert_array_equal(found[0], [0, 0, 1e-9])


def test_empty_columns_change_nothing(rng):
    X = sp.csr_array(signed_sparse(rng, (20, 50)))
    columns = X.indices.astype(np.int64) * 2**34
    wide = sp.csr_array((X.data, columns, X.indptr), shape=(20, 2**40))
    np.testing.assert_array_equal(manhattan_distances(wide), manhattan_distances(X))


@pytest.mark.parametrize("p", [0.5, 1, 2])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_paired_distances_equal_brute_force(p, form, rng):
    X = signed_sparse(rng, (30, 45), 0.4)
    i, j = rng.integers(0, 30, (2, 100))
    expected = (np.abs(X[i] - X[j]) ** p).sum(axis=1) ** (1 / p)
    np.testing.assert_allclose(paired_distances(form(X), form(X), i, j, p), expected)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_overflowing_distance_is_refused(form, dtype):
    X = np.finfo(dtype).max * np.array([[1, 1], [-1, -1]], dtype)
    with pytest.raises(ValueError, match="overflow"):
        manhattan_distances(form(X))
