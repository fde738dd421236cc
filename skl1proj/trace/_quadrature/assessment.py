"""The error budget of a quadrature, beside how much of each term is acceptable.

A bias well under the sampling error that the run will end with changes neither the
interval nor its coverage, so there is no use in going deeper for it. A term divided by
what is acceptable of it is its *overrun*: above 1, the term has to shrink.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._quadrature.reductions import Reduction
from skl1proj.trace._quadrature.rules import GaussRules
from skl1proj.trace._quadrature.sampler import (
    DepthError,
    Rung,
    Shortcut,
    depth_error,
    find_shortcut,
    rounding_error,
)
from skl1proj.trace._quadrature.unseen import Bounds, open_sides, unseen_in_rules
from skl1proj.trace._sampling.errors import NEGLIGIBLE, ErrorBudget
from skl1proj.trace._sampling.interval import Goal, Mean, Samples, ratio

# Shares of the tolerance that are accepted even if there is no sampling error. They are
# judgements: less costs depth, and more leaves less of the interval for sampling. An
# extrapolated error may be far too low, so its share is small. It is larger with a
# basis, which often leaves no variance. A bound is never too low.
_ESTIMATE_SHARE, _ESTIMATE_SHARE_WITH_BASIS, _BOUND_SHARE = 1e-3, 0.05, 0.2
_ROUNDING_FLOOR = 4  # times the rounding error: a change so small may be only rounding
_STALL_DEPTH = 32  # below this, a small change may be a stall on clustered eigenvalues


class Allowances(NamedTuple):
    """The errors that are acceptable, for each output."""

    estimated: Array
    """For the extrapolated error of the quadrature."""
    shortcut: Array
    """For the error of letting the later probes stop short of the pilot's depth."""
    unseen: Array
    """For the bound on the effect of unseen eigenvalues."""
    jumps: Array
    """For the bound on the quadrature's error at the function's jumps."""
    basis: Array
    """For the error in the part of the trace that the basis gives."""


@dataclass(frozen=True)
class Assessment:
    """What is known, at the pilot's depth, of the errors that probes cannot remove.

    Every array has an entry for each output.
    """

    reduction: Reduction
    rungs: tuple[Rung, ...]
    allowed: Allowances
    depth_error: DepthError
    rounding: Array
    bounds: Bounds
    """What is known of the ends of the spectrum."""
    unseen: Array
    """How far down and up unseen eigenvalues could move the trace."""
    unseen_overrun: Array | float = 0.0
    """The overrun of that term, where it is finite."""
    later_probes: int = 1
    """The probes that are expected to help rule out unseen eigenvalues."""
    shortcut: Shortcut | None = None
    """A lesser depth than the pilot's, if one will do for the later probes."""

    @property
    def rules(self) -> GaussRules:
        """The pilot's rules at its last rung."""
        return self.rungs[-1].rules

    @property
    def depth(self) -> int:
        """The Lanczos steps for each later probe."""
        return self.shortcut.depth if self.shortcut else self.rules.depth

    def with_unseen(self, bounds: Bounds, later_probes: int) -> "Assessment":
        """Add the effect of unseen eigenvalues, as that many probes will find it."""
        if self.rungs[-1].is_exact:
            return self
        integrand = self.reduction.integrand
        unseen = unseen_in_rules(self.rules, integrand, bounds, later_probes)
        finite = np.nan_to_num(unseen, posinf=0).max(axis=0)
        overrun = ratio(finite, self.allowed.unseen)
        return replace(
            self,
            bounds=bounds,
            unseen=unseen,
            unseen_overrun=overrun,
            later_probes=later_probes,
        )

    def with_shortcut(self) -> "Assessment":
        """Add a lesser depth that will do for the later probes, if there is one."""
        is_smooth = not (self.depth_error.jumps or self.rungs[-1].is_exact)
        if not (is_smooth and self.is_accurate.all()):
            return self
        integrand, allowed = self.reduction.integrand, self.allowed
        unseen = unseen_in_rules(
            self.rules, integrand, self.bounds
        )  # the pilot's alone
        if not (unseen <= allowed.unseen).all():
            return self
        shortcut = find_shortcut(self.rungs, integrand, self.bounds, allowed.shortcut)
        return replace(self, shortcut=shortcut, unseen=unseen) if shortcut else self

    def with_later_rules(self, rules: GaussRules) -> "Assessment":
        """Judge unseen eigenvalues anew, as later probes may meet one after all."""
        integrand = self.reduction.integrand
        if (
            self.shortcut
        ):  # they are too shallow to tell more than whether a pole is open
            poles = open_sides(rules, integrand, self.bounds)
            return replace(self, unseen=np.maximum(self.unseen, poles))
        return replace(self, unseen=unseen_in_rules(rules, integrand, self.bounds))

    @property
    def quadrature_overrun(self) -> Array:
        """The overrun of the error from cutting Lanczos short."""
        error, allowed = self.depth_error, self.allowed
        overrun = np.maximum(
            ratio(error.estimated, allowed.estimated),
            ratio(error.bounded, allowed.jumps),
        )
        # With a basis, f may well be constant on all that is left.
        return np.where(error.is_blind & (not self.reduction.rank), math.inf, overrun)

    @property
    def basis_overrun(self) -> Array:
        """The overrun of the error in the part of the trace that the basis gives."""
        error = self.reduction.bias + self.reduction.unseen.max(axis=0)
        return ratio(error, self.allowed.basis)

    @property
    def is_open(self) -> Array:
        """Whether an unseen eigenvalue could make the trace infinite."""
        return np.isinf(self.unseen[0]) | np.isinf(self.unseen[1])

    @property
    def needs_search(self) -> bool:
        """Whether a possible pole is what keeps some output from being accurate."""
        return bool((self.is_open & (self.quadrature_overrun <= 1)).any())

    @property
    def is_shallow(self) -> bool:
        """Whether longer recurrences are needed."""
        return bool(np.maximum(self.quadrature_overrun, self.unseen_overrun).max() > 1)

    @property
    def is_accurate(self) -> Array:
        """Whether only the sampling error still matters."""
        overrun = np.maximum(self.quadrature_overrun, self.unseen_overrun)
        return (np.maximum(overrun, self.basis_overrun) <= 1) & ~self.is_open

    @property
    def errors(self) -> ErrorBudget:
        """The terms, as an estimate reports them."""
        error, reduction = self.depth_error, self.reduction
        # A large error of known sign widens only one end of the interval.
        spared = ~self.is_accurate & (error.sign == np.array([[1], [-1]]))
        estimated = np.where(spared, 0, error.estimated)
        return ErrorBudget(
            quadrature=estimated + error.bounded + reduction.bias,
            unseen=self.unseen + reduction.unseen,
            rounding=self.rounding,
            shortcut=self.shortcut.error if self.shortcut else 0.0,
        )


