import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skl1proj._kernels.jit import kernel
from skl1proj.cluster import _assignment
from skl1proj.cluster._assignment import BoundedAssignment
from skl1proj.cluster._kernels.screening import grid_of, screen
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
def test_bytes_bound_the_distances_closely(rng, dtype):
    X = rng.normal(size=(60, 144)).astype(dtype)
    X[-10:] *= 5
    grid, octets = grid_of(X[:21]), np.zeros(192, np.uint8)
    code = octets, octets.view(np.int64)[: grid.words.shape[1]]
    compiled, floors = kernel(screen.py_func), np.empty(24)
    for row in X[21:]:
        ceiling = compiled(row, grid, code, np.arange(21), floors)
        distances = abs(X[:21] - row.astype(float)).sum(axis=1)
        assert (floors[:21] <= distances).all()
        assert (floors[:21] > 0.96 * distances).all()
        assert distances.min() <= ceiling < 1.04 * distances.min()


def test_rows_that_the_bounds_settle_are_not_read():
    X = np.array([[0.0], [1], [100], [101]])
    rows = BoundedAssignment(Points(X, np.ones(4), Manhattan()), 2)
    rows.move(X[[0, 2]])
    X[:] = X[::-1].copy()
    rows.move(np.array([[0.5], [100.5]]))
    assert rows.labels.tolist() == [0, 0, 1, 1]
