"""Scalar quantisation: each column of a row is rounded to one byte.

A byte counts *steps* from the low end of its column's range, and the step is the same
for all columns, so the sum of absolute differences of two codes is their L1 distance in
steps. Two more numbers say what a code leaves out, also in steps:

- the *excess* is how far the row lies outside the ranges, summed over the columns;
- the *slack* is the sum of its rounding errors.

Then ``sum of absolute differences + |difference of the excesses| - both slacks`` is a
lower bound on the distance. Clipping only shrinks a difference, and what it takes from
the two rows differs by no more than it takes from their difference.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from skl1proj._codes.base import Codes, KeyScale
from skl1proj._kernels import encoding
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.keys import Coded
from skl1proj._kernels.processor import VECTOR_BYTES
from skl1proj._typing import Array

MAX_LENGTH = 2**22
"""The most columns for which a sum of byte differences fits in a key's int32."""
GRID_ROWS = 256
"""The rows on which the ranges are chosen."""

_ALL_COLUMNS = frozen([], np.intp)
# The grids are tried on fewer rows if these are wide, so that trying stays cheap.
_GRID_VALUES, _MOST_THINNING = 2**20, 4
# The grids to try. Each leaves out one row in so many at each end of a column, since
# outliers would coarsen the step. Its step then covers these shares of the columns.
_TRIED_RANGES = ((math.inf, (1, 0.9)), (64, (0.98, 0.6)), (6, (0.9,)))
_WIDENING = 8  # times the share trimmed, which wins back the tails of a smooth column
_NEGLIGIBLE_LOSS = 1e-3  # of the typical one, so that no row has a logarithm of -inf
_UNSEEN_SHARE = 0.1  # of the mean, for every column: a sample cannot rule a column out
_LEAST_THRESHOLD = 0.001  # from 0 and from 1, so that whole steps stay exact
# The errors of two rows add as squares, but a key subtracts the sum of their slacks. So
# each slack need be only 1/√2 of its own allowance if they are equal, and all of it if
# the other is zero. This lies between.
_SHARE_OF_PAIR = 0.8
# Keys are whole numbers, and the encoder ignores a hundredth of a step in each slack.
_BOUND_OFFSET = -0.05


