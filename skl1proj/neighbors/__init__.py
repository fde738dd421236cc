"""Nearest neighbours in the Manhattan distance."""

from skl1proj.neighbors._classifier import L1NeighborsClassifier
from skl1proj.neighbors._planning import LowRecallWarning
from skl1proj.neighbors._regressor import L1NeighborsRegressor
from skl1proj.neighbors._transformer import L1NeighborsTransformer

__all__ = [
    "L1NeighborsClassifier",
    "L1NeighborsRegressor",
    "L1NeighborsTransformer",
    "LowRecallWarning",
]
