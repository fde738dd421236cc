"""What the estimator asks of an index."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.reading import take
from skl1proj._typing import Array, Data, is_dask

Found = tuple[Array, Array]
"""Distances and rows, each of shape (queries, count), nearest and then lowest first."""
Pairs = tuple[Array, ...]
"""The queries, rows and distances of some pairs, in no order."""
NEIGHBOR_BYTES = 64.0
"""The memory for one neighbour: its distance and row, and their copies in a merge."""


class Work(NamedTuple):
    """How to run a call. No result depends on it."""

    n_jobs: int | None = 1
    verbose: bool = False

    def label(self, text: str) -> str | None:
        """Return the title of a progress bar, or None for silence."""
        return text if self.verbose else None


ALONE = Work()
"""One thread, in silence."""


class Goal(NamedTuple):
    """The recall to reach, and the seed of the sample that measures it."""

    target: float
    seed: int


class Summary(NamedTuple):
    """What an index reports of itself. The defaults are those of an exact one."""

    recall: float = 1.0
    codes: str | None = None
    n_components: int | None = None
    n_candidates: int | None = None


@dataclass(frozen=True)
class Index(ABC):
    """Validated rows, arranged for search. An index never changes once it is built.

    `allowed` is a mask of the rows that a search may find, or None for all of them.
    """

    kind: ClassVar[str]

    rows: Data
    metric: str = field(default="manhattan", kw_only=True)
    allowed: Array | None = field(default=None, kw_only=True)

    @abstractmethod
    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        """Find the neighbours of queries in memory; `count` is at most `n_allowed`."""

    @abstractmethod
    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        """Find the rows within each query's radius, its boundary included."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return what to store, as plain data for the kind's `restore`."""

    def only(self, allowed: Array) -> "Index":
        """Return a view that finds only the rows of a mask, under the same numbers.

        The mask allows at least one row. A view is not stored, nor narrowed again.
        """
        return replace(self, allowed=allowed)

    def view(self, allowed: Array | None) -> "Index":
        """Return `only` those rows. The last view is kept, as it may hold an index."""
        if allowed is None or allowed.all():
            return self
        last = self._last_view.get("view")
        if last is None or not np.array_equal(last.allowed, allowed):
            last = self._last_view["view"] = self.only(allowed)
        return last

    @cached_property
    def _last_view(self) -> dict[str, Any]:
        return {}

    def exact(self) -> "Index":
        """Return a view that misses no neighbour."""
        return self

    def with_rows(self, rows: Data) -> "Index":
        """Return this index with its rows taken out (None), or put back."""
        return replace(self, rows=rows)

    def graph(self, count: int, goal: Goal, work: Work) -> Found | None:
        """Find the neighbours of all rows, or None if they may as well be queries."""
        return None

    def extended(self, X: Data, work: Work) -> "Index | None":
        """Return this index with rows added, or None if they need a new plan."""
        return None

    def ready(self) -> "Index":
        """Return this index, with any work done that must precede a search."""
        return self

    @property
    def pieces(self) -> tuple["Index", ...]:
        """The indexes in memory that hold the rows, in their order."""
        return (self,)

    @property
    def lazy_array(self) -> Any:
        """The Dask array that this index reads, or None."""
        return self.rows if is_dask(self.rows) else None

    @property
    def summary(self) -> Summary:
        return Summary()

    @property
    def n_rows(self) -> int:
        return int(self.rows.shape[0])

    @cached_property
    def n_allowed(self) -> int:
        return self.n_rows if self.allowed is None else int(self.allowed.sum())

    @property
    def holds_rows(self) -> bool:
        """Whether `own_rows` are views."""
        return isinstance(self.rows, np.ndarray)

    def own_rows(self, batch: slice | Array) -> Data:
        """Return some of the indexed rows, in a form that serves as queries."""
        return take(self.rows, batch)

    def query_bytes(self, Q: Data, count: int) -> float:
        """Return the memory that a query like those in Q holds while it is answered."""
        copied = not sp.issparse(self.rows) and (
            sp.issparse(Q) or Q.dtype != self.rows.dtype
        )
        copy_bytes = 8 * Q.shape[1] * (copied and not is_dask(self.rows))
        return NEIGHBOR_BYTES * count + copy_bytes
