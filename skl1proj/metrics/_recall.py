"""The *recall* of a search: the share of the true neighbours that it returns.

Every recall that the package reports is computed here.
"""

import numpy as np

from skl1proj._typing import Array

ROUNDING = 1 + 1e-9
"""No two float64 sums of one pair's gaps differ by this factor."""


def recalls(found: Array, true: Array) -> Array:
    """Return each query's recall, from two arrays of true distances.

    `found` has those of the rows that a search returned, and `true` those of the true
    neighbours, nearest first. A row counts if it is no farther than the last true one,
    so ties do no harm.
    """
    return np.mean(found / ROUNDING <= true[:, -1:], axis=1)
