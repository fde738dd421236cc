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
