"""What a fit asks for: the operator, the accuracy, and the products and memory.

The estimator builds a `Request` from its checked parameters, and nothing below it
validates them again.
"""

from dataclasses import dataclass

from skl1proj._typing import Array
from skl1proj.trace._operators.operator import Operator
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.reductions import REDUCTIONS
from skl1proj.trace._runs.prices import Prices
from skl1proj.trace._sampling.interval import Goal
from skl1proj.trace._sampling.methods import SAMPLERS, Hutchinson, Sampler
from skl1proj.trace._sampling.probes import Probes

_ALWAYS_FITS = 128  # a dense matrix of this order takes only 128 KiB


@dataclass(frozen=True)
class Request:
    """One request for tr(A + shift I), or for tr f(A + shift I).

    Each pair of a function and a shift is an *output*. A run is *adaptive* if it stops
    at an accuracy, and not at a fixed number of products.
    """

    A: Operator
    method: str
    integrand: Integrand | None
    diagonal_offset: Array
    """For each output, what is added to every diagonal entry of A, or of f(A)."""
    diagonal: bool
    probes: Probes
    goal: Goal
    budget: int
    """The products that an adaptive run may spend, and that any other does."""
    is_timed: bool
    """Whether the budget is a stored matrix's default, which only limits the time."""
    memory: float
    """In bytes. It limits what is stored unasked."""
    prices: Prices

    @property
    def offset(self) -> Array:
        """For each output, what that adds to the trace."""
        return self.A.n * self.diagonal_offset

    @property
    def sampler_class(self) -> type[Sampler]:
        """The sampler that the user named, or else plain sampling."""
        return SAMPLERS.get(self.method, Hutchinson)

    @property
    def whole_vectors(self) -> bool:
        """Whether a probe has to give all of f(A)v, and not just the number v'f(A)v."""
        return self.diagonal or self.sampler_class is not Hutchinson

    @property
    def chooses_basis(self) -> bool:
        """Whether the run decides for itself how large a basis to grow, if any."""
        is_free = self.method == "auto" and not (self.integrand and self.diagonal)
        return self.goal.adaptive and (is_free or self.method in REDUCTIONS)

    @property
    def budget_name(self) -> str:
        """The parameter that sets `budget`."""
        return "max_matvecs" if self.goal.adaptive else "n_matvecs"

    @property
    def left(self) -> int:
        """The products not yet spent."""
        return self.budget - self.A.n_matvecs

    @property
    def most_vectors(self) -> int:
        """How many vectors fit in memory."""
        return int(min(self.memory, 2**62) // (self.A.n * self.A.meter.itemsize))

    @property
    def exact_products(self) -> int:
        """What the exact answer takes of the budget."""
        return 0 if self.is_timed else self.A.n

    @property
    def exact_fits(self) -> bool:
        """Whether the exact answer is valid, and fits the budget and the memory."""
        # A function needs the whole matrix, and a plain trace only the diagonal.
        fits = not self.integrand or self.A.n <= max(self.most_vectors, _ALWAYS_FITS)
        is_valid = not self.A.meter.noise.is_found
        return fits and is_valid and self.exact_products <= self.left

    @property
    def may_turn_exact(self) -> bool:
        """Whether a run that samples could still end in the exact answer."""
        return self.goal.adaptive and self.exact_fits

    def require(self, least: int) -> None:
        """Refuse a budget that has fewer than `least` products left."""
        if self.left < least:
            A = self.A
            enough = least + A.n_matvecs if A.meter.noise.is_found else min(least, A.n)
            raise ValueError(
                f"{self.budget_name}={self.budget} is too few for an error bar with "
                f"these settings. Allow at least {enough} products."
            )
