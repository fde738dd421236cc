"""The error budget: every way in which an estimate can be off, each under its name.

More probes lower the sampling error. The other terms stay, and together are called the
*bias*. An interval reaches as far as the sampling error plus the bias.
"""

from typing import Any, NamedTuple

import numpy as np

from skl1proj._typing import Array

NEGLIGIBLE = 0.25
"""A bias of this many standard errors lowers a 95% coverage only to 94.3%."""

TRACE_ROUNDINGS = 8
"""A trace is taken to be off by up to this many roundings of the terms that it sums."""

PILOT_STDERRS = 3
"""A mean over a few probes is taken to be within this many standard errors.

That is about Student's 95% quantile for the four probes of a small pilot.
"""


class ErrorBudget(NamedTuple):
    """The terms of an estimate's error.

    Each is a number, or has the shape (n_outputs,). A term that can be larger in one
    direction has the shape (2, n_outputs): how far the truth may be below, and above.
    """

    sampling: Any = 0.0
    """From using only some probes: the half-width of their mean's interval."""
    quadrature: Any = 0.0
    """From cutting Lanczos short: an estimate, plus a bound for any jumps."""
    unseen: Any = 0.0
    """From eigenvalues beyond those found. It is infinite if one may be at a pole."""
    rounding: Any = 0.0
    """From floating-point arithmetic."""
    noise: Any = 0.0
    """From products that differ a little between calls, as a solver's do."""
    shortcut: Any = 0.0
    """From correcting probes that stop early by what only the pilot has measured."""


class TraceEstimate(NamedTuple):
    """A trace for each output, and its errors."""

    trace: Array
    errors: ErrorBudget = ErrorBudget()
    sampling_stderr: Any = 0.0
    n_probes: int = 0
    limits: Any = (-np.inf, np.inf)
    """The least and the most that a real trace is known to be, without any probe."""

    @property
    def bias(self) -> Array:
        """All but the sampling error, down and up, of shape (2, n_outputs).

        Unseen eigenvalues are one cause of the quadrature's error, so the two are not
        added. Their term replaces the others where it is more than negligibly larger.
        A shortcut's error has another cause, the pilot's few probes, and always adds.
        """
        errors = self.errors
        known = errors.quadrature + errors.rounding + errors.noise
        matters = errors.unseen > known + NEGLIGIBLE * self.sampling_stderr
        bias = np.where(matters, errors.unseen, known) + errors.shortcut
        return np.broadcast_to(bias, (2, len(self.trace)))

    @property
    def stderr(self) -> Array:
        """The standard error of sampling, with the bias added in quadrature."""
        return np.hypot(self.sampling_stderr, self.bias.max(axis=0))

    @property
    def radius(self) -> Array:
        """The longer arm of the interval, before it is cut to the `limits`."""
        return self.errors.sampling + self.bias.max(axis=0)

    @property
    def interval(self) -> Array:
        """The low and high ends; for a complex trace, the corners of a square.

        The ends stay within the `limits`, unless the estimate itself does not, or
        the limits are only a rounding apart.
        """
        trace, rounding = self.trace, self.errors.rounding
        arms = (self.errors.sampling + self.bias) * [[-1], [1]]
        ends = arms.astype(trace.dtype)
        if ends.dtype.kind == "c":
            ends.imag = arms
            return trace + ends
        least, most = self.limits
        low = np.minimum(least, np.minimum(trace, most) - rounding)
        high = np.maximum(most, np.maximum(trace, least) + rounding)
        return np.clip(trace + ends, low, high)