@dataclass(frozen=True)
class ByteCodes(Codes):
    """All columns, or the sampled `columns`, on a `grid` with one `step`.

    With infinite `sigmas` and all columns, an estimate is the lower bound above. That
    allows for every rounding error going the same way, which is far more than happens.
    With finite `sigmas`, each column is rounded up or down at a random threshold of its
    own. The columns' errors are then independent with mean zero, and the slack is only
    `sigmas` standard deviations of their sum.
    """

    name = kind = "bytes"

    columns: Array
    grid: Array
    step: float
    sigmas: float = math.inf

    @classmethod
    @np.errstate(over="ignore")
    def fit(
        cls,
        sample: Array,
        length: int | None = None,
        sigmas: float = math.inf,
        rng: Any = None,
    ) -> Self:
        """Code all columns, or `length` sampled ones, on the grid that loses least."""
        sample = sample[:: -(-len(sample) // GRID_ROWS)]
        columns, weights = _ALL_COLUMNS, np.ones(sample.shape[1])
        if length:
            columns, weights = _sampled_columns(sample, length, rng)
            sample = sample[:, columns]
        sample = sample[:: max(1, min(_MOST_THINNING, sample.size // _GRID_VALUES))]
        sample, length = frozen(sample), len(weights)
        options = [
            cls(length, _ALL_COLUMNS, _grid(low, weights / step, 0.5), step)
            for low, step in _ranges(sample, weights)
        ]
        losses = np.array(
            [o._round(sample)[1].clip(max=1e300) * o.step for o in options]
        )
        # A mean of logarithms, so that no wild row chooses the grid for the others.
        least = _NEGLIGIBLE_LOSS * np.median(losses, axis=1).min() + 1e-300
        best = options[int(np.log(losses + least).mean(axis=1).argmin())]
        if sigmas < math.inf:
            limits = _LEAST_THRESHOLD, 1 - _LEAST_THRESHOLD
            best.grid[2] = rng.uniform(*limits, best.grid.shape[1])
        return cls(length, columns, best.grid, best.step, sigmas)

    @cached_property
    def rounding(self) -> tuple[Array, Array, float]:
        """The columns, the grid and the sigmas, as `encoding.encode` takes them."""
        return frozen(self.columns), frozen(self.grid), _SHARE_OF_PAIR * self.sigmas

    @cached_property
    def scale(self) -> KeyScale:
        return KeyScale(self.step, 1.0, _BOUND_OFFSET, False)

    def _round(self, X: Array) -> tuple[Coded, Array]:
        """Return the codes, and what each row lost to them, in steps."""
        n, length = len(X), self.grid.shape[1]
        octets, losses = np.empty((n, length), np.uint8), np.empty(n)
        slack, excess = np.empty(n, np.int32), np.empty(n, np.int32)
        out = Coded(octets, slack, excess)
        encoding.encode(frozen(X), *self.rounding, np.zeros(length), out, losses)
        return Coded(octets.view(np.int64), slack, excess), losses

    def encode_block(self, X: Array) -> Coded:
        return self._round(X)[0]

    @staticmethod
    def medians(words: Array, groups: Array) -> Array:
        octets, width = words.view(np.uint8), 8 * words.shape[1]
        out = np.empty((len(groups), width + -width % VECTOR_BYTES), np.uint8)
        values = np.empty(groups.shape[1] * VECTOR_BYTES, np.uint8)
        encoding.byte_medians(octets, groups, values, out)
        return out[:, :width].copy().view(np.int64)


@np.errstate(over="ignore", invalid="ignore")
def _sampled_columns(sample: Array, length: int, rng: Any) -> tuple[Array, Array]:
    """Draw columns in proportion to their share of a distance, with inverse weights.

    The weighted sum over them is unbiased for the sum over all.
    """
    half = len(sample) // 2
    gaps = np.abs(np.subtract(sample[:half], sample[half : 2 * half], dtype=float))
    totals = gaps.sum(axis=1)
    usable = (totals > 1e-300) & (totals < np.inf)
    shares = (gaps[usable] / totals[usable, None]).sum(axis=0)
    shares += (_UNSEEN_SHARE * shares.mean()) or 1
    shares /= shares.sum()
    points = (np.arange(length) + rng.random(length)) / length
    columns = np.searchsorted(np.cumsum(shares)[:-1], points)
    return columns, 1 / (length * shares[columns])


@np.errstate(over="ignore", invalid="ignore")
def _ranges(sample: Array, weights: Array) -> list[tuple[Array, float]]:
    """List grids, as the low ends of the columns and a step, from wide to narrow."""
    ordered = np.sort(sample.T.astype(float, order="C"))
    n, median = len(sample), ordered[:, len(sample) // 2]
    options: dict[float, Array] = {}

    def usable(step: float) -> float:
        return float(np.clip(step, 1e-290, 1e290)) if step else 1.0

    if (weights == 1).all():  # pixels lie on one grid, in any unit
        low, high = ordered[:, 0].min(), ordered[:, -1].max()
        whole = high - low <= 255 and (ordered == np.rint(ordered)).all()
        options[1.0 if whole else usable((high - low) / 255)] = np.full_like(
            median, low
        )
    for one_in, shares in _TRIED_RANGES:
        trimmed = int(n // one_in)
        low, high = ordered[:, trimmed], ordered[:, n - 1 - trimmed]
        spans = (high / 255 - low / 255) * weights
        for span in np.quantile(spans, shares, method="higher"):
            step = usable(span * (1 + _WIDENING * trimmed / n))
            width = step / weights
            # Centre the range, but keep the median on it: it is often a common value.
            below = np.rint(127.5 + (median - (low / 2 + high / 2)) / width)
            start = np.nan_to_num(median - below.clip(0, 255) * width)
            options.setdefault(step, start)
    return [(low, step) for step, low in options.items()]


def _grid(low: Array, scale: Array, dither: float) -> Array:
    """Lay out a grid as the kernel reads it, in whole words."""
    grid = np.zeros((3, len(low) + -len(low) % 8))
    grid[0, : len(low)], grid[1, : len(low)], grid[2] = -low / 2, 2 * scale, dither
    return grid
