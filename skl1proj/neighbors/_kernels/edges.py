"""Complete a graph: a row that has found a neighbour is offered to that neighbour."""

from skl1proj._kernels.jit import inline, kernel
from skl1proj._kernels.selection import after, offer, sort_heap
from skl1proj._typing import Array


@inline
def _is_missing(
    distances: Array, indices: Array, row: int, distance: float, other: int
) -> bool:
    """Tell whether an entry belongs among a row's sorted neighbours, and is not."""
    low, high = 0, distances.shape[1] - 1
    if not after(distances[row, high], indices[row, high], distance, other):
        return False
    while low < high:
        middle = (low + high) >> 1
        if after(distance, other, distances[row, middle], indices[row, middle]):
            low = middle + 1
        else:
            high = middle
    return indices[row, low] != other


@kernel(allocates=False)
def mark_one_sided(
    start: int, stop: int, distances: Array, indices: Array, marks: Array
) -> None:
    """Mark the edges from some rows that their other ends have missed.

    A pair has the same distance both ways, to the last bit.
    """
    for i in range(start, stop):
        for place in range(indices.shape[1]):
            j, distance = indices[i, place], distances[i, place]
            marks[i, place] = _is_missing(distances, indices, j, distance, i)


@kernel(allocates=False)
def add_edges(
    rows: Array, others: Array, lengths: Array, distances: Array, indices: Array
) -> None:
    """Offer each of `others` to the sorted neighbours of its row. `rows` is sorted."""
    last = distances.shape[1] - 1
    for e in range(len(rows)):
        i = rows[e]
        if e == 0 or rows[e - 1] != i:  # descending order makes a heap
            for a in range((last + 1) // 2):
                b = last - a
                distances[i, a], distances[i, b] = distances[i, b], distances[i, a]
                indices[i, a], indices[i, b] = indices[i, b], indices[i, a]
        offer(distances, indices, i, lengths[e], others[e])
        if e + 1 == len(rows) or rows[e + 1] != i:
            sort_heap(distances, indices, i)
