"""Keep the smallest distances seen so far, with ties going to the lowest index."""

from skl1proj._kernels.jit import inline, kernel
from skl1proj._typing import Array


@inline
def _after(value: float, index: int, other: float, other_index: int) -> bool:
    return (value > other) | ((value == other) & (index > other_index))


@kernel
def push(block: Array, offset: int, values: Array, indices: Array) -> None:
    """Offer each row of `block`, whose columns count from `offset`, to its max-heap."""
    size = values.shape[1]
    for i in range(len(block)):
        worst = values[i, 0]
        for j in range(block.shape[1]):
            value, index = block[i, j], offset + j
            if value > worst or not _after(worst, indices[i, 0], value, index):
                continue
            node = 0
            while 2 * node + 1 < size:
                child = 2 * node + 1
                right = min(child + 1, size - 1)
                child += _after(
                    values[i, right],
                    indices[i, right],
                    values[i, child],
                    indices[i, child],
                )
                if not _after(values[i, child], indices[i, child], value, index):
                    break
                values[i, node], indices[i, node] = values[i, child], indices[i, child]
                node = child
            values[i, node], indices[i, node] = value, index
            worst = values[i, 0]
