"""Estimates of Lp distances from p-stable sketches.

The kernels are those for Cauchy sketches, which are the case p = 1. Only the step that
turns their results into distances depends on p.
"""

from dataclasses import dataclass

import numpy as np

from skl1proj._typing import Array
from skl1proj.bounds._stable import stable_geometric_mean_bias, stable_mu_inverse
from skl1proj.metrics._estimates import Estimate


@dataclass(frozen=True)
class StableEstimate(Estimate):
    """The geometric mean or the xi metric, converted by the p-stable law."""

    p: float = 1.0

    @np.errstate(over="ignore")
    def finish(self, values: Array, width: int) -> Array:
        if self.method == "xi":
            return stable_mu_inverse(values, self.p) / self.scale
        return np.exp(values) / stable_geometric_mean_bias(width, self.p)

    def check_width(self, width: int) -> None:
        if self.method != "xi" and width * self.p <= 1:
            raise ValueError(
                f"With p={self.p:g} the geometric mean needs at least "
                f"{int(1 / self.p) + 1} components; got {width}. Use a larger "
                "n_components."
            )
