from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from skl1proj import CauchyRandomProjection, SubGaussianBulkJL, XiMetricTransformer
from skl1proj.inspection import DistortionDisplay, SketchSizeDisplay

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("axes", [None, 1, 2])
def test_the_distortion_plot_shows_every_pair(axes, rng):
    X = rng.random((30, 90))
    projection = SubGaussianBulkJL(25, random_state=0).fit(X)
    ax = axes and plt.subplots(1, axes)[1]
    display = DistortionDisplay.from_estimator(projection, X, ax=ax)
    expected = [pdist(Z, "sqeuclidean") for Z in (X, projection.transform(X))]
    np.testing.assert_allclose(display.scatter_.get_offsets().T, expected)
    assert sum(bar.get_height() for bar in display.histogram_) == 435
    assert display.ax_[0].get_xlabel() == "True squared L2 distance"


@pytest.mark.parametrize(
    "make",
    [
        CauchyRandomProjection,
        XiMetricTransformer,
        SubGaussianBulkJL,
        partial(SubGaussianBulkJL, distribution="sparse_sign"),
        partial(CauchyRandomProjection, density=0.4),
    ],
)
def test_one_projection_gives_the_shares_of_separate_fits(make, rng):
    X, sizes = rng.random((40, 90)), [5, 20, 80]
    projection = make(30, random_state=0).fit(X)
    display = SketchSizeDisplay.from_estimator(projection, X, n_components=sizes)
    expected = [make(k, random_state=0).fit(X).score(X) for k in sizes]
    np.testing.assert_allclose(display.line_.get_ydata(), expected)


def test_the_predicted_share_follows_the_chi_squared_law(rng):
    X = rng.random((10, 90))
    display = SketchSizeDisplay.from_estimator(SubGaussianBulkJL(64).fit(X), X)
    k = display.n_components
    expected = stats.chi2.cdf(1.2 * k, k) - stats.chi2.cdf(0.8 * k, k)
    np.testing.assert_allclose(display.predicted_line_.get_ydata(), expected)


def test_no_prediction_is_drawn_without_a_law(rng):
    X = rng.random((10, 90))
    projection = CauchyRandomProjection(20, method="interquartile").fit(X)
    assert SketchSizeDisplay.from_estimator(projection, X).predicted_line_ is None
