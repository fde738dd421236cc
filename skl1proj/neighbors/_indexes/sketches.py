"""A scan of all Cauchy sketches, for a search that does not keep its rows."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from skl1proj._checks.results import ResultOverflowError
from skl1proj._rows.lazy import has_lost_cluster, refuse_lost_rows
from skl1proj._rows.matrix import Center, RandomMatrix
from skl1proj._rows.reading import stack, take
from skl1proj._typing import Array, Data, is_dask
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._exact import Manhattan
from skl1proj.metrics._scale import fit_xi_scale
from skl1proj.metrics._search import nearest, within
from skl1proj.neighbors._indexes import blocks
from skl1proj.neighbors._indexes.base import (
    NEIGHBOR_BYTES,
    Found,
    Goal,
    Index,
    Pairs,
    Summary,
    Work,
)
from skl1proj.neighbors._indexes.recall import (
    GROUP_ROWS,
    RecallSample,
    draw_queries,
    group_sizes,
    sample_size,
)


def nearest_rows(
    distance: Distance,
    Q: Data,
    X: Data,
    count: int,
    work: Work,
    label: str | None = None,
    allowed: Array | None = None,
) -> Found:
    """Run `nearest` on rows that may be in a Dask array."""
    if not is_dask(X):
        shown = label and work.label(label)
        return nearest(distance, Q, X, count, work.n_jobs, shown, allowed)
    search = partial(nearest, distance, count=count)
    merge = partial(blocks.merge_nearest, count=count)
    return blocks.search_blocks(search, merge, Q, X, allowed)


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

    `rows` is None. `added` holds the sketches of later chunks, until it is `ready`.
    """

    kind = "sketches"

    sketches: Data
    center: Center | None  # None if the input is sketches already
    seed: int
    method: str
    scale: float = 1.0
    recall: float = math.nan
    added: tuple[Array, ...] = ()
    recipe: Any = None  # the Dask array of which `sketches` is the persisted form

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        """Undo `state`."""
        return cls(**fields)

    def state(self) -> dict[str, Any]:
        names = "rows", "center", "seed", "method", "scale", "recall", "added"
        sketches = take(self.sketches, slice(0, self.sketches.shape[0]))
        return {name: getattr(self, name) for name in names} | {"sketches": sketches}

    def exact(self) -> Index:
        raise ValueError(
            "An exact search needs the rows, which rerank=False and "
            "n_components='precomputed' do without. Compare with another search that "
            "has algorithm='exact'."
        )

    @property
    def summary(self) -> Summary:
        return Summary(self.recall, "cauchy", self.sketches.shape[1])

    @property
    def n_rows(self) -> int:
        return int(self.sketches.shape[0]) + sum(map(len, self.added))

    @property
    def lazy_array(self) -> Any:
        return self.sketches if is_dask(self.sketches) else None

    @property
    def estimate(self) -> Estimate:
        """The distance between sketches."""
        return Estimate(self.method, self.scale)

    def with_sketches(self, sketches: Data) -> Self:
        """Return this index with other sketches, and the scale that suits them."""
        recipe = sketches if is_dask(sketches) else None
        sketches = sketches if recipe is None else recipe.persist()
        xi = self.method == "xi"
        scale = fit_xi_scale(sketches, self.seed, sketches=True) if xi else 1.0
        return replace(self, sketches=sketches, scale=scale, recipe=recipe)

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

    def measured(self, X: Data, count: int, goal: Goal, work: Work) -> Self:
        """Return this index with its recall, measured against its rows X.

        Each sampled row is also asked for the neighbours beyond its near copies, and
        counts by the worse result.
        """
        depth, label = min(1 + count + GROUP_ROWS, self.n_rows), "Measuring recall"
        truth = partial(
            nearest_rows, Manhattan(), X=X, count=depth, work=work, label=label
        )
        numbers = draw_queries(X, sample_size(goal.target), goal.seed)
        sampled = RecallSample.of(X, numbers, truth)
        own = take(self.sketches, sampled.numbers)
        found = nearest_rows(self.estimate, own, self.sketches, depth, work)[1]

        def recall(i: int, skipped: int) -> float:
            one, end = RecallSample(*(a[i : i + 1] for a in sampled)), skipped + count
            is_found = np.isin(one.neighbors[:, :end], found[i, :end])
            return one.recalls(
                np.where(is_found, one.distances[:, :end], np.inf), skipped
            )[0]

        groups = enumerate(group_sizes(sampled.distances))
        worst = [min(recall(i, 1), recall(i, size)) for i, size in groups]
        return replace(self, recall=float(np.mean(worst)))

    def extended(self, X: Data, work: Work) -> Self:
        """Return this index with a chunk of rows waiting to be joined."""
        added = *self.added, self.sketch(X, work).copy()
        return replace(self, added=added, recall=math.nan)

    def ready(self) -> Self:
        """Append the chunks, or compute again what a closed cluster held."""
        if self.recipe is not None and has_lost_cluster(self.sketches):
            return replace(self, sketches=refuse_lost_rows(self.recipe).persist())
        if not self.added:
            return self
        sketches = stack([self.sketches, *self.added])
        return replace(self, added=()).with_sketches(sketches)

    def own_rows(self, batch: slice | Array) -> Data:
        return Sketched(take(self.sketches, batch))

    def query_bytes(self, Q: Data, count: int) -> float:
        return NEIGHBOR_BYTES * count + 8 * self.sketches.shape[1]

    def nearest(self, Q: Data, count: int, work: Work) -> Found:
        S = self.sketch(Q, work)
        found = nearest_rows(
            self.estimate, S, self.sketches, count, work, "Searching", self.allowed
        )
        return self.estimate.finish(found[0], S.shape[1]), found[1]

    def within(self, Q: Data, radii: Array, work: Work) -> Pairs:
        S = self.sketch(Q, work)
        search = partial(within, self.estimate, radii=radii)
        if is_dask(self.sketches):
            merge = blocks.merge_pairs
            return blocks.search_blocks(search, merge, S, self.sketches, self.allowed)
        label = work.label("Searching")
        return search(
            S, self.sketches, n_jobs=work.n_jobs, label=label, allowed=self.allowed
        )
