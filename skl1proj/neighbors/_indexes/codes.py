"""Short codes for rows: bytes on a grid, or Cauchy sketches."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from skl1proj._kernels.jit import frozen
from skl1proj._rows.matrix import Center, RandomMatrix
from skl1proj._typing import Array, Data
from skl1proj.neighbors._kernels import codes as kernels
from skl1proj.neighbors._kernels.codes import Coded

ALL_COLUMNS = np.empty(0, np.intp)
_GRID_ROWS, _GRID_VALUES = 256, 2**20


class Codes(ABC):
    """A rule that turns any row into a code. Two codes give a key."""

    name: ClassVar[str]
    kernel: ClassVar[Callable[..., None]]
    step: float
    length: int

    @abstractmethod
    def encode(self, X: Data) -> Coded:
        """Return the codes of some rows in memory."""

    @staticmethod
    @abstractmethod
    def middles(groups: Array) -> Array:
        """Return the medians of words of shape (groups, rows, words)."""

    def state(self) -> dict[str, Any]:
        """Return the name and the fields, as plain data."""
        return {"name": self.name, **vars(self)}


@dataclass(frozen=True)
class ByteCodes(Codes):
    """Columns clipped to a range each, and rounded to bytes with one `step` for all.

    With infinite `sigmas` and all columns, a key is a lower bound on the distance.
    Otherwise each column is rounded up or down at a random threshold of its own. The
    columns' errors are then independent with mean zero, and a key allows for `sigmas`
    standard deviations of their sum.
    """

    name = "bytes"
    kernel = staticmethod(kernels.byte_keys)

    columns: Array
    grid: Array
    step: float
    length: int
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
        sample = sample[:: -(-len(sample) // _GRID_ROWS)]
        columns, weights = ALL_COLUMNS, np.ones(sample.shape[1])
        if length:
            columns, weights = _sampled_columns(sample, length, rng)
            sample = sample[:, columns]
        sample = sample[:: max(1, min(4, sample.size // _GRID_VALUES))]
        sample, length = frozen(sample), len(weights)
        options = [
            cls(ALL_COLUMNS, _grid(low, weights / step, 0.5), step, length)
            for low, step in _ranges(sample, weights)
        ]
        losses = np.array([option._losses(sample) for option in options])
        # A mean of logarithms, so that no wild row chooses the grid for the others.
        least = 1e-3 * np.median(losses, axis=1).min() + 1e-300
        best = options[int(np.log(losses + least).mean(axis=1).argmin())]
        if sigmas < math.inf:
            best.grid[2] = rng.uniform(0.001, 0.999, best.grid.shape[1])
        return cls(columns, best.grid, best.step, length, sigmas)

    def _rounded(self, X: Array) -> tuple[Array, Array]:
        out = np.empty((len(X), self.grid.shape[1]), np.uint8)
        sums = np.empty((3, len(X)))
        grid = frozen(self.columns), frozen(self.grid)
        kernels.encode(frozen(X), *grid, np.zeros(out.shape[1]), out, sums)
        return out.view(np.int64), np.minimum(sums, 1e300)

    @np.errstate(over="ignore")
    def _losses(self, X: Array) -> Array:
        errors, _, excess = self._rounded(X)[1]
        return (errors + excess) * self.step

    def encode(self, X: Array) -> Coded:
        words, (slack, squares, excess) = self._rounded(X)
        if self.sigmas < math.inf:  # two rows' slacks add, but their errors as squares
            slack = np.minimum(slack, 0.8 * self.sigmas * np.sqrt(squares))
        return words, slack + 1e-10 * (excess + self.length), excess  # for float64

    @staticmethod
    def middles(groups: Array) -> Array:
        values = groups.view(np.uint8)
        found = np.zeros_like(values[:, :1])
        for bit in range(7, -1, -1):  # bisection is many times as fast as sorting
            trial = found | (1 << bit)
            below = (values < trial).view(np.uint8).sum(1, np.uint8, keepdims=True)
            found = np.where(below > values.shape[1] // 2, found, trial)
        return found[:, 0].view(np.int64)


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
    shares += (0.1 * shares.mean()) or 1  # the sample cannot rule a column out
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
    for trimmed, shares in [(0, [1, 0.9]), (n // 64, [0.98, 0.6]), (n // 6, [0.9])]:
        low, high = ordered[:, trimmed], ordered[:, n - 1 - trimmed]
        spans = (high / 255 - low / 255) * weights
        for span in np.quantile(spans, shares, method="higher"):
            step = usable(span * (1 + 8 * trimmed / n))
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


@dataclass(frozen=True)
class CauchyCodes(Codes):
    """Cauchy sketches, divided by `unit`. A key's error has one law for all data."""

    name = "cauchy"
    kernel = staticmethod(kernels.cauchy_keys)

    seed: int
    center: Center
    unit: float
    step: float
    length: int

    def encode(self, X: Data) -> Coded:
        # In float64, or the codes would show how BLAS cuts up a batch.
        matrix = RandomMatrix(self.seed, self.length)
        sketches = matrix.project(X, self.center, dtype=np.float64)
        with np.errstate(over="ignore"):
            words = (sketches / self.unit).clip(-1e37, 1e37).astype(np.float32)
        return words, np.zeros(len(words)), np.zeros(len(words))

    @staticmethod
    def middles(groups: Array) -> Array:
        ordered = np.sort(np.ascontiguousarray(groups.transpose(0, 2, 1)))
        half = groups.shape[1] // 2
        middle, near = (
            ordered[..., half],
            ordered[..., [half - 5, half + 5]].sum(axis=2),
        )
        # Just off the median: a gap of zero to its row would spoil a geometric mean.
        return middle + (near / 2 - middle) / 4


def restore_codes(state: dict[str, Any]) -> Codes:
    """Undo `Codes.state`."""
    fields = dict(state)
    kinds: dict[str, Any] = {"bytes": ByteCodes, "cauchy": CauchyCodes}
    return kinds[fields.pop("name")](**fields)
