"""Functions of a symmetric matrix, as checked functions of its eigenvalues."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operator import EPS, Operator

NEGATIVE = 1e-6
"""A negative eigenvalue under this share of the largest one is taken for rounding."""

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "log": np.log,
    "inverse": np.reciprocal,
    "exp": np.exp,
    "sqrt": np.sqrt,
}


@dataclass(frozen=True)
class Function:
    """The map from eigenvalues x of A to f(x + shift), with a row for each shift."""

    f: Any
    """A name in `FUNCTIONS`, or a callable."""
    shifts: Array
    A: Operator
    """It sets the size under which an eigenvalue counts as zero."""

    @property
    def name(self) -> str | None:
        """The name of f, or None for a callable."""
        return None if callable(self.f) else self.f

    @cached_property
    def has_pole(self) -> bool:
        """Whether f is unbounded at zero."""
        at, nearer, near = abs(self.explore(np.array([0, 1e-300, 1e-100])))
        return bool(np.isinf(at) or (np.isnan(at) and nearer > 2 * near))

    def __call__(self, eigenvalues: Array) -> Array:
        """Return the values, or say why there are none."""
        x = eigenvalues + self.shifts[:, None]
        norm = max(abs(eigenvalues).max(), self.A.norm)
        zero = self.A.zero(norm)
        if self.name == "log":
            self._refuse(x <= zero, x, "needs a positive definite A", zero)
        elif self.name == "sqrt":
            negative = x < -max(NEGATIVE * norm, zero)
            self._refuse(negative, x, "needs a positive semidefinite A", zero)
            x = np.maximum(x, 0)
        elif (abs(x) <= zero).any() and self.has_pole:
            self._refuse(abs(x) <= zero, x, "has no value at zero", zero)

        y = self._apply(x)
        if np.isnan(y).any():  # perhaps at a zero that rounding has made negative
            y = self._apply(np.where(np.isnan(y) & (abs(x) <= zero), 0, x))
        if not np.isfinite(y).all():
            raise ValueError(
                f"function={self.f!r} gives NaN or overflows at "
                f"{x[~np.isfinite(y)][0]:.6g}, which is within the range of A's "
                "eigenvalues. Shift or scale A."
            )
        return y

    def explore(self, x: Array) -> Array:
        """Return f(x), with no shift added, and NaN wherever f fails.

        The points may lie outside the spectrum, where f need not be defined.
        """
        try:
            return self._apply(x)
        except Exception:
            if x.size == 1:
                return np.full(x.shape, np.nan)
            return np.reshape([self.explore(one) for one in x.reshape(-1, 1)], x.shape)

    def _apply(self, x: Array) -> Array:
        f, flat = FUNCTIONS[self.name] if self.name else self.f, x.flatten()
        with np.errstate(all="ignore"):
            try:
                y = np.asarray(f(flat))
            except (TypeError, ValueError):  # written for scalars, with an `if` or math
                y = np.array([f(value) for value in x.flat])
        if y.shape != flat.shape or y.dtype.kind not in "biufc":
            raise ValueError(
                "function must return one number for each eigenvalue, shape "
                f"{flat.shape}; got shape {y.shape} and type {y.dtype}."
            )
        return y.astype(np.result_type(y, np.float64)).reshape(x.shape)

    def _refuse(self, bad: Array, x: Array, need: str, zero: float) -> None:
        if not bad.any():
            return
        row = bad.any(axis=1).argmax()
        shift, value = self.shifts[row], x[row, bad[row]].min()
        subject = f"A {'-+'[int(shift > 0)]} {abs(shift):g} I" if shift else "A"
        if value < -100 * zero:
            cause = f"is indefinite: it has an eigenvalue of {value:.3g} or less"
        else:
            cause = (
                f"is singular or indefinite: an eigenvalue came out as {value:.3g}, "
                f"and at the precision of A any under {zero:.2g} is zero"
            )
            if self.A.resolution > EPS:
                cause += " (if its entries are exact, convert it to float64)"
        raise ValueError(
            f"function={self.f!r} {need}, but {subject} {cause}. Add a multiple of "
            "the identity with shift=."
        )
