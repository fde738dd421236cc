"""Clustering in the Manhattan distance, on data or on its sketches."""

from skl1proj.cluster._kmedians import KMedians

__all__ = ["KMedians"]
