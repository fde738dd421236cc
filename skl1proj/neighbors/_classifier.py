"""Classification by a vote of the nearest rows."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from skl1proj._checks.params import check_output_size
from skl1proj._typing import Array
from skl1proj.neighbors._voting import NeighborVoting


class L1NeighborsClassifier(ClassifierMixin, NeighborVoting):
    """Classify by a vote of the nearest neighbours in the Manhattan distance.

    A replacement for `~sklearn.neighbors.KNeighborsClassifier` with ``p=1``. With
    ``algorithm="exact"`` it gives the same answers, unless rows tie for the last
    neighbour's place. Read more in :doc:`/guide/prediction`.

    Parameters
    ----------
    n_neighbors : int, default=5
        The neighbours that vote.
    weights : {"uniform", "distance"} or callable, default="uniform"
        "distance" weighs a neighbour by the inverse of its distance. A callable maps
        an array of distances to an array of weights. If some weights are infinite, as
        at distance 0, those neighbours alone count, and equally.
    metric : {"manhattan", "xi", "braycurtis"}, default="manhattan"
        "xi" is for rows from `XiMetricTransformer`.
    algorithm : {"auto", "exact", "sketch"}, default="auto"
        As in `L1NeighborsTransformer`. "auto" may miss some neighbours, for speed.
    target_recall : float, default=0.95
        The mean share of the true neighbours to find. It is not a guarantee.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    random_state : int, RandomState or Generator, default=None
        Fixes the index of an approximate search.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,), or a list with one for each output
        The labels, sorted.
    outputs_2d_ : bool
        Whether y had several columns.
    search_ : L1NeighborsTransformer
        The fitted search.
    algorithm_ : {"exact", "sketch"}
        Whether it is exact or approximate.
    recall_ : float
        Its recall on sampled training rows, and 1 if it is exact.
    effective_metric_ : str
        The metric's name.
    n_samples_fit_ : int
        The number of training rows.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    L1NeighborsRegressor : The same for numeric targets.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skl1proj import L1NeighborsClassifier
    >>> X, y = load_digits(return_X_y=True)
    >>> model = L1NeighborsClassifier(random_state=0).fit(X[100:], y[100:])
    >>> model.predict(X[:5])
    array([0, 1, 2, 3, 4])
    >>> round(model.score(X[:100], y[:100]), 2)
    0.93
    """

    def _store_targets(self, y: Array) -> None:
        if y.shape[1:] == (1,):
            warnings.warn(
                "A column-vector y was passed when a 1d array was expected. Pass "
                "y.ravel().",
                DataConversionWarning,
                stacklevel=3,
            )
            y = y.ravel()
        columns = y.reshape(len(y), -1).T
        for column in columns:
            check_classification_targets(column)
        encoded = [np.unique(column, return_inverse=True) for column in columns]
        classes, self._labels = map(list, zip(*encoded, strict=True))
        self.outputs_2d_ = y.ndim == 2
        self.classes_: Any = classes if self.outputs_2d_ else classes[0]

    def _outputs(self) -> list[tuple[Array, Array]]:
        """Return each output's classes, and the training rows' positions in them."""
        classes = self.classes_ if self.outputs_2d_ else [self.classes_]
        return list(zip(classes, self._labels, strict=True))

    def predict(self, X: Any) -> Array:
        """Return the class with the most weight; the first in `classes_` on a tie.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None means the training rows, each without itself.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The labels.
        """
        indices, weights = self._voters(X)
        winners = [
            classes[_winners(labels[indices], weights)]
            for classes, labels in self._outputs()
        ]
        return np.column_stack(winners) if self.outputs_2d_ else winners[0]

    def predict_proba(self, X: Any) -> Any:
        """Return each class's share of the neighbours' weight.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None means the training rows, each without itself.

        Returns
        -------
        ndarray of shape (n_queries, n_classes), or a list with one for each output
            The shares, in the order of `classes_`.
        """
        indices, weights = self._voters(X)
        shape = len(indices), sum(len(classes) for classes, _ in self._outputs())
        check_output_size(shape, float, "Use predict, or pass fewer rows at a time.")
        shares = []
        for classes, labels in self._outputs():
            votes = _tally(labels[indices], weights, len(classes))
            votes /= votes.sum(axis=1, keepdims=True)
            shares.append(votes)
        return shares if self.outputs_2d_ else shares[0]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy: the share of the queries with every label right.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None leaves each training row out in turn.
        y : array-like of shape (n_queries,) or (n_queries, n_outputs)
            Their true labels.
        sample_weight : array-like of shape (n_queries,), default=None
            How much each query counts.

        Returns
        -------
        float
            The score, which is 1 at best.
        """
        return super().score(X, y, sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags


def _tally(bins: Array, weights: Array, n_bins: int) -> Array:
    """Add up each row's weights by bin."""
    flat = bins + n_bins * np.arange(len(bins), dtype=np.intp)[:, None]
    totals = np.bincount(flat.ravel(), weights.ravel(), len(bins) * n_bins)
    return totals.reshape(-1, n_bins)


def _winners(labels: Array, weights: Array) -> Array:
    """Return each row's heaviest label, in memory that the classes do not add to."""
    order = labels.argsort(axis=1, kind="stable")
    labels, weights = (np.take_along_axis(a, order, 1) for a in (labels, weights))
    ranks = np.cumsum(np.diff(labels, prepend=labels[:, :1]).clip(max=1), axis=1)
    votes = np.take_along_axis(_tally(ranks, weights, labels.shape[1]), ranks, 1)
    return labels[np.arange(len(labels)), votes.argmax(axis=1)]
