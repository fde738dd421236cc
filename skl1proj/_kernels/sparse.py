"""Exact distances between sparse rows, at a cost that empty columns do not change.

A matrix is the tuple (indptr, indices, data) of a canonical CSR matrix.
"""

import numpy as np

from skl1proj._kernels.jit import inline, kernel
from skl1proj._validation import Array

Csr = tuple[Array, Array, Array]

# A distance below this share of the two norms has lost four digits to cancellation.
_CANCELLED = 1e-4


@kernel
def _merge(A: Csr, i: int, B: Csr, j: int, p: float) -> float:
    """Sum ``|A[i] - B[j]| ** p`` by walking both rows."""
    (a, a_stop), (b, b_stop) = (A[0][i], A[0][i + 1]), (B[0][j], B[0][j + 1])
    result = 0.0
    while a < a_stop or b < b_stop:
        in_a = b == b_stop or (a < a_stop and A[1][a] <= B[1][b])
        in_b = a == a_stop or (b < b_stop and B[1][b] <= A[1][a])
        gap = abs((A[2][a] if in_a else 0.0) - (B[2][b] if in_b else 0.0))
        result += gap if p == 1 else gap**p
        a, b = a + in_a, b + in_b
    return result


@kernel
def paired_powers(
    A: Csr, B: Csr, first: Array, second: Array, p: float, out: Array
) -> None:
    """Sum ``|A[first] - B[second]| ** p`` along the rows, in float64."""
    for pair in range(len(out)):
        out[pair] = _merge(A, first[pair], B, second[pair], p)


@inline
def _slot(columns: Array, column: int) -> np.int64:
    """Find the place of `column` in a hash table, or the free place where it goes."""
    mask = len(columns) - 1
    slot = (np.int64(column) * 0x2545F4914F6CDD1D >> 32) & mask
    while columns[slot] != column and columns[slot] >= 0:
        slot = (slot + 1) & mask
    return slot


@kernel
def _invert(B: Csr) -> tuple[Array, Array, Array, Array, Array]:
    """Group B's entries by column, in a hash table; also return the rows' norms."""
    indptr, indices, data = B
    size = 2
    while size <= 1.5 * len(data):
        size *= 2
    columns = np.full(size, -1, np.int64)
    starts = np.zeros(size + 1, np.int64)
    slots = np.empty(len(data), np.int64)
    for entry in range(len(data)):
        slot = slots[entry] = _slot(columns, indices[entry])
        columns[slot] = indices[entry]
        starts[slot] += 1
    for slot in range(size):
        starts[slot + 1] += starts[slot]
    rows, values = np.empty(len(data), np.uint32), np.empty(len(data))
    norms = np.zeros(len(indptr) - 1)
    for j in range(len(norms)):
        for entry in range(indptr[j], indptr[j + 1]):
            place = starts[slots[entry]] = starts[slots[entry]] - 1
            rows[place], values[place] = j, data[entry]
            norms[j] += abs(data[entry])
    return columns, starts, rows, values, norms


@kernel
def manhattan(A: Csr, B: Csr, out: Array) -> None:
    """Fill a zeroed `out` with the sum of the norms, less what shared columns cancel.

    Two entries of one sign cancel twice the smaller; others cancel nothing.
    """
    indptr, indices, data = A
    columns, starts, rows, values, norms = _invert(B)
    for i in range(len(out)):
        shared, norm = out[i], 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            size, sign = abs(data[entry]), 1.0 if data[entry] > 0 else -1.0
            norm += size
            slot = _slot(columns, indices[entry])
            for place in range(np.uint64(starts[slot]), np.uint64(starts[slot + 1])):
                shared[rows[place]] += max(0.0, min(size, sign * values[place]))
        for j in range(len(norms)):
            both = norm + norms[j]
            distance = both - 2.0 * shared[j]
            trusted = distance > _CANCELLED * both
            shared[j] = distance if trusted else _merge(A, i, B, j, 1.0)


@kernel
def scatter(
    rows: Array, columns: Array, values: Array, matrix: Array, out: Array
) -> None:
    """Add ``values[e] * matrix[columns[e]]`` to ``out[rows[e]]`` for each entry e."""
    for entry in range(len(values)):
        target, source = out[rows[entry]], matrix[columns[entry]]
        value = values[entry]
        for c in range(len(target)):
            target[c] += value * source[c]
