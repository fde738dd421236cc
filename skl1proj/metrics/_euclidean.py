"""The Euclidean distance between Johnson-Lindenstrauss sketches."""

import numpy as np
from scipy.spatial.distance import cdist

from skl1proj._typing import Array
from skl1proj.metrics._distance import SketchDistance


class Euclidean(SketchDistance):
    """The L2 distance, computed from the differences of the components.

    The faster form |u|² + |v|² - 2 u·v would lose the digits of close pairs.
    """

    def block(self, A: Array, B: Array) -> Array:
        return cdist(A, B)

    def lengths(self, differences: Array) -> Array:
        return np.sqrt(np.einsum("ij,ij->i", differences, differences, dtype=float))

    def pair_cost(self, B: Array) -> float:
        return 5 + 0.5 * B.shape[1]
