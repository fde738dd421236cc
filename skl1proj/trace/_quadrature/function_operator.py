"""Whole vectors f(A)v, which the diagonal and the XTrace family need.

With T the Lanczos matrix of v, f(A)v ≈ ‖v‖ [Lanczos basis] f(T)e₁. The coefficients are
known only once the recurrence has ended. So the basis is stored if it fits in memory,
and otherwise made again in a second pass, for twice the products.

References
----------
Chen, "The Lanczos algorithm for matrix functions: a handbook for scientists", 2024.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from skl1proj._parallel import n_threads
from skl1proj._typing import Array
from skl1proj.trace._operators.meter import Meter
from skl1proj.trace._operators.operator import BLOCK_ENTRIES, LEAST_WIDTH, Operator
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.lanczos import Recurrence
from skl1proj.trace._sampling.methods import Hutchinson

_WORKSPACE = 24  # the vectors that a thread needs, however narrow its block is
_HELD_ENTRIES = 4 * BLOCK_ENTRIES  # for a block of probes; wider ones are no faster
NAME = "function(A)"


@dataclass(frozen=True)
class WholeVectors:
    """The product with f(A), which takes a recurrence of `depth` steps.

    At most `vectors` vectors are held, if that is enough for one probe in each thread.
    """

    integrand: Integrand
    depth: int
    vectors: int

    @property
    def _room(self) -> int:
        return self.vectors // n_threads(self.integrand.A.n_jobs) - _WORKSPACE

    @property
    def _held(self) -> int:
        """The vectors for each probe, beside its Lanczos basis."""
        return 4 + 3 * len(self.integrand)

    @property
    def passes(self) -> int:
        """How often each recurrence is run."""
        return 1 if self.depth + self._held <= self._room else 2

    @property
    def cost(self) -> int:
        """The products with A for each vector."""
        return self.depth * self.passes

    def operator(self, precision: float) -> Operator:
        """Return the operator f(A), whose products have this relative accuracy."""
        A, held = self.integrand.A, self._held + self.depth * (self.passes == 1)
        enough = max(LEAST_WIDTH, _HELD_ENTRIES // (held * A.n))
        width = max(1, min(A.width, self._room // held, enough))
        meter = Meter(precision=max(A.precision, precision))
        return Operator(self, A.n, A.n_jobs, most_width=width, name=NAME, meter=meter)

    def __call__(self, V: Array) -> Array:
        """Return f(A + shift I)V for the first output."""
        return self.all_outputs(V)[0]

    def all_outputs(self, V: Array) -> Array:
        """Return f(A + shift I)V for every output, of shape (n_outputs, n, width)."""
        lanczos = Recurrence(self.integrand.A, V)
        basis = [block for block in lanczos.basis(self.depth) if self.passes == 1]
        rules = lanczos.rules()
        weights = rules.coefficients(self.integrand) * np.sqrt(rules.squares)
        dtype = np.result_type(weights, lanczos.current)
        del lanczos
        total = np.zeros((len(weights), *V.shape), dtype)
        again = basis or Recurrence(self.integrand.A, V).basis(rules.depth)
        for step, block in enumerate(again):
            total += block * weights[:, step, None]
        return total


class AllOutputs(Hutchinson):
    """Hutchinson's estimator from whole vectors f(A)v, for several outputs at once."""

    def block(self, start: int, stop: int) -> tuple[Array, ...]:
        V = self.probes(start, stop)
        Y = cast(WholeVectors, self.A.product).all_outputs(V)
        return np.einsum("ik,oik->ok", V, Y), V, Y
