import numpy as np
import pytest
from scipy import stats
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from skl1proj.bounds import jl_interval, jl_min_dim, jl_tail_probability

TRIALS, K = 10_000, 60
ENTRIES = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "rademacher": lambda rng, shape: rng.choice([-1, 1], shape),
    "achlioptas": lambda rng, shape: 3**0.5 * rng.choice([-1, 0, 0, 0, 0, 1], shape),
    "uniform": lambda rng, shape: 3**0.5 * rng.uniform(-1, 1, shape),
}


def projected_squares(rng, distribution, n_features):
    """Squared lengths of projections of a unit vector with equal coordinates."""
    matrices = ENTRIES[distribution](rng, (TRIALS, K, n_features))
    return np.mean(matrices.sum(axis=2) ** 2, axis=1) / n_features


@pytest.mark.parametrize(
    ("n", "eps", "every_pair", "most_pairs"),
    [(10_000, 0.1, 7_688, 1_836), (10_000, 0.2, 2_029, 465), (1_000, 0.3, 714, 211)],
)
def test_reference_sizes_are_reproduced(n, eps, every_pair, most_pairs):
    assert jl_min_dim(n, eps=eps, eta=0) == every_pair
    assert jl_min_dim(n, eps=eps) == most_pairs


def test_sub_gaussian_size_is_scikit_learns_when_delta_nears_one():
    size = jl_min_dim(10**5, eps=0.2, eta=0, delta=1 - 1e-9, distribution="rademacher")
    assert size - johnson_lindenstrauss_min_dim(10**5, eps=0.2) in (0, 1)


def test_gaussian_law_and_interval_match_simulation(rng):
    squares = projected_squares(rng, "gaussian", 3)
    low, high = jl_interval(squares, K, delta=0.1)
    events = [
        (abs(squares - 1) > eps, jl_tail_probability(K, eps)) for eps in (0.1, 0.4)
    ]
    for failed, probability in [*events, (low > 1, 0.05), (high < 1, 0.05)]:
        assert stats.binomtest(int(failed.sum()), TRIALS, probability).pvalue > 1e-4


@pytest.mark.parametrize("distribution", ["rademacher", "achlioptas", "uniform"])
@pytest.mark.parametrize("n_features", [1, 2, 12])
def test_sub_gaussian_bound_lies_above_simulation(rng, distribution, n_features):
    squares = projected_squares(rng, distribution, n_features)
    for eps in (0.3, 0.5, 0.8):
        bound = jl_tail_probability(K, eps, distribution=distribution)
        assert np.mean(abs(squares - 1) > eps) < bound < 1
    low, high = jl_interval(squares, K, distribution=distribution)
    assert np.mean((low > 1) | (high < 1)) < 0.05


@pytest.mark.parametrize(
    ("distribution", "message"),
    [("very_sparse", "integer n_components or 'certified'"), ("t", "must be one of")],
)
def test_laws_without_a_bound_are_refused(distribution, message):
    with pytest.raises(ValueError, match=message):
        jl_min_dim(eps=0.2, distribution=distribution)
