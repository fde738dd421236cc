import copy

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.interpolate import PchipInterpolator, PPoly
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity

from skl1proj.densities import (
    DensityProjection,
    from_histogram,
    from_mixture,
    from_samples,
    pairwise_density_distances,
)

COUNTS, EDGES = np.array([3, 0, 200, 100]), np.array([0, 1, 3, 4, 250])
GOOD = COUNTS, EDGES
KERNELS = ["tophat", "linear", "epanechnikov"]


def read_only(values):
    values = np.array(values, float)
    values.flags.writeable = False
    return values


FORMS = {
    "list": lambda v: v.tolist(),
    "uint8": lambda v: v.astype(np.uint8),
    "float16": lambda v: v.astype(np.float16),
    "object": lambda v: v.astype(object),
    "strided": lambda v: np.repeat(v.astype(float), 2)[::2],
    "read-only": read_only,
    "column": lambda v: v[:, None],
    "sparse": lambda v: sp.coo_matrix(v),
    "nullable": lambda v: pd.Series(v, dtype="Int64"),
    "arrow": lambda v: pd.Series(v, dtype="int64[pyarrow]"),
    "sparse series": lambda v: pd.Series(v, dtype="Sparse[int]"),
    "frame": lambda v: pd.DataFrame({"a": v}, dtype="Float64"),
    "polars": lambda v: pytest.importorskip("polars").Series(v),
    "polars frame": lambda v: pytest.importorskip("polars").DataFrame({"a": v}),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_vectors_in_any_form_give_the_clean_result(form):
    histogram = from_histogram(form(COUNTS), form(EDGES))
    assert_allclose(histogram.c[0], COUNTS / 303 / np.diff(EDGES))
    assert_array_equal(histogram.x, EDGES)
    assert_array_equal(from_samples(form(EDGES)).c, from_samples(EDGES * 1.0).c)


def test_every_form_of_a_histogram_is_the_same_density(rng):
    x, edges = rng.normal(size=200), np.array([-9, -1, -0.5, 0, 2, 9])
    counts = np.histogram(x, edges)[0]
    forms = [
        (counts, edges),
        [counts / 200, edges],
        (counts * 1e306, edges),
        np.histogram(x, edges, density=True),
        stats.rv_histogram((counts, edges), density=False),
        stats.rv_histogram((counts, (edges - 3) / 2), density=False)(loc=3, scale=2),
        from_histogram(counts / np.diff(edges), edges, density=True),
        (np.insert(counts, 1, 0), np.insert(edges, 1, -1)),
    ]
    expected = PPoly([counts / 200 / np.diff(edges)], edges)
    assert_allclose(pairwise_density_distances(forms, [expected]), 0, atol=1e-14)


def test_whole_counts_are_not_taken_for_heights():
    with pytest.warns(UserWarning, match="read as counts"):
        assert_allclose(from_histogram([1.0, 1.0], [0, 0.25, 1]).c[0], [2, 2 / 3])


@pytest.mark.filterwarnings("error")
def test_rounded_heights_warn_where_the_guess_matters():
    heights = [0.333, 0.222]
    with pytest.warns(UserWarning, match="would integrate to 0.999"):
        pairwise_density_distances([(heights, [0, 1, 4])])
    for density, masses in [(True, [1 / 3, 2 / 3]), (False, [0.6, 0.4])]:
        found = from_histogram(heights, [0, 1, 4], density=density)
        assert_allclose(found.c[0] * [1, 3], masses)
    assert_allclose(from_histogram(heights, [0, 1.8, 3.6]).c[0], [1 / 3, 2 / 9])


def test_rv_histogram_without_readable_edges_names_the_remedy():
    model = stats.rv_histogram(([1, 2], [0, 1, 2]))
    del model._hbins
    with pytest.raises(TypeError, match=r"Item 0 .* Pass the \(counts, edges\) pair"):
        pairwise_density_distances([model])


@pytest.mark.parametrize(
    "container",
    [tuple, iter, pd.Series, lambda X: pd.DataFrame({"density": X}), np.array],
)
def test_densities_may_come_in_any_sequence(make, container):
    X = [*make(2, 1), PchipInterpolator([0, 1, 3], [0, 1, 0])]
    before = copy.deepcopy(X)
    expected = pairwise_density_distances(X)
    assert_array_equal(pairwise_density_distances(container(X)), expected)
    for f, g in zip(X, before, strict=True):
        assert_array_equal(f.c, g.c)


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (([1, 1], [0, 2, 1]), "edges must be sorted.*1.0 after 2.0"),
        (([1, 1], [0, 1, np.inf]), "edges must be finite.*inf at position 2"),
        (([1, np.nan], [0, 1, 2]), "counts must be finite"),
        (([1, None], [0, 1, 2]), "missing value"),
        ((pd.Series([1, None], dtype="Int64"), [0, 1, 2]), "missing value"),
        ((np.ma.masked_equal([1, 2], 2), [0, 1, 2]), "masked"),
        ((["1", "2"], [0, 1, 2]), "no text"),
        ((np.array([1], "m8[s]"), [0, 1]), "counts must hold real numbers"),
        (([1], np.array([0, "NaT"], "M8[s]")), "missing value.*position 1"),
        (([1, -2], [0, 1, 2]), "negative; got -2 at position 1"),
        (([0, 0], [0, 1, 2]), "all zero"),
        (([], [0]), "non-empty"),
        (([0, 1, 2], [1, 1]), "edges must span"),
        (([0, 1, 2], [1, 2]), "3 counts need 4 edges"),
        (([1, 1], [0, 0, 1]), "Bin 0 has a count of 1 but a width of 0"),
        (([1], [0, 1e200]), "within ±1e\\+100"),
        (PPoly(np.ones((2, 2, 2)), [2, 1, 0]), "one real value"),
        (PPoly([[1.0]], [0, np.inf]), "breakpoints must be finite"),
        (PPoly([[np.nan]], [0, 1]), "must be finite"),
        (PPoly([[1e300], [0]], [0, 1e50]), "must be finite"),
        (PPoly([[1j]], [0, 1]), "one real value"),
        (PPoly(np.ones((1, 1, 2)), [0, 1]), "one real value"),
        (PPoly(np.ones((9, 1)), [0, 1]), "at most 7; got 8"),
        (stats.gaussian_kde([[0, 1, 3], [0, 2, 1]]), "one feature; got 2"),
        (GaussianMixture(), "not fitted"),
    ],
)
@pytest.mark.parametrize("read", [DensityProjection().fit, pairwise_density_distances])
def test_a_bad_item_is_named(read, item, message):
    with pytest.raises(ValueError, match=f"Item 1 of .*{message}"):
        read([GOOD, item])


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        ([], ValueError, "X is empty"),
        (from_histogram(*GOOD), TypeError, "single density in a list"),
        (GOOD, TypeError, "Item 0.*single density in a list"),
        (np.ones((3, 2)), TypeError, "Item 0.*from_samples"),
        (pd.DataFrame(np.ones((3, 2))), TypeError, "one column"),
    ],
)
def test_what_is_no_sequence_of_densities_is_refused(X, error, message):
    with pytest.raises(error, match=message):
        DensityProjection().fit(X)


