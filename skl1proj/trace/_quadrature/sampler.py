"""Stochastic Lanczos quadrature: samples of tr f(A), and their bias at a depth.

A sample is one probe's Gauss rule, applied to f. It differs from v'f(A)v by an error
that falls with the depth. The pilot's rungs show how fast, which gives an estimate of
the error that is left (`depth_error`). They also show whether the later probes could
stop earlier than the pilot did (`find_shortcut`).

References
----------
Ubaru, Chen and Saad, "Fast estimation of tr(f(A)) via stochastic Lanczos quadrature",
2017.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operators.meter import EPS
from skl1proj.trace._operators.operator import ROUNDINGS, Operator, binary_scale
from skl1proj.trace._quadrature.integrand import Integrand
from skl1proj.trace._quadrature.jumps import (
    Jump,
    bracket_jumps,
    find_jumps,
    gauss_at_jumps,
)
from skl1proj.trace._quadrature.lanczos import Recurrence
from skl1proj.trace._quadrature.reductions import Reduction
from skl1proj.trace._quadrature.rules import GaussRules, pad
from skl1proj.trace._quadrature.unseen import Bounds, open_sides
from skl1proj.trace._sampling.errors import PILOT_STDERRS
from skl1proj.trace._sampling.interval import Samples, remaining_change, standard_error
from skl1proj.trace._sampling.methods import Hutchinson

WATCHED_PROBES = 32
"""How many of the first probes keep their rules, to be checked for unseen eigenvalues.

That covers the first round. More would rule out more, but the check is slow.
"""
_EMERGING = 2  # a spread of f that grows by this factor in two rungs is still emerging

# On a positive definite matrix, Gauss rules close in on these functions from one side.
_SIGN_OF_ERROR: dict[str | None, int] = {"log": -1, "inverse": 1}


class Rung(NamedTuple):
    """The pilot's rules at one depth, and what they give for each output."""

    rules: GaussRules
    forms: Array
    """v'f(A)v, of shape (n_outputs, count)."""
    coefficients: Array | None
    """‖v‖ f(A)v in the Lanczos basis, if whole vectors have to converge."""
    magnitude: Array
    """n times the root mean square of f over the spectrum."""
    spread: Array
    """n times the standard deviation of f over the spectrum."""

    @property
    def is_exact(self) -> bool:
        """Whether all recurrences have broken down, so the nodes are eigenvalues."""
        return not self.rules.bands[1, -1].any()


def measure(rules: GaussRules, integrand: Integrand, whole_vectors: bool) -> Rung:
    """Apply an integrand to the pilot's rules."""
    values = rules.nodes.evaluate(integrand)
    forms = rules.nodes.sum(values)
    vectors = rules.coefficients(integrand) * rules.squares if whole_vectors else None
    centred = values - (forms / rules.squares)[:, :, None]
    return Rung(rules, forms, vectors, _size(rules, values), _size(rules, centred))


class DepthError(NamedTuple):
    """The quadrature error at the last rung, for each output."""

    estimated: Array
    """The error on the function's continuous part, extrapolated from the rungs."""
    bounded: Array
    """The bound for its jumps."""
    is_blind: Array
    """Whether the nodes have yet to reach the eigenvalues at which f varies.

    Until then the rungs agree and are all wrong, as for exp where it underflows.
    """
    sign: Array
    """1 if the truth is known to be above the Gauss rule, -1 if below, and else 0."""
    jumps: list[Jump]
    forms: Array
    """The pilot's values, with the jumps treated apart."""


def depth_error(rungs: Sequence[Rung], integrand: Integrand) -> DepthError:
    """Judge the last of these rungs, from the four below it."""
    now, outputs = rungs[-1], len(integrand)
    jumps = find_jumps(integrand, *now.rules.ends)
    forms, bounds = _with_jumps(now.rules, now.forms, jumps)
    if now.coefficients is None:
        results = [
            r.forms - gauss_at_jumps(r.rules, jumps, outputs) for r in rungs[-5:]
        ]
        results = [result[:, None] for result in results]
    else:  # whole vectors use the Gauss rule, which may be at either end of the range
        results = [pad(np.asarray(r.coefficients), now.rules.depth) for r in rungs[-5:]]
        bounds = 2 * bounds

    def change(last: int) -> Array:
        """Return the larger change since the two rungs before, in case of a swing."""
        return np.maximum(*(_length(results[last] - results[last - j]) for j in (1, 2)))

    estimated = remaining_change(change(2), change(4))
    is_callable = np.array([name is None for name in integrand.names])
    emerging = (
        now.spread > _EMERGING * rungs[-3].spread + ROUNDINGS * EPS * now.magnitude
    )
    is_blind = (now.magnitude == 0) | (is_callable & emerging)
    is_blind[[jump.output for jump in jumps]] = False
    if now.is_exact:
        _refuse_if_singular(now.rules, integrand)
        estimated[:], is_blind[:] = 0, False

    sign = np.array([_SIGN_OF_ERROR.get(name, 0) for name in integrand.names])
    sign *= (now.rules.ends[0] > integrand.negated_shifts) & (now.coefficients is None)
    return DepthError(estimated, bounds.mean(axis=1), is_blind, sign, jumps, forms)


