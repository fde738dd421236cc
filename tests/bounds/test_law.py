import numpy as np
import pytest
from numpy.testing import assert_allclose

from skl1proj.bounds import (
    jl_interval,
    jl_min_dim,
    l1_interval,
    l1_min_dim,
    l1_tail_probability,
)
from skl1proj.bounds._law import smallest_size

sizers = pytest.mark.parametrize("min_dim", [l1_min_dim, jl_min_dim])
intervals = pytest.mark.parametrize("interval", [l1_interval, jl_interval])


@sizers
def test_the_smaller_of_the_union_and_markov_sizes_is_taken(min_dim):
    assert min_dim(4, eps=0.2) == min_dim(4, eps=0.2, eta=0) < min_dim(eps=0.2)
    assert min_dim(10**400, eps=0.2) == min_dim(100, eps=0.2) == min_dim(eps=0.2)


@sizers
def test_one_sample_counts_as_one_pair(min_dim):
    assert min_dim(1, eps=0.2, eta=0) == min_dim(2, eps=0.2, eta=0)


@sizers
def test_numpy_scalars_neither_overflow_nor_leak(min_dim):
    size = min_dim(np.int32(2**30), eps=np.float32(0.25), eta=np.float64(0))
    assert type(size) is int
    assert size == min_dim(2**30, eps=0.25, eta=0)


@sizers
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"eta": 0}, "Pass n_samples"),
        ({"n_samples": 0}, "n_samples must be"),
        ({"eta": 1}, "eta must be"),
        ({"delta": 0}, "delta must be"),
        ({"delta": 1e-300}, "Raise eta or delta"),
        ({"eps": 1e-300}, "would work"),
    ],
)
def test_impossible_promises_are_refused(min_dim, settings, message):
    with pytest.raises(ValueError, match=message):
        min_dim(**{"eps": 0.2, **settings})


@intervals
def test_intervals_scale_with_the_estimate_and_keep_its_shape(interval):
    low, high = interval(1, 64)
    assert type(low) is type(high) is float
    estimates = np.array([[0, 1], [2, 200]], dtype=np.uint8)
    assert_allclose(interval(estimates, 64), [low * estimates, high * estimates])


@intervals
@pytest.mark.parametrize("estimate", [-1, [1, np.nan], np.inf, "1", None, 1j, 1.7e308])
def test_bad_estimates_are_refused(interval, estimate):
    with pytest.raises(ValueError, match="estimate"):
        interval(estimate, 64)


def test_a_bound_too_weak_for_an_interval_is_refused():
    with pytest.raises(ValueError, match="no finite interval"):
        jl_interval(1.0, 10, distribution="rademacher")


@pytest.mark.parametrize(("parity", "expected"), [(0, 100), (1, 101)])
def test_the_search_finds_the_least_size_when_one_parity_lags(parity, expected):
    def failure(k, eps):
        return (1 if k % 2 == parity else 50) / k

    assert smallest_size(failure, 0.1, 0.01) == expected


def test_the_least_size_is_found_where_the_first_tails_rise():
    two, three = (l1_tail_probability(k, 0.99) for k in (2, 3))
    assert two < three
    assert l1_min_dim(2, eps=0.99, delta=(two + three) / 2) == 2
