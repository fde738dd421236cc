"""What the classifier and the regressor share: a search, and votes for its rows.

The nearest training rows vote on a query's target. A vote is the product of two
weights: one for the row's distance, from `weights`, and one for the row itself, from
`sample_weight` and `class_weight`. The rows whose own weight is positive are the
*voters*. Only they are searched, as if the others were not in the training data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.params import check_int
from skl1proj._checks.targets import check_targets
from skl1proj._checks.weights import check_sample_weight, refuse_all_zero
from skl1proj._typing import Array
from skl1proj._updates import draft_of, reads, writes
from skl1proj.neighbors._settings import SKLEARN_DEFAULTS
from skl1proj.neighbors._transformer import L1NeighborsTransformer

# The fitted attributes that a predictor copies from its search.
_FROM_SEARCH = (
    "algorithm_",
    "recall_",
    "effective_metric_",
    "effective_metric_params_",
    "n_samples_fit_",
    "n_features_in_",
    "feature_names_in_",
)


class NeighborVoting(MultiOutputMixin, StoredEstimator, ABC):
    """A predictor from the targets of the nearest rows. Its search validates X."""

    search_: L1NeighborsTransformer
    n_samples_fit_: int
    _sample_weight: Array | None  # None if every row has the weight 1

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        weights: str | Callable[[Array], Any] | None = "uniform",
        metric: str = "manhattan",
        algorithm: str = "auto",
        target_recall: float = 0.95,
        p: float | None = 1,
        leaf_size: int = 30,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.metric = metric
        self.algorithm = algorithm
        self.target_recall = target_recall
        self.p = p
        self.leaf_size = leaf_size
        self.metric_params = metric_params
        self.n_jobs = n_jobs
        self.random_state = random_state

    @abstractmethod
    def _with_targets(
        self, y: Array, weights: Array | None, **options: Any
    ) -> dict[str, Any]:
        """Return the attributes that hold the targets so far, followed by those in y.

        y has one or two dimensions, and `weights` is the new `_sample_weight`. The
        estimator itself is left as it is.
        """

    @writes
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Index the training rows, and keep their targets.

        As in scikit-learn, X is kept without a copy where possible. Do not change it
        afterwards.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights that multiply the rows' votes. A row of weight 0 does
            not vote, and the next nearest row takes its place.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._forget()
        return self._learn(X, y, sample_weight, chunk=False)

    def _learn(
        self, X: Any, y: Any, sample_weight: Any, *, chunk: bool, **options: Any
    ) -> Self:
        """Add rows to those so far, if any."""
        check_int("n_neighbors", self.n_neighbors)
        _check_weights(self.weights)
        y = check_targets(self, X, y)
        weights = self._with_weights(sample_weight, len(y))
        if weights is not None and not chunk:  # after a chunk, others may bring weight
            refuse_all_zero(weights, "sample_weight")
        learned = self._with_targets(y, weights, chunk=chunk, **options)
        started = self.__sklearn_is_fitted__()
        search = draft_of(self._search()) if started else self._new_search()
        if chunk:
            search.partial_fit(X)
        else:
            search.fit(X)
        for name in _FROM_SEARCH:
            if hasattr(search, name):
                learned[name] = getattr(search, name)
        self.__dict__.update(learned, _sample_weight=weights, search_=search)
        return self

    def _new_search(self) -> L1NeighborsTransformer:
        return L1NeighborsTransformer(
            self.n_neighbors,
            metric=self.metric,
            algorithm=self.algorithm,
            target_recall=self.target_recall,
            p=self.p,
            leaf_size=self.leaf_size,
            metric_params=self.metric_params,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
        )

    def _with_weights(self, sample_weight: Any, n_rows: int) -> Array | None:
        """Return the weights of the rows so far and the new ones, or None for all 1."""
        started = self.__sklearn_is_fitted__()
        earlier = self._sample_weight if started else None
        if earlier is None and sample_weight is None:
            return None
        if earlier is None:
            earlier = np.ones(self.n_samples_fit_ if started else 0)
        return np.append(earlier, check_sample_weight(sample_weight, n_rows))

    @reads
    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """Find the nearest training rows, closest first, whatever their weights.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        n_neighbors : int, default=None
            How many to find. None means the estimator's own setting.
        return_distance : bool, default=True
            Whether to return the distances too.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The distances in `metric`, if asked for.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours' positions in the training data.
        """
        return self._search().kneighbors(X, self._count(n_neighbors), return_distance)

    @reads
    def kneighbors_graph(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
        *,
        symmetric: bool = False,
    ) -> Any:
        """Return the result of `kneighbors` as a sparse matrix.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        n_neighbors : int, default=None
            How many to find. None means the estimator's own setting.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the entries are ones or distances.
        symmetric : bool, default=False
            Whether to add the reverse of each edge. X must then be None.

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph, with zeros stored.
        """
        count = self._count(n_neighbors)
        return self._search().kneighbors_graph(X, count, mode, symmetric=symmetric)

    # As in scikit-learn, n_neighbors, n_jobs and weights may change without a new fit.

    def _count(self, n_neighbors: int | None) -> int:
        count = self.n_neighbors if n_neighbors is None else n_neighbors
        check_int("n_neighbors", count)
        return count

    def _search(self) -> L1NeighborsTransformer:
        check_is_fitted(self)
        self.search_.n_jobs = self.n_jobs
        return self.search_

    def _nearest_voters(
        self, X: Any, voters: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the rows that vote on each query, and their votes.

        A row may vote if its `sample_weight` is positive, and if it is in the mask
        `voters`, where one is given. The votes do not include `class_weight` yet. Those
        on each query have a positive sum.
        """
        search, count = self._search(), self._count(None)
        _check_weights(self.weights)
        by_row = self._sample_weight
        if by_row is not None and not by_row.all():
            voters = by_row > 0 if voters is None else voters & (by_row > 0)
        if voters is not None:
            # A training row that is its own query may not vote, so it needs one more.
            _check_enough_voters(voters, count + (X is None))
        distances, indices = search.kneighbors(X, count, among=voters)
        votes = _weigh_by_distance(self.weights, distances)
        if by_row is not None:
            votes = multiply_votes(votes, by_row[indices])
        return indices, votes

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        if version < 5:
            state |= SKLEARN_DEFAULTS
            if "search_" in state:
                state["effective_metric_params_"] = {}
        if version < 3 and "search_" in state:
            state["_sample_weight"] = None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "search_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _check_weights(weights: Any) -> None:
    named = isinstance(weights, str | None) and weights in ("uniform", "distance", None)
    if not (named or callable(weights)):
        raise ValueError(
            "weights must be 'uniform', 'distance' or a function of the distances; "
            f"got {weights!r}."
        )


