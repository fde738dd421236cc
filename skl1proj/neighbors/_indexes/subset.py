"""Search some of the rows through an exact index of their own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skl1proj._kernels.keys import TILE
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import Found, Index, Pairs, Work


def is_small(allowed: Array) -> bool:
    """Tell whether a copy of these rows is searched faster than all rows under a mask.

    A masked scan computes the keys of a whole tile of rows for any one of them.
    """
    return TILE * int(allowed.sum()) <= len(allowed)


@dataclass(frozen=True)
class Subset(Index):
    """A view of `rows`, whose `inner` index holds a copy of ``rows[numbers]``."""

    inner: Index
    numbers: Array

    @classmethod
    def of(cls, rows: Data, allowed: Array, build: Callable[[Data], Index]) -> Self:
        """Copy the allowed rows, and index them."""
        numbers = np.flatnonzero(allowed)
        return cls(rows, build(rows[numbers]), numbers, allowed=allowed)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        distances, indices = self.inner.nearest(Q, count, work)
        return distances, self.numbers[indices]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        queries, found, distances = self.inner.within(Q, radii, work)
        return queries, self.numbers[found], distances

    def query_bytes(self, Q: Data, count: int) -> float:
        return self.inner.query_bytes(Q, count)

    def state(self) -> dict[str, Any]:
        raise TypeError("A view of an index is never stored.")
