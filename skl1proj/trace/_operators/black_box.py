"""An operator that only the user's code can multiply, and whether its products repeat.

A Hessian on a fresh minibatch gives another product each time: it is *noisy*. Plain
sampling stays valid on it, if each probe goes through in a call of its own. Deflation,
Lanczos and the exact answer do not.

The first three products show which kind we have, usually at no cost. They are taken in
two calls. If u'(Av) = (Au)'v across the calls, then A is symmetric, and was the same in
both. Only if that fails is one product repeated, to tell noise from asymmetry. If
the budget has no product to spare for that, A `may_be_noisy`.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operators.operator import CLEAR_OF_ROUNDING, Operator, binary_scale
from skl1proj.trace._operators.symmetry import ASYMMETRY, asymmetry


class BlackBox(Operator):
    """A callable or a LinearOperator, whose first products are examined."""

    def __init__(
        self, multiply: Callable[[Array], Any], n: int, n_jobs: int | None
    ) -> None:
        super().__init__(multiply, n, n_jobs)
        self._examining = threading.Lock()
        self._examined = self._one_at_a_time = False
        self._first: tuple[Array, Array] | None = None

    def multiply(self, V: Array) -> Array:
        call, products = super().multiply, []
        with self._examining:
            if not self._examined and self._first is None:
                products.append(call(V[:, :1]))
                self._first, V = (V[:, :1].copy(), products[0]), V[:, 1:]
            if not self._examined and (V.size or self.n == 1):
                products.append(call(V[:, :2]) if V.size else V)
                self._examine(V[:, :2], products[-1])
                V = V[:, 2:]
        if self.noisy and not self.accepts_noise:
            raise ValueError(
                "A gave two different products for one vector, as it would on a fresh "
                "minibatch or with dropout. Only the plain trace by method='auto' or "
                "'hutchinson' is valid then. For anything else, make A use the same "
                "data and random numbers in every call."
            )
        if self._one_at_a_time:
            products += [call(V[:, j : j + 1]) for j in range(V.shape[1])]
        elif V.size:
            products.append(call(V))
        return products[0] if len(products) == 1 else np.hstack(products)

    def _examine(self, later: Array, later_products: Array) -> None:
        """Compare the first call's product with those of the second call."""
        assert self._first is not None
        v, y = self._first
        self._examined, self._first = True, None
        V, Y = np.hstack([v, later]), np.hstack([y, later_products])
        self.check_finite(Y)
        # An entry of a random vector's product is about as large as that row of A.
        self.largest_entry = float(abs(Y).max() / abs(V).mean())

        gaps, passes = asymmetry(V, Y, self.precision)
        across, within = gaps[0].max(), gaps[1:, 1:].max(initial=0)
        # Columns of the identity show nothing where A's entries are zero.
        blind = np.count_nonzero(v) == 1 and not (later.T @ y).any()
        rounding = CLEAR_OF_ROUNDING * self.precision
        if across <= passes and not blind:
            self.noise_level = across if across > rounding else 0.0
        elif self.may_repeat:
            scale = binary_scale(y)
            change = np.linalg.norm((super().multiply(v) - y) / scale)
            level = change / np.linalg.norm(y / scale) if y.any() else change
            self.noisy = bool(level > max(ASYMMETRY, rounding))
            self._one_at_a_time = self.noisy
            self.noise_level = 0.0 if self.noisy else float(level)
        else:
            self.may_be_noisy = bool(across > passes)
            # Symmetric within a call, but not across calls, looks like noise.
            self._one_at_a_time = later.shape[1] > 1 and within <= passes < across