@pytest.mark.parametrize("bandwidth", [0.01, 0.4, 30.0])
@pytest.mark.parametrize("kernel", KERNELS)
def test_samples_give_the_estimate_of_scikit_learn(rng, kernel, bandwidth):
    x = np.concatenate([rng.normal(size=300), rng.integers(5, 9, 100)])
    density = from_samples(x, kernel=kernel, bandwidth=bandwidth)
    points = rng.uniform(density.x[0], density.x[-1], 2000)
    peer = KernelDensity(kernel=kernel, bandwidth=bandwidth, leaf_size=1000)
    expected = np.exp(peer.fit(x[:, None]).score_samples(points[:, None]))
    assert_allclose(density(points), expected, atol=1e-11)
    assert density.integrate(*density.x[[0, -1]]) == pytest.approx(1)


@pytest.mark.parametrize("kernel", KERNELS)
def test_samples_far_from_the_origin_or_each_other_lose_nothing(rng, kernel):
    x = rng.integers(0, 2**12, 500) / 2**10
    near = from_samples(x, kernel=kernel, bandwidth=0.25)
    far = from_samples(np.append(x, x + 1e9), kernel=kernel, bandwidth=0.25)
    points = rng.integers(0, 2**20, 500) / 2**18
    assert_allclose(2 * far(points + 1e9), near(points), atol=1e-12)
    assert far(1e8) == 0


