"""An operator that only the user's code can multiply, and whether its products repeat.

A Hessian on a fresh minibatch gives another product each time: it is *noisy*. Plain
sampling stays valid on it, if each probe goes through in a call of its own. Deflation,
Lanczos and the exact answer do not.

The first three products show which kind we have, usually at no cost. They are taken in
two calls. If u'(Av) = (Au)'v across the calls, then A is symmetric, and was the same in
both. Only if that fails is one product repeated, to tell noise from asymmetry. If
the budget has no product to spare for that, noise stays possible.
"""

import threading
from dataclasses import dataclass, field

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operators.meter import Noise
from skl1proj.trace._operators.operator import CLEAR_OF_ROUNDING, Operator, binary_scale
from skl1proj.trace._operators.symmetry import ASYMMETRY, asymmetry


@dataclass
class _Examination:
    """How far the test of the first products has come."""

    first: list[Array] = field(default_factory=list)
    """The first vector and its product, while they wait for the second call."""
    is_over: bool = False
    one_at_a_time: bool = False
    """Whether each later vector needs a call of its own."""
    lock: threading.Lock = field(default_factory=threading.Lock)


@dataclass(frozen=True, eq=False)
class BlackBox(Operator):
    """A callable or a LinearOperator, whose first products are examined."""

    _exam: _Examination = field(default_factory=_Examination)

    def multiply(self, V: Array) -> Array:
        call, exam, products = super().multiply, self._exam, []
        with exam.lock:
            if not (exam.is_over or exam.first):
                products.append(call(V[:, :1]))
                exam.first, V = [V[:, :1].copy(), products[0]], V[:, 1:]
            if not exam.is_over and (V.size or self.n == 1):
                products.append(call(V[:, :2]) if V.size else V)
                self._examine(V[:, :2], products[-1])
                V = V[:, 2:]
        if self.meter.noise.is_found and not self.accepts_noise:
            raise ValueError(
                "A gave two different products for one vector, as it would on a fresh "
                "minibatch or with dropout. Only the plain trace by method='auto' or "
                "'hutchinson' is valid then. For anything else, make A use the same "
                "data and random numbers in every call."
            )
        if exam.one_at_a_time:
            products += [call(V[:, j : j + 1]) for j in range(V.shape[1])]
        elif V.size:
            products.append(call(V))
        return products[0] if len(products) == 1 else np.hstack(products)

    def _examine(self, later: Array, later_products: Array) -> None:
        """Compare the first call's product with those of the second call."""
        exam, meter = self._exam, self.meter
        v, y = exam.first
        exam.is_over, exam.first = True, []
        V, Y = np.hstack([v, later]), np.hstack([y, later_products])
        self.check_finite(Y)
        # An entry of a random vector's product is about as large as that row of A.
        meter.largest_entry = float(abs(Y).max() / abs(V).mean())

        gaps, passes = asymmetry(V, Y, self.precision)
        across, within = gaps[0].max(), gaps[1:, 1:].max(initial=0)
        # Columns of the identity show nothing where A's entries are zero.
        blind = np.count_nonzero(v) == 1 and not (later.T @ y).any()
        rounding = CLEAR_OF_ROUNDING * self.precision
        if across <= passes and not blind:
            meter.noise = Noise(level=across if across > rounding else 0.0)
        elif self.may_repeat:
            scale = binary_scale(y)
            change = np.linalg.norm((super().multiply(v) - y) / scale)
            level = float(change / np.linalg.norm(y / scale) if y.any() else change)
            is_found = exam.one_at_a_time = level > max(ASYMMETRY, rounding)
            meter.noise = Noise(is_found, level=0.0 if is_found else level)
        else:
            meter.noise = Noise(is_possible=bool(across > passes))
            # Symmetric within a call, but not across calls, looks like noise.
            exam.one_at_a_time = later.shape[1] > 1 and within <= passes < across
