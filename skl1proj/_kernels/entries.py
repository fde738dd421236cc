"""Entries of the random matrices. Entry (j, c) depends on the seed, j and c alone.

Stored sketches depend on these functions, so their values may never change.
"""

import math
from collections.abc import Callable

import numpy as np

from skl1proj._kernels import counter
from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array

# Each use of a seed has a stream of its own, independent of the others.
MATRIX = 0
SAMPLED_ROWS = 1
REPORTED_PAIRS = 2
CERTIFIED_PAIRS = 3
SPARSE_MATRIX = 4
DENSITY_PAIRS = 5
PHASES = 6


@kernel
def _bits(seed: int, stream: int, rows: Array, width: int, first: int) -> Array:
    key = counter.fold(seed, stream)
    out = np.empty((len(rows), width), np.uint64)
    columns = np.empty(width, np.uint64)
    for c in range(width):
        columns[c] = counter.scramble(first + c)
    for i in range(len(rows)):
        row_key = counter.fold(key, rows[i])
        for c in range(width):
            out[i, c] = counter.fold_scrambled(row_key, columns[c])
    return out


def random_bits(
    seed: int, stream: int, rows: Array, width: int, first: int = 0
) -> Array:
    """Return 64 bits for each of `rows` and each of `width` columns from `first` on."""
    return _bits(seed, stream, rows, width, first)


def random_integers(seed: int, stream: int, count: int, *highs: int) -> Array:
    """Draw `count` rows of integers, with column c uniform below ``highs[c]``."""
    bits = random_bits(seed, stream, np.arange(count, dtype=np.int64), len(highs))
    return (bits % np.array(highs, np.uint64)).astype(np.intp)


@kernel
def _uniform(bits: Array) -> Array:
    out = np.empty(len(bits))
    for i in range(len(bits)):
        out[i] = counter.uniform(bits[i])
    return out


@kernel
def _cauchy(bits: Array) -> Array:
    out = np.empty(len(bits))
    for i in range(len(bits)):
        out[i] = counter.cauchy(bits[i])
    return out


@kernel
def _normal(bits: Array) -> Array:
    """Apply `counter.normal` in three loops: only the logarithm fails to vectorise."""
    out = np.empty(len(bits))
    for i in range(len(bits)):
        out[i] = counter.radius_uniform(bits[i])
    for i in range(len(bits)):
        out[i] = math.log(out[i])
    for i in range(len(bits)):
        out[i] = counter.box_muller(bits[i], out[i])
    return out


@kernel
def _signs(bits: Array, density: float) -> Array:
    """Give ±1/√density with probability `density`, and else 0."""
    out, size = np.empty(len(bits)), 1 / math.sqrt(density)
    for i in range(len(bits)):
        u = counter.uniform(bits[i])
        out[i] = size if u < density / 2 else -size if u > 1 - density / 2 else 0.0
    return out


@kernel
def _stable(bits: Array, p: float) -> Array:
    """Draw from exp(-|t|**p) by the method of Chambers, Mallows and Stuck."""
    out = np.empty(len(bits))
    for i in range(len(bits)):
        angle = math.pi * (counter.uniform(bits[i]) - 0.5)
        wait = -math.log(counter.uniform(counter.fold(bits[i], 0)))
        tilt = math.log(math.cos((1 - p) * angle) / wait)
        logs = ((1 - p) * tilt - math.log(math.cos(angle))) / p
        out[i] = math.sin(p * angle) * math.exp(logs)
    return out


LAWS: dict[str, Callable[[Array, float], Array]] = {
    "stable": lambda bits, p: _cauchy(bits) if p == 1 else _stable(bits, p),
    "gaussian": lambda bits, _: _normal(bits),
    "rademacher": lambda bits, _: _signs(bits, 1.0),
    "achlioptas": lambda bits, _: _signs(bits, 1 / 3),
    "uniform": lambda bits, _: (_uniform(bits) - 0.5) * math.sqrt(12),
    "very_sparse": _signs,
}
"""For each law, a function from a flat array of bits and one parameter to entries."""
