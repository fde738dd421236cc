"""Fill tables of mixed types, and turn them into rows for the Manhattan distance."""

from skl1proj.preprocessing._encoder import GowerEncoder
from skl1proj.preprocessing._imputer import GowerImputer

__all__ = ["GowerEncoder", "GowerImputer"]
