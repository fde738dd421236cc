"""Turn tables of mixed types into rows for the Manhattan distance."""

from skl1proj.preprocessing._encoder import GowerEncoder

__all__ = ["GowerEncoder"]
