"""An index for each part of the rows, and a merge of their results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, Self

import numpy as np

from skl1proj._parallel import configured
from skl1proj._rows.lazy import has_lost_cluster, partitions, refuse_lost_rows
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
        return [(part.view(own), at) for part, at, own in masks if own.any()]

    def own_rows(self, batch: slice | Array) -> Data:
        rows = np.arange(batch.start, batch.stop) if isinstance(batch, slice) else batch
        owned = (
            (p, rows[(at <= rows) & (rows < at + p.n_rows)] - at)
            for p, at in self._numbered()
        )
        return stack([part.own_rows(own) for part, own in owned if len(own)])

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
    plan: Callable[[Data], Index]

    @classmethod
    def build(cls, X: Any, plan: Callable[[Data], Index]) -> Self:
        """Plan and build each block's index where the block is."""
        import dask

        task = dask.delayed(configured(partial(_without_rows, plan)), pure=False)
        parts = dask.persist(*(task(block) for _, block in partitions(X)))
        summaries = dask.compute(*(part.summary for part in parts))
        return cls(X, parts, _overall(summaries), plan)

    def ready(self) -> Index:
        """Build the parts again if the cluster that held them has closed."""
        if not has_lost_cluster(self.parts[0]):
            return self
        return self.build(refuse_lost_rows(self.rows), self.plan)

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
    return _nearest(part.with_rows(rows).view(allowed), Q, count, ALONE)


def _within_block(
    radii: Array, Q: Data, rows: Data, part: Index, allowed: Array | None
) -> Pairs:
    return part.with_rows(rows).view(allowed).within(Q, radii, ALONE)