def _check_enough_voters(voters: Array, needed: int) -> None:
    if (found := np.count_nonzero(voters)) < needed:
        raise ValueError(
            f"The query needs {needed} training rows of positive weight, but "
            f"sample_weight and class_weight leave {found}. Lower n_neighbors, or give "
            "more rows a positive weight."
        )


def _weigh_by_distance(weights: Any, distances: Array) -> Array:
    """Apply the parameter `weights`. If some are infinite, those alone count."""
    if callable(weights):
        votes = np.asarray(weights(distances), dtype=float)
    elif weights == "distance":
        with np.errstate(divide="ignore", over="ignore"):
            votes = 1 / distances
    else:
        return np.ones(distances.shape)
    if votes.shape != distances.shape:
        raise ValueError(
            f"weights must return an array of its argument's shape, {distances.shape}; "
            f"got shape {votes.shape}."
        )
    infinite = np.isposinf(votes)
    votes = np.where(infinite.any(axis=1, keepdims=True), infinite, votes)
    return _check_totals(
        votes,
        "Make weights return a positive sum for each query; a kernel may be too narrow "
        "for these distances.",
    )


@np.errstate(over="ignore")
def multiply_votes(votes: Array, factors: Array) -> Array:
    """Multiply votes by the positive weights of their rows, or of their classes."""
    remedy = "Rescale sample_weight and class_weight, of which only the ratios matter."
    return _check_totals(votes * factors, remedy)


def _check_totals(votes: Array, remedy: str) -> Array:
    totals = votes.sum(axis=1)
    unusable = np.flatnonzero(~((totals > 0) & np.isfinite(totals)))
    if unusable.size:
        raise ValueError(
            f"The weights of the neighbours of query {unusable[0]} add up to "
            f"{totals[unusable[0]]}. {remedy}"
        )
    return votes


def refuse_other_outputs(y: Array, earlier: tuple[int, ...]) -> None:
    """Require the same outputs as in earlier chunks, whose y.shape[1:] is `earlier`."""
    if y.shape[1:] != earlier:
        raise ValueError(
            f"y has shape {y.shape}, but the earlier targets call for "
            f"{(len(y), *earlier)}. Pass the same outputs in every chunk."
        )
