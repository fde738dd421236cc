"""Which basis a run for tr f(A) could grow next, and what that would cost."""

import math
from typing import NamedTuple

from skl1proj.trace._costs import Prices
from skl1proj.trace._forecasts import Spectrum
from skl1proj.trace._pilot import LEAST_DEPTH
from skl1proj.trace._policy import Action, Cost, Step
from skl1proj.trace._reductions import BLOCK, Nystrom, Reduction
from skl1proj.trace._request import Budget
from skl1proj.trace._rules import GaussRules

FIRST_RANK = 64
"""The rank of a first basis, if it fits in memory."""

_LEAST_RANK = 24  # block Lanczos keeps 16 vectors ahead of those that it deflates
_MOST_GROWTH = 3
_BASIS_SHARE = 0.25  # of the products that sampling would take
_LEAST_GROWTH = 1.25  # less than this does not repay a new pilot


class BasisPlanner(NamedTuple):
    """The limits and prices for growing a basis that has `rank` vectors now."""

    budget: Budget
    prices: Prices
    rank: int

    def most_rank(self, kind: type[Reduction]) -> int:
        """Return the largest rank that leaves room for a first round of samples."""
        spare = self.budget.left - kind.first * LEAST_DEPTH
        return min(self.budget.most_rank(kind.copies, self.rank), self.rank + spare)

    def next_rank(
        self, kind: type[Reduction], least: float = 0, sampling: float = 0
    ) -> int:
        """Return the next rank, of at least `least`, or 0 if there is no room.

        Each rank needs a new pilot. So the more products `sampling` would still take,
        the longer the stride.
        """
        most = self.most_rank(kind)
        first = max(min(FIRST_RANK, self.budget.vectors // kind.copies), _LEAST_RANK)
        least = max(least, first, _LEAST_GROWTH * self.rank)
        stride = min(self.rank + _BASIS_SHARE * sampling, _MOST_GROWTH * self.rank)
        rank = min(max(least, kind.growth * self.rank, stride), most)
        return int(rank) // BLOCK * BLOCK if least <= most else 0

    def step(self, kind: type[Reduction], rank: int, depth: int) -> Step | None:
        """Return the step to a basis, forecast as if one round of samples followed."""
        if not rank:
            return None
        cost = self._cost(kind, rank, kind.first * depth)
        return Step(Action.GROW_BASIS, rank, rank - self.rank, cost, kind.name)

    def step_against_variance(
        self,
        kind: type[Reduction],
        rules: GaussRules,
        spectrum: Spectrum,
        depth: int,
        samples: float,
    ) -> Step | None:
        """Return the step to a basis that would cut the `samples` now needed.

        `spectrum` is that of f(A), as the pilot's `rules` see it.
        """
        # Block Lanczos finds the eigenvalues at about the depth that the pilot did.
        least = max(BLOCK * rules.depth, self.rank + 2 * spectrum.breadth())
        if not (rank := self.next_rank(kind, least)):
            return None
        # The algebra grows with the square of the rank, so for the time it matters how
        # far the basis will have to grow in the end, and what it will leave to sample.
        costs, final = [], rank
        while final <= max(self.most_rank(kind), rank):
            left = max(samples * spectrum.variance_left(rules, final), kind.first)
            costs.append(self._cost(kind, final, left * depth))
            final = math.ceil(kind.growth * final)
        best = min(costs, key=lambda cost: cost.time)
        # That forecast is too gloomy on repeated eigenvalues to decide by products.
        products = self._cost(kind, rank, kind.first * depth).products
        cost = Cost(products, max(best.time - products, 0) if best.algebra else 0)
        rank = self.next_rank(kind, least, samples * depth)
        return Step(Action.GROW_BASIS, rank, rank - self.rank, cost, kind.name)

    def _cost(self, kind: type[Reduction], rank: int, sampling: float) -> Cost:
        """Return the cost of growing to `rank`, and then of `sampling` products."""
        algebra = self.prices.basis(self.rank, rank, wide=kind is Nystrom)
        algebra += sampling * self.prices.deflation(rank)
        return Cost(rank - self.rank + sampling, algebra)
