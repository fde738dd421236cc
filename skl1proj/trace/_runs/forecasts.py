"""Forecasts of what a basis would gain, from what the probes have seen of the spectrum.

A probe's variance is about 2 Σ g², over the eigenvalues g of f(A) less their mean. The
*breadth* (Σ g²)² / Σ g⁴ is the number of directions that carry that variance, and so
the least basis that would cut it.
"""

import math

import numpy as np

from skl1proj._typing import Array
from skl1proj.trace._operators.operator import binary_scale
from skl1proj.trace._quadrature.reductions import OUTLYING
from skl1proj.trace._quadrature.rules import GaussRules
from skl1proj.trace._sampling.methods import adjoint, dots


def breadth_of_rules(rules: GaussRules, values: Array) -> float:
    """Estimate the breadth of a function from its values at the rules' nodes."""
    counts, values = rules.nodes.weights / rules.count, values / binary_scale(values)
    squares = abs(values - np.average(values, weights=counts)) ** 2
    fourth = np.sum(counts * squares**2)
    return float(np.sum(counts * squares) ** 2 / fourth) if fourth else math.inf


def has_outliers(rules: GaussRules, shift: float) -> bool:
    """Tell whether some eigenvalues of A + shift I are far larger than most."""
    points, weights = rules.nodes
    sizes = abs(points + shift)
    return bool(weights[sizes > sizes.max() / OUTLYING].sum() < weights.sum() / 2)


def breadth_of_products(V: Array, Y: Array) -> float:
    """Estimate the breadth of an operator from independent probes and their products.

    With the mean eigenvalue removed, E ‖yᵢ‖² = Σ g² and E |yᵢ'yⱼ|² = Σ g⁴.
    """
    Y = Y / binary_scale(Y)
    Y -= V * (dots(V, Y).sum() / dots(V, V).sum())
    gram = abs(adjoint(Y) @ Y)
    fourth = np.mean(gram[np.triu_indices(len(gram), 1)] ** 2)
    return gram.diagonal().mean() ** 2 / fourth if fourth else math.inf
