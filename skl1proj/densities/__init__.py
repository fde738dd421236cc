"""Distances between histograms, kernel density estimates and mixtures.

Each of these is turned into a piecewise polynomial. Its *pieces* are the intervals
between its breakpoints, with one polynomial on each. The distance between two such
densities can be computed exactly, or estimated from their sketches.
"""

from skl1proj.densities._exact import pairwise_density_distances
from skl1proj.densities._histogram import from_histogram
from skl1proj.densities._mixture import from_mixture
from skl1proj.densities._monte_carlo import monte_carlo_distances
from skl1proj.densities._projection import CoarseGridWarning, DensityProjection
from skl1proj.densities._samples import from_samples

__all__ = [
    "CoarseGridWarning",
    "DensityProjection",
    "from_histogram",
    "from_mixture",
    "from_samples",
    "monte_carlo_distances",
    "pairwise_density_distances",
]
