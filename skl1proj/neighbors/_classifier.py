"""Classification by a vote of the nearest rows.

`_voting` finds the neighbours and weighs their votes. This module adds up the votes by
class. Each column of y is an *output*, with classes and a vote of its own.
"""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.params import check_output_size
from skl1proj._checks.targets import label_columns, plain_targets, weigh_classes
from skl1proj._typing import Array
from skl1proj._updates import reads, writes
from skl1proj.neighbors._voting import (
    NeighborVoting,
    multiply_votes,
    refuse_other_outputs,
)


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
    class_weight : dict, list of dicts or "balanced", default=None
        Non-negative weights that multiply the votes for each class, as
        ``{label: weight}``; a class left out has weight 1. "balanced" gives every
        class the same total weight in the training data, counting `sample_weight`.
        Several outputs are weighted separately, and take a list with a dict for each.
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
    classes_ : ndarray of shape (n_classes,), or a list with one for each output
        The labels, sorted.
    outputs_2d_ : bool
        Whether y had several columns.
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

    classes_: Any
    outputs_2d_: bool
    _labels: list[Array]  # for each output, the training rows' positions in its classes
    _class_totals: list[Array]  # for each output, its classes' summed `sample_weight`
    _has_all_classes = False  # or else a later chunk may bring more

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        weights: str | Callable[[Array], Any] | None = "uniform",
        class_weight: Any = None,
        metric: str = "manhattan",
        algorithm: str = "auto",
        target_recall: float = 0.95,
        p: float | None = 1,
        leaf_size: int = 30,
        metric_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(
            n_neighbors,
            weights=weights,
            metric=metric,
            algorithm=algorithm,
            target_recall=target_recall,
            p=p,
            leaf_size=leaf_size,
            metric_params=metric_params,
            n_jobs=n_jobs,
            random_state=random_state,
        )
        self.class_weight = class_weight

    @writes
    def partial_fit(
        self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> Self:
        """Add a chunk of training rows, numbered after those before it.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            More training rows. They are copied.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their labels. New ones join `classes_`.
        classes : array-like, or a list with one for each output, default=None
            Labels to put in `classes_` before any row has them, so that the columns
            of `predict_proba` keep their meaning from chunk to chunk.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights, as in `fit`. None gives each the weight 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._learn(X, y, sample_weight, chunk=True, classes=classes)

    def _with_targets(
        self, y: Array, weights: Array | None, **options: Any
    ) -> dict[str, Any]:
        columns = label_columns(y)
        y = y if len(columns) > 1 else columns[0]
        if self.__sklearn_is_fitted__():
            refuse_other_outputs(y, (len(self._labels),) if self.outputs_2d_ else ())
            earlier = self._outputs()
        else:
            earlier = [(column[:0], np.empty(0, np.intp)) for column in columns]
        announced = _check_classes(options.get("classes"), columns)
        classes, labels = [], []
        for column, (known, old), more in zip(columns, earlier, announced, strict=True):
            _refuse_mixed_labels(known, column, more)
            joined = np.unique(np.concatenate([known, column, more]))
            renumbered = np.searchsorted(joined, known)[old]
            classes.append(joined)
            labels.append(np.append(renumbered, np.searchsorted(joined, column)))
        totals = [
            np.bincount(positions, weights, len(joined))
            for joined, positions in zip(classes, labels, strict=True)
        ]
        complete = not options["chunk"] or all(map(len, announced))
        weigh_classes(self.class_weight, classes, totals, complete=complete)
        return {
            "classes_": classes if y.ndim == 2 else classes[0],
            "outputs_2d_": y.ndim == 2,
            "_labels": labels,
            "_class_totals": totals,
            "_has_all_classes": complete,
        }

    def _outputs(self) -> list[tuple[Array, Array]]:
        """Return each output's classes, and the training rows' positions in them."""
        classes = self.classes_ if self.outputs_2d_ else [self.classes_]
        return list(zip(classes, self._labels, strict=True))

    def _class_weights(self) -> list[Array | None]:
        """Return the weights of each output's classes, or None for all 1."""
        if self.class_weight is None:
            return [None] * len(self._labels)
        classes = [classes for classes, _ in self._outputs()]
        totals, complete = self._class_totals, self._has_all_classes
        return [*weigh_classes(self.class_weight, classes, totals, complete=complete)]

    def _votes_by_output(self, X: Any) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each output's classes, its voters' positions in them, and the votes.

        The outputs share one search. The exception is an output that gives some class
        the weight 0: it needs a search of its own, without the rows of that class.
        """
        check_is_fitted(self)
        shared = None
        for (classes, labels), totals, by_class in zip(
            self._outputs(), self._class_totals, self._class_weights(), strict=True
        ):
            if by_class is not None and totals[by_class == 0].any():
                indices, votes = self._nearest_voters(X, (by_class > 0)[labels])
            else:
                indices, votes = shared = shared or self._nearest_voters(X)
            if by_class is not None:
                votes = multiply_votes(votes, by_class[labels[indices]])
            yield classes, labels[indices], votes

    @reads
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
        winners = [
            classes[_winners(labels, votes)]
            for classes, labels, votes in self._votes_by_output(X)
        ]
        return np.column_stack(winners) if self.outputs_2d_ else winners[0]

    @reads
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
        shares = []
        for classes, labels, votes in self._votes_by_output(X):
            shape = len(labels), sum(map(len, self._class_totals))
            check_output_size(
                shape, float, "Use predict, or pass fewer rows at a time."
            )
            totals = _tally(labels, votes, len(classes))
            totals /= totals.sum(axis=1, keepdims=True)
            shares.append(totals)
        return shares if self.outputs_2d_ else shares[0]

    @reads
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
        predicted, y = self.predict(X), plain_targets(y)
        if not self.outputs_2d_:
            return float(accuracy_score(y, predicted, sample_weight=sample_weight))
        # scikit-learn's accuracy takes several outputs only if each is 0 or 1.
        y = y.toarray() if sp.issparse(y) else y
        y = check_array(y, ensure_2d=False, dtype=None, input_name="y")
        if y.shape != predicted.shape:
            raise ValueError(
                f"y has shape {y.shape}, but the predictions have {predicted.shape}. "
                "Pass a label for each query and output."
            )
        for true, found in zip(y.T, predicted.T, strict=True):
            _refuse_mixed_labels(found, true)
        right = (y == predicted).all(axis=1)
        perfect = np.ones_like(right)
        return float(accuracy_score(perfect, right, sample_weight=sample_weight))

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        super()._migrate(state, version)
        if version < 3:
            state["class_weight"] = None
            if "_labels" in state:
                state["_class_totals"] = [np.bincount(c) for c in state["_labels"]]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags


def _check_classes(classes: Any, columns: list[Array]) -> list[Array]:
    """Return the labels that `partial_fit` announces for each of y's `columns`."""
    if classes is None:
        return [column[:0] for column in columns]
    listed = [np.asarray(part) for part in (classes if len(columns) > 1 else [classes])]
    if len(listed) != len(columns) or any(part.ndim != 1 for part in listed):
        raise ValueError(
            "classes must be a list of labels or, for several outputs, a list with one "
            f"such list for each; got {classes!r}."
        )
    for part in listed:
        check_classification_targets(part)
    # An empty list is read as floats, which would turn integer labels into floats.
    return [
        part if len(part) else column[:0]
        for part, column in zip(listed, columns, strict=True)
    ]


def _refuse_mixed_labels(*groups: Array) -> None:
    """Refuse groups of labels of which some are text and others numbers.

    Joining them would turn the number 1 into "1", and comparing them would never find
    the two equal.
    """
    samples = [group[:1].tolist()[0] for group in groups if len(group)]
    if len({isinstance(label, str | bytes) for label in samples}) > 1:
        raise ValueError(
            f"The labels mix text and numbers, as in {samples}. Give every y, and "
            "classes, labels of the same type."
        )


def _tally(bins: Array, weights: Array, n_bins: int) -> Array:
    """Add up each row's weights by bin."""
    flat = bins + n_bins * np.arange(len(bins), dtype=np.intp)[:, None]
    totals = np.bincount(flat.ravel(), weights.ravel(), len(bins) * n_bins)
    return totals.reshape(-1, n_bins)


def _winners(labels: Array, weights: Array) -> Array:
    """Return each row's label with the most weight, and the least such label on a tie.

    A total for every class could take much memory. So the distinct labels within each
    row are numbered from 0, and the totals are taken by those ranks.
    """
    order = labels.argsort(axis=1, kind="stable")
    labels, weights = (np.take_along_axis(a, order, 1) for a in (labels, weights))
    ranks = np.cumsum(np.diff(labels, prepend=labels[:, :1]).clip(max=1), axis=1)
    votes = np.take_along_axis(_tally(ranks, weights, labels.shape[1]), ranks, 1)
    return labels[np.arange(len(labels)), votes.argmax(axis=1)]
