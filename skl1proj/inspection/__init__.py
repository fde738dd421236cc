"""How well a projection kept the distances: a report, tools for tuning, and plots."""

from skl1proj.inspection._distortion_display import DistortionDisplay
from skl1proj.inspection._neighbors import neighbor_recall
from skl1proj.inspection._report import preservation_report
from skl1proj.inspection._size_display import SketchSizeDisplay
from skl1proj.inspection._tuning import (
    preservation_scorer,
    sketch_size,
    smallest_sketch,
)

__all__ = [
    "DistortionDisplay",
    "SketchSizeDisplay",
    "neighbor_recall",
    "preservation_report",
    "preservation_scorer",
    "sketch_size",
    "smallest_sketch",
]
