"""Dates, durations, long integers and descending breakpoints."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PPoly

from skl1proj import PrecisionWarning
from skl1proj.densities import (
    DensityProjection,
    from_histogram,
    from_samples,
    monte_carlo_distances,
    pairwise_density_distances,
)

pytestmark = pytest.mark.filterwarnings("error")
COUNTS = [3, 1]
DATES = np.array(["1969-12-01", "2024-02-01", "2024-03-01"], "M8[D]")
SECONDS = [
    datetime.datetime(*day, tzinfo=datetime.UTC).timestamp()
    for day in [(1969, 12, 1), (2024, 2, 1), (2024, 3, 1)]
]
UNITS = ["M", "D", "6h", "m", "s", "ms", "us", "ns"]
FORMS = {
    **{u: lambda d, u=u: d.astype(f"M8[{u}]") for u in UNITS},
    "dates": lambda d: d.tolist(),
    "scalars": list,
    "series": pd.Series,
    "frame": lambda d: pd.DataFrame({"day": d}),
    "zoned": lambda d: pd.DatetimeIndex(d, tz="UTC").tz_convert("Etc/GMT-9"),
    "polars": lambda d: pytest.importorskip("polars").Series(d),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_dates_in_any_unit_or_form_are_seconds(form):
    assert_array_equal(from_histogram(COUNTS, form(DATES)).x, SECONDS)
    assert_array_equal(from_samples(form(DATES)).x, from_samples(SECONDS).x)


@pytest.mark.parametrize(
    ("unit", "length"),
    [
        ("Y", 365.2425 * 86400),
        ("W", 604800),
        ("h", 3600),
        ("10ms", 0.01),
        ("as", 1e-18),
    ],
)
def test_durations_in_any_unit_are_seconds(unit, length):
    edges = np.array([-1, 0, 7], f"m8[{unit}]")
    assert_allclose(from_histogram(COUNTS, edges).x, np.multiply([-1, 0, 7], length))


def test_histograms_in_different_units_are_compared_in_one():
    edges = np.datetime64("2024-05-01T12:00:00.123") + np.array(
        [0, 1500, 4001], "m8[ms]"
    )
    same = [(COUNTS, edges), (COUNTS, edges.astype("M8[ns]"))]
    assert_array_equal(pairwise_density_distances(same), 0)
    hour, minutes = np.array([0, 1], "m8[h]"), pd.to_timedelta([0, 30], "min")
    found = pairwise_density_distances([([1], hour), ([1], list(minutes))])
    assert found[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    "day", [np.timedelta64(1, "D"), pd.Timedelta(hours=24), datetime.timedelta(1)]
)
def test_a_bandwidth_may_be_a_duration(day):
    expected = from_samples(SECONDS, bandwidth=86400)
    assert_array_equal(from_samples(DATES, bandwidth=day).x, expected.x)


@pytest.mark.parametrize("form", [np.array, list, lambda e: np.array(e, "M8[ns]")])
def test_edges_that_float64_moves_by_much_of_a_bin_warn(form):
    start = 1_700_000_000_123_456_789
    with pytest.warns(PrecisionWarning, match="bin 0 has a width.*one origin"):
        from_histogram([1], form([start, start + 1400]))
    with warnings.catch_warnings(action="error"):
        from_histogram([1], form([start, start + 10**9]))


@pytest.mark.parametrize("degree", [0, 1, 3, 7])
def test_descending_breakpoints_mean_what_they_do_in_scipy(rng, degree):
    f = PPoly(rng.normal(size=(degree + 1, 3)), [2.0, 1.5, 0.25, -1.0])
    g = PPoly([[0.5], [0.1]], [-1.0, 2.0])
    before, t = f.c.copy(), (np.arange(120_000) + 0.5) / 40_000 - 1
    expected = 3 * np.abs(f(t) - g(t)).mean()
    assert pairwise_density_distances([f], [g]).item() == pytest.approx(expected)
    assert_array_equal(f.c, before)


def test_a_descending_density_is_sketched_and_sampled_as_its_twin():
    rising, falling = PPoly([[2.0], [0.0]], [0, 1]), PPoly([[2.0], [2.0]], [1, 0])
    assert_allclose(*DensityProjection(8).fit_transform([rising, falling]))
    found = monte_carlo_distances([falling, ([1], [0, 1])], random_state=0)
    assert found[0, 1] == pytest.approx(0.5, abs=0.05)
