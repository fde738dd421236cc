import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator


@pytest.fixture
def rotated():
    """Make an operator with given eigenvalues and dense eigenvectors, that is cheap."""

    def make(eigenvalues):
        d = np.random.default_rng(0).permutation(eigenvalues)

        def matmat(V):
            return idct(d * dct(V.T, norm="ortho"), norm="ortho").T

        return LinearOperator((len(d), len(d)), matmat, matmat=matmat, dtype=float)

    return make
