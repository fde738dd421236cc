from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from skl1proj.cluster import _medians
from skl1proj.cluster._points import Points
from skl1proj.metrics._exact import Manhattan


def dense(X):
    return X.toarray() if sp.issparse(X) else X


def median_of(X, weights=None):
    weights = np.ones(X.shape[0]) if weights is None else np.asarray(weights, float)
    points = Points(X, weights, Manhattan())
    groups = _medians.members(points, np.zeros(X.shape[0], int), 1)
    return dense(_medians.medians(points, groups))[0]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint8])
@pytest.mark.parametrize("n_rows", [1, 2, 7, 100])
def test_medians_equal_numpys_at_every_width(rng, dtype, n_rows):
    for width in range(1, 19):
        X = rng.standard_cauchy((n_rows, width))
        X = (rng.integers(0, 256, X.shape) if dtype is np.uint8 else X).astype(dtype)
        assert_array_equal(median_of(X), np.median(X, axis=0))


@given(st.data(), st.integers(1, 12))
def test_integer_weights_give_the_median_of_repeated_rows(data, n_rows):
    values = st.sampled_from([-0.0, 0.0, 1.0, -1.0]) | st.floats(-1e300, 1e300)
    X = data.draw(arrays(float, (n_rows, 3), elements=values))
    weights = data.draw(arrays(int, n_rows, elements=st.integers(0, 4)).filter(np.any))
    expected = np.median(np.repeat(X, weights, axis=0), axis=0)
    assert_allclose(median_of(X, weights), expected, rtol=0, atol=1e-323)
    assert_allclose(median_of(sp.csr_array(X), weights), expected, rtol=0, atol=1e-323)


@pytest.mark.parametrize("start", [-1.0, -1e-323, 0.0, 1.0, 1.7e308])
def test_adjacent_floats_are_told_apart(start):
    values = [start]
    for _ in range(4):
        values.append(np.nextafter(values[-1], np.inf))
    assert median_of(np.array(values)[[3, 0, 4, 2, 1], None]) == values[2]


def test_real_weights_give_the_least_cost_of_any_value(rng):
    X, weights = rng.normal(size=(40, 9)), rng.exponential(size=40)
    least = np.min([weights @ abs(X - row) for row in X], axis=0)
    assert_allclose(weights @ abs(X - median_of(X, weights)), least, rtol=1e-14)


@pytest.mark.parametrize("weight", [0.1, 1 / 3, 1e-200, 1e200])
def test_equal_weights_of_any_size_change_nothing(rng, weight):
    X = rng.normal(size=(1000, 3))
    assert_array_equal(median_of(X, np.full(1000, weight)), np.median(X, axis=0))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_groups_cut_into_panels_keep_their_medians(rng, monkeypatch, form):
    monkeypatch.setattr(_medians, "_PANEL_ENTRIES", 200)
    X = rng.normal(1, size=(60, 53)) * (rng.random((60, 53)) < np.linspace(0, 1, 53))
    labels = rng.integers(0, 3, 60)
    points = Points(form(X), np.ones(60), Manhattan())
    found = dense(_medians.medians(points, _medians.members(points, labels, 3)))
    assert_array_equal(found, [np.median(X[labels == c], axis=0) for c in range(3)])


def test_an_even_split_of_subnormal_weights_ends():
    assert median_of(np.arange(4.0)[:, None], np.full(4, 1e-320)) == [1.5]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n_rows", [300, 301])
def test_no_guess_or_spread_of_values_changes_a_median(rng, dtype, n_rows):
    shape, largest = (n_rows, 150), np.finfo(dtype).max
    columns = [
        rng.normal(size=shape),
        rng.poisson(0.7, shape),
        rng.choice([-1, 1], shape) * float(largest) ** rng.uniform(-1, 1, shape),
        rng.choice([-largest, 0, 1, largest], shape),
    ]
    X = np.hstack(columns).astype(dtype)
    expected = np.median(X.astype(float) / 2, axis=0) * 2
    for near in [0, X[0], expected, largest, -np.inf, np.nan]:
        points = Points(X, np.ones(n_rows), Manhattan())
        found = _medians.medians(points, [np.arange(n_rows)], near)[0]
        assert_allclose(found, expected.astype(dtype), rtol=0, atol=1e-322)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint8])
@pytest.mark.parametrize("n_rows", range(1, 7))
def test_guesses_on_and_between_tied_values_give_numpys_medians(dtype, n_rows):
    X = np.array(list(product([2, 4, 6], repeat=n_rows)), dtype).T
    points = Points(X, np.ones(n_rows), Manhattan())
    for near in range(1, 8):
        found = _medians.medians(points, [np.arange(n_rows)], near)[0]
        assert_array_equal(found, np.median(X, axis=0))


def test_a_guess_beyond_float32_does_no_harm_to_bytes():
    points = Points(np.uint8([[0], [255]]), np.ones(2), Manhattan())
    assert _medians.medians(points, [np.arange(2)], 1e300) == 127.5
