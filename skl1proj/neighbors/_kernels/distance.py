"""The exact distance of one pair of rows. The type of the indexed rows says which."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from skl1proj._kernels import dense, sparse
from skl1proj._kernels.jit import INLINED, inline, kernel
from skl1proj._kernels.simd import (
    absolute,
    gaps,
    lane_count,
    load_as,
    load_part,
    prefetch,
    total,
    zero_line,
)
from skl1proj._typing import Array
from skl1proj.metrics._kernels.estimates import rho_of_rows

_DOUBLES = np.zeros(1)


class XiRows(NamedTuple):
    """Dense rows under the xi metric."""

    values: Array


class BrayCurtisRows(NamedTuple):
    """Dense rows under the Bray-Curtis distance."""

    values: Array


Rows = Array | sparse.Csr
"""Queries, or indexed rows under the Manhattan distance."""
Indexed = Rows | XiRows | BrayCurtisRows


@inline
def _bray_curtis(A: Array, i: int, B: Array, j: int, soon: int) -> float:
    """Return the Bray-Curtis distance, or NaN if its sums overflow."""
    above = below = zero_line(_DOUBLES)
    width, lanes = A.shape[1], lane_count(above)
    for c in range(0, width, lanes):
        prefetch(B, soon * width + c)
        if c + lanes <= width:
            u, v = load_as(A, i * width + c, above), load_as(B, j * width + c, above)
        else:
            u = load_part(A, i * width + c, width - c, above)
            v = load_part(B, j * width + c, width - c, above)
        above, below = above + gaps(u, v), below + absolute(u + v)
    differences, sums = total(above), total(below)
    if max(differences, sums) == np.inf:
        return np.nan
    return differences / sums if differences else 0.0


def exact_distance(A: Rows, i: int, B: Indexed, j: int, soon: int) -> float:
    """Return the distance of ``A[i]`` and ``B[j]``, while fetching ``B[soon]``."""
    raise NotImplementedError("Only kernels call this.")


@overload(exact_distance, jit_options=INLINED)
def _by_type(A, i, B, j, soon) -> Any:  # type: ignore[no-untyped-def]  # noqa: ANN001
    kind = getattr(B, "instance_class", None)
    if kind is XiRows:
        return lambda A, i, B, j, soon: rho_of_rows(A, i, B.values, j, soon)
    if kind is BrayCurtisRows:
        return lambda A, i, B, j, soon: _bray_curtis(A, i, B.values, j, soon)
    if isinstance(B, types.Array):
        return lambda A, i, B, j, soon: dense.pair(A, i, B, j, soon, False)
    return lambda A, i, B, j, soon: sparse.pair(A, i, B, j)


@kernel(allocates=False)
def paired(A: Rows, B: Indexed, first: Array, second: Array, out: Array) -> None:
    """Compute the distances of ``A[first]`` and ``B[second]``."""
    for p in range(len(out)):
        soon = second[min(p + 2, len(out) - 1)]
        out[p] = exact_distance(A, first[p], B, second[p], soon)
