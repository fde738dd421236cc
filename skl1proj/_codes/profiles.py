"""Bytes of the rows' *profiles*, for rows whose totals differ widely.

Write two rows as u = s p and v = t q, with totals s and t, and shares p and q. To first
order in log(s / t), their L1 distance over their mean total is the L1 norm of

    p - q + log(s / t) (p + q) / 2.

For counts that is twice the Bray-Curtis distance. With fixed weights w in the place of
(p + q) / 2, it is the L1 distance between the profiles p + w log s and q + w log t. So
near a query, profiles rank the rows much as either distance does. And they are alike in
size whatever the totals, so one step of a byte suits them all.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from skl1proj._codes.base import Codes, KeyScale
from skl1proj._codes.bytes import ByteCodes
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.keys import Coded
from skl1proj._typing import Array

# The weights are the mean shares times this. 1 is right for rows of one shape, and
# ranked spectra best. A half ranked counts and SIFT best, whose shapes differ.
_TOTAL_WEIGHT = 0.7
# Between totals that differ by more than this factor, the first order is not enough:
# queries scaled by 2 lost up to 8% of their neighbours, and those scaled by 4 a fifth.
_MOST_RATIO = 1.75


@dataclass(frozen=True)
class ProfileCodes(Codes):
    """Profiles with these `weights`, on a `grid` as in `ByteCodes`.

    Totals are measured in the least one that `fit` saw. A row of zeros counts as that.
    """

    name, kind = "bytes", "profiles"
    has_unit = False
    scale = KeyScale(1.0, 1.0, 0.0, False)
    medians = staticmethod(ByteCodes.medians)

    weights: Array
    least_total: float
    grid: Array

    @classmethod
    def fit(cls, sample: Array) -> Self:
        """Take the weights and the grid from a sample of the rows."""
        totals = _totals(sample)
        least = float(totals[totals > 0].min()) if totals.any() else 1.0
        weights = _TOTAL_WEIGHT * np.abs(sample / totals.clip(min=least)).mean(axis=0)
        grid = ByteCodes.fit(_profiles(sample, weights, least)).grid
        return cls(sample.shape[1], weights, least, grid)

    @cached_property
    def _bytes(self) -> ByteCodes:
        # With no sigmas there is no slack, which only a bound would need.
        return ByteCodes(self.length, frozen([], np.intp), self.grid, 1.0, 0.0)

    def ranks_well(self, Q: Array, X: Array, found: Array) -> Array:
        own, theirs = _totals(Q)[:, 0], _totals(X[found])[:, 0]
        return np.maximum(own, theirs) / _MOST_RATIO <= np.minimum(own, theirs)

    def encode_block(self, X: Array) -> Coded:
        return self._bytes.encode_block(_profiles(X, self.weights, self.least_total))


@np.errstate(over="ignore")
def _totals(X: Array) -> Array:
    totals = np.abs(X).sum(axis=1, dtype=float, keepdims=True)
    return np.minimum(totals, np.finfo(float).max)


def _profiles(X: Array, weights: Array, least_total: float) -> Array:
    totals = _totals(X)
    totals[totals == 0] = least_total
    profiles = X / totals
    profiles += (np.log(totals) - np.log(least_total)) * weights
    return profiles
