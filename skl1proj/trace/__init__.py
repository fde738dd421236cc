"""Traces and log-determinants of operators, with error bars."""

from skl1proj.trace._display import TraceConvergenceDisplay
from skl1proj.trace._estimator import HutchinsonTrace

__all__ = ["HutchinsonTrace", "TraceConvergenceDisplay"]