def _refuse_if_singular(exact: GaussRules, integrand: Integrand) -> None:
    """Refuse A if a node of an exact rule is at a pole, to within its rounding."""
    nodes, poles = exact.nodes.points, integrand.negated_shifts
    met = abs(nodes.reshape(-1, 1) - poles) <= 2 * ROUNDINGS * EPS * abs(nodes).max()
    if (singular := met.any(axis=0) & integrand.has_pole).any():
        integrand(poles[singular])  # raises the error


def rounding_error(rungs: Sequence[Rung], integrand: Integrand, A: Operator) -> Array:
    """Return the error from rounding in the sums, and in the nodes.

    The nodes matter where f is small but its slope is not, as for log near 1. Their
    error is taken to grow with n, because in an inner product of n equal terms the
    roundings add up, and do not cancel.
    """
    rules = rungs[0].rules
    factor = 1 - max(EPS * max(ROUNDINGS, A.n / 4), A.precision)
    moved = rules.nodes.evaluate(lambda x: integrand(factor * x + A.inherited_error))
    jitter = _size(rules, moved - rules.nodes.evaluate(integrand))
    return ROUNDINGS * EPS * rungs[-1].magnitude + jitter


class Shortcut(NamedTuple):
    """A depth, short of the pilot's, that will do for the later probes.

    A probe's *gain* is the change in its value from that depth to the pilot's. Gains
    vary far less between probes than the values do. So the pilot's mean gain is added
    to each later probe in place of its own, as in multilevel Monte Carlo.
    """

    depth: int
    gain: Array
    error: Array
    """How far the gain may be off, since only the pilot measures it."""


def find_shortcut(
    rungs: Sequence[Rung], integrand: Integrand, bounds: Bounds, allowed: Array
) -> Shortcut | None:
    """Return the shallowest shortcut whose error is allowed, if there is one."""
    last = rungs[-1]
    for rung in rungs[:-1]:
        gains = last.forms - rung.forms
        error = PILOT_STDERRS * np.array(
            [standard_error(Samples(row)) for row in gains]
        )
        is_close = (error <= allowed).all()
        if is_close and not open_sides(rung.rules, integrand, bounds).any():
            return Shortcut(rung.rules.depth, gains.mean(axis=1), error)
    return None


class Quadrature(Hutchinson):
    """Hutchinson's estimator of tr f(A), which carries on from the pilot's samples.

    `forms` has a row for each output, and a last one for the probes' squared norms.
    """

    def __init__(
        self,
        reduction: Reduction,
        pilot: GaussRules,
        error: DepthError,
        shortcut: Shortcut | None,
    ) -> None:
        super().__init__(reduction.operator, reduction.probes)
        self.name = reduction.name if reduction.rank else Hutchinson.name
        self.first_round = reduction.first_round
        self.reduction, self.jumps = reduction, error.jumps
        self.depth = shortcut.depth if shortcut else pilot.depth
        self.gain = shortcut.gain if shortcut else np.zeros(1)
        self.forms, self.size = np.vstack([error.forms, pilot.squares]), pilot.count
        self._rules = {0: pilot}

    def block(self, start: int, stop: int) -> tuple[Array, ...]:
        V = self.reduction.vectors(start, stop)
        rules = Recurrence(self.A, V).advance(self.depth).rules()
        if start < WATCHED_PROBES:
            self._rules[start] = rules
        forms = rules.integrate(self.reduction.integrand)
        forms, _ = _with_jumps(rules, forms, self.jumps)
        return (np.vstack([forms + self.gain[:, None], rules.squares]),)

    def samples(self, size: int) -> Samples:
        forms = self.forms[:, :size]
        return Samples(self.reduction.values(forms[:-1], forms[-1].real))

    def watched_rules(self) -> GaussRules:
        """Return the rules of the first probes, at the depth that they all reached."""
        parts = [self._rules[start] for start in sorted(self._rules)]
        return GaussRules.join(parts).cut(self.depth, WATCHED_PROBES)


def _with_jumps(
    rules: GaussRules, forms: Array, jumps: list[Jump]
) -> tuple[Array, Array]:
    """Improve the jumps' part in the Gauss rules' values; return its bound too."""
    better, bounds = bracket_jumps(rules, jumps, len(forms))
    return forms - gauss_at_jumps(rules, jumps, len(forms)) + better, bounds


def _size(rules: GaussRules, values: Array) -> Array:
    """Return ‖v‖² times the root mean square of values at the nodes, by output."""
    terms = values * np.sqrt(rules.nodes.weights) * np.sqrt(rules.squares)[:, None]
    return _length(terms.transpose(0, 2, 1))


def _length(columns: Array) -> Array:
    """Return, for each output, the mean length of the probes' columns."""
    scale = binary_scale(columns, axis=(1, 2))
    return scale * np.linalg.norm(columns / scale[:, None, None], axis=1).mean(axis=1)
