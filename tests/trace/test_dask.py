import dask
import dask.array as da
import distributed
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skl1proj.trace import HutchinsonTrace

T = np.linspace(0, 10, 300)
KERNEL = np.exp(-abs(T[:, None] - T)) + 3 * np.eye(len(T))


def assert_same_as_in_memory(A, lazy, **params):
    ours, expected = (
        HutchinsonTrace(random_state=0, **params).fit(M) for M in (lazy, A)
    )
    assert ours.n_matvecs_ == expected.n_matvecs_
    assert_allclose(ours.interval_, expected.interval_, rtol=1e-9)
    if expected.diagonal:
        assert_allclose(ours.diagonal_, expected.diagonal_, rtol=1e-9)


@pytest.fixture
def threads():
    with dask.config.set(scheduler="threads", num_workers=2):
        yield


@pytest.mark.usefixtures("threads")
@pytest.mark.parametrize("method", ["hutchinson", "hutch++", "xtrace", "xnystrace"])
@pytest.mark.parametrize("phase", [1, np.exp(1j * T)], ids=["real", "complex"])
def test_uneven_chunks_give_the_in_memory_result(method, phase):
    A = np.outer(phase, np.conj(phase)) * KERNEL
    lazy = da.from_array(A, chunks=((1, 199, 100), (170, 130)))
    assert_same_as_in_memory(A, lazy, method=method, eps=0.1, diagonal=True)


@pytest.mark.usefixtures("threads")
def test_the_array_is_never_assembled(traced):
    n = 4000
    u = da.linspace(0, 1, n, chunks=500)
    with traced() as memory:
        fitted = HutchinsonTrace(8, method="xtrace", random_state=0).fit(u[:, None] * u)
    assert fitted.trace_ == pytest.approx(np.sum(np.linspace(0, 1, n) ** 2))
    assert memory.peak < 8 * n * n / 4


def test_worker_processes_give_the_in_memory_result():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        lazy = da.from_array(KERNEL, chunks=150).persist()
        distributed.wait(lazy)
        before = tasks_run(client)
        assert_same_as_in_memory(KERNEL, lazy, n_matvecs=40, method="xtrace")
        assert_same_as_in_memory(KERNEL, lazy, n_matvecs=128, function="log")
        assert tasks_run(client) > before


def tasks_run(client):
    return sum(
        client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    )
