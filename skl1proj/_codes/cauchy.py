"""Cauchy sketches as codes, compared by the geometric mean of their gaps.

That mean estimates the L1 distance (Li, Hastie and Church, 2007), with a relative error
whose law is the same for all data. So sketches serve where rows differ in size by many
decades, and no one step of a byte suits them all.
"""

from dataclasses import dataclass

import numpy as np

from skl1proj._codes.base import Codes, KeyScale, bare
from skl1proj._kernels.keys import Coded, log2_of_key
from skl1proj._rows.matrix import Center, RandomMatrix
from skl1proj._typing import Array, Data

_LARGEST = 1e37  # the gap between two components is then finite in float32
_BESIDE = 6  # a sixth of the rows from the median: the ends of the middle third


@dataclass(frozen=True)
class CauchyCodes(Codes):
    """Sketches of the rows less `center`, divided by `unit` to suit float32.

    `step` is `unit`, corrected for the error that this matrix makes on all pairs alike.
    """

    name = kind = "cauchy"

    seed: int
    center: Center
    unit: float
    step: float

    @property
    def scale(self) -> KeyScale:
        return KeyScale(self.step, *log2_of_key(self.length), True)

    def encode_block(self, X: Data) -> Coded:
        # In float64, or the codes would show how BLAS cuts up a batch.
        matrix = RandomMatrix(self.seed, self.length)
        sketches = matrix.project(X, self.center, dtype=np.float64)
        with np.errstate(over="ignore"):
            words = (sketches / self.unit).clip(-_LARGEST, _LARGEST)
        return bare(words.astype(np.float32, order="C"))

    @staticmethod
    def medians(words: Array, groups: Array) -> Array:
        # The mean of a value on each side of the median, not the median: that is one
        # row's own value, and a gap of zero to it would spoil a geometric mean.
        ordered = np.sort(np.ascontiguousarray(words[groups].transpose(0, 2, 1)))
        half, beside = groups.shape[1] // 2, groups.shape[1] // _BESIDE
        return (ordered[..., half - beside] + ordered[..., half + beside]) / 2
