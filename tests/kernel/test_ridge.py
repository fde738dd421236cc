"""Memory, large inputs, progress, interrupts and bad input."""

import re
from unittest.mock import Mock

import numpy as np
import pytest
from sklearn import config_context

from skl1proj import LaplacianKernelRidge
from skl1proj.metrics._laplacian import Laplacian

MIB = 2**20
ALLOWANCE = 64 * MIB  # as the guide states it, for one thread


def ridge(n_components="auto", **options):
    options = {"alpha": 1.0, "gamma": 0.3, "random_state": 0} | options
    return LaplacianKernelRidge(n_components=n_components, **options)


def problem(n, d=3):
    X = np.random.default_rng(0).normal(size=(n, d))
    return X, np.sin(X[:, 0])


def test_auto_takes_all_rows_while_their_kernel_fits():
    X, y = problem(2000)  # half of the kernel has 8 MB in float32
    with config_context(working_memory=16):
        assert ridge().fit(X, y).n_components_ == 2000
    with config_context(working_memory=4):
        assert 500 < ridge().fit(X, y).n_components_ < np.sqrt(4 * MIB / 8)


@pytest.mark.parametrize(
    ("n_components", "n"), [("all", 8000), ("auto", 20_000), (300, 60_000)]
)
def test_a_fit_keeps_to_working_memory_and_the_allowance(traced, n_components, n):
    X, y = problem(n)  # the kernel has over 120 MB, even if halved or on landmarks
    model = ridge(n_components, alpha="auto" if n_components == 300 else 10.0, tol=0.02)
    ridge(n_components).fit(X[:9], y[:9])
    with config_context(working_memory=8), traced() as memory:
        model.fit(X, y).predict(X[:3000])
    assert memory.peak < 8 * MIB + ALLOWANCE


def test_landmarks_read_a_memory_map_in_blocks(tmp_path, traced):
    X = np.lib.format.open_memmap(tmp_path / "X.npy", "w+", np.int16, (20_000, 1000))
    X[:, :3], y = (100 * part for part in problem(len(X)))
    expected = ridge(30, gamma=0.003).fit(X[:, :3], y).predict(X[:50, :3])
    with traced() as memory:
        found = ridge(30, gamma=0.003).fit(X, y).predict(X)[:50]
    assert memory.peak < X.nbytes
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_landmarks_sum_a_dask_array_on_its_workers(client):
    import dask.array as da
    from distributed import get_worker

    def on_a_worker(block):
        get_worker()  # raises anywhere else
        return block

    X, y = problem(3000, 4)
    weights = np.arange(3000) % 3
    lazy = da.from_array(X, chunks=(700, 3)).map_blocks(on_a_worker, dtype=float)
    model = ridge(60, alpha="auto", gamma="auto")
    expected = model.fit(X, y, weights).predict(X)
    model.fit(lazy, da.from_array(y, chunks=500), weights)
    np.testing.assert_allclose(model.predict(lazy), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("n_components", "shown"), [("all", "Iteration 1: residual"), (9, "Blocks of rows")]
)
def test_only_verbose_shows_progress(capsys, n_components, shown):
    ridge(n_components, alpha="auto").fit(*problem(50))
    assert capsys.readouterr() == ("", "")
    ridge(n_components, alpha="auto", verbose=True).fit(*problem(50))
    assert re.search(f"Choosing parameters.*{shown}", capsys.readouterr().err, re.S)


@pytest.mark.parametrize("n_components", ["all", 5])
def test_an_interrupted_fit_leaves_the_old_model(monkeypatch, n_components):
    X, y = problem(30)
    model = ridge(n_components, n_jobs=2).fit(X[:9], y[:9])
    expected = model.predict(X)
    monkeypatch.setattr(Laplacian, "fill", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    monkeypatch.undo()
    np.testing.assert_array_equal(model.predict(X), expected)


def test_too_many_landmarks_are_refused_with_a_remedy_that_works():
    X, y = problem(600)
    with (
        config_context(working_memory=1),
        pytest.raises(ValueError, match="600") as error,
    ):
        ridge(600).fit(X, y)
    needed = int(re.search(r"working_memory=(\d+)", str(error.value))[1])
    with config_context(working_memory=needed):
        assert ridge(600).fit(X, y).n_components_ == 600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": np.nan}, "alpha must be"),
        ({"alpha": [1, 2]}, "alpha must be"),
        ({"gamma": 0}, "gamma must be"),
        ({"gamma": "median"}, "gamma must be"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_components": 0}, "n_components must be"),
        ({"n_components": 0.5}, "n_components must be"),
        ({"n_components": [True] * 20}, "flatnonzero"),
        ({"n_components": [3, 20]}, "rows 0 to 19"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ridge(**options).fit(*problem(20))


@pytest.mark.parametrize(
    ("y", "weights", "message"),
    [
        ([0, np.nan, 1], None, "y contains NaN"),
        ([0, None, 1], None, "y.* (NaN|missing)"),
        (["a", "b", "c"], None, "y must be real numbers"),
        ([0, 1], None, "3 and 2"),
        ([0, 1, 2], [1, -1, 1], "sample_weight"),
        ([0, 1, 2], [0, 0, 0], "sample_weight"),
    ],
)
def test_bad_targets_and_weights_are_named(y, weights, message):
    with pytest.raises(ValueError, match=message):
        ridge().fit([[0], [1], [2]], y, weights)
