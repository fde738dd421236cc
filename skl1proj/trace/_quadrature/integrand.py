"""What is summed over the eigenvalues: every function at every shift, as one vector.

An *output* is one pair of a function and a shift. Throughout the package, arrays of
results have one entry, or one row, for each output.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operators.meter import EPS
from skl1proj.trace._operators.operator import CLEAR_OF_ROUNDING, NEGATIVE, Operator

# An error advises a shift that puts the least eigenvalue at this many times the zero
# threshold. Preconditioning can halve that eigenvalue, and rounding moves it too.
_CLEAR_OF_ZERO = 5

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "log": np.log,
    "inverse": np.reciprocal,
    "exp": np.exp,
    "sqrt": lambda x: np.sqrt(np.maximum(x, 0)),
}


@dataclass(frozen=True)
class Function:
    """One function of a number, named or supplied by the user."""

    f: Any
    """A name in `FUNCTIONS`, or a callable."""

    @property
    def name(self) -> str | None:
        """The name of f, or None for a callable."""
        return None if callable(self.f) else self.f

    @cached_property
    def has_pole(self) -> bool:
        """Whether f is unbounded at zero."""
        at, nearer, near = abs(self._try(np.array([0, 1e-300, 1e-100])))
        return bool(np.isinf(at) or (np.isnan(at) and nearer > 2 * near))

    def __call__(self, x: Array, rounding: float) -> Array:
        """Return f(x), where each x may be off by `rounding`."""
        return self._mend(x, self._apply(x), rounding)

    def explore(self, x: Array) -> Array:
        """Return f at points that may lie outside the spectrum, and so its domain.

        The result is infinite at a pole, and NaN outside the domain.
        """
        return self._mend(x, self._try(x), NEGATIVE * abs(x).max(initial=0))

    def _apply(self, x: Array) -> Array:
        if x.size == 1 and not self.name:
            # Older NumPy lets `math.log` take an array of one value for a scalar.
            return self._apply(np.repeat(x, 2))[:1].reshape(x.shape)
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

    def _try(self, x: Array) -> Array:
        """Return f(x), with NaN wherever f raises an exception."""
        try:
            return self._apply(x)
        except Exception:
            if x.size == 1:
                return np.full(x.shape, np.nan)
            return np.reshape([self._try(one) for one in x.reshape(-1, 1)], x.shape)

    def _mend(self, x: Array, y: Array, rounding: float) -> Array:
        """Give f's limit to points that rounding has put just outside its domain.

        The entropy -x log x at an eigenvalue of -1e-17 is the usual case.
        """
        bad = ~np.isfinite(y)
        if self.name or not bad.any():
            return y
        points = x[bad]
        above, below = (
            np.isfinite(self._try(points + s)) for s in (rounding, -rounding)
        )
        at_pole = self.has_pole & (abs(points) <= rounding)
        near = (above | below) & ~at_pole
        mended = np.where(at_pole, y[bad], np.nan)
        if near.any():
            inward = np.where(above[near], rounding, -rounding)
            mended[near] = self._limit(points[near], inward)
        y[bad] = mended
        return y

    def _limit(self, outside: Array, inward: Array) -> Array:
        """Return f's limit at the end of its domain, between x and x + `inward`."""
        inside = outside + inward
        for _ in range(53):  # bisect to the last digit
            middle = (inside + outside) / 2
            defined = np.isfinite(self._try(middle))
            inside = np.where(defined, middle, inside)
            outside = np.where(defined, outside, middle)
        # Towards a finite limit the changes of f die away. Towards a pole they do not.
        limit, near, middle, far = self._try(
            inside + inward * np.array([[0], [1 / 256], [1 / 16], [1]])
        )
        with np.errstate(invalid="ignore"):
            change, earlier = abs(near - middle), abs(middle - far)
        return np.where(change <= earlier / 2 + 16 * EPS * abs(far), limit, np.inf)


