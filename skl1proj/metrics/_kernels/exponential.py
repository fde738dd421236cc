"""exp(-gamma * d) for a block of distances.

Without AVX-512, NumPy's float64 exponential takes longer than the distance of two small
images. This loop has no branch and no call, so the compiler puts it in vectors.
"""

import math

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._typing import Array

_LEAST_EXPONENT = -708.0  # below it, the result is no normal float64, and 0 is given
_LOG2_E = 1 / math.log(2)
# ln 2 in two parts. The first has 32 bits, so that its whole multiples are exact.
_LN2_HIGH = 2977044471 / 2**32
_LN2_LOW = 1.9082149292705877e-10
# Adding this rounds a number to a whole one, which the sum's lowest bits then hold.
_ROUNDER = 1.5 * 2.0**52
# Taylor's series of exp(r). For |r| <= ln(2) / 2, the terms left out are below 1e-17.
_SERIES = tuple(1 / math.factorial(n) for n in range(14))


@inline
def _exp(x: float) -> float:
    """Return exp(x) for x <= 0, as 2**k * exp(r) with a whole k and a small r."""
    shifted = np.float64(x * _LOG2_E + _ROUNDER)
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    even = odd = 0.0  # two chains of terms, which do not wait for each other
    for n in range(len(_SERIES) - 2, 0, -2):
        even = (even + _SERIES[n]) * (r * r)
        odd = (odd + _SERIES[n + 1]) * (r * r)
    power = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < _LEAST_EXPONENT else (1.0 + (r + (even + r * odd))) * power


@kernel(allocates=False)
def decay(distances: Array, gamma: float, offset: float, out: Array) -> None:
    """Put ``exp(-gamma * distances) - offset`` in the top left corner of `out`."""
    for i in range(distances.shape[0]):
        for j in range(distances.shape[1]):
            out[i, j] = _exp(-gamma * distances[i, j]) - offset
