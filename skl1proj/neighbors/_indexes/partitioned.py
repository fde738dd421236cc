"""An index for each part of the rows, and a merge of their results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, Self

from skl1proj._parallel import configured
from skl1proj._rows.lazy import partitions
from skl1proj._rows.reading import stack
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import (
    ALONE,
    NEIGHBOR_BYTES,
    Found,
    Index,
    Pairs,
    Summary,
    Work,
)
from skl1proj.neighbors._indexes.blocks import (
    merge_nearest,
    merge_pairs,
    renumbered,
    search_blocks,
)


def _overall(summaries: Sequence[Summary]) -> Summary:
    """Report the part with the least recall, among the approximate ones if any are."""
    return min(summaries, key=lambda summary: (summary.codes is None, summary.recall))


def _narrowed(part: Index, allowed: Array | None) -> Index:
    return part if allowed is None or allowed.all() else part.only(allowed)


def _nearest(part: Index, Q: Data, count: int, work: Work) -> Found:
    return part.nearest(Q, min(count, part.n_allowed), work)


@dataclass(frozen=True)
class Partitioned(Index):
    """Parts in memory, whose rows are numbered in turn. The parts hold the rows."""

    kind = "partitioned"

    parts: tuple[Index, ...]

    @classmethod
    def restore(cls, parts: Sequence[Index]) -> Self:
        """Undo `state`, given the restored parts."""
        return cls(None, tuple(parts))

    def state(self) -> dict[str, Any]:
        return {"parts": self.parts}

    def exact(self) -> Index:
        return replace(self, parts=tuple(part.exact() for part in self.parts))

    @property
    def summary(self) -> Summary:
        return _overall([part.summary for part in self.parts])

    @property
    def pieces(self) -> tuple[Index, ...]:
        return self.parts

    @property
    def n_rows(self) -> int:
        return sum(part.n_rows for part in self.parts)

    def _numbered(self) -> Iterator[tuple[Index, int]]:
        starts = accumulate((part.n_rows for part in self.parts), initial=0)
        return zip(self.parts, starts, strict=False)

    @cached_property
    def _searched(self) -> list[tuple[Index, int]]:
        """The views of the parts that have allowed rows, and their first numbers."""
        if self.allowed is None:
            return list(self._numbered())
        masks = [
            (p, at, self.allowed[at : at + p.n_rows]) for p, at in self._numbered()
        ]
        return [(_narrowed(part, own), at) for part, at, own in masks if own.any()]

    def own_rows(self, batch: slice) -> Data:
        return stack(
            [
                part.own_rows(slice(max(0, batch.start - at), batch.stop - at))
                for part, at in self._numbered()
                if batch.start < at + part.n_rows and batch.stop > at
            ]
        )

    def query_bytes(self, Q: Data, count: int) -> float:
        in_part = max(part.query_bytes(Q, count) for part in self.parts)
        return NEIGHBOR_BYTES * count + in_part

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        found: list[Found] = []
        for part, start in self._searched:
            own = renumbered(_nearest(part, Q, count, work), start)
            found = [merge_nearest([*found, own], count)]
        return found[0]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        found = (renumbered(p.within(Q, radii, work), at) for p, at in self._searched)
        return merge_pairs(found)


@dataclass(frozen=True)
class LazyPartitioned(Index):
    """A part for each block of a Dask array.

    The workers keep the parts without their rows, which are read again for each batch
    of queries. So the rows need not fit in memory.
    """

    kind = "partitioned"

    parts: tuple[Any, ...]
    overall: Summary

    @classmethod
    def build(cls, X: Any, plan: Callable[[Data], Index]) -> Self:
        """Plan and build each block's index where the block is."""
        import dask

        task = dask.delayed(configured(partial(_without_rows, plan)), pure=False)
        parts = dask.persist(*(task(block) for _, block in partitions(X)))
        return cls(X, parts, _overall(dask.compute(*(part.summary for part in parts))))

    def exact(self) -> Index:
        return replace(self, parts=tuple(part.exact() for part in self.parts))

    @property
    def summary(self) -> Summary:
        return self.overall

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        search = partial(_nearest_in_block, count)
        merge = partial(merge_nearest, count=count)
        return search_blocks(search, merge, Q, self.rows, self.allowed, self.parts)

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        search = partial(_within_block, radii)
        return search_blocks(
            search, merge_pairs, Q, self.rows, self.allowed, self.parts
        )

    def state(self) -> dict[str, Any]:
        """Gather the parts with their rows, for a pickle must outlive the cluster."""
        import dask

        parts, blocks = dask.compute(self.parts, [b for _, b in partitions(self.rows)])
        return {"parts": [p.with_rows(X) for p, X in zip(parts, blocks, strict=True)]}


def _without_rows(plan: Callable[[Data], Index], rows: Data) -> Index:
    return plan(rows).with_rows(None)


def _nearest_in_block(
    count: int, Q: Data, rows: Data, part: Index, allowed: Array | None
) -> Found:
    return _nearest(_narrowed(part.with_rows(rows), allowed), Q, count, ALONE)


def _within_block(
    radii: Array, Q: Data, rows: Data, part: Index, allowed: Array | None
) -> Pairs:
    return _narrowed(part.with_rows(rows), allowed).within(Q, radii, ALONE)
