"""Projections whose size follows from the error that the user accepts.

The *promise* is that, with probability at least 1 - delta, a share 1 - eta of the pairs
of rows keeps its distance within a factor 1 ± eps. "auto" takes a size that keeps it
from `skl1proj.bounds`. "certified" tries ever larger sizes on pairs of training rows,
until a confidence limit shows that this matrix keeps it.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from skl1proj._checks.params import MAX_COMPONENTS, at_least, check_int, check_promise
from skl1proj._kernels.entries import CERTIFIED_PAIRS
from skl1proj._typing import Data
from skl1proj.bounds._binomial import lower_confidence
from skl1proj.inspection._pairs import Pairs, choose_pairs, count_preserved, n_pairs
from skl1proj.projection._base import BaseProjection

_MAX_PAIRS = 2_000_000  # all the pairs of 2,000 rows

# Enough pairs are drawn for about this many to miss eps. Their share is then known to
# about 3% of itself, so the confidence limit asks for little more than the promise.
_EXPECTED_MISSES = 1_000

# To show a share eta takes ln(1 / delta) / eta pairs, if none misses. An eta is refused
# unless `_MAX_PAIRS` is this many times more, so that some misses can be allowed for.
_SURPLUS = 4

# A pilot sample of the pairs rules out the sizes that are plainly too small. If it
# errs, which it does with this probability at most, the result is only a larger size.
_PILOT_PAIRS = 1_000
_PILOT_DELTA = 1e-3
_BATCHES_IN_PILOT = 4  # the pilot has few pairs, so it tries more sizes at once

# The search gives up at this factor times the size that theory asks for, plus this many
# components. By then the fault lies in rounding or in the matrix, not in the size.
_GIVE_UP_FACTOR = 16
_GIVE_UP_EXTRA = 64

# The factor from one size that is tried to the next, and how many are tried at once.
# One dense matrix serves all the sizes of a batch, but each size of a sparse matrix
# costs a projection, so fewer are tried.
_DENSE_LADDER = 1.02, 6
_SPARSE_LADDER = 1.1, 2


class SizedProjection(BaseProjection):
    """A projection that keeps a share 1 - eta of the pairs within 1 ± eps."""

    _size_names: tuple[str, ...] = ("auto", "certified")

    def __init__(
        self,
        n_components: int | str,
        eps: float,
        eta: float,
        delta: float,
        dtype: Any,
        n_jobs: int | None,
        random_state: Any,
    ) -> None:
        self.n_components = n_components
        self.eps = eps
        self.eta = eta
        self.delta = delta
        self.dtype = dtype
        self.n_jobs = n_jobs
        self.random_state = random_state

    @abstractmethod
    def _size_by_law(self, n_samples: int | None, *, typical: bool = False) -> int:
        """Return the size that keeps the promise on any data.

        Some settings have no known error law. With `typical`, use that of the default
        settings, which gives the order of magnitude.
        """

    def _check_params(self) -> None:
        check_int(
            "n_components", self.n_components, 1, MAX_COMPONENTS, also=self._size_names
        )
        check_promise(self.eps, self.eta, self.delta)

    def _choose_size(self, X: Data, n_samples: int | None) -> int:
        if not isinstance(self.n_components, str):
            return int(self.n_components)
        if n_samples is None and (self.n_components == "certified" or self.eta == 0):
            raise ValueError(
                "partial_fit sees one chunk, so it can neither certify a size nor "
                "cover every pair. Use n_components='auto' with eta > 0, or an integer."
            )
        if self.n_components == "auto":
            # A size for a few training pairs would not cover the rows yet to come.
            return self._size_by_law(n_samples if self.eta == 0 else None)
        return self._certify(X)

    def _certify(self, X: Data) -> int:
        """Find the least size at which this matrix keeps the promise on X.

        The sizes to try are fixed in advance, and share `delta` equally. So the
        confidence holds wherever the search stops, and whichever sizes it skips.
        """
        if X.shape[0] < 2:
            raise ValueError(
                "n_components='certified' needs pairs, so at least 2 rows; got "
                "n_samples=1. Use n_components='auto'."
            )
        typical = self._size_by_law(X.shape[0], typical=True)
        growth, at_once = _SPARSE_LADDER if self._is_sparse() else _DENSE_LADDER
        most = min(MAX_COMPONENTS, _GIVE_UP_FACTOR * typical + _GIVE_UP_EXTRA)
        sizes = _ladder(self._least_size, most, growth)
        delta = self.delta / len(sizes)
        pairs = self._pairs_to_certify(X.shape[0], delta)
        pilot = pairs.thinned(_PILOT_PAIRS)
        total, piloted = len(pairs), _BATCHES_IN_PILOT * at_once
        for start in range(0, len(sizes), piloted):
            batch = sizes[start : start + piloted]
            missed = len(pilot) - count_preserved(self, X, pilot, batch, self.eps)
            least_missed_share = lower_confidence(missed, len(pilot), _PILOT_DELTA)
            batch = batch[least_missed_share <= self.eta]
            for first in range(0, len(batch), at_once):
                tried = batch[first : first + at_once]
                kept = count_preserved(self, X, pairs, tried, self.eps)
                shown = kept / total
                if not pairs.complete:
                    shown = lower_confidence(kept, total, delta)
                if (passed := shown >= 1 - self.eta).any():
                    return int(tried[passed][0])
        raise ValueError(
            f"No size up to {sizes[-1]:,} keeps a share {1 - self.eta:g} of the pairs "
            f"within eps={self.eps:g}. Rounding may hide the differences between close "
            "rows, or the matrix be too sparse for them. Use float64, a denser matrix, "
            "or a larger eps or eta."
        )

    def _pairs_to_certify(self, n_samples: int, delta: float) -> Pairs:
        """Draw enough pairs to measure a share eta, or take all if they are fewer."""
        least_eta = -_SURPLUS * math.log(delta) / _MAX_PAIRS
        if self.eta < least_eta and n_pairs(n_samples) > _MAX_PAIRS:
            raise ValueError(
                f"Certifying eta={self.eta:g} on {n_samples:,} rows would check more "
                f"than {_MAX_PAIRS:,} pairs. Use eta={at_least(least_eta)} or more, or "
                "n_components='auto'."
            )
        count = math.ceil(
            _EXPECTED_MISSES / max(self.eta, _EXPECTED_MISSES / _MAX_PAIRS)
        )
        return choose_pairs(n_samples, count, self.seed_, CERTIFIED_PAIRS)


def _ladder(least: int, most: int, growth: float) -> np.ndarray:
    """List the sizes to try, each about `growth` times the one before."""
    sizes = [least]
    while sizes[-1] < most:
        sizes.append(min(most, max(sizes[-1] + 1, int(sizes[-1] * growth))))
    return np.array(sizes)
