"""What the user asked of a search, as the planner reads it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from skl1proj._checks.params import check_int
from skl1proj.metrics._names import resolve_metric
from skl1proj.neighbors._indexes.base import Goal
from skl1proj.neighbors._indexes.scan import DISTANCES

ALGORITHMS = {
    "auto": "auto",
    "exact": "exact",
    "approximate": "sketch",
    "sketch": "sketch",
    "brute": "exact",
    "kd_tree": "exact",
    "ball_tree": "exact",
}
"""What each value of `algorithm` means. The last three are scikit-learn's."""

SKLEARN_DEFAULTS = {"p": 1, "leaf_size": 30, "metric_params": None}
"""The parameters that only let code for scikit-learn's estimators run unchanged."""


def check_metric(metric: Any, p: Any, leaf_size: Any, metric_params: Any) -> str:
    """Return the metric's name, and refuse scikit-learn's ways to ask for another."""
    check_int("leaf_size", leaf_size)
    given = {} if metric_params is None else metric_params
    if not isinstance(given, Mapping) or any(
        name != "p" and value is not None for name, value in given.items()
    ):
        raise ValueError(
            f"metric_params can hold only p=1; got {metric_params!r}. To weigh the "
            "columns, multiply them by their weights."
        )
    p = given.get("p", p)
    if p is not None and not (isinstance(p, Real) and p == 1):
        raise ValueError(
            f"p must be 1, which is the Manhattan distance; got {p!r}. For another p, "
            "use scikit-learn's neighbour estimators."
        )
    is_minkowski = isinstance(metric, str) and metric == "minkowski"
    return "manhattan" if is_minkowski else resolve_metric(metric, DISTANCES)


class Settings(NamedTuple):
    """The estimator's parameters at `fit`, checked, with None for "auto"."""

    n_neighbors: int
    metric: str
    algorithm: str
    codes: str
    target: float
    seed: int
    method: str
    n_components: int | None
    n_candidates: int | None
    keeps_rows: bool
    precomputed: bool

    @property
    def goal(self) -> Goal:
        return Goal(self.target, self.seed)

    def check(self) -> None:
        """Refuse settings that contradict each other."""
        if self.algorithm == "exact" and not self.keeps_rows:
            raise ValueError(
                "algorithm='exact' needs the rows, which rerank=False and "
                "n_components='precomputed' do without. Use algorithm='auto'."
            )
        if self.algorithm == "exact":
            return
        sketches = self.n_components is not None or not self.keeps_rows
        if sketches and self.metric != "manhattan":
            raise ValueError(
                "n_components and rerank=False ask for Cauchy sketches, which estimate "
                f"Manhattan distances, but metric={self.metric!r}. Leave them at their "
                "defaults, or use metric='manhattan'."
            )
        if sketches and self.codes == "bytes":
            raise ValueError(
                "n_components and rerank=False ask for Cauchy sketches, but "
                "codes='bytes'. Leave them at their defaults, or use codes='cauchy'."
            )

    def remedy(self) -> str:
        """Say what to do about a low recall."""
        if self.keeps_rows:
            return "Raise n_candidates, or leave it at 'auto'."
        return "Raise n_components, or set rerank."
