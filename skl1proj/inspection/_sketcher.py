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
    """With a dense matrix, the first k components of a sketch of size n are the sketch
    of size k, up to a factor. This gives that factor from k and n. It is None for a
    sparse matrix, whose sizes are unrelated."""
    least_size: int
    """The least k from which a distance can be estimated."""

    distance: SketchDistance
    """Estimates, from two sketches, the Lp distance between their rows."""
    norm: float
    """That p."""
    power: int
    """The power of the distance to which `eps` applies."""
    failure_probability: Callable[[int, float], float | None]
    """The chance that a pair misses, from k and `eps`; None if no law is known."""

    n_jobs: int | None
