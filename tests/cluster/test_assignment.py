import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skl1proj.cluster import _assignment
from skl1proj.cluster._assignment import BoundedAssignment
from skl1proj.cluster._points import Points
from skl1proj.metrics._exact import Manhattan

KINDS = {
    "float32": lambda Z: np.float32(Z),
    "float64": lambda Z: Z,
    "bytes": lambda Z: np.uint8(abs(Z).clip(0, 5) * 50),
    "ties": lambda Z: np.float32(Z > 1),
    "near ties": lambda Z: np.float32(Z > 0) * np.float32(0.1),
    "subnormal": lambda Z: np.float32(Z * 1e-43),
    "huge": lambda Z: Z * 1e300,
    "tiny": lambda Z: np.float32(Z * 1e-29),
    "far from zero": lambda Z: np.float32(Z + 1e6),
    "heavy tails": lambda Z: np.float32(1 / Z),
    "centres near zero": lambda Z: np.float32(Z * np.where(np.c_[:200] < 37, 0.01, 1)),
    "outside the centres": lambda Z: np.float32(Z + 1e5 * (np.c_[:200] > 190)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [1, 3, 16, 130, 1100])
@pytest.mark.parametrize("grouped", [False, True])
def test_bounds_give_the_bits_of_a_full_scan(rng, monkeypatch, kind, width, grouped):
    if grouped:
        monkeypatch.setattr(_assignment, "block_bytes", lambda _: 0)
    X = KINDS[kind](rng.normal(size=(200, 2)) @ rng.normal(size=(2, width)))
    points = Points(X, np.ones(200), Manhattan())
    rows, centers = BoundedAssignment(points, 37), points.centers_at(np.arange(37))
    assert (rows.size > 1) == grouped
    for step in range(12):
        rows.move(centers)
        distances, labels = points.nearest(centers)
        assert_array_equal(rows.labels, labels)
        assert (rows.upper * 1.001 >= distances).all()
        if step % 3 == 2:
            assert_array_equal(rows.distances(), distances)
        moving = rng.random((37, 1)) < 0.5
        changed = moving & (rng.random(centers.shape) < 0.5**step)
        centers = np.where(changed, X[rng.integers(0, 200, 37)], centers)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_bytes_settle_most_rows_without_reading_them(rng, dtype):
    centers = rng.normal(size=(21, 144))
    X = (centers[np.arange(600) % 21] + rng.normal(size=(600, 144))).astype(dtype)
    points = Points(X, np.ones(600), Manhattan())
    distances, labels = points.nearest(centers.astype(dtype))
    rows = BoundedAssignment(points, 21)
    rows.move(centers.astype(dtype))
    assert_array_equal(rows.labels, labels)
    assert rows.tight.mean() < 0.05
    assert (distances <= rows.upper).all()
    assert np.median(rows.upper / distances) < 1.05


def test_rows_that_the_bounds_settle_are_not_read():
    X = np.array([[0.0], [1], [100], [101]])
    rows = BoundedAssignment(Points(X, np.ones(4), Manhattan()), 2)
    rows.move(X[[0, 2]])
    X[:] = X[::-1].copy()
    rows.move(np.array([[0.5], [100.5]]))
    assert rows.labels.tolist() == [0, 0, 1, 1]


def test_a_row_that_is_read_renews_its_few_bounds_in_doubt():
    rows = BoundedAssignment(Points(np.zeros((1, 1)), np.ones(1), Manhattan()), 2)
    rows.move(np.array([[4.0], [10]]))
    rows.move(np.array([[-4.0], [12]]))  # the bounds cross, at 4 + 8 and 10 - 2
    assert rows.lower[0, 1] == pytest.approx(12, rel=1e-3)
