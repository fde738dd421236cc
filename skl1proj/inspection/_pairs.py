"""Compare true and estimated distances on pairs of rows, in bounded memory.

A `projection` here is one of the estimators of `skl1proj.projection`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels.entries import REPORTED_PAIRS, random_integers
from skl1proj._parallel import blocks
from skl1proj._rows.reading import block_bytes, entries_per_row, stack, take
from skl1proj._typing import Array, Data, is_dask
from skl1proj.bounds._binomial import clopper_pearson
from skl1proj.metrics._exact import paired_distances

SAMPLED_PAIRS = 5_000
_ROWS_COUNTED_WHOLE = 500


@dataclass(frozen=True)
class Pairs:
    """Pairs of row numbers: all of them if `complete`, else an independent sample."""

    first: Array
    second: Array
    complete: bool

    def __len__(self) -> int:
        return len(self.first)

    def thinned(self, count: int) -> "Pairs":
        """Keep about `count` pairs, evenly spread."""
        step = max(1, len(self) // count)
        return Pairs(self.first[::step], self.second[::step], False)


def n_pairs(n_rows: int) -> int:
    """Count the pairs of different rows."""
    return n_rows * (n_rows - 1) // 2


def choose_pairs(
    n_rows: int, count: int, seed: int, stream: int = REPORTED_PAIRS
) -> Pairs:
    """Take all pairs if they are few, and else draw `count` with replacement."""
    if n_rows <= _ROWS_COUNTED_WHOLE or n_pairs(n_rows) <= count:
        first, second = np.triu_indices(n_rows, 1)
        return Pairs(first, second, True)
    first, shift = random_integers(seed, stream, count, n_rows, n_rows - 1).T
    return Pairs(first, (first + 1 + shift) % n_rows, False)


@dataclass(frozen=True)
class Measurement:
    """True and estimated distances, raised to the power to which eps applies."""

    true: Array
    estimated: Array
    complete: bool

    def preserved(self, eps: float) -> int:
        """Count the pairs within 1 ± eps. Identical rows are, whatever the rounding."""
        close = np.abs(self.estimated - self.true) <= eps * self.true
        return int(np.count_nonzero(close | (self.true == 0)))

    def share(self, eps: float) -> float:
        """Return the preserved share, which is 1 if there is no pair."""
        return self.preserved(eps) / len(self.true) if len(self.true) else 1.0

    def interval(self, eps: float, delta: float) -> tuple[float, float]:
        """Bracket the share among all pairs, with confidence 1 - delta."""
        if self.complete:
            return self.share(eps), self.share(eps)
        low, high = clopper_pearson(self.preserved(eps), len(self.true), delta)
        return float(low), float(high)

    @property
    def ratios(self) -> Array:
        """Estimated over true, for the pairs of different rows."""
        return self.estimated[self.true > 0] / self.true[self.true > 0]


def _measure_sizes(
    projection: Any, X: Data, pairs: Pairs, sizes: Any, sketches: Array | None = None
) -> Iterator[tuple[Array, int, Measurement]]:
    """Measure the pairs, part by part, at each of the ascending `sizes`.

    Yield the places of some pairs, a position in `sizes`, and the measurement.
    """
    drawn, power = int(sizes[-1]), projection._power
    projection._estimate().check_width(int(sizes[0]))
    values = block_bytes(2**27) / 8
    width = entries_per_row(take(X, slice(0, 1)) if is_dask(X) else X)
    # The rows of a part must be held too, unless they can be read where they lie.
    most = values / max(drawn, width if is_dask(X) else 1)
    for part in _parts(pairs, max(2, int(most)) if sketches is None else X.shape[0]):
        rows, S = X, sketches
        i, j = a, b = pairs.first[part], pairs.second[part]
        if S is None:
            needed, places = np.unique([i, j], return_inverse=True)
            a, b = places.reshape(2, -1)
            if is_dask(X) or len(needed) * width <= values:
                rows, i, j = take(X, needed), a, b
                S = projection._sketch(rows, drawn)
            else:
                S = _sketch_in_place(projection, X, needed, drawn, values / width)
        true = paired_distances(rows, rows, i, j, projection._norm, projection.n_jobs)
        for few in blocks(len(true), max(64, 2**18 / drawn)):
            with np.errstate(over="ignore"):
                differences = refuse_overflow(S[a[few]] - S[b[few]], "sketches")
            for position, k in enumerate(sizes):
                estimated = projection._lengths(differences[:, :k], drawn)
                estimated = refuse_overflow(
                    estimated.astype(float) ** power, "distances"
                )
                measured = Measurement(true[few] ** power, estimated, False)
                yield part[few], position, measured


def _sketch_in_place(
    projection: Any, X: Data, needed: Array, k: int, at_once: float
) -> Array:
    """Sketch some rows of data in memory, copying at most `at_once` of them."""
    if 2 * len(needed) > X.shape[0]:  # each call may have to make the matrix again
        return projection._sketch(X, k)[needed]
    groups = blocks(len(needed), at_once)
    return stack([projection._sketch(X[needed[rows]], k) for rows in groups])


def _parts(pairs: Pairs, most: int) -> Iterator[Array]:
    """Split the pairs into few parts, of which each involves at most `most` rows."""
    if len(pairs) == 0:
        return
    low = np.minimum(pairs.first, pairs.second)
    high = np.maximum(pairs.first, pairs.second)
    if min(high.max() + 1, 2 * len(pairs)) <= most:
        yield np.arange(len(pairs))
        return
    # In this order, half of the room holds a run of rows while their partners pass.
    order = np.lexsort((high, low // (most // 2)))
    rows, start = np.column_stack([low, high])[order], 0
    while start < len(pairs):
        span = most
        while True:  # look ever further ahead, for the first row too many
            firsts = np.unique(rows[start : start + span], return_index=True)[1]
            if len(firsts) > most or start + span >= len(pairs):
                break
            span *= 2
        stop = start + np.sort(firsts)[most] // 2 if len(firsts) > most else len(pairs)
        yield order[start:stop]
        start = stop


def count_preserved(
    projection: Any, X: Data, pairs: Pairs, sizes: Array, eps: float
) -> Array:
    """Count the preserved pairs at each of the ascending sizes, from one matrix."""
    counts = np.zeros(len(sizes), np.int64)
    for _, position, measured in _measure_sizes(projection, X, pairs, sizes):
        counts[position] += measured.preserved(eps)
    return counts


def measure_valid(
    projection: Any, X: Data, sketches: Array | None = None
) -> Measurement:
    """Measure a fitted projection on validated data, whose sketches may be at hand."""
    pairs = choose_pairs(X.shape[0], SAMPLED_PAIRS, projection.seed_)
    sizes = [projection.n_components_]
    true, estimated = np.empty((2, len(pairs)))
    for places, _, part in _measure_sizes(projection, X, pairs, sizes, sketches):
        true[places], estimated[places] = part.true, part.estimated
    return Measurement(true, estimated, pairs.complete)


def locate(estimator: Any) -> tuple[Any, list[Any]]:
    """Find the projection in a pipeline or a search, and the steps that precede it."""
    steps = _flatten(estimator)
    for position, step in enumerate(steps):
        if hasattr(step, "_lengths"):
            check_is_fitted(step)
            return step, steps[:position]
    raise ValueError(
        "Pass a CauchyRandomProjection, XiMetricTransformer, SubGaussianBulkJL or "
        f"StableRandomProjection, or a pipeline with one; got {estimator!r}."
    )


def _flatten(estimator: Any) -> list[Any]:
    if hasattr(estimator, "best_estimator_"):
        return _flatten(estimator.best_estimator_)
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in _flatten(step)]
    return [] if estimator is None or estimator == "passthrough" else [estimator]


def projection_input(estimator: Any, X: Any) -> tuple[Any, Data]:
    """Return the projection in `estimator`, and X as it reaches that step."""
    projection, earlier = locate(estimator)
    if projection.n_components == "precomputed":
        raise ValueError(
            "With n_components='precomputed' the true distances are unknown. Measure "
            "the projection that made the sketches."
        )
    for step in earlier:
        X = step.transform(X)
    X = projection._check_data(X)
    if X.shape[0] < 2:
        raise ValueError("Distances need pairs: pass at least 2 rows; got n_samples=1.")
    return projection, X


def measure(estimator: Any, X: Any) -> Measurement:
    """Measure a fitted projection, or the one in a pipeline, on the pairs of X."""
    return measure_valid(*projection_input(estimator, X))
