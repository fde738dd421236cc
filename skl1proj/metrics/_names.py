"""The ways in which users spell a metric."""

from collections.abc import Collection
from typing import Any

from skl1proj.metrics._xi import xi_distance

_ALIASES = {"l1": "manhattan", "cityblock": "manhattan"}


def resolve_metric(metric: Any, allowed: Collection[str]) -> str:
    """Return the name in `allowed` that `metric` stands for, or refuse it."""
    name = "xi" if metric is xi_distance else metric
    if isinstance(name, str) and (name := _ALIASES.get(name, name)) in allowed:
        return str(name)
    listed = ", ".join(map(repr, allowed))
    raise ValueError(f"metric must be one of {listed}; got {metric!r}.")
