"""A scan of all Cauchy sketches, with a fixed number of candidates or none."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skl1proj._checks.results import ResultOverflowError
from skl1proj._rows.matrix import Center, RandomMatrix
from skl1proj._rows.reading import stack, take
from skl1proj._typing import Array, Data, is_dask
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._exact import PreciseManhattan, shortlist
from skl1proj.metrics._scale import fit_xi_scale
from skl1proj.metrics._search import nearest, smallest, within
from skl1proj.neighbors._indexes import blocks
from skl1proj.neighbors._indexes.base import Found, Index, Pairs, Summary, Work
from skl1proj.neighbors._indexes.ranking import like, paired
from skl1proj.neighbors._indexes.scan import PlainScan

_SPARE_NEIGHBORS = 8  # the shortlist rounds more than the final distances do


def nearest_rows(
    distance: Distance,
    Q: Data,
    X: Data,
    count: int,
    work: Work,
    label: str | None = None,
    *,
    ordered: bool = True,
) -> Found:
    """Run `nearest` on rows that may be in a Dask array."""
    if not is_dask(X):
        shown = label and work.label(label)
        return nearest(distance, Q, X, count, work.n_jobs, shown, ordered)
    merge = partial(blocks.merge_nearest, count=count)
    return blocks.search_blocks(partial(nearest, distance, count=count), merge, Q, X)


def _rows_within(
    distance: Distance, Q: Data, X: Data, radii: Array, work: Work
) -> Pairs:
    if not is_dask(X):
        return within(distance, Q, X, radii, work.n_jobs, work.label("Searching"))
    search = partial(within, distance, radii=radii)
    return blocks.search_blocks(search, blocks.merge_pairs, Q, X)


def _paired(Q: Data, X: Data, first: Array, second: Array, n_jobs: Any = 1) -> Array:
    if is_dask(X):
        return blocks.pairs_in_blocks(_paired, Q, X, first, second)
    return paired(like(Q, X), X, first, second, n_jobs)


@dataclass(frozen=True)
class Sketched:
    """Stored sketches, given as queries in the place of their rows."""

    sketches: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sketches.shape


@dataclass(frozen=True)
class Sketches(Index):
    """Sketches alone, whose distances are estimates.

    `added` holds the (rows, sketches) of later chunks, until `joined` appends them.
    """

    kind = "sketches"

    rows: Data
    sketches: Data
    center: Center | None  # None if the input is sketches already
    seed: int
    method: str
    scale: float = 1.0
    recall: float = math.nan
    added: tuple[tuple[Data, Data], ...] = ()

    @staticmethod
    def restore(**fields: Any) -> "Sketches":
        """Undo `state`, here and in `RerankedSketches`."""
        return (Sketches if fields["rows"] is None else RerankedSketches)(**fields)

    def state(self) -> dict[str, Any]:
        lazy = {name: a for name, a in vars(self).items() if is_dask(a)}
        return vars(self) | {k: take(a, slice(0, a.shape[0])) for k, a in lazy.items()}

    @property
    def summary(self) -> Summary:
        return Summary(self.recall, "cauchy", self.sketches.shape[1])

    @property
    def n_rows(self) -> int:
        return int(self.sketches.shape[0]) + sum(len(s) for _, s in self.added)

    @property
    def estimate(self) -> Estimate:
        """The distance between sketches."""
        return Estimate(self.method, self.scale)

    def with_sketches(self, sketches: Data) -> Self:
        """Return this index with other sketches, and the scale that suits them."""
        if is_dask(sketches):
            sketches = sketches.persist()
        xi = self.method == "xi"
        scale = fit_xi_scale(sketches, self.seed, sketches=True) if xi else 1.0
        return replace(self, sketches=sketches, scale=scale)

    def sketch(
        self, X: Data, work: Work, k: int | None = None, dtype: type | None = None
    ) -> Data:
        """Sketch rows, by default to match the stored sketches."""
        if isinstance(X, Sketched):
            return X.sketches
        if self.center is None:
            return X
        matrix = RandomMatrix(self.seed, k or self.sketches.shape[1])
        dtype = dtype or self.sketches.dtype.type
        label = work.label("Sketching") if k else None
        try:
            return matrix.project(X, self.center, work.n_jobs, label, dtype)
        except ResultOverflowError:  # float32 was chosen on a sample of the rows
            return matrix.project(X, self.center, work.n_jobs, label, np.float64)

    def add(self, X: Data, work: Work) -> Self:
        """Return this index with a chunk of rows waiting to be joined."""
        added = *self.added, (None, self.sketch(X, work).copy())
        return replace(self, added=added, recall=math.nan)

    def joined(self) -> Self:
        """Return this index with its chunks appended."""
        sketches = stack([self.sketches, *(chunk for _, chunk in self.added)])
        return replace(self, added=()).with_sketches(sketches)

    def own_rows(self, batch: slice) -> Data:
        return Sketched(take(self.sketches, batch))

    def query_bytes(self, Q: Data, count: int) -> float:
        return 64.0 * count + 8 * self.sketches.shape[1]

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        S = self.sketch(Q, work)
        found = nearest_rows(self.estimate, S, self.sketches, count, work, "Searching")
        return self.estimate.finish(found[0], S.shape[1]), found[1]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        S = self.sketch(Q, work)
        return _rows_within(self.estimate, S, self.sketches, radii, work)


@dataclass(frozen=True)
class RerankedSketches(Sketches):
    """Sketches that pick `n_candidates` rows, which exact distances then rank.

    That effort was measured for `planned_neighbors` among `planned_rows`. A query for
    more neighbours is exact.
    """

    n_candidates: int = 0
    planned_neighbors: int = 0
    planned_rows: int = 0

    @property
    def summary(self) -> Summary:
        return super().summary._replace(n_candidates=self.n_candidates)

    def add(self, X: Data, work: Work) -> Self:
        return replace(self, added=(*self.added, (X, self.sketch(X, work))))

    def all_rows(self) -> Data:
        """Return the rows, with those of the chunks."""
        return stack([self.rows, *(rows for rows, _ in self.added)])

    def joined(self) -> Self:
        return replace(super().joined(), rows=self.all_rows())

    def own_rows(self, batch: slice) -> Data:
        return take(self.rows, batch)

    def query_bytes(self, Q: Data, count: int) -> float:
        own = super().query_bytes(Q, max(count, self.n_candidates))
        return own + Index.query_bytes(self, Q, 0)

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        # One more than planned is the query's own place, which the plan counted.
        if count > self.planned_neighbors + 1:
            if is_dask(self.rows):
                return nearest_rows(PreciseManhattan(), Q, self.rows, count, work)
            return PlainScan(self.rows).nearest(Q, count, work)
        S, depth = self.sketch(Q, work), max(count, self.n_candidates)
        _, found = nearest_rows(
            self.estimate, S, self.sketches, depth, work, "Searching", ordered=False
        )
        found = shortlist(Q, self.rows, found, count + _SPARE_NEIGHBORS, work.n_jobs)
        queries = np.repeat(np.arange(len(found)), found.shape[1])
        distances = _paired(Q, self.rows, queries, found.ravel(), work.n_jobs)
        return smallest(distances.reshape(found.shape), found, count)

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        if is_dask(self.rows):
            return _rows_within(PreciseManhattan(), Q, self.rows, radii, work)
        return PlainScan(self.rows).within(Q, radii, work)
