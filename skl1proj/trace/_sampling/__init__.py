"""Probes, the estimators that average over them, and their error bars."""
