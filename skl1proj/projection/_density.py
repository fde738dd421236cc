"""Choose how sparse a Cauchy matrix may be, from the differences between some rows.

A component of a sparse Cauchy matrix sees only a sample of the features (Li, "Very
Sparse Stable Random Projections"). That stands for the whole L1 distance only if the
difference z of two rows is spread out. Its *spread* is ‖z‖₁² / ‖z‖₂²: 1 if a single
feature differs, and n if n features differ by equal amounts.

The spread is measured on two kinds of pair: random ones, and *near* ones, which join a
row to its nearest among some others. Near pairs matter most to a search, and may differ
in far fewer features than random ones do.
"""

import math

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.results import ResultOverflowError
from skl1proj._checks.values import refuse_missing, warn_user
from skl1proj._kernels.entries import DENSITY_PAIRS
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes, entries_per_row, sample, take
from skl1proj._typing import Array, Data, is_dask
from skl1proj.bounds._binomial import lower_confidence
from skl1proj.bounds._sparse import least_cauchy_density
from skl1proj.inspection._pairs import draw_pairs
from skl1proj.metrics._exact import Manhattan, paired_distances

# At about this density the dense matrix is as fast on sparse rows, and it holds on any
# data. See `break_even` in benchmarks/bench_projections.py.
_BREAK_EVEN = 0.15

# Pairs are measured in batches, and near pairs are sought among the rows of one batch.
# A larger batch finds nearer pairs, in a time that grows as its square.
_BATCH_PAIRS = 400
_MOST_PAIRS = 10 * _BATCH_PAIRS  # this limits the time that a tiny eta adds to `fit`
# A sample of ln(1 / delta) / share pairs can show that all but that share reach some
# spread, if none falls short. With this many times more, no single pair decides.
_SURPLUS = 3
_COPIED_BYTES = 2**28  # the most of the rows to copy at once
_CACHED_VALUES = 2**19  # read for the L1 norm, and still in the cache for the L2 norm

# Near rows are found on this many of the dense columns. On photo patches, images and
# spectra, their low spreads are then about those of the truly nearest rows.
_SEARCHED_COLUMNS = 128


def choose_density(
    density: float | str,
    X: Data,
    eps: float,
    eta: float,
    delta: float,
    seed: int,
    n_jobs: int | None,
) -> float:
    """Resolve "auto", or warn if the given `density` is too low for the rows X."""
    if density == 1 or X.shape[0] < 2:
        return 1.0 if density == "auto" else float(density)
    # Half of the pairs that may miss eps are set aside for those of too little spread.
    spread, is_shown = _low_spread(X, eta / 2, delta, seed, n_jobs)
    needed = _round_up(least_cauchy_density(spread, eps))
    if density == "auto":
        return needed if is_shown and needed <= _BREAK_EVEN else 1.0
    if float(density) < needed:
        advice = needed if needed <= _BREAK_EVEN else 1.0
        warn_user(
            f"density={density:g} is too low for this data at eps={eps:g}: some rows "
            f"differ mostly in about {spread:.0f} of their features, which most "
            "components would miss, so their distances would come out wrong. Use "
            f"density={advice!r} or density='auto'.",
            UserWarning,
        )
    return float(density)


def _round_up(density: float) -> float:
    """Round up to two digits, so that the figure can be read and typed in again."""
    if density == 0:
        return 0.0
    scale = 10 ** (1 - math.floor(math.log10(density)))
    return math.ceil(density * scale) / scale


def _low_spread(
    X: Data, share: float, delta: float, seed: int, n_jobs: int | None
) -> tuple[float, bool]:
    """Find a spread that all but a `share` of the random and the near pairs reach.

    Also tell whether the sample is large enough to show that for the random pairs, with
    confidence 1 - delta. If it is not, the result is the least spread seen, or infinity
    if no rows differ.
    """
    wanted = _SURPLUS * math.log(1 / delta) / share if share else 0
    count = math.ceil(min(max(wanted, _BATCH_PAIRS), _MOST_PAIRS))
    random, near = _sample_spreads(X, count, seed, n_jobs)
    if len(random) == 0:
        return math.inf, False
    random.sort()
    reaching = np.arange(len(random), 0, -1)  # the pairs with at least each spread
    shown = random[lower_confidence(reaching, len(random), delta) >= 1 - share]
    spread = shown[-1] if len(shown) else random[0]
    if len(near):
        spread = min(spread, np.quantile(near, share, method="lower"))
    return float(spread), len(shown) > 0


def _sample_spreads(
    X: Data, count: int, seed: int, n_jobs: int | None
) -> tuple[Array, Array]:
    """Return the spreads of random pairs, and of a near pair for each of them."""
    pairs = draw_pairs(X.shape[0], count, seed, DENSITY_PAIRS)
    at_once: float = _BATCH_PAIRS
    # The rows of a batch are read several times. Copy them if that is slow to do.
    copied = is_dask(X) or not (sp.issparse(X) or X.flags.c_contiguous)
    if copied:
        row_bytes = X.dtype.itemsize * entries_per_row(take(X, slice(0, 1)))
        at_once = min(at_once, block_bytes(_COPIED_BYTES) / (2 * row_bytes))
    random, near = [], []
    for batch in blocks(count, at_once):
        rows, first, second = X, pairs.first[batch], pairs.second[batch]
        batch_rows = np.union1d(first, second)
        if copied:
            first, second = np.searchsorted(batch_rows, [first, second])
            rows, batch_rows = take(X, batch_rows), np.arange(len(batch_rows))
        try:
            random.append(_spreads(rows, first, second, n_jobs))
        except ResultOverflowError:
            if not is_dask(X):  # `fit_transform` has not looked for NaN yet
                refuse_missing(X, "X")
            raise
        first = np.unique(first)
        near.append(
            _spreads(rows, first, _nearest(rows, first, batch_rows, seed), n_jobs)
        )
    return np.concatenate(random), np.concatenate(near)


def _spreads(X: Data, first: Array, second: Array, n_jobs: int | None) -> Array:
    """Return the spreads of the pairs whose rows differ."""

    def norms(few: slice) -> list[Array]:
        return [paired_distances(X, X, first[few], second[few], p) for p in (1, 2)]

    parts = blocks(len(first), _CACHED_VALUES / entries_per_row(X))
    l1, l2 = np.hstack(run(norms, parts, n_jobs))
    return (l1[l1 > 0] / l2[l1 > 0]) ** 2


def _nearest(X: Data, rows: Array, batch_rows: Array, seed: int) -> Array:
    """For each of `rows`, find a near but different row in the sorted `batch_rows`."""
    if sp.issparse(X):
        points = X[batch_rows]
    else:
        columns = sample(X.shape[1], _SEARCHED_COLUMNS, seed)
        points = X[np.ix_(batch_rows, columns)].astype(np.float64)
    places = np.searchsorted(batch_rows, rows)
    distances = Manhattan().block(points[places], points)
    same = distances == 0
    if not sp.issparse(X):  # rows that tie on the searched columns may differ in others
        originals, seen = np.arange(len(batch_rows)), dict[bytes, int]()
        for place in np.flatnonzero(same[same.sum(axis=1) > 1].any(axis=0)):
            originals[place] = seen.setdefault(
                X[batch_rows[place]].tobytes(), int(place)
            )
        same = originals[places, None] == originals
    distances[same] = np.inf
    return batch_rows[distances.argmin(axis=1)]
