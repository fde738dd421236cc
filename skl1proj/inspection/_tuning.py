"""Scorers and a refit rule, for choosing a sketch size by cross-validation.

A plain grid search takes the best score, which tends to be the largest sketch's.
`smallest_sketch` takes the smallest one that is good enough instead. The scorer and the
rule are classes, and not closures, so that a search that holds them can be pickled.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from skl1proj._checks.params import check_real
from skl1proj._typing import Array
from skl1proj.bounds import l1_min_dim
from skl1proj.inspection._pairs import locate, measure

_SIZE_COLUMN = "mean_test_n_components"

# If a grid varies the promise, its candidates are ranked by `l1_min_dim`. The parts of
# the promise that the grid leaves out are taken to have the projections' defaults.
_DEFAULT_PROMISE = {"eps": 0.2, "eta": 0.05, "delta": 0.05}
_ASSUMED_ROWS = 10_000  # eta=0 needs a number of rows, which the results do not give


@dataclass(frozen=True)
class _PreservationScorer:
    eps: float

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        return measure(estimator, X).share(self.eps)


def preservation_scorer(eps: float) -> Callable[..., float]:
    """Make a scorer for the share of pairs kept within a fixed tolerance.

    A projection's own `score` uses its own `eps`, so a looser one always wins. This
    scorer holds every candidate to the same one. It needs no labels.

    Parameters
    ----------
    eps : float
        The tolerance.

    Returns
    -------
    callable
        A value for `scoring`, for a projection or a pipeline with one.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj import CauchyRandomProjection
    >>> from skl1proj.inspection import preservation_scorer
    >>> X = np.random.RandomState(0).rand(50, 2_000)
    >>> projection = CauchyRandomProjection(random_state=0).fit(X)
    >>> preservation_scorer(0.4)(projection, X)
    1.0
    """
    check_real("eps", eps)
    return _PreservationScorer(eps)


def sketch_size(estimator: Any, X: Any = None, y: Any = None) -> int:
    """Return a projection's fitted size, as a scorer that records it in a search.

    Listed in `scoring` under the name "n_components", it tells `smallest_sketch` the
    sizes that "auto" and "certified" resolved to.

    Parameters
    ----------
    estimator : estimator
        A fitted projection, or a pipeline with one.
    X, y : None
        Ignored.

    Returns
    -------
    int
        The projection's `n_components_`.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj import CauchyRandomProjection
    >>> from skl1proj.inspection import sketch_size
    >>> sketch_size(CauchyRandomProjection().fit(np.eye(10, 1_000)))
    591
    """
    return locate(estimator)[0].n_components_


@dataclass(frozen=True)
class _SmallestSketch:
    min_score: float
    metric: str | None
    step: str | None

    def __call__(self, results: Mapping[str, Any]) -> int:
        scores, sizes = self._scores(results), self._sizes(results)
        self._warn_of_idle_promise(results["params"])
        good = np.flatnonzero(scores >= self.min_score)
        if len(good):
            return int(good[np.lexsort((-scores[good], sizes[good]))[0]])
        if np.isnan(scores).all():
            raise ValueError(
                "Every candidate's score is NaN, so none can be chosen. Pass the "
                "search error_score='raise' to see why they failed."
            )
        best = int(np.lexsort((sizes, -scores))[0])  # NaN sorts last
        advice = _advice(scores[best], scores[sizes > sizes[best]])
        warnings.warn(
            f"No candidate reaches min_score={self.min_score:g}; taking the best, at "
            f"{scores[best]:.4g}. {advice}",
            stacklevel=2,
        )
        return best

    def _warn_of_idle_promise(self, candidates: Any) -> None:
        """Warn if the grid varies `eps` or its kin beside integer sizes alone."""
        keys = {key for params in candidates for key in params}
        for size in sorted(k for k in keys if k.split("__")[-1] == "n_components"):
            prefix = size.removesuffix("n_components")
            if not all(isinstance(params.get(size), Integral) for params in candidates):
                continue
            for key in (prefix + name for name in _DEFAULT_PROMISE):
                if len({params.get(key) for params in candidates}) > 1:
                    warnings.warn(
                        f"The grid varies {key}, but an integer {size} sets the size, "
                        f"so {key} chose nothing, unless density is 'auto'. Search "
                        "over one of the two.",
                        stacklevel=3,
                    )

    def _scores(self, results: Mapping[str, Any]) -> Array:
        names = [
            column.removeprefix("mean_test_")
            for column in results
            if column.startswith("mean_test_") and column != _SIZE_COLUMN
        ]
        name = self.metric or (names[0] if len(names) == 1 else "score")
        if name not in names:
            raise ValueError(
                f"Pass smallest_sketch a metric from {names}; got {name!r}."
            )
        return np.asarray(results[f"mean_test_{name}"], float)

    def _sizes(self, results: Mapping[str, Any]) -> Array:
        """Return numbers that sort as the candidates' sizes do."""
        if _SIZE_COLUMN in results:
            return np.asarray(results[_SIZE_COLUMN], float)
        candidates = results["params"]
        sizes = self._values(candidates, "n_components", None)
        if all(isinstance(size, Integral) for size in sizes):
            return np.array(sizes)
        columns = [self._values(candidates, *item) for item in _DEFAULT_PROMISE.items()]
        promises = list(zip(*columns, strict=True))
        if len(set(sizes)) == 1 and len(set(promises)) > 1:
            # Only the order of the sizes matters here, and every kind of projection
            # puts them in much the same order.
            return np.array(
                [
                    l1_min_dim(_ASSUMED_ROWS, eps=eps, eta=eta, delta=delta)
                    for eps, eta, delta in promises
                ]
            )
        raise ValueError(
            "The grid does not show which sketch is smallest. Search over integer "
            "n_components, or over eps, or add sketch_size to scoring, under the name "
            "'n_components'."
        )

    def _values(self, candidates: Any, name: str, default: Any) -> list[Any]:
        """Return each candidate's value of the projection's parameter `name`."""
        keys = {k for params in candidates for k in params if k.split("__")[-1] == name}
        if self.step is not None:
            keys &= {f"{self.step}__{name}"}
        if len(keys) > 1:
            raise ValueError(
                f"The grid has {sorted(keys)}. Pass smallest_sketch the projection's "
                "name as step."
            )
        key = keys.pop() if keys else name
        return [params.get(key, default) for params in candidates]


