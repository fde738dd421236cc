"""The Euclidean distance between Johnson-Lindenstrauss sketches."""

import numpy as np
from scipy.spatial.distance import cdist

from skl1proj._typing import Array
from skl1proj.metrics._distance import SketchDistance


class Euclidean(SketchDistance):
    """The L2 distance, from differences: expanding the square would cancel."""

    def block(self, A: Array, B: Array) -> Array:
        return cdist(A, B)

    def lengths(self, differences: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", differences, differences, dtype=float))

    def pair_cost(self, B: Array) -> float:
        return 5 + 0.5 * B.shape[1]
