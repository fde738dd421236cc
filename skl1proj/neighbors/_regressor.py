"""Regression by the mean target of the nearest rows."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import RegressorMixin

from skl1proj._checks.data import check_values
from skl1proj._checks.params import check_output_size
from skl1proj._typing import Array
from skl1proj._updates import reads, writes
from skl1proj.neighbors._voting import NeighborVoting, refuse_other_outputs


class L1NeighborsRegressor(RegressorMixin, NeighborVoting):
    """Predict the mean target of the nearest neighbours in the Manhattan distance.

    A replacement for `~sklearn.neighbors.KNeighborsRegressor` with ``p=1``. With
    ``algorithm="exact"`` it gives the same answers, unless rows tie for the last
    neighbour's place. Read more in :doc:`/guide/prediction`.

    Parameters
    ----------
    n_neighbors : int, default=5
        The neighbours that are averaged.
    weights : {"uniform", "distance"} or callable, default="uniform"
        "distance" weighs a neighbour by the inverse of its distance. A callable maps
        an array of distances to an array of weights. If some weights are infinite, as
        at distance 0, those neighbours alone count, and equally.
    metric : {"manhattan", "xi", "braycurtis"}, default="manhattan"
        "xi" is for rows from `XiMetricTransformer`. "l1", "cityblock" and "minkowski"
        mean "manhattan".
    algorithm : {"auto", "exact", "approximate"}, default="auto"
        As in `L1NeighborsTransformer`. "auto" may miss some neighbours, for speed.
    target_recall : float, default=0.95
        The mean share of the true neighbours to find. It is not a guarantee.
    p : {1}, default=1
        The exponent of "minkowski". Only 1, the Manhattan distance, is accepted.
    leaf_size, metric_params : default=30 and None
        Accepted so that code for scikit-learn's estimators runs. `leaf_size` has no
        effect, and `metric_params` can hold only ``p=1``.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    random_state : int, RandomState or Generator, default=None
        Fixes the index of an approximate search.

    Attributes
    ----------
    search_ : L1NeighborsTransformer
        The fitted search.
    algorithm_ : {"exact", "sketch"}
        Whether it is exact, or approximate ("sketch").
    recall_ : float
        Its recall on sampled training rows, and 1 if it is exact.
    effective_metric_ : str
        The metric's name.
    effective_metric_params_ : dict
        Empty, as in scikit-learn.
    n_samples_fit_ : int
        The number of training rows.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    L1NeighborsClassifier : The same for labels.

    Examples
    --------
    >>> from skl1proj import L1NeighborsRegressor
    >>> X, y = [[0, 0], [1, 1], [4, 4]], [10, 20, 90]
    >>> L1NeighborsRegressor(2).fit(X, y).predict([[0, 0.5]])
    array([15.])
    >>> L1NeighborsRegressor(2, weights="distance").fit(X, y).predict([[0, 0.5]])
    array([12.5])
    """

    _targets: Array

    @writes
    def partial_fit(self, X: Any, y: Any, *, sample_weight: Any = None) -> Self:
        """Add a chunk of training rows, numbered after those before it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            More training rows. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights, as in `fit`. None gives each the weight 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._learn(X, y, sample_weight, chunk=True)

    def _with_targets(
        self, y: Array, weights: Array | None, **options: Any
    ) -> dict[str, Any]:
        targets = np.array(check_values(y, "y"), dtype=float, order="C")
        if self.__sklearn_is_fitted__():
            refuse_other_outputs(y, self._targets.shape[1:])
            targets = np.concatenate([self._targets, targets])
        return {"_targets": targets}

    @reads
    def predict(self, X: Any) -> Array:
        """Return the weighted mean of the neighbours' targets.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None means the training rows, each without itself.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The predictions, as float64.
        """
        indices, weights = self._nearest_voters(X)
        shape = len(indices), *self._targets.shape[1:]
        check_output_size(shape, float, "Pass fewer rows at a time.")
        starts = np.arange(0, indices.size + 1, indices.shape[1], dtype=np.intp)
        # A product with the sparse matrix of weights sums the neighbours' targets,
        # without making a copy of them for each query.
        graph = sp.csr_array(
            (weights.ravel(), indices.ravel(), starts),
            shape=(len(indices), self.n_samples_fit_),
        )
        return ((graph @ self._targets).T / weights.sum(axis=1)).T

    @reads
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination R², averaged over the outputs.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None leaves each training row out in turn.
        y : array-like of shape (n_queries,) or (n_queries, n_outputs)
            Their true targets.
        sample_weight : array-like of shape (n_queries,), default=None
            How much each query counts.

        Returns
        -------
        float
            The score, which is 1 at best.
        """
        return super().score(X, y, sample_weight)
