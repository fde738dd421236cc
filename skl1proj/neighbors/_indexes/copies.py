"""Keep many copies of one row from slowing a search.

Ties go to the lowest index, so a search for k neighbours can return only the first k
copies of any row. Yet every index would look at all of them, as they tie. So the later
copies are hidden, by the same mask that serves `among` and `remove`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from skl1proj._kernels.jit import frozen
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import Found, Goal, Index, Pairs, Summary, Work
from skl1proj.neighbors._kernels.copies import add_to_hashes, mark_changes

_HARMLESS_COPIES = 32  # these fit in a pool, and in two leaves of a tree
_SCREENED_VALUES = 16  # of each row, about one cache line, for a first and cheap hash


class Copies(NamedTuple):
    """The large groups of equal rows, among `n_rows`.

    `members` lists their rows, group by group and in order within each. ``firsts[i]``
    is the place in that list where the group of ``members[i]`` begins.
    """

    n_rows: int
    members: Array
    firsts: Array

    @classmethod
    def find(cls, X: Data) -> Self:
        """Find the groups: hash a few values, then all values, and then compare."""
        rows = _with_common_hashes(X, np.arange(X.shape[0]), _SCREENED_VALUES)
        if not len(rows) or not len(rows := _with_common_hashes(X, rows, None)):
            return cls(X.shape[0], rows, rows)
        changes = np.zeros(len(rows), bool)
        for spans in _spans(X, rows, None):
            mark_changes(*spans, changes)
        firsts = np.maximum.accumulate(np.arange(len(rows)) * changes)
        return cls(X.shape[0], rows, firsts)

    def shown(self, allowed: Array | None, count: int) -> Array | None:
        """Narrow a mask to the first `count` allowed rows of each group."""
        if not len(self.members):
            return allowed
        shown = np.ones(self.n_rows, bool) if allowed is None else np.array(allowed)
        before = np.cumsum(shown[self.members]) - shown[self.members]
        shown[self.members[before - before[self.firsts] >= count]] = False
        return None if shown.all() else shown

    def hidden_in(self, index: Index) -> Index:
        """Return the index of these rows, wrapped if there are copies to hide."""
        if not len(self.members):
            return index
        return WithCopies(index.rows, index, self, metric=index.metric)


@dataclass(frozen=True)
class WithCopies(Index):
    """An `inner` index, searched through a view that hides the needless `copies`."""

    inner: Index
    copies: Copies
    _views: dict[int, Index] = field(default_factory=dict, init=False)

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.inner.kind

    @property
    def summary(self) -> Summary:
        return self.inner.summary

    def for_count(self, count: int) -> Index:
        """Return the inner index without the copies after the first `count` allowed."""
        view = self._views.get(count)
        if view is None:
            shown = self.copies.shown(self.allowed, count)
            view = self.inner if shown is None else self.inner.only(shown)
            self._views.clear()
            self._views[count] = view
        return view

    @cached_property
    def _with_all_copies(self) -> Index:
        return self.inner if self.allowed is None else self.inner.only(self.allowed)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        return self.for_count(count).nearest(Q, count, work)

    def graph(self, count: int, goal: Goal, work: Work) -> Found | None:
        return self.for_count(count).graph(count, goal, work)

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        return self._with_all_copies.within(Q, radii, work)

    def exact(self) -> Index:
        return replace(self, inner=self.inner.exact())

    def with_rows(self, rows: Data) -> Index:
        return replace(self, rows=rows, inner=self.inner.with_rows(rows))

    def query_bytes(self, Q: Data, count: int) -> float:
        return self.inner.query_bytes(Q, count)

    def state(self) -> dict[str, Any]:
        return self.inner.state()  # the copies are found again, which is quick


def _with_common_hashes(X: Data, rows: Array, most: int | None) -> Array:
    """Keep the rows whose hash of `most` values is common, equal ones side by side."""
    hashes = np.zeros(len(rows), np.uint64)
    for spans in _spans(X, rows, most):
        add_to_hashes(*spans, hashes)
    ordered = np.sort(hashes)  # far quicker than argsort, and usually enough
    if not (ordered[_HARMLESS_COPIES:] == ordered[:-_HARMLESS_COPIES]).any():
        return rows[:0]
    sizes = np.unique(ordered, return_counts=True)[1]
    rows = rows[np.argsort(hashes, kind="stable")]
    return rows[np.repeat(sizes > _HARMLESS_COPIES, sizes)]


def _spans(X: Data, rows: Array, most: int | None) -> Iterator[tuple[Array, ...]]:
    """Yield X's arrays as bits, with where `most` values of each row start and stop."""
    if sp.issparse(X):
        arrays, starts, stops = [X.indices, X.data], X.indptr[rows], X.indptr[rows + 1]
    else:
        arrays, starts, stops = [X.ravel()], rows * X.shape[1], (rows + 1) * X.shape[1]
    if most is not None:  # from the middle, since the borders of images are often blank
        starts = starts + np.maximum(stops - starts - most, 0) // 2
        stops = np.minimum(stops, starts + most)
    for array in arrays:
        bits = frozen(array).view(f"u{array.itemsize}")
        yield bits, frozen(starts, np.intp), frozen(stops, np.intp)