@dataclass(frozen=True)
class Integrand:
    """The map from eigenvalues x of A to f(x + shift), with a row for each output.

    The outputs of the first function come first.
    """

    functions: tuple[Function, ...]
    shifts: Array
    A: Operator
    """It sets the size under which an eigenvalue counts as zero."""
    applied_shift: float = 0.0
    """The user's shift, if the operator already includes it. Only messages use it."""
    norm: float = 0.0
    """A lower bound on the size of A's largest eigenvalue, where one has been found."""

    def __len__(self) -> int:
        return len(self.functions) * len(self.shifts)

    @property
    def names(self) -> list[str | None]:
        """The name of each output's function, or None for a callable."""
        return [f.name for f in self.functions for _ in self.shifts]

    @property
    def is_one_log(self) -> bool:
        """Whether this is a single log-determinant, which allows preconditioning."""
        return self.names == ["log"]

    @property
    def negated_shifts(self) -> Array:
        """For each output, the eigenvalue of A that its shift takes to zero."""
        return -np.tile(self.shifts, len(self.functions))

    @property
    def has_pole(self) -> Array:
        """For each output, whether its function is unbounded at zero."""
        return np.repeat([f.has_pole for f in self.functions], len(self.shifts))

    @property
    def limits(self) -> Array:
        """The least and the most that f can be, of shape (2, n_outputs).

        A named function is monotonic where it is finite, so it is extreme at the known
        bounds of the spectrum. Nothing is known of a callable.
        """
        limits = np.tile([[-np.inf], [np.inf]], len(self))
        for output, (name, pole) in enumerate(
            zip(self.names, self.negated_shifts, strict=True)
        ):
            ends = np.array(self.A.bounds) - pole
            if name in {"exp", "sqrt"} or (name and ends[0] > 0):
                limits[:, output] = np.sort(FUNCTIONS[name](ends))
        return limits

    def __call__(self, eigenvalues: Array) -> Array:
        """Return the values at these eigenvalues, or say why there are none."""
        norm = max(abs(eigenvalues).max(), self.norm)
        zero = self.A.zero_threshold(norm)
        rounding = max(NEGATIVE * norm, zero)
        if self.A.semidefinite and eigenvalues.min() < -rounding:
            raise ValueError(
                "assume_semidefinite=True, but A is indefinite: it has an eigenvalue "
                f"of {eigenvalues.min():.3g} or less. Set assume_semidefinite=False."
            )
        x, rows = eigenvalues + self.shifts[:, None], []
        for f in self.functions:
            if f.name == "log":
                self._refuse(f, x <= zero, x, "needs a positive definite A", zero)
            elif f.name == "sqrt":
                need = "needs a positive semidefinite A"
                self._refuse(f, x < -rounding, x, need, zero)
            elif (abs(x) <= zero).any() and f.has_pole:
                self._refuse(f, abs(x) <= zero, x, "has no value at zero", zero)
            rows.append(y := f(x, rounding))
            if not np.isfinite(y).all():
                raise ValueError(
                    f"function={f.f!r} gives NaN or overflows at "
                    f"{x[~np.isfinite(y)][0]:.6g}, which is within the range of A's "
                    "eigenvalues. Shift or scale A."
                )
        return np.concatenate(rows)

    def explore(self, x: Array) -> Array:
        """Return the values at points where A may or may not have an eigenvalue.

        `x` has the shape (n_points,), or (n_outputs, n_points) for points of their own.
        """
        parts = np.split(x - self.negated_shifts[:, None], len(self.functions))
        pairs = zip(self.functions, parts, strict=True)
        return np.concatenate([f.explore(part) for f, part in pairs])

    def _refuse(
        self, f: Function, bad: Array, x: Array, need: str, zero: float
    ) -> None:
        if not bad.any():
            return
        A, row = self.A, bad.any(axis=1).argmax()
        shift, value = self.shifts[row] + self.applied_shift, x[row, bad[row]].min()
        subject = f"A {'-+'[int(shift > 0)]} {abs(shift):g} I" if shift else "A"
        if value < -CLEAR_OF_ROUNDING * zero:
            cause = f"is indefinite: it has an eigenvalue of {value:.3g} or less"
            remedy = (
                f"It needs a shift= of over {shift - value:.2g}, and maybe far more."
            )
        else:
            cause = (
                "is singular or indefinite as far as its precision can tell: an "
                f"eigenvalue came out as {value:.3g}, and any under {zero:.2g} is zero"
            )
            enough = shift - value + _CLEAR_OF_ZERO * zero
            remedy = f"Raise shift= to {enough:.2g} or more." + _precision_advice(A)
        if A.is_scaled:  # its eigenvalues are not in the units of the shift
            subject += ", scaled to a unit diagonal,"
            remedy = "Raise shift=." + _precision_advice(A)
        raise ValueError(f"function={f.f!r} {need}, but {subject} {cause}. {remedy}")


def _precision_advice(A: Operator) -> str:
    """Say what would let smaller eigenvalues be told from zero."""
    if A.precision > EPS:
        return " A's products are rounded to low precision: compute them in float64."
    if A.meter.resolution > EPS:
        return " If A's entries are exact, convert it to float64."
    if A.matrix is not None:
        sizes = abs(A.matrix.diagonal())
        if 0 < sizes.min() < NEGATIVE * sizes.max():
            return (
                " If A has penalties or mixed units, remove them. That is done for you "
                "under function='log' with one shift and no diagonal, if "
                "working_memory holds two copies of A."
            )
    return ""
