"""Hash and compare spans of memory, to find the rows that are equal."""

import numpy as np

from skl1proj._kernels.jit import kernel
from skl1proj._typing import Array

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


@kernel(allocates=False)
def add_to_hashes(values: Array, starts: Array, stops: Array, hashes: Array) -> None:
    """Mix the unsigned integers ``values[starts[i]:stops[i]]`` into ``hashes[i]``."""
    for i in range(len(hashes)):
        start, total = np.uint64(starts[i]), hashes[i] * _ODD
        # A sum of independent terms, which the compiler can vectorise.
        for at in range(np.uint64(stops[i] - starts[i])):
            mixed = np.uint64(values[start + at]) + at * _ODD
            mixed = (mixed ^ mixed >> np.uint64(32)) * _ODD
            total += mixed ^ mixed >> np.uint64(32)
        hashes[i] = total


@kernel(allocates=False)
def mark_changes(values: Array, starts: Array, stops: Array, changes: Array) -> None:
    """Set ``changes[i]`` if span i differs from the span before it."""
    for i in range(1, len(changes)):
        length = stops[i] - starts[i]
        changes[i] |= length != stops[i - 1] - starts[i - 1]
        for at in range(0 if changes[i] else length):
            changes[i] |= values[starts[i] + at] != values[starts[i - 1] + at]
