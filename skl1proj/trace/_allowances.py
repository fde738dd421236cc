"""How much error from the quadrature is acceptable.

A bias well under the sampling error that the run will end with changes neither the
interval nor its coverage, so there is no use in going deeper for it.
"""

from typing import NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._interval import Goal, Mean, ratio

_OF_STDERR = 0.25  # a bias that lowers a 95% coverage to 94.3% at worst
_OF_TOLERANCE = 1e-3  # a bias too small to chase, even if there is no sampling error
_OF_TOLERANCE_DEFLATED = 0.05  # the same with a basis, which often leaves no variance
_BOUND_OF_TOLERANCE = 0.2  # a bound needs no margin of safety, only room beside it
_STALL_DEPTH = 32  # below this, a small change may be a stall on clustered eigenvalues


class Allowances(NamedTuple):
    """The errors that are acceptable, for each output."""

    estimated: Array
    """For the extrapolated error of the quadrature."""
    unseen: Array
    jumps: Array
    basis: Array


def allowances(
    goal: Goal,
    pilot: Mean,
    rounding: Array,
    *,
    depth: int,
    products: int,
    least_samples: int,
    has_basis: bool,
    whole_vectors: bool,
) -> Allowances:
    """Return the allowances at this depth, if `products` are there for the probes."""
    tolerance = goal.tolerance(pilot.value)
    most_samples = final_samples = max(products // depth, 1)
    if goal.adaptive:
        needed = pilot.count * ratio(pilot.radius, tolerance).max() ** 2
        final_samples = min(most_samples, max(least_samples, needed))
    final_stderr = pilot.deviation / np.sqrt(final_samples)

    floor = _OF_TOLERANCE_DEFLATED if has_basis and goal.adaptive else _OF_TOLERANCE
    can_go_on = 2 * depth * pilot.count <= products
    if whole_vectors:  # the pilot cannot tell how far deflation will cut the variance
        estimated = floor * tolerance
    elif depth < _STALL_DEPTH and can_go_on and not has_basis:
        estimated = _OF_STDERR * final_stderr
    else:
        estimated = np.maximum(_OF_STDERR * final_stderr, floor * tolerance)
    estimated = np.maximum(estimated, 4 * rounding)

    bound = np.maximum(_BOUND_OF_TOLERANCE * tolerance, 4 * rounding)
    # The bound for a jump falls only as 1 / depth. Products are then best shared out so
    # that it is about as large as the sampling error's part of the interval.
    jumps = 2 * pilot.deviation / np.sqrt(most_samples)
    jumps = np.maximum(jumps, tolerance / 2 if goal.adaptive else bound)
    return Allowances(
        estimated, np.maximum(estimated / _OF_STDERR, bound), jumps, bound
    )
