"""Try codes on a sample of the rows, and set their rule for re-ranking.

The rule is set pair by pair. If a key exceeds `slope` times its distance with some
probability, then a neighbour whose cell is visited is missed with at most that
probability, for any query and count: r is never less than its distance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from skl1proj._rows.center import central_point
from skl1proj._rows.reading import entries_per_row, sample
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import Manhattan
from skl1proj.metrics._search import nearest
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.codes import ByteCodes, CauchyCodes, Codes
from skl1proj.neighbors._indexes.ranking import ROUNDING
from skl1proj.neighbors._indexes.table import Table, encode

_SAMPLED_ROWS, _SAMPLED_VALUES, _SAMPLED_QUERIES = 1024, 2**22, 64
_NEAR, _FAR = 4, 32  # neighbours within the sample
_KEYS_SHARE = 0.5  # of the misses that the target allows


class Apart(Manhattan):
    """L1 with copies at infinity: they are easy to find, and new queries lack them."""

    def block(self, A: Data, B: Data) -> Array:
        distances = super().block(A, B)
        return np.where(distances == 0, np.inf, distances)


@dataclass(frozen=True)
class Trial:
    """Codes, their rule for re-ranking, and the rows each query takes a neighbour."""

    codes: Codes
    slope: float
    sigmas: float
    crowds: Array


class Sample:
    """Some rows, of which a few serve as queries with known neighbours among them."""

    def __init__(self, X: Data, target: float, seed: int, work: Work) -> None:
        size = int(np.clip(_SAMPLED_VALUES / entries_per_row(X), 256, _SAMPLED_ROWS))
        self.rows = X[sample(X.shape[0], size, seed)]
        self._queries = sample(self.rows.shape[0], _SAMPLED_QUERIES, seed)
        self._true, self._found = nearest(
            Apart(), self.rows[self._queries], self.rows, _FAR, work.n_jobs
        )
        self._level = 1 - _KEYS_SHARE * float(np.clip(1 - target, 1e-6, 0.6))
        self._sigmas = float(ndtri(self._level))
        self._seed, self._work = seed, work

    def bound(self) -> Trial:
        """Try the lower bound of the exact scan."""
        return self._try(ByteCodes.fit(self.rows), 0.0)

    def bytes(self, length: int) -> Trial:
        """Try bytes for all the columns, or for `length` sampled ones."""
        rng, sampled = generator(self._seed, length), length < self.rows.shape[1]
        codes = ByteCodes.fit(self.rows, length if sampled else None, self._sigmas, rng)
        return self._try(codes, self._sigmas if sampled else 0.0)

    def cauchy(self, length: int) -> Trial:
        """Try Cauchy sketches."""
        usable = np.isfinite(self._true)
        unit = float(np.median(self._true[usable])) if usable.any() else 1.0
        center = central_point(self.rows, self._seed)
        codes = CauchyCodes(self._seed, center, unit, unit, length)
        if usable.any():  # one matrix errs alike for all pairs, in part
            bias = np.median(self._ratios(self._keys(codes))[usable])
            codes = replace(codes, step=unit / float(np.clip(bias, 0.5, 2)))
        return self._try(codes, self._sigmas)

    def _keys(self, codes: Codes) -> Array:
        words, slack, excess = coded = encode(codes, self.rows, self._work)
        own = words[self._queries], slack[self._queries], excess[self._queries]
        return Table.of_codes(codes, coded).matrix(own)

    @np.errstate(invalid="ignore", over="ignore")
    def _ratios(self, keys: Array) -> Array:
        return np.take_along_axis(keys, self._found, 1) / self._true

    @np.errstate(over="ignore")
    def _try(self, codes: Codes, sigmas: float) -> Trial:
        keys = self._keys(codes)
        ratios, usable = self._ratios(keys), np.isfinite(self._true)
        slope = ROUNDING
        for ranks in (slice(0, _NEAR), slice(_NEAR, _FAR)):
            if len(seen := ratios[:, ranks][usable[:, ranks]]):
                slope = max(slope, np.quantile(seen, self._level, method="higher"))
        rank = min(_NEAR, self._true.shape[1])
        crowds = (keys <= self._true[:, rank - 1, None] * slope).sum(axis=1) - 1
        return Trial(codes, float(slope), sigmas, np.maximum(1, crowds / rank))


def generator(seed: int, stream: int) -> Any:
    """Return random numbers for one use of a seed, which no NumPy will change."""
    return np.random.RandomState([seed % 2**32, seed >> 32, stream])
