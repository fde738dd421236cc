"""Try a kind of code on a sample of the rows, to learn how far its estimates err.

That sets the `slope` at which refinement stops. Suppose that an estimate exceeds
`slope` times its true distance with probability p. A neighbour in the pool is then
passed over with probability at most p, for any query and any number of neighbours,
since the farthest neighbour so far is never nearer than a true one.

Codes without a unit estimate no distance. Their trial only tells how well they rank.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from skl1proj._codes.base import Codes
from skl1proj._codes.bytes import ByteCodes
from skl1proj._codes.cauchy import CauchyCodes
from skl1proj._codes.folded import FoldedCodes
from skl1proj._codes.profiles import ProfileCodes
from skl1proj._codes.quantiles import QuantileCodes
from skl1proj._codes.table import key_matrix, tiled
from skl1proj._rows.center import central_point
from skl1proj._rows.reading import entries_per_row, sample
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import Manhattan
from skl1proj.metrics._recall import ROUNDING
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.scan import DISTANCES

# Every trial encodes the whole sample, so wide rows get a smaller one.
_LEAST_SAMPLED_ROWS, _SAMPLED_ROWS, _SAMPLED_VALUES = 256, 1024, 2**22
_SAMPLED_QUERIES = 64
# Errors are measured on each query's nearest rows in the sample, and separately on
# the next nearest: the first may all be near copies, which err in another way.
_NEAR, _FAR = 4, 32
_LIKELY_BIAS = 0.5, 2.0  # a correction beyond these factors is the sample's own error
_CODES_SHARE = 0.5  # of the misses that the target allows; the rest is for the cells
_MISSES = 1e-6, 0.6  # beyond these, the allowance for errors is infinite or vanishes


@dataclass(frozen=True)
class Trial:
    """The result of trying one kind of code on a sample.

    `slope` and `sigmas` say how far its estimates err, as in `Refinement`. The last
    field says how many rows each sampled query refines for a neighbour that it returns.
    """

    codes: Codes
    slope: float
    sigmas: float
    candidates_per_neighbor: Array


class Sample:
    """Some rows, of which a few serve as queries with known neighbours among them."""

    def __init__(
        self, X: Data, target: float, seed: int, work: Work, metric: str = "manhattan"
    ) -> None:
        affordable = _SAMPLED_VALUES / entries_per_row(X)
        size = int(np.clip(affordable, _LEAST_SAMPLED_ROWS, _SAMPLED_ROWS))
        self.rows = X[sample(X.shape[0], size, seed)]
        self._queries = sample(self.rows.shape[0], _SAMPLED_QUERIES, seed)
        distance = Manhattan() if metric == "manhattan" else DISTANCES[metric]
        distances = distance.block(self.rows[self._queries], self.rows)
        # A query and its copies tell nothing: their estimates are exact.
        self._others = distances > 0
        distances = np.where(self._others, distances, np.inf)
        self._found = np.argsort(distances, kind="stable")[:, :_FAR]
        self._true = np.take_along_axis(distances, self._found, 1)
        self._usable = np.isfinite(self._true)
        self._level = 1 - _CODES_SHARE * float(np.clip(1 - target, *_MISSES))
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

    def quantiles(self, length: int) -> Trial:
        """Try the quantiles of all `length` columns."""
        return self._try(QuantileCodes.fit(self.rows), 0.0)

    def folded(self, length: int) -> Trial:
        """Try folded bytes for all `length` columns."""
        queries, ranks = self._usable[:, :_NEAR].nonzero()
        pairs = self._queries[queries], self._found[queries, ranks]
        return self._try(FoldedCodes.fit(self.rows, *pairs), 0.0)

    def profiles(self, length: int) -> Trial:
        """Try bytes for all `length` columns of the rows' profiles."""
        return self._try(ProfileCodes.fit(self.rows), 0.0)

    def cauchy(self, length: int) -> Trial:
        """Try Cauchy sketches."""
        known = self._usable.any()
        unit = float(np.median(self._true[self._usable])) if known else 1.0
        center = central_point(self.rows, self._seed)
        codes = CauchyCodes(length, self._seed, center, unit, unit)
        if known:  # one matrix errs alike for all pairs, in part
            bias = np.median(self._ratios(self._estimates(codes))[self._usable])
            codes = replace(codes, step=unit / float(np.clip(bias, *_LIKELY_BIAS)))
        return self._try(codes, self._sigmas)

    def _estimates(self, codes: Codes) -> Array:
        """Estimate the distances from the queries to all the sampled rows."""
        coded = codes.encode(self.rows, self._work.n_jobs)
        keys = key_matrix(tiled(coded), coded, self._queries)[:, : len(coded.words)]
        return codes.scale.estimates(keys - coded.slack[self._queries, None])

    @np.errstate(invalid="ignore", over="ignore")
    def _ratios(self, estimates: Array) -> Array:
        return np.take_along_axis(estimates, self._found, 1) / self._true

    @np.errstate(over="ignore")
    def _try(self, codes: Codes, sigmas: float) -> Trial:
        estimates = self._estimates(codes)
        count = min(_NEAR, self._true.shape[1])
        if not codes.has_unit:  # count the rows that rank before the last neighbour
            last = np.take_along_axis(estimates, self._found[:, :count], 1).max(axis=1)
            passed = ((estimates <= last[:, None]) & self._others).sum(axis=1)
            return Trial(codes, ROUNDING, 0.0, np.maximum(1, passed / count))
        ratios, slope = self._ratios(estimates), ROUNDING
        for ranks in (slice(0, _NEAR), slice(_NEAR, _FAR)):
            if len(seen := ratios[:, ranks][self._usable[:, ranks]]):
                slope = max(slope, np.quantile(seen, self._level, method="higher"))
        close = estimates <= self._true[:, count - 1, None] * slope
        passed = (close & self._others).sum(axis=1)
        return Trial(codes, float(slope), sigmas, np.maximum(1, passed / count))


def generator(seed: int, stream: int) -> Any:
    """Return random numbers for one use of a seed, which no NumPy will change."""
    return np.random.RandomState([seed % 2**32, seed >> 32, stream])
