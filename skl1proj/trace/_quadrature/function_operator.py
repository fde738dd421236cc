"""Whole vectors f(A)v, which the diagonal and the XTrace family need.

With T the Lanczos matrix of v, f(A)v ≈ ‖v‖ [Lanczos basis] f(T)e₁. The coefficients are
known only once the recurrence has ended. So the basis is stored if it fits in memory,
and otherwise made again in a second pass, for twice the products.

References
----------
Chen, "The Lanczos algorithm for matrix functions: a handbook for scientists", 2024.
"""

import numpy as np

from skl1proj._parallel import n_threads
from skl1proj._typing import Array
from skl1proj.trace._operators.operator import BLOCK_ENTRIES, LEAST_WIDTH, Operator
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.lanczos import Recurrence
from skl1proj.trace._sampling.methods import Hutchinson

_WORKSPACE = 24  # the vectors that a thread needs, however narrow its block is
_HELD_ENTRIES = 4 * BLOCK_ENTRIES  # for a block of probes; wider ones are no faster


class FunctionOperator(Operator):
    """The operator f(A), whose every product takes a recurrence of `depth` steps.

    At most `vectors` vectors are held, if that is enough for one probe in each thread.
    """

    name = "function(A)"

    def __init__(self, integrand: Integrand, depth: int, vectors: int) -> None:
        A = integrand.A
        super().__init__(lambda V: self.all_outputs(V)[0], A.n, A.n_jobs)
        self.integrand, self.depth, self.precision = integrand, depth, A.precision
        room = vectors // n_threads(A.n_jobs) - _WORKSPACE
        held = 4 + 3 * len(integrand)  # vectors for each probe, beside its basis
        self.passes = 1 if depth + held <= room else 2
        held += depth if self.passes == 1 else 0
        enough = max(LEAST_WIDTH, _HELD_ENTRIES // (held * A.n))
        self.width = max(1, min(A.width, room // held, enough))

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

    A: FunctionOperator

    def block(self, start: int, stop: int) -> tuple[Array, ...]:
        V = self.probes(start, stop)
        Y = self.A.all_outputs(V)
        return np.einsum("ik,oik->ok", V, Y), V, Y
