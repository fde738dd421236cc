"""Keep the smallest distances seen so far, with ties going to the lowest index.

Each row of `values` and `indices` is a max-heap: its first entry is its worst.
"""

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._typing import Array


@inline
def after(value: float, index: int, other: float, other_index: int) -> bool:
    """Tell whether one entry ranks behind another. NaN ranks nowhere."""
    return (value > other) | ((value == other) & (index > other_index))


@inline
def replace_top(
    values: Array, indices: Array, heap: int, size: int, value: float, index: int
) -> None:
    """Put an entry in the place of the worst of a heap's first `size`."""
    i, node, parent = np.uint64(heap), 0, np.uint64(0)
    while 2 * node + 1 < size:
        node = 2 * node + 1
        a, b = np.uint64(node), np.uint64(min(node + 1, size - 1))
        node += after(values[i, b], indices[i, b], values[i, a], indices[i, a])
        child = np.uint64(node)
        if not after(values[i, child], indices[i, child], value, index):
            break
        values[i, parent], indices[i, parent] = values[i, child], indices[i, child]
        parent = child
    values[i, parent], indices[i, parent] = value, index


@inline
def offer(values: Array, indices: Array, heap: int, value: float, index: int) -> None:
    """Keep an entry if it beats the worst of a heap."""
    if after(values[heap, 0], indices[heap, 0], value, index):
        replace_top(values, indices, heap, values.shape[1], value, index)


@kernel(allocates=False)
def push(block: Array, offset: int, values: Array, indices: Array) -> None:
    """Offer each row of `block`, whose columns count from `offset`, to its heap."""
    for i in range(len(block)):
        worst = values[i, 0]
        for j in range(block.shape[1]):
            value, index = block[i, j], offset + j
            if value <= worst and after(worst, indices[i, 0], value, index):
                replace_top(values, indices, i, values.shape[1], value, index)
                worst = values[i, 0]


@inline
def sort_heap(values: Array, indices: Array, heap: int) -> None:
    """Put a heap in ascending order. Reversed, it is a heap again."""
    for last in range(values.shape[1] - 1, 0, -1):
        value, index = values[heap, last], indices[heap, last]
        values[heap, last], indices[heap, last] = values[heap, 0], indices[heap, 0]
        replace_top(values, indices, heap, last, value, index)
