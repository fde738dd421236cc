import numpy as np
import pytest
from scipy.interpolate import PPoly


@pytest.fixture
def make(rng):
    """Draw discontinuous densities of a degree, each with its own breakpoints."""

    def one(degree, low, high, pieces):
        x = np.sort(rng.uniform(low, high, pieces + 1))
        c = rng.uniform(-1, 1, (degree + 1, pieces))
        c[-1] = np.abs(c).sum(axis=0)
        density = PPoly(c / np.diff(x) ** np.arange(degree, -1, -1)[:, None], x)
        density.c /= density.integrate(x[0], x[-1])
        return density

    def make(n, degree, low=0.0, high=1.0, pieces=8):
        return [one(degree, low, high, pieces) for _ in range(n)]

    return make
