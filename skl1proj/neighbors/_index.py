"""Search training rows, their sketches, or both."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skl1proj._checks.data import ResultOverflowError, refuse_overflow
from skl1proj._rows.matrix import Center, RandomMatrix
from skl1proj._typing import Array, Data, is_dask
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._exact import Manhattan, paired_distances, shortlist
from skl1proj.metrics._scale import fit_xi_scale
from skl1proj.metrics._search import nearest, smallest, within

# The scan rounds more than the final float64 distances do, so it keeps a little extra.
_SPARE_NEIGHBORS = 8
_SPARE_RADIUS = 1e-4


@dataclass(frozen=True)
class Index:
    """What a search reads. `rows` or `sketches` is None if they are not kept."""

    rows: Data
    sketches: Data
    center: Center | None  # None if the input is sketches already
    seed: int
    method: str
    scale: float
    n_jobs: int | None
    verbose: bool

    @property
    def estimate(self) -> Estimate:
        """The distance between sketches."""
        return Estimate(self.method, self.scale)

    def label(self, text: str) -> str | None:
        """Return the title of a progress bar, or None for silence."""
        return text if self.verbose else None

    def with_sketches(self, sketches: Data) -> Self:
        """Return this index with other sketches, and the scale that suits them."""
        if is_dask(sketches):
            sketches = sketches.persist()
        xi = self.method == "xi"
        scale = fit_xi_scale(sketches, self.seed, sketches=True) if xi else 1.0
        return replace(self, sketches=sketches, scale=scale)

    def sketch(self, X: Data, k: int | None = None, dtype: type | None = None) -> Data:
        """Sketch rows, by default to match the stored sketches."""
        if self.center is None:
            return X
        matrix = RandomMatrix(self.seed, k or self.sketches.shape[1])
        dtype = dtype or self.sketches.dtype.type
        label = self.label("Sketching") if k else None
        try:
            return matrix.project(X, self.center, self.n_jobs, label, dtype)
        except ResultOverflowError:  # float32 was chosen on a sample of the rows
            return matrix.project(X, self.center, self.n_jobs, label, np.float64)

    def scan(
        self, queries: Array, count: int, label: str | None, *, ordered: bool = True
    ) -> tuple[Array, Array]:
        """Find the sketches nearest to some others: unfinished values and indices."""
        options = self.n_jobs, label, 0, ordered
        return nearest(self.estimate, queries, self.sketches, count, *options)

    def nearest(
        self, Q: Data, count: int, n_candidates: int | None, sketches: Data = None
    ) -> tuple[Array, Array]:
        """Find `count` neighbours: exactly if `n_candidates` is None and rows are kept.

        `sketches` are those of Q, if they are at hand.
        """
        label = self.label("Searching")
        Q, depth = self._narrowed(Q), count + _SPARE_NEIGHBORS
        if sketches is None and (self.rows is None or n_candidates):
            sketches = self.sketch(Q)
        if self.rows is None:
            values, found = self.scan(sketches, count, label)
            distances = self.estimate.finish(values, sketches.shape[1])
            return refuse_overflow(distances, "distances"), found
        if n_candidates is None:
            values, found = nearest(
                Manhattan(), Q, self.rows, depth, self.n_jobs, label
            )
            refuse_overflow(values[:, :count], "distances")
        else:
            n_candidates = max(count, n_candidates)
            _, found = self.scan(sketches, n_candidates, label, ordered=False)
            found = shortlist(Q, self.rows, found, depth, self.n_jobs)
        queries = np.repeat(np.arange(len(found)), found.shape[1])
        distances = paired_distances(
            Q, self.rows, queries, found.ravel(), 1, self.n_jobs
        )
        return smallest(distances.reshape(found.shape), found, count)

    def within(
        self, Q: Data, radius: float, sketches: Data = None
    ) -> tuple[Array, ...]:
        """List queries, rows and distances within `radius`; exact if rows are kept."""
        options = self.n_jobs, self.label("Searching")
        if self.rows is None:
            sketches = self.sketch(Q) if sketches is None else sketches
            return within(self.estimate, sketches, self.sketches, radius, *options)
        Q, reach = self._narrowed(Q), radius * (1 + _SPARE_RADIUS)
        queries, found, _ = within(Manhattan(), Q, self.rows, reach, *options)
        distances = paired_distances(Q, self.rows, queries, found, 1, self.n_jobs)
        inside = distances <= radius
        return queries[inside], found[inside], distances[inside]

    def _narrowed(self, Q: Data) -> Data:
        """Make queries bytes if they fit and the rows are, to save widening those."""
        bytes_kept = self.rows is not None and self.rows.dtype == np.uint8
        if not (bytes_kept and isinstance(Q, np.ndarray)):
            return Q
        narrow = Q.clip(0, 255).astype(np.uint8)
        return narrow if np.array_equal(narrow, Q) else Q