@pytest.mark.parametrize("kernel", KERNELS)
def test_scott_bandwidth_smooths_as_much_as_that_of_scipy(rng, kernel):
    x = rng.normal(size=50)
    density = from_samples(x, kernel=kernel)
    t = np.linspace(*density.x[[0, -1]], 200_001)
    variance = np.average((t - x.mean()) ** 2, weights=density(t))
    expected = stats.gaussian_kde(x).covariance.item()
    assert variance - x.var() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 1], {}, "samples that differ"),
        ([0, 1], {"bandwidth": 0}, "bandwidth must be"),
        ([0, 1], {"kernel": "gaussian"}, "kernel must be one of"),
        ([0, 1e9], {"bandwidth": 1e-9}, "lost in rounding"),
        ([0, 1e300], {}, "within ±1e\\+100"),
        (np.ones((3, 2)), {}, "one dimension"),
        ([0, 1], {"weights": [1]}, "each of the 2 samples"),
        ([0, 1], {"weights": [1, -1]}, "non-negative"),
        ([0, 1], {"weights": [0, 0]}, "not all zero"),
        ([0, 1], {"weights": [1, np.nan]}, "weights must be finite"),
        ([0, 1], {"weights": [1, 0]}, "samples that differ"),
    ],
)
def test_bad_samples_are_refused(x, options, message):
    with pytest.raises(ValueError, match=message):
        from_samples(x, **options)


@pytest.mark.parametrize("kernel", KERNELS)
def test_weighted_samples_give_the_estimate_of_scikit_learn(rng, kernel):
    x, weights = rng.normal(size=300), rng.lognormal(0, 3, 300)
    density = from_samples(x, kernel=kernel, bandwidth=0.4, weights=weights)
    points = rng.uniform(density.x[0], density.x[-1], 2000)
    peer = KernelDensity(kernel=kernel, bandwidth=0.4, leaf_size=1000)
    peer.fit(x[:, None], sample_weight=weights)
    assert_allclose(
        density(points), np.exp(peer.score_samples(points[:, None])), 0, 1e-11
    )


def test_weights_set_the_bandwidth_as_in_scipy_and_zeros_drop_samples(rng):
    x, weights = rng.normal(size=50), rng.random(50)
    density = from_samples([*x, 9], weights=[*(1e300 * weights), 0])
    expected = stats.gaussian_kde(x, weights=weights).covariance.item()
    assert (density.x[-1] - x.max()) ** 2 / 6 == pytest.approx(expected)


@pytest.mark.parametrize("wild", [-9999, 1e7])
@pytest.mark.parametrize("n", [10, 1000])
def test_a_wild_sample_does_not_set_the_bandwidth(rng, n, wild):
    x = rng.normal(50, 10, n)
    both = from_samples(x), from_samples([*x, wild])
    # Only the wild sample's own mass has moved.
    assert pairwise_density_distances(both)[0, 1] == pytest.approx(2 / (n + 1))


def test_a_far_sample_of_great_weight_is_not_wild(rng):
    x, weights = [*rng.normal(size=20), 1e4], [1] * 20 + [20]
    expected = stats.gaussian_kde(x, weights=weights).covariance.item()
    reach = from_samples(x, weights=weights).x[-1] - 1e4
    assert reach**2 / 6 == pytest.approx(expected)


def l1_error(density, pdf):
    t = np.linspace(density.x[:-1], density.x[1:], 41, axis=1)
    points, widths = (t[:, 1:] + t[:, :-1]).ravel() / 2, np.diff(t).ravel()
    truth = pdf(points)
    return abs(density(points) - truth) @ widths + abs(1 - truth @ widths)


@pytest.mark.parametrize("tol", [0.1, 1e-3, 1e-5])
@pytest.mark.parametrize("covariance_type", ["full", "tied", "diag", "spherical"])
def test_a_mixture_is_approximated_within_tol(rng, covariance_type, tol):
    x = rng.normal([0, 3, 1000], [1, 0.01, 20], (100, 3)).reshape(-1, 1)
    model = GaussianMixture(3, covariance_type=covariance_type, random_state=0).fit(x)
    density = from_mixture(model, tol=tol)
    error = l1_error(density, lambda t: np.exp(model.score_samples(t[:, None])))
    assert tol / 30 < error < tol
    assert density.integrate(*density.x[[0, -1]]) == pytest.approx(1)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
def test_a_weighted_gaussian_kde_is_approximated_within_tol(rng, shift, scale):
    model = stats.gaussian_kde(shift + scale * rng.normal(size=60), 0.1, rng.random(60))
    assert l1_error(from_mixture(model), model) < 1e-3


def test_mixtures_that_cannot_be_converted_are_refused():
    with pytest.raises(NotFittedError):
        from_mixture(GaussianMixture())
    with pytest.raises(TypeError, match="monte_carlo_distances"):
        from_mixture(stats.norm())
    with pytest.raises(ValueError, match="tol must be"):
        from_mixture(stats.gaussian_kde([0, 1]), tol=0)
    with pytest.raises(ValueError, match="too narrow"):
        from_mixture(stats.gaussian_kde([1e9, 1e9 + 1], 1e-9))