def _advice(best_score: float, larger_scores: Array) -> str:
    """Say what could help, given the scores of the sketches larger than the best."""
    if best_score == 1:
        return "A share or an accuracy cannot be higher. Lower min_score."
    if len(larger_scores) == 0:
        return "Add larger sketches to the grid, or lower min_score."
    if np.isnan(larger_scores).all():
        return (
            "The larger sketches in the grid failed. Pass the search "
            "error_score='raise' to see why, or lower min_score."
        )
    return (
        "Larger sketches in the grid scored no better, so more size is unlikely to "
        "help. Lower min_score, or tune the other parameters."
    )


def smallest_sketch(
    min_score: float, *, metric: str | None = None, step: str | None = None
) -> Callable[[Mapping[str, Any]], int]:
    """Make a rule for `refit` that takes the smallest sketch with a good enough score.

    The size is read from `sketch_size`, if `scoring` lists that under the very name
    "n_components". Else it is read from the grid's integer `n_components`, or from its
    `eps`, `eta` and `delta`. Among equal sizes the best score wins. If no candidate is
    good enough, the smallest of those with the best score is taken, with a warning.

    Parameters
    ----------
    min_score : float
        The least mean test score: a preserved share, a recall, or a model's score.
    metric : str, default=None
        The name of that score, if the search has several.
    step : str, default=None
        The projection's name in the pipeline, if the grid also has `n_components` or
        `eps` of another step.

    Returns
    -------
    callable
        A value for `refit` in `~sklearn.model_selection.GridSearchCV`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skl1proj import CauchyRandomProjection
    >>> from skl1proj.inspection import preservation_scorer, smallest_sketch
    >>> search = GridSearchCV(
    ...     CauchyRandomProjection(random_state=0),
    ...     {"n_components": [16, 64, 256, 1024]},
    ...     scoring=preservation_scorer(0.2),
    ...     refit=smallest_sketch(0.9),
    ... )
    >>> search.fit(np.random.RandomState(0).rand(100, 2_000)).best_params_
    {'n_components': 256}
    """
    check_real("min_score", min_score, -np.inf)
    return _SmallestSketch(min_score, metric, step)
