"""Ruling out an eigenvalue at a pole of the function, such as zero for log.

The test is that of `unseen`. It takes several times the depth that the quadrature
needs, so only one or two extra probes go that deep. They are Gaussian, because a sign
probe is orthogonal to the null vector of two equal rows half the time.
"""

import math

import numpy as np

from skl1proj.trace._quadrature.assessment import Assessment
from skl1proj.trace._quadrature.lanczos import MOST_DEPTH, Recurrence
from skl1proj.trace._quadrature.pilot import DEPTHS
from skl1proj.trace._quadrature.reductions import Reduction
from skl1proj.trace._quadrature.rules import GaussRules
from skl1proj.trace._quadrature.unseen import Bounds, enclose, least_weight

# Shares of the forecast depth. The forecast is rough, so the search looks a little
# before it, and then often enough to waste few products.
_FIRST_LOOK, _LOOK_EVERY = 0.9, 1 / 12


def rule_out_pole(found: Assessment, products: int, adaptive: bool) -> Bounds:
    """Tighten the bounds on the spectrum to exclude a pole, if the products allow."""
    reduction, bounds = found.reduction, found.bounds
    count, depths = _plan(found.rules, reduction, products, adaptive)
    first = 2 * reduction.operator.n  # past the number of any vector of the basis
    lanczos = Recurrence(reduction.operator, reduction.sketch(first, first + count))
    for depth in depths:
        rules = lanczos.advance(depth).rules()
        reduction.integrand(np.array(rules.ends))  # refuses a singular matrix
        bounds = enclose(rules, reduction.integrand, bounds)
        is_open = found.with_unseen(bounds, found.later_probes).is_open
        if lanczos.ended or not is_open.any():
            break
    return bounds


def _plan(
    rules: GaussRules, reduction: Reduction, products: int, adaptive: bool
) -> tuple[int, list[int]]:
    """Return how many probes to send, and the depths at which to look.

    One probe has to go deeper than two would, but takes fewer products in all. So under
    a fixed budget, one probe is sent if `products` look to be enough for it. If not,
    two probes share half of those products. An adaptive run always sends two.
    """
    if not adaptive:
        needed = _depth_for_one_probe(rules, reduction)
        if needed <= products:
            most, stride = min(products, MOST_DEPTH), math.ceil(needed * _LOOK_EVERY)
            return 1, [*range(int(needed * _FIRST_LOOK), most, stride), most]
    return 2, [depth for depth in DEPTHS if rules.depth < depth <= products // 4]


def _depth_for_one_probe(rules: GaussRules, reduction: Reduction) -> float:
    """Forecast the depth at which a single probe would rule out a pole at zero.

    Beyond the spectrum, the weight that an eigenvector could have falls geometrically
    with the depth.
    """
    poles = reduction.integrand.negated_shifts[reduction.integrand.has_pole]
    if not poles.size:
        return math.inf
    half, nearest = rules.cut(rules.depth // 2, rules.count), poles.max(keepdims=True)
    before, now = (r.most_weight(nearest)[0] / r.count for r in (half, rules))
    if not 0 < now < before:
        return math.inf
    rate = math.log(before / now) / (rules.depth - half.depth)
    return rules.depth + max(0.0, math.log(now / least_weight(1))) / rate
