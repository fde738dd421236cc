"""All that this package may know of a projection, beyond its public attributes.

The projections lie a layer above. One takes part by defining ``__sketcher__()``, which
returns a `Sketcher`. It works once the seed is chosen, so `fit` can measure too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from skl1proj._typing import Array, Data
from skl1proj.metrics._distance import SketchDistance


@dataclass(frozen=True)
class Sketcher:
    """How a projection sketches rows at any size, and what its sketches stand for."""

    check_data: Callable[[Any], Data]
    """Validate rows, as `transform` does."""
    sketch: Callable[[Data, int], Array]
    """Sketch validated rows with a given number of components, k."""
    prefix_factor: Callable[[int, int], float] | None
    """The factor on distances that makes the first k components of a sketch of a
    larger size stand for the sketch of size k; a function of k and that size. It is
    None if each size has a matrix of its own."""
    least_size: int

    distance: SketchDistance
    """Estimates, from two sketches, the Lp distance between their rows."""
    norm: float
    """That p."""
    power: int
    """The power of the distance to which `eps` applies."""
    failure_probability: Callable[[int, float], float | None]
    """The chance that a pair misses, from k and `eps`; None if no law is known."""

    n_jobs: int | None
