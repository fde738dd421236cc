"""The rule by which a query stops visiting cells, and how hard it refines.

A query visits the cells in order of their centres, in rounds. Each round doubles the
rows that it has scanned. The query keeps a *pool* of the best rows so far, by their
keys. It stops when both of these hold.

**Few finds are late.** The rows that entered the pool in the last round are its *late
finds*, and they tell how much the next round would still add. Their share must be small
enough for the target: see `Effort.for_target`. Neighbours come in clumps, a cell at a
time, so a few cells can hold none by chance. A query therefore earns its allowance of
late finds in proportion to the cells that it has visited.

**The next cell is out of reach.** Late finds speak for the cells to come only if those
hold ever fewer neighbours. But a cell's rows can differ from its centre in just the way
that a query does. In a table, the rows that share the query's job lie thinly in the
cells of every town. No round finds many of them, though together they are half of the
pool. So `fit` measures how far off the centres of a row's neighbours lie, as a multiple
of the farthest neighbour's distance. That is the *reach*. A query goes on while the
next centre lies within that multiple of the worst row in its pool.

Both parts look at the query's own pool and have no units, so they serve any number of
neighbours and any subset. A hard query keeps finding better rows, and so goes on.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from skl1proj._codes.base import KeyScale
from skl1proj._typing import Array
from skl1proj.neighbors._indexes.pooled import Request
from skl1proj.neighbors._kernels.refine import Refinement
from skl1proj.neighbors._kernels.walk import Stop

# The constants of the rule come from ``benchmarks/derive_constants.py rule``. A smaller
# pool counts its late finds too roughly. Starting from fewer cells takes more rounds,
# and scans no fewer rows. Starting from more would slow the easiest queries.
LEAST_POOL, POOL_PER_NEIGHBOR = 64, 2
FIRST_CELLS = 4
MOST_LATE = 0.45
"""The late share for a target of 0. Were the cells in no order, half would be late."""
EARNING_CELLS = 6.4
"""A query earns a late share s in full by visiting ``EARNING_CELLS / s`` cells.

At the default target s is a tenth, so that takes 64 cells.
"""
REACH_POWER = 2
"""The reach covers a share ``target**REACH_POWER`` of the neighbours.

That is less than the target, since a query goes past it to the end of a round.
"""
# Codes without a unit are refined until few finds are late. A few neighbours show that
# too roughly, so a query follows more: `FOLLOWED_LATE` over the late share, which is 12
# at the default target. With 10, sketches of word vectors fall to a recall of 0.91.
LEAST_FOLLOWED, MOST_FOLLOWED, FOLLOWED_LATE = 8, 128, 1.2
POOL_PER_FOLLOWED = 10  # which most queries do not use up

_THOROUGH = 1.5  # makes 2 standard errors 3, which miss 17 times less


def rows_of_first_round(pool: int, n_rows: int, n_cells: int) -> int:
    """Return how many rows a query scans at first: a few cells, or a full pool."""
    return max(pool, FIRST_CELLS * n_rows // n_cells)


def reach_for(ratios: Array, target: float) -> float:
    """Return the reach, from how far off the centres of sampled neighbours lie."""
    return float(np.quantile(ratios, target**REACH_POWER, method="lower"))


class Effort(NamedTuple):
    """How hard queries search.

    A query that has visited enough cells stops once at most a share `late` of its pool
    is late, and the next cell is beyond the `reach`. With `late` None, every query is
    exact. It refines by `slope` and `sigmas` (see `Refinement`), unless the user has
    fixed `n_candidates`, or the codes have no unit.
    """

    late: float | None
    slope: float
    sigmas: float
    n_candidates: int | None = None
    reach: float = 0.0

    def for_target(self, target: float) -> list[Self]:
        """List the efforts to try in turn, until one reaches the target on a sample.

        A small late share also means that the finds dwindle quickly from round to
        round. So the share that is never found goes about as its square, and the first
        effort allows the root of the misses. A user who fixes the candidates expects
        the best ones, so then no late find is allowed.
        """
        late = MOST_LATE * math.sqrt(1 - target)
        shares = [0.0] if self.n_candidates else [late, late / 2, 0.0] if late else []
        return [self._replace(late=share) for share in [*shares, None]]

    def thorough(self) -> "Effort":
        """Return an effort that allows for larger errors, and visits every cell.

        No count of late finds is below a negative share, so the walk never stops.
        """
        slope = 1 + _THOROUGH * (self.slope - 1)
        return Effort(-1.0, slope, _THOROUGH * self.sigmas)

    def stop(self, size: int, first_rows: int, scale: KeyScale) -> Stop:
        """Put the rule in the walk's terms, for pools of this size."""
        share, cell_rows = float(self.late or 0), first_rows / FIRST_CELLS
        earned_per_row = share / (EARNING_CELLS * cell_rows)
        late = share * size, share * size * earned_per_row
        if scale.logarithmic and self.reach:
            return Stop(first_rows, *late, 1.0, math.log2(self.reach) / scale.per_key)
        return Stop(first_rows, *late, float(self.reach))

    def request(self, count: int, n_rows: int, has_unit: bool) -> Request:
        """Size the first pool, and choose the rule of refinement."""
        pool = max(LEAST_POOL, POOL_PER_NEIGHBOR * count)
        if (fixed := self.n_candidates or 0) >= count:
            pool = max(pool, min(fixed, n_rows + 1))
            return Request(count, pool, Refinement(most=float(fixed)))
        if has_unit:
            return Request(count, pool, Refinement(self.slope, self.sigmas))
        late = self.late or 0
        wanted = FOLLOWED_LATE / max(late, FOLLOWED_LATE / MOST_FOLLOWED)
        followed = max(count, min(max(LEAST_FOLLOWED, round(wanted)), n_rows))
        misses = (late / MOST_LATE) ** 2  # what `late` stands for; see `for_target`
        # Allow one find fewer than that: even after none, about one is still to come.
        rule = Refinement(late_neighbors=max(0, round(misses * followed) - 1))
        return Request(followed, max(pool, POOL_PER_FOLLOWED * followed), rule)
