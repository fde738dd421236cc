"""Traces, log-determinants and spectral densities of operators, with error bars.

To read the source, start with `_solve`, which runs a fit from start to end.
doc/guide/how_traces_work.rst has a map of the other modules.
"""

from skl1proj.trace._density import SpectralDensity, spectral_density
from skl1proj.trace._density_display import SpectralDensityDisplay
from skl1proj.trace._display import TraceConvergenceDisplay
from skl1proj.trace._estimator import HutchinsonTrace

__all__ = [
    "HutchinsonTrace",
    "SpectralDensity",
    "SpectralDensityDisplay",
    "TraceConvergenceDisplay",
    "spectral_density",
]
