import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.interpolate import PPoly

from skl1proj.bounds import jl_min_dim, l1_min_dim
from skl1proj.densities import (
    CoarseGridWarning,
    DensityProjection,
    _motion,
    from_samples,
    pairwise_density_distances,
)

pytestmark = pytest.mark.filterwarnings("error")

LEVEL = 1e-4  # for each KS test


def assert_law(differences, distance, norm=1):
    standard = differences / distance * (len(differences) ** 0.5 if norm == 2 else 1)
    assert stats.kstest(standard, "cauchy" if norm == 1 else "norm").pvalue > LEVEL


def bump(centre, width):
    return from_samples([centre], kernel="linear", bandwidth=width)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
@pytest.mark.parametrize("degree", range(4))
def test_promise_holds_for_seen_and_unseen_densities(make, degree, shift, scale, norm):
    def draw(n, degree, low, high):
        return make(n, degree, shift + scale * low, shift + scale * high)

    seen = draw(12, degree, 0, 1)
    unseen = draw(8, degree, 0, 1) + draw(3, degree, -2, 4) + draw(3, degree, 500, 501)
    unseen += draw(1, 3 - degree, 0, 1)
    projection = DensityProjection(eps=0.3, norm=norm, random_state=0)
    sketches = np.vstack([projection.fit_transform(seen), projection.transform(unseen)])
    pairs = np.triu_indices(len(sketches), 1)
    exact = pairwise_density_distances(seen + unseen, norm=norm)[pairs]
    ratios = projection.pairwise_distances(sketches)[pairs] / exact
    assert np.mean(abs(ratios**norm - 1) <= 0.3) >= 0.95
    assert_array_equal(projection.approximation_error(seen), 0)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("degree", range(4))
def test_differences_have_the_stable_law_at_the_exact_distance(make, degree, norm):
    seen, unseen = make(2, degree, pieces=3), make(2, degree, -1, 2, pieces=3)
    projection = DensityProjection(2000, norm=norm, random_state=1).fit(seen)
    sketches = projection.transform(seen + unseen)
    exact = pairwise_density_distances(seen + unseen, norm=norm)
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert_law(sketches[i] - sketches[j], exact[i, j], norm)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_difference_inside_one_cell_keeps_its_relative_accuracy(degree):
    # The pair differs by a Legendre polynomial, which no lower degree can see.
    edges = [0, 0.3, 0.3 + 1e-9, 1]
    flat = np.zeros((degree + 1, 3))
    flat[-1] = 1
    legendre = np.polynomial.Legendre.basis(degree, [0, 1e-9])
    wavy = flat.copy()
    wavy[:, 1] += legendre.convert(kind=np.polynomial.Polynomial).coef[::-1]
    many = PPoly(np.ones((degree + 1, 4100)), np.linspace(1, 2, 4101))
    X = [PPoly(flat, edges), PPoly(wavy, edges)]
    projection = DensityProjection(4000, random_state=0).fit([*X, many])
    sketches = projection.transform(X)
    assert_law(sketches[0] - sketches[1], pairwise_density_distances(X)[0, 1])


@pytest.mark.parametrize("place", [0.3, -7.0, 1e4])
def test_unseen_histograms_are_resolved_far_below_the_training_bins(place):
    projection = DensityProjection(5000, random_state=0).fit([([1], [0, 1])])
    X = [([1, 2], place + 1e-3 * np.array([0, 0.5 + gap, 1])) for gap in (0, 1e-3)]
    sketches = projection.transform(X)
    assert_law(sketches[0] - sketches[1], pairwise_density_distances(X)[0, 1])
    assert projection.approximation_error(X).max() < 1e-6


def test_a_huge_neighbour_does_not_drown_a_tiny_density():
    X = [bump(-1e15, 1e15), bump(2e-9, 1e-9), bump(2.001e-9, 1e-9)]
    sketches = DensityProjection(2000, random_state=0).fit_transform(X)
    assert_law(sketches[1] - sketches[2], pairwise_density_distances(X)[1, 2])


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("trained", [0, 1, 3])
def test_approximation_error_bounds_the_departure_from_linearity(make, trained, norm):
    # f is the sum of two parts, so the sketches differ by approximation alone.
    projection = DensityProjection(500, norm=norm, random_state=0).fit(make(3, trained))
    (f,) = make(1, 2, -0.5, 1.5)
    X = [f, PPoly(f.c[:, :4], f.x[:5]), PPoly(f.c[:, 4:], f.x[4:])]
    sketches = projection.transform(X)
    gap = projection.pairwise_distances(sketches[:1], [sketches[1] + sketches[2]])
    assert gap.item() <= projection.approximation_error(X).sum() < 0.05


