"""Bytes that count fine steps along a column, and turn back at 0 and at 255.

The xi metric grows as the logarithm of a gap, so it tells small gaps apart and hardly
large ones. So do these bytes: near values differ by their steps, and far ones by some
number up to 255. Each column has a step of its own, which suits the gaps between near
rows. So keys only put a query's rows in a rough order, and estimate no distance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skl1proj._codes.base import Codes, KeyScale, bare
from skl1proj._codes.bytes import ByteCodes
from skl1proj._kernels import encoding
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.keys import Coded
from skl1proj._typing import Array

# The steps in the mean gap between near rows of a sample. Fewer blur close rows, and
# more put neighbours beyond a turn. Real sketches did about as well with 12 as with 24.
_STEPS_IN_GAP = 16
_TAME_PAIRS = 0.95  # the share that counts in that mean, so that no wild row does


@dataclass(frozen=True)
class FoldedCodes(Codes):
    """The rows of `grid` are each column's middle, and its steps in one unit."""

    name, kind = "bytes", "folded"
    has_unit = False
    scale = KeyScale(1.0, 1.0, 0.0, False)
    medians = staticmethod(ByteCodes.medians)

    grid: Array

    @classmethod
    @np.errstate(over="ignore", divide="ignore")
    def fit(cls, sample: Array, first: Array, second: Array) -> Self:
        """Choose the steps from the near pairs ``sample[first], sample[second]``."""
        gaps = np.abs(np.subtract(sample[first], sample[second], dtype=float))
        tame = np.argsort(gaps.sum(axis=1))[: round(_TAME_PAIRS * len(gaps))]
        mean = gaps[tame].sum(axis=0) / max(1, len(tame))
        width = sample.shape[1]
        grid = np.zeros((2, width + -width % 8))
        grid[0, :width] = np.sort(sample, axis=0)[len(sample) // 2]
        grid[1, :width] = np.nan_to_num(_STEPS_IN_GAP / mean, posinf=0)
        return cls(width, grid)

    def encode_block(self, X: Array) -> Coded:
        length = self.grid.shape[1]
        octets = np.empty((len(X), length), np.uint8)
        encoding.encode_folded(frozen(X), frozen(self.grid), np.zeros(length), octets)
        return bare(octets.view(np.int64))
