"""Random projections that keep L1, L2 or Lp distances."""

from skl1proj.projection._cauchy import CauchyRandomProjection
from skl1proj.projection._jl import SubGaussianBulkJL
from skl1proj.projection._stable import StableRandomProjection
from skl1proj.projection._stream import CauchyAccumulator
from skl1proj.projection._xi import XiMetricTransformer

__all__ = [
    "CauchyAccumulator",
    "CauchyRandomProjection",
    "StableRandomProjection",
    "SubGaussianBulkJL",
    "XiMetricTransformer",
]
