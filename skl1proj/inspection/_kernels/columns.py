"""Distances between rows that are stored by column, as those of a data frame are."""

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array


@kernel(allocates=False)
def add_powers(
    columns: Array, first: Array, second: Array, squared: bool, out: Array
) -> None:
    """Add up the absolute or `squared` differences of some pairs, in float64.

    A column serves all the pairs while it is in the cache. To gather the rows instead
    would miss the cache at every value.
    """
    for j in range(len(columns)):
        column = columns[j]
        for pair in range(len(out)):
            gap = np.float64(column[first[pair]]) - np.float64(column[second[pair]])
            out[pair] += gap * gap if squared else abs(gap)
