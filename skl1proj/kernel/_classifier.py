"""Classification by kernel ridge regression on 1 for a row's class, and -1 for others.

Each column of y is an *output*, with classes of its own. Two classes need one score.
"""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import type_of_target

from skl1proj._checks.params import check_output_size
from skl1proj._checks.targets import label_columns, weigh_classes
from skl1proj._checks.weights import refuse_all_zero
from skl1proj._typing import Array
from skl1proj._updates import reads
from skl1proj.kernel._base import BaseKernelRidge


class LaplacianKernelRidgeClassifier(ClassifierMixin, BaseKernelRidge):
    """A classifier with the kernel ``exp(-gamma * |x - z|_1)``, tuned by itself.

    It fits `LaplacianKernelRidge` to 1 for a row's class and -1 for the others, and
    predicts the class of the highest score. For probabilities, wrap it in
    `~sklearn.calibration.CalibratedClassifierCV`. Read more in :doc:`/guide/kernel`.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The strength of the penalty. "auto" takes the least squared leave-one-out error
        of the scores, on a sample of 1,000 rows.
    gamma : float or "auto", default="auto"
        The rate at which the kernel falls with the distance. "auto" chooses it in the
        same way.
    n_components : int, array-like of int, "all" or "auto", default="auto"
        The rows on which the model is built: a number of landmarks, their row numbers,
        or all rows. See `LaplacianKernelRidge`.
    fit_intercept : bool, default=True
        Whether each score has a constant that is not penalised.
    class_weight : dict, list of dict or "balanced", default=None
        A factor on the weights of each class's rows. "balanced" gives all classes the
        same total weight. Several outputs take a dict each, and their factors multiply.
    tol : float, default=1e-3
        For all rows: the relative residual at which to stop.
    max_iter : int, default=500
        For all rows: the most iterations of conjugate gradients.
    n_jobs : int, default=None
        The number of threads for the kernel. Matrix products run on those of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the landmarks, and the samples that tune and speed up the fit.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,), or a list with one for each output
        The labels. For a multilabel indicator matrix they are its column numbers, as in
        `~sklearn.linear_model.RidgeClassifier`.
    alpha_, gamma_ : float
        The values used.
    n_components_ : int
        The number of rows in the model. Copies of a row count once.
    support_ : ndarray of shape (n_support,)
        Their numbers among the training rows; n_support is `n_components_`.
    X_fit_ : {ndarray, sparse matrix} of shape (n_support, n_features)
        A copy of them.
    dual_coef_ : ndarray of shape (n_support,) or (n_support, n_scores)
        Their coefficients.
    intercept_ : float or ndarray of shape (n_scores,)
        The constants, or 0.
    n_iter_ : int
        The iterations of conjugate gradients, or 1 with landmarks.
    seed_ : int
        The `random_state` that gives this model again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    L1NeighborsClassifier : Quicker to fit and can learn more rows, but less accurate.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skl1proj import LaplacianKernelRidgeClassifier
    >>> X, y = load_digits(return_X_y=True)
    >>> model = LaplacianKernelRidgeClassifier(random_state=0).fit(X[100:], y[100:])
    >>> model.score(X[:100], y[:100])
    0.96
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        gamma: float | str = "auto",
        n_components: Any = "auto",
        fit_intercept: bool = True,
        class_weight: Any = None,
        tol: float = 1e-3,
        max_iter: int = 500,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            gamma=gamma,
            n_components=n_components,
            fit_intercept=fit_intercept,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.class_weight = class_weight

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array, dict[str, Any]]:
        columns = label_columns(y)
        is_multilabel = y.dtype != object and type_of_target(y).startswith("multilabel")
        labels = [np.unique(y if is_multilabel else column) for column in columns]
        positions = list(map(np.searchsorted, labels, columns))
        totals = [
            np.bincount(position, weights, len(own))
            for own, position in zip(labels, positions, strict=True)
        ]
        factors = weigh_classes(self.class_weight, labels, totals, complete=True)
        for factor, position in zip(factors, positions, strict=True):
            weights = weights * factor[position]
        refuse_all_zero(weights, "sample_weight times class_weight")

        n_scores = sum(len(_scored(own)) for own in labels)
        remedy = "Use L1NeighborsClassifier for so many classes."
        check_output_size((len(y), n_scores), float, remedy)
        is_own = [
            position[:, None] == _scored(own)
            for own, position in zip(labels, positions, strict=True)
        ]
        targets = np.where(np.hstack(is_own), 1.0, -1.0)
        classes = labels if len(labels) > 1 else labels[0]
        decoding = {
            "_labels": labels,
            "classes_": np.arange(len(labels)) if is_multilabel else classes,
        }
        return targets if n_scores > 1 else targets[:, 0], weights, decoding

    @reads
    def decision_function(self, X: Any) -> Array:
        """Return the scores of the classes, which aim at 1 for the right one, else -1.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array is scored block by block.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_scores)
            A score for each class, or just that of the second if there are two. Those
            of several outputs stand side by side.
        """
        return self._evaluate(X)

    @reads
    def predict(self, X: Any) -> Array:
        """Predict the labels.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The rows. A Dask array is predicted block by block.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The class of the highest score, for each output.
        """
        scores = self._evaluate(X)
        ends = np.cumsum([len(_scored(labels)) for labels in self._labels])
        parts = np.hsplit(scores.reshape(len(scores), -1), ends[:-1])
        winners = [
            labels[np.intp(own[:, 0] > 0) if len(labels) == 2 else own.argmax(axis=1)]
            for labels, own in zip(self._labels, parts, strict=True)
        ]
        return np.column_stack(winners) if len(winners) > 1 else winners[0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags


def _scored(classes: Array) -> Array:
    """Return the positions of the classes that have a score."""
    return np.arange(len(classes))[1 if len(classes) == 2 else 0 :]
