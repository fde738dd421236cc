"""The *pilot*: the first few probes, which go deeper in stages to find a depth.

The depths at which it pauses are the *rungs* of a ladder. Comparing the rungs shows how
far the quadrature is from its limit. Nothing here knows which function is wanted.
"""

from collections.abc import Callable

from skl1proj._parallel import n_threads, run
from skl1proj._typing import Array
from skl1proj.trace._operators.operator import Operator
from skl1proj.trace._quadrature.lanczos import MOST_DEPTH, Recurrence
from skl1proj.trace._quadrature.rules import GaussRules

DEPTHS = [d for j in range(99) if (d := round(4 * 2 ** (j / 4))) <= MOST_DEPTH]
"""The rungs: 4, 5, 6, 7, 8, 10, 11, ... Four rungs double the depth."""

LEAST_DEPTH = DEPTHS[4]
"""The first depth with enough rungs below it to judge the error."""


class Pilot:
    """The recurrences of `count` probes, given by `vectors(start, stop)`."""

    def __init__(
        self, A: Operator, vectors: Callable[[int, int], Array], count: int
    ) -> None:
        # Without the entries, the check of symmetry needs two probes in each block.
        self._threads = min(n_threads(A.n_jobs), count // 2)
        self._blocks = run(
            lambda s: Recurrence(A, vectors(s.start, s.stop)),
            A.split(count, self._threads),
            self._threads,
        )

    @property
    def ended(self) -> bool:
        """Whether every recurrence has broken down, so that its rule is exact."""
        return all(block.ended for block in self._blocks)

    def advance(self, depth: int) -> GaussRules:
        """Go on to `depth`, and return the rules there."""
        parts = run(lambda b: b.advance(depth).rules(), self._blocks, self._threads)
        return GaussRules.join(parts, depth)
