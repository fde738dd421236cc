"""Counter-based random numbers: each is a pure function of a key and an index.

Stored sketches depend on every constant here, so none of them may ever change.
"""

import math

import numpy as np

from skl1proj._kernels.jit import inline

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(z: np.uint64) -> np.uint64:
    """Apply SplitMix64's finaliser, a bijection with full avalanche."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def scramble(index: int | np.uint64) -> np.uint64:
    """Do the half of `fold` that needs no key, so that many keys can share it."""
    return _mix((np.uint64(index) + np.uint64(1)) * _GOLDEN)


@inline
def fold_scrambled(key: int | np.uint64, scrambled: np.uint64) -> np.uint64:
    """Do the other half of `fold`."""
    return _mix(np.uint64(key) ^ scrambled)


@inline
def fold(key: int | np.uint64, index: int | np.uint64) -> np.uint64:
    """Return 64 random bits for `index` under `key`; they can serve as a new key."""
    return fold_scrambled(key, scramble(index))


@inline
def uniform(bits: np.uint64) -> float:
    """Map the upper 52 bits to the open interval (0, 1)."""
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def cauchy(bits: np.uint64) -> float:
    """Map bits to a standard Cauchy value: tan(x) or 1 / tan(x), for |x| < pi / 4."""
    x = (uniform(bits) - 0.5) * (math.pi / 2)
    # Lambert's continued fraction for tan, cut after 17, is exact to rounding here.
    # Unlike the C library's tan it vectorises, and gives the same bits everywhere.
    z = x * x
    top = x * (34459425.0 + z * (-4729725.0 + z * (135135.0 + z * (-990.0 + z))))
    bottom = 34459425.0 + z * (-16216200.0 + z * (945945.0 + z * (-13860.0 + z * 45.0)))
    flip = bits & np.uint64(1)
    return (bottom if flip else top) / (top if flip else bottom)


@inline
def radius_uniform(bits: np.uint64) -> float:
    """Give the uniform value whose logarithm sets the radius in `box_muller`."""
    return uniform(fold(bits, 0))


@inline
def box_muller(bits: np.uint64, logarithm: float) -> float:
    """Map bits, and the logarithm of their `radius_uniform`, to a normal value."""
    t = cauchy(bits) ** 2  # the tangent of half a uniform angle, squared
    return math.sqrt(-2.0 * logarithm) * (1.0 - t) / (1.0 + t)


@inline
def normal(bits: np.uint64) -> float:
    """Map bits to a standard normal value, by the Box-Muller transform."""
    return box_muller(bits, math.log(radius_uniform(bits)))
