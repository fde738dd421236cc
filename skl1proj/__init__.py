"""Random sketches and fast Manhattan (L1) distances for scikit-learn."""

from skl1proj import bounds, densities, inspection, kernel, metrics
from skl1proj._checks.misreadings import ColumnWarning
from skl1proj._checks.values import PrecisionWarning
from skl1proj.cluster import KMedians
from skl1proj.densities import DensityProjection
from skl1proj.kernel import (
    LaplacianKernelRidge,
    LaplacianKernelRidgeClassifier,
    LaplacianSampler,
)
from skl1proj.neighbors import (
    L1NeighborsClassifier,
    L1NeighborsRegressor,
    L1NeighborsTransformer,
)
from skl1proj.preprocessing import GowerEncoder, GowerImputer
from skl1proj.projection import (
    CauchyAccumulator,
    CauchyRandomProjection,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
)
from skl1proj.trace import HutchinsonTrace

__version__ = "0.5.0"

__all__ = [
    "CauchyAccumulator",
    "CauchyRandomProjection",
    "ColumnWarning",
    "DensityProjection",
    "GowerEncoder",
    "GowerImputer",
    "HutchinsonTrace",
    "KMedians",
    "L1NeighborsClassifier",
    "L1NeighborsRegressor",
    "L1NeighborsTransformer",
    "LaplacianKernelRidge",
    "LaplacianKernelRidgeClassifier",
    "LaplacianSampler",
    "PrecisionWarning",
    "StableRandomProjection",
    "SubGaussianBulkJL",
    "XiMetricTransformer",
    "bounds",
    "densities",
    "inspection",
    "kernel",
    "metrics",
]
