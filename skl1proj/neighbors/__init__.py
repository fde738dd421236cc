"""Nearest neighbours in the Manhattan distance."""

from skl1proj.neighbors._planning import LowRecallWarning
from skl1proj.neighbors._transformer import L1NeighborsTransformer

__all__ = ["L1NeighborsTransformer", "LowRecallWarning"]
