"""`make boundscheck` would notice a stray index."""

import numba
import numpy as np
import pytest

from skl1proj.metrics._kernels import estimates

pytestmark = pytest.mark.skipif(
    not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1"
)


def test_a_read_past_an_array_is_caught():
    with pytest.raises(IndexError):
        estimates.pack(np.zeros((2, 3)), np.zeros((1, 4, 8)))


def test_a_vector_stored_past_an_array_is_caught():
    A, tiles, short = np.zeros((1, 3)), np.zeros((1, 3, 8)), np.zeros((1, 1))
    with pytest.raises(IndexError):
        estimates.log_geometric_mean(A, A, tiles, short, 0.0)
