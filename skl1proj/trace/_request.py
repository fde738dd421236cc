"""What a fit asks for: the operator, the accuracy, and the products and memory."""

import math
from dataclasses import dataclass

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._functions import Function
from skl1proj.trace._interval import Goal
from skl1proj.trace._operator import Operator
from skl1proj.trace._probes import Probes


@dataclass(frozen=True)
class Budget:
    """The products with A, and the memory, that a fit may use."""

    A: Operator
    products: int
    """A cap if `adaptive`, and else a number to spend."""
    adaptive: bool
    memory: float
    """In bytes. It limits what is stored unasked."""
    exact_is_dense: bool
    """Whether the exact answer takes the whole matrix, and not just its diagonal."""

    @property
    def name(self) -> str:
        """The parameter that sets `products`."""
        return "max_matvecs" if self.adaptive else "n_matvecs"

    @property
    def left(self) -> int:
        """The products not yet spent."""
        return self.products - self.A.n_matvecs

    @property
    def vectors(self) -> int:
        """How many vectors fit in memory."""
        return int(min(self.memory, 2**62) // (self.A.n * self.A.itemsize))

    @property
    def spare(self) -> float:
        """The products to spend on finding a depth, before the exact answer is better.

        Where that leaves too few to tell, the exact answer is given up instead.
        """
        n = self.A.n
        if self.adaptive and self.allows_exact(after=n // 2):
            return min(n, self.left - n)
        return math.inf

    def require(self, least: int) -> None:
        """Refuse a budget of fewer than `least` products."""
        if self.products < least:
            raise ValueError(
                f"{self.name}={self.products} is too few for an error bar with these "
                f"settings. Allow at least {min(least, self.A.n)} products."
            )

    def allows_exact(self, after: int = 0) -> bool:
        """Tell whether the exact answer, at n products, fits `after` some more."""
        fits = not self.exact_is_dense or self.A.n <= max(self.vectors, 128)
        return fits and after + self.A.n <= self.left

    def exact_is_next(self, forecast: float, round_cost: int) -> bool:
        """Tell whether to turn exact: sampling looks dearer, and it is now or never."""
        spent, n = self.A.n_matvecs, self.A.n
        dearer = forecast >= n or round_cost == 0
        last_chance = not (round_cost and self.allows_exact(after=round_cost))
        return (
            self.allows_exact() and dearer and (last_chance or spent + round_cost >= n)
        )


@dataclass(frozen=True)
class Request:
    """One request for tr(A + shift I), or for tr f(A + shift I), at every shift."""

    A: Operator
    shifts: Array
    function: Function | None
    diagonal: bool
    probes: Probes
    goal: Goal
    budget: Budget

    @property
    def offset(self) -> Array:
        """What the shifts add to each entry of the diagonal, outside any function."""
        return self.shifts if self.function is None else np.zeros_like(self.shifts)