@pytest.mark.parametrize("norm", [1, 2])
def test_detail_below_the_grid_is_bounded_and_warned_of(norm):
    projection = DensityProjection(2000, norm=norm, random_state=0).fit([bump(0, 1)])
    X = [bump(0, 0.5), bump(0.1, 1e-6), bump(0.1 + 2e-6, 1e-6)]
    with pytest.warns(CoarseGridWarning, match="2 of 3 densities.*item [12]") as caught:
        sketches = projection.transform(X)
    assert caught[0].filename == __file__
    exact = pairwise_density_distances(X, norm=norm)[1, 2]
    missed = exact - projection.pairwise_distances(sketches)[1, 2]
    assert exact / 2 < missed <= projection.approximation_error(X)[1:].sum()
    refitted = projection.fit_transform(X)
    assert_law(refitted[1] - refitted[2], exact, norm)


def test_a_density_lost_in_rounding_is_warned_of():
    projection = DensityProjection(8, random_state=0).fit([([1], [-1, 2])])
    with pytest.warns(CoarseGridWarning):
        projection.transform([([1], [1e-30, 2e-30])])


def test_warning_is_relative_to_the_distances_between_training_densities():
    box = [([1], [-0.7, 0.7])]
    DensityProjection(8).fit([bump(0, 1), bump(0.5, 1)]).transform(box)
    with pytest.warns(CoarseGridWarning):
        DensityProjection(8).fit([bump(0, 1), bump(1e-6, 1)]).transform(box)


@pytest.mark.parametrize("norm", [1, 2])
def test_a_sketch_depends_on_neither_batch_nor_threads_nor_size(
    make, monkeypatch, norm
):
    seen = make(3, 0) + make(3, 1, 1, 2) + make(1, 2, 2, 3)
    X = seen + make(2, 0, -5, 5) + make(2, 3, -5, 5)
    projection = DensityProjection(36, norm=norm, random_state=0)
    together = projection.fit(seen).transform(X)
    assert_array_equal(projection.fit_transform(seen[::-1])[::-1], together[:7])
    assert_array_equal(np.vstack([projection.transform([f]) for f in X]), together)
    monkeypatch.setattr(_motion, "_MOST_COLUMNS", 5)
    monkeypatch.setattr(_motion, "_CELLS_AT_ONCE", 512)
    monkeypatch.setattr(_motion, "_ROWS_AT_ONCE", 2)
    assert_array_equal(projection.set_params(n_jobs=2).transform(X), together)
    shorter = projection.set_params(n_components=9).fit(seen).transform(X)
    assert_array_equal(shorter / norm, together[:, :9])


@pytest.mark.parametrize("bins", [1, 255, 256, 257, 140_000])
def test_sketches_are_linear_across_trees_of_any_size(rng, bins):
    edges, heights = np.arange(bins + 1.0), rng.random(bins)
    X = [PPoly([h], edges) for h in (heights, 1 - heights)] + [PPoly([[1]], [0, bins])]
    sketches = DensityProjection(8, random_state=0).fit_transform(X)
    assert_allclose(sketches[0] + sketches[1], sketches[2], rtol=1e-9)


def test_auto_size_counts_the_discretization_into_eps(make):
    assert DensityProjection().fit(make(2, 1)).n_components_ == l1_min_dim(eps=0.2)
    every_pair = DensityProjection(eta=0, method="median").fit(make(9, 0))
    assert every_pair.n_components_ == l1_min_dim(9, eps=0.2, eta=0, method="median")
    brownian = DensityProjection(norm=2).fit(make(2, 3))
    assert brownian.n_components_ == jl_min_dim(eps=0.2)
    assert brownian.discretization_error_ == every_pair.discretization_error_ == 0
    cubic = DensityProjection(eps=0.05).fit(make(2, 3))
    error = cubic.discretization_error_
    assert 0.004 < error <= 0.005
    assert cubic.n_components_ == l1_min_dim(eps=1.05 / (1 + error) - 1)


@pytest.mark.parametrize("method", ["median", "mle", "xi"])
def test_other_estimates_keep_the_promise_on_close_densities(method):
    X = [([1, 1], [0, 1 + 1e-6 * i, 2]) for i in range(10)]
    projection = DensityProjection(method=method, random_state=0)
    estimates = projection.pairwise_distances(projection.fit_transform(X))
    assert_allclose(estimates, pairwise_density_distances(X), rtol=0.2)
