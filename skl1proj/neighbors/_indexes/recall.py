"""Measure the recall of an approximate index, with sampled training rows as queries."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from skl1proj._rows.reading import entries_per_row, sample, take
from skl1proj._typing import Array, Data, is_dask
from skl1proj.metrics._recall import recalls
from skl1proj.neighbors._indexes.base import Found

# A sampled row is compared with all rows, so wide rows get a small sample.
_LEAST_SAMPLE, _MOST_SAMPLE, _SAMPLED_VALUES = 128, 1024, 2**21
_EXPECTED_MISSES = 6  # in whole queries, at the target
# A row's near copies are up to this many neighbours, before a jump of this factor.
GROUP_ROWS, _GROUP_JUMP = 128, 1.15


def sample_size(target: float) -> int:
    """Return how many rows it takes to tell a recall of `target` from a lower one."""
    wanted = _EXPECTED_MISSES / max(1 - target, 1e-9)
    return int(np.clip(wanted, _LEAST_SAMPLE, _MOST_SAMPLE))


def draw_queries(X: Data, size: int, seed: int) -> Array:
    """Return the numbers of `size` rows, or of fewer if they are wide."""
    width = entries_per_row(take(X, slice(0, 1)) if is_dask(X) else X)
    size = int(min(size, max(_LEAST_SAMPLE, _SAMPLED_VALUES // width)))
    return sample(X.shape[0], size, seed ^ 1)


class RecallSample(NamedTuple):
    """Sampled rows, with the distances and numbers of their true neighbours.

    Those include the row itself, unless it is hidden.
    """

    numbers: Array
    rows: Data
    distances: Array
    neighbors: Array

    @classmethod
    def of(cls, X: Data, numbers: Array, truth: Callable[[Data], Found]) -> Self:
        """Read some rows, and ask `truth` about them."""
        rows = take(X, numbers)
        return cls(numbers, rows, *truth(rows))

    def recalls(self, found: Array, skipped: int = 1) -> Array:
        """Return each row's recall, from the true distances of the rows that it found.

        The `skipped` nearest are easy to find, and do not count: by default, itself.
        """
        depth = found.shape[1]
        if depth <= skipped:
            return np.ones(len(found))
        hits = np.rint(depth * recalls(found, self.distances[:, :depth]))
        return (hits - skipped).clip(0) / (depth - skipped)


def group_sizes(distances: Array) -> Array:
    """Count each row and its near copies: the neighbours before the last jump.

    Repeated measurements and augmented images have such copies. They are easy to find,
    and a new query lacks them, so they flatter the recall.
    """
    near, far = distances[:, :-1][:, :GROUP_ROWS], distances[:, 1 : GROUP_ROWS + 1]
    jumps = np.isfinite(far) & (far / _GROUP_JUMP > near)
    return (jumps * np.arange(1, jumps.shape[1] + 1)).max(axis=1, initial=1)