def assess(
    reduction: Reduction, rungs: Sequence[Rung], goal: Goal, offset: Array, budget: int
) -> Assessment:
    """Draw up the errors at the last rung, but for those of unseen eigenvalues."""
    rounding = rounding_error(rungs, reduction.integrand, reduction.operator)
    error = depth_error(rungs, reduction.integrand)
    samples = Samples(reduction.values(error.forms, rungs[-1].rules.squares))
    pilot = goal.mean(samples, offset + reduction.offset)
    allowed = _allowances(reduction, rungs[-1], goal, pilot, rounding, budget)
    none = np.zeros((2, len(rounding)))
    return Assessment(
        reduction, tuple(rungs), allowed, error, rounding, reduction.bounds, none
    )


def _allowances(
    reduction: Reduction,
    rung: Rung,
    goal: Goal,
    pilot: Mean,
    rounding: Array,
    budget: int,
) -> Allowances:
    """Return the errors that are acceptable at this rung, given the pilot's mean."""
    depth, products, has_basis = (
        rung.rules.depth,
        budget - reduction.rank,
        reduction.rank > 0,
    )
    whole_vectors = rung.coefficients is not None
    tolerance = goal.tolerance(pilot.value)
    most_samples = final_samples = max(products // depth, 1)
    if goal.adaptive:
        needed = pilot.count * ratio(pilot.radius, tolerance).max() ** 2
        final_samples = min(most_samples, max(reduction.first_round, needed))
    final_stderr = pilot.deviation / np.sqrt(final_samples)

    is_deflated = has_basis and goal.adaptive
    floor = _ESTIMATE_SHARE_WITH_BASIS if is_deflated else _ESTIMATE_SHARE
    can_go_on = 2 * depth * pilot.count <= products
    if whole_vectors:  # the pilot cannot tell how far deflation will cut the variance
        estimated = floor * tolerance
    elif depth < _STALL_DEPTH and can_go_on and not has_basis:
        estimated = NEGLIGIBLE * final_stderr
    else:
        estimated = np.maximum(NEGLIGIBLE * final_stderr, floor * tolerance)
    estimated = np.maximum(estimated, _ROUNDING_FLOOR * rounding)

    bound = np.maximum(_BOUND_SHARE * tolerance, _ROUNDING_FLOOR * rounding)
    # The bound for a jump falls only as 1 / depth. Products are then best shared out so
    # that it is about as large as the sampling error's part of the interval.
    jumps = 2 * pilot.deviation / np.sqrt(most_samples)
    jumps = np.maximum(jumps, tolerance / 2 if goal.adaptive else bound)
    # A shortcut's error is added to the interval in full. So it has to be negligible
    # only beside the standard error that the tolerance stands for, which is half of it,
    # though it must not outweigh the one that the run will have.
    shortcut = np.minimum(NEGLIGIBLE * tolerance / 2, final_stderr)
    unseen = np.maximum(estimated / NEGLIGIBLE, bound)
    return Allowances(estimated, np.maximum(estimated, shortcut), unseen, jumps, bound)
