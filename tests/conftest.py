import os
import subprocess
import sys
import textwrap
import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def traced():
    """After ``with traced() as memory``, ``memory.peak`` is the block's most bytes."""

    @contextmanager
    def trace():
        memory = SimpleNamespace()
        tracemalloc.start()
        try:
            yield memory
            memory.peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return trace


@pytest.fixture
def python():
    """``python(code, **environment)`` gives what a new interpreter prints."""

    def run(code, **environment):
        done = subprocess.run(
            [sys.executable, "-P", "-c", textwrap.dedent(code)],
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def client():
    """A Dask client of two worker processes on this machine."""
    dask = pytest.importorskip("dask")
    distributed = pytest.importorskip("dask.distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        # Naming the scheduler restores it afterwards, even if a test closes the client.
        dask.config.set({"distributed.comm.timeouts.connect": "8s"}, scheduler=None),
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
