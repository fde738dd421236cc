"""Compare true and estimated distances on pairs of rows, in bounded memory.

A pair is *preserved* if its estimate is within a factor 1 ± eps of its true distance.
The share of such pairs is measured on all pairs of a small data set, and on a random
sample of the pairs of a large one. The pairs are taken in groups that involve few rows,
so that only those rows' sketches are held at a time.

A `projection` here is an estimator that offers a `Sketcher`.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.results import LEAST_ACCURATE, refuse_overflow
from skl1proj._kernels.dense import paired_powers
from skl1proj._kernels.entries import REPORTED_PAIRS, random_integers
from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, in_order, run
from skl1proj._rows.reading import block_bytes, entries_per_row, stack, take
from skl1proj._typing import KERNEL_TYPES, Array, Data, is_dask
from skl1proj.bounds._binomial import clopper_pearson
from skl1proj.inspection._kernels.columns import gather_rows
from skl1proj.inspection._sketcher import Sketcher
from skl1proj.metrics._exact import paired_distances

SAMPLED_PAIRS = 5_000  # they measure a share near 95% with a standard error of 0.3%
_ROWS_COUNTED_WHOLE = 500  # up to here, all pairs are measured: at most 124,750
_GROUP_BYTES = 2**27  # the most for a group's sketches, and for a copy of its rows
_SLAB_BYTES = 256  # of each row at a time, if the rows are stored by column

# Sketches are subtracted a few pairs at a time, so that the differences stay in the
# processor's second cache. But a call on very few pairs would be mostly overhead.
_CACHED_VALUES = 2**17
_LEAST_PAIRS_AT_ONCE = 64


@dataclass(frozen=True)
class Pairs:
    """Pairs of row numbers: all of them if `complete`, else an independent sample."""

    first: Array
    second: Array
    complete: bool

    def __len__(self) -> int:
        return len(self.first)

    def thinned(self, count: int) -> "Pairs":
        """Keep about `count` pairs, at even steps through the list."""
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
    return draw_pairs(n_rows, count, seed, stream)


def draw_pairs(n_rows: int, count: int, seed: int, stream: int) -> Pairs:
    """Draw pairs of different rows, independently of each other."""
    first, shift = random_integers(seed, stream, count, n_rows, n_rows - 1).T
    return Pairs(first, (first + 1 + shift) % n_rows, False)


@dataclass(frozen=True)
class Measurement:
    """True and estimated distances, raised to the power to which eps applies."""

    true: Array
    estimated: Array
    complete: bool

    def preserved(self, eps: float) -> int:
        """Count the pairs within 1 ± eps. Pairs of identical rows always count."""
        close = np.abs(self.estimated - self.true) <= eps * self.true
        return int(np.count_nonzero(close | (self.true == 0)))

    def share(self, eps: float) -> float:
        """Return the preserved share, which is 1 if there is no pair."""
        return self.preserved(eps) / len(self.true) if len(self.true) else 1.0

    def interval(self, eps: float, delta: float) -> tuple[float, float]:
        """Give an interval for the share among all pairs, at confidence 1 - delta."""
        if self.complete:
            return self.share(eps), self.share(eps)
        low, high = clopper_pearson(self.preserved(eps), len(self.true), delta)
        return float(low), float(high)

    @property
    def ratios(self) -> Array:
        """Estimated over true, for the pairs of different rows."""
        return self.estimated[self.true > 0] / self.true[self.true > 0]


def _measure_sizes(
    sketcher: Sketcher, X: Data, pairs: Pairs, sizes: Any, sketches: Array | None = None
) -> Iterator[tuple[Array, int, Measurement]]:
    """Measure the pairs, group by group, at each of the ascending `sizes`.

    For each group and size, yield the indices of the group's pairs, the index of the
    size, and the measurement. `sketches` are those of all of X, if they are at hand.
    """
    sketcher.distance.check_width(int(sizes[0]))
    room = block_bytes(_GROUP_BYTES) / np.dtype(float).itemsize  # in values
    width = entries_per_row(take(X, slice(0, 1)) if is_dask(X) else X)
    # A group holds the sketches of its rows. From a Dask array, it holds the rows too.
    values_per_row = max(int(sizes[-1]), width if is_dask(X) else 1)
    most_rows = max(2, int(room / values_per_row)) if sketches is None else X.shape[0]
    for group in _groups(pairs, most_rows):
        # The true distances come from `rows`, and the estimates from `sketch(k)`. These
        # two arrays of shape (2, n_pairs) say where each pair's rows are in them.
        in_rows = in_sketches = np.array([pairs.first[group], pairs.second[group]])
        rows = X
        sketch: Callable[..., Any] = lambda _: sketches  # noqa: E731
        if sketches is None:  # sketch only the rows that this group needs
            needed, places = np.unique(in_rows, return_inverse=True)
            in_sketches = places.reshape(2, -1)
            if is_dask(X) or len(needed) * width <= room:  # copy those rows
                rows, in_rows = take(X, needed), in_sketches
                sketch = partial(sketcher.sketch, rows)
            else:
                sketch = partial(_sketch_in_place, sketcher, X, needed, room / width)
        true = _true_distances(sketcher, rows, in_rows) ** sketcher.power
        for position, found in _estimate_sizes(sketcher, sketch, in_sketches, sizes):
            yield group, position, Measurement(true, found, False)


def _true_distances(sketcher: Sketcher, X: Data, pairs: Array) -> Array:
    """Compute the distance from ``X[pairs[0, i]]`` to ``X[pairs[1, i]]``, for all i."""
    p, n_jobs, out = sketcher.norm, sketcher.n_jobs, np.zeros(pairs.shape[1])
    by_column = (
        isinstance(X, np.ndarray) and np.isfortran(X) and X.dtype in KERNEL_TYPES
    )
    if by_column and p in (1, 2):
        out = _powers_by_column(X, pairs, p, n_jobs)
    # The general loop takes the other layouts, whose sums are still 0, and any sums
    # that have underflowed or overflowed.
    rest = ~((out > LEAST_ACCURATE) & (out < np.inf))
    out **= 1 / p
    out[rest] = paired_distances(X, X, pairs[0, rest], pairs[1, rest], p, n_jobs)
    return out


@np.errstate(over="ignore")
def _powers_by_column(X: Array, pairs: Array, p: float, n_jobs: int | None) -> Array:
    """Sum the gaps' powers for rows in Fortran's order, a few columns at a time.

    To gather whole rows would miss the cache at every value.
    """
    needed, places = np.unique(pairs, return_inverse=True)
    first, second = frozen(places.reshape(2, -1), np.intp)

    def sums(columns: slice) -> Array:
        block = np.empty((len(needed), columns.stop - columns.start), X.dtype)
        gather_rows(frozen(X.T[columns]), needed, block)
        out, rows = np.empty(len(first)), frozen(block)
        paired_powers(rows, rows, first, second, float(p), out)
        return out

    width = _SLAB_BYTES // X.itemsize
    slabs = [slice(j, min(j + width, X.shape[1])) for j in range(0, X.shape[1], width)]
    with closing(in_order(sums, slabs, n_jobs)) as results:
        return sum(results, np.zeros(len(first)))


def _estimate_sizes(
    sketcher: Sketcher, sketch: Callable[[int], Array], pairs: Array, sizes: Any
) -> Iterator[tuple[int, Array]]:
    """Yield each index into `sizes`, with the estimates for the pairs at that size."""
    sizes, prefix_factor = [int(k) for k in sizes], sketcher.prefix_factor
    if prefix_factor is None:
        found = (_estimate(sketcher, sketch(k), pairs, [k])[0] for k in sizes)
    else:
        prefixes = _estimate(sketcher, sketch(sizes[-1]), pairs, sizes)
        factors = (prefix_factor(k, sizes[-1]) for k in sizes)
        found = (row * factor for row, factor in zip(prefixes, factors, strict=True))
    for position, distances in enumerate(found):
        yield position, refuse_overflow(distances**sketcher.power, "distances")


def _estimate(sketcher: Sketcher, S: Array, pairs: Array, sizes: list[int]) -> Array:
    """Estimate distances from the first k components of S, with a row for each k."""
    out = np.empty((len(sizes), pairs.shape[1]))

    @np.errstate(over="ignore")
    def fill(few: slice) -> None:
        differences = S[pairs[0, few]]
        differences -= S[pairs[1, few]]
        refuse_overflow(differences, "sketches")
        for position, k in enumerate(sizes):
            out[position, few] = sketcher.distance.lengths(differences[:, :k])

    at_once = max(_LEAST_PAIRS_AT_ONCE, _CACHED_VALUES / S.shape[1])
    run(fill, blocks(pairs.shape[1], at_once), sketcher.n_jobs)
    return out


def _sketch_in_place(
    sketcher: Sketcher, X: Data, needed: Array, at_once: float, k: int
) -> Array:
    """Sketch some rows of data in memory, copying at most `at_once` of them."""
    # Each call may have to make the random matrix again. So if most of the rows are
    # needed, one call on all of them is the faster way.
    if 2 * len(needed) > X.shape[0]:
        return sketcher.sketch(X, k)[needed]
    groups = blocks(len(needed), at_once)
    return stack([sketcher.sketch(X[needed[rows]], k) for rows in groups])


def _groups(pairs: Pairs, most: int) -> Iterator[Array]:
    """Yield the pairs' indices in few groups, each involving at most `most` rows."""
    if len(pairs) == 0:
        return
    low = np.minimum(pairs.first, pairs.second)
    high = np.maximum(pairs.first, pairs.second)
    if min(high.max() + 1, 2 * len(pairs)) <= most:
        yield np.arange(len(pairs))
        return
    # Cut the row numbers into ranges of `most // 2`. Sort the pairs by the range of
    # their lower row, and then by their higher row. Consecutive pairs then share most
    # of their rows, and a group is the longest run of them that fits.
    order = np.lexsort((high, low // (most // 2)))
    rows, start = np.column_stack([low, high])[order], 0
    while start < len(pairs):
        span = most
        while True:  # double the span until it involves more than `most` rows
            firsts = np.unique(rows[start : start + span], return_index=True)[1]
            if len(firsts) > most or start + span >= len(pairs):
                break
            span *= 2
        # `firsts` is where each row first appears, counting two places for each pair.
        # Stop at the pair that would bring in one row too many.
        stop = start + np.sort(firsts)[most] // 2 if len(firsts) > most else len(pairs)
        yield order[start:stop]
        start = stop


def count_preserved(
    projection: Any, X: Data, pairs: Pairs, sizes: Array, eps: float
) -> Array:
    """Count the preserved pairs at each of the ascending sizes, with one seed."""
    counts = np.zeros(len(sizes), np.int64)
    sketcher = projection.__sketcher__()
    for _, position, measured in _measure_sizes(sketcher, X, pairs, sizes):
        counts[position] += measured.preserved(eps)
    return counts


def measure_valid(
    projection: Any, X: Data, sketches: Array | None = None
) -> Measurement:
    """Measure a fitted projection on validated data, whose sketches may be at hand."""
    pairs = choose_pairs(X.shape[0], SAMPLED_PAIRS, projection.seed_)
    sketcher, sizes = projection.__sketcher__(), [projection.n_components_]
    true, estimated = np.empty((2, len(pairs)))
    for group, _, found in _measure_sizes(sketcher, X, pairs, sizes, sketches):
        true[group], estimated[group] = found.true, found.estimated
    return Measurement(true, estimated, pairs.complete)


def locate(estimator: Any) -> tuple[Any, list[Any]]:
    """Find the projection in a pipeline or a search, and the steps that precede it."""
    steps = _flatten(estimator)
    for position, step in enumerate(steps):
        if hasattr(step, "__sketcher__"):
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
    X = projection.__sketcher__().check_data(X)
    if X.shape[0] < 2:
        raise ValueError("Distances need pairs: pass at least 2 rows; got n_samples=1.")
    return projection, X


def measure(estimator: Any, X: Any) -> Measurement:
    """Measure a fitted projection, or the one in a pipeline, on the pairs of X."""
    return measure_valid(*projection_input(estimator, X))
