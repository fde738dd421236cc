"""Read rows that are stored by column, as those of a data frame are."""

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array

_AT_ONCE = 8  # columns: few enough that the processor fetches ahead in each


@kernel(allocates=False)
def gather_rows(columns: Array, rows: Array, out: Array) -> None:
    """Set ``out[i, j]`` to ``columns[j, rows[i]]``, for sorted rows."""
    whole = len(columns) - len(columns) % _AT_ONCE
    for first in range(0, whole, _AT_ONCE):
        for i in range(np.uint64(len(rows))):
            row = np.uint64(rows[i])
            for step in range(_AT_ONCE):
                j = np.uint64(first + step)
                out[i, j] = columns[j, row]
    for last in range(whole, len(columns)):
        for place in range(len(rows)):
            out[place, last] = columns[last, rows[place]]
