"""What the classifier and the regressor share: a search, and weights for its rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import MultiOutputMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skl1proj._base import StoredEstimator
from skl1proj._checks.params import check_int
from skl1proj._typing import Array
from skl1proj.neighbors._transformer import L1NeighborsTransformer

_FROM_SEARCH = (
    "algorithm_",
    "recall_",
    "effective_metric_",
    "n_samples_fit_",
    "n_features_in_",
    "feature_names_in_",
)


class NeighborVoting(MultiOutputMixin, StoredEstimator, ABC):
    """A predictor from the targets of the nearest rows. Its search validates X."""

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        weights: str | Callable[[Array], Any] | None = "uniform",
        metric: str = "manhattan",
        algorithm: str = "auto",
        target_recall: float = 0.95,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.metric = metric
        self.algorithm = algorithm
        self.target_recall = target_recall
        self.n_jobs = n_jobs
        self.random_state = random_state

    @abstractmethod
    def _store_targets(self, y: Array) -> None:
        """Keep a copy of y, which has one or two dimensions."""

    def fit(self, X: Any, y: Any) -> Self:
        """Index the training rows, and keep their targets.

        As in scikit-learn, X is kept without a copy where possible. Do not change it
        afterwards.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._forget()
        check_int("n_neighbors", self.n_neighbors)
        _check_weights(self.weights)
        if sp.issparse(y):
            raise ValueError("y must be dense; got a sparse matrix. Pass y.toarray().")
        y = validate_data(self, y=y, multi_output=True)
        search = L1NeighborsTransformer(
            self.n_neighbors,
            metric=self.metric,
            algorithm=self.algorithm,
            target_recall=self.target_recall,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
        ).fit(X)
        if len(y) != search.n_samples_fit_:
            raise ValueError(
                "X and y have inconsistent numbers of samples: "
                f"{search.n_samples_fit_} and {len(y)}. Pass one target for each row."
            )
        self._store_targets(y)
        for name in _FROM_SEARCH:
            if hasattr(search, name):
                setattr(self, name, getattr(search, name))
        self.search_ = search
        return self

    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """Find the nearest training rows, closest first.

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

    def _voters(self, X: Any) -> tuple[Array, Array]:
        """Return the neighbours of X, and weights with a positive sum in each row."""
        _check_weights(self.weights)
        distances, indices = self.kneighbors(X)
        if callable(self.weights):
            return indices, _usable(self.weights(distances), distances.shape)
        if self.weights == "distance":
            with np.errstate(divide="ignore", over="ignore"):
                return indices, _usable(1 / distances, distances.shape)
        return indices, np.ones(indices.shape)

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


def _usable(values: Any, shape: tuple[int, ...]) -> Array:
    """Check weights. Neighbours of infinite weight share all of their query's."""
    weights = np.asarray(values, dtype=float)
    if weights.shape != shape:
        raise ValueError(
            f"weights must return an array of its argument's shape, {shape}; got shape "
            f"{weights.shape}."
        )
    infinite = np.isposinf(weights)
    weights = np.where(infinite.any(axis=1, keepdims=True), infinite, weights)
    totals = weights.sum(axis=1)
    unusable = np.flatnonzero(~((totals > 0) & np.isfinite(totals)))
    if unusable.size:
        raise ValueError(
            f"The weights of the neighbours of query {unusable[0]} add up to "
            f"{totals[unusable[0]]}. Make weights return a positive sum for each "
            "query; a kernel may be too narrow for these distances."
        )
    return weights
