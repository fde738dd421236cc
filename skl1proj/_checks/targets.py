"""Checks of a regressor's targets, and of a classifier's labels and their weights."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets

from skl1proj._checks.values import warn_user
from skl1proj._checks.weights import check_weights, refuse_all_zero
from skl1proj._typing import Array


def check_targets(estimator: BaseEstimator, X: Any, y: Any) -> Array:
    """Return y as an array of its own type, with a value or a row for each row of X."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is "
            "None."
        )
    if sp.issparse(y):
        raise ValueError("y must be dense; got a sparse matrix. Pass y.toarray().")
    y = plain_targets(y)
    y = check_array(y, ensure_2d=False, dtype=None, input_name="y", estimator=estimator)
    shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    # If X is not 2D, or its length is unknown, leave the error to the check of X.
    if len(shape) == 2 and not np.isnan(shape[0]) and shape[0] != len(y):
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {shape[0]} and "
            f"{len(y)}. Pass one target for each row."
        )
    return y


def plain_targets(y: Any) -> Any:
    """Refuse missing targets, and give pandas' nullable numbers their NumPy type.

    scikit-learn would turn those into floats, in which large integers merge.
    """
    if isinstance(y, pd.DataFrame) and y.shape[1]:
        columns = [pd.Series(plain_targets(column)) for _, column in y.items()]
        return pd.concat(columns, axis=1, ignore_index=True)
    if isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        missing = np.asarray(pd.isna(y))
    else:
        missing = np.atleast_1d(pd.isna(np.asarray(y)))
    if missing.any():
        raise ValueError(
            "Input y contains NaN (a missing value), first at row "
            f"{missing.nonzero()[0][0]}. Drop such rows, or give them a target."
        )
    dtype = getattr(getattr(y, "dtype", None), "numpy_dtype", None)
    return y.to_numpy(dtype) if dtype is not None and dtype.kind in "biuf" else y


def label_columns(y: Array) -> list[Array]:
    """Return the labels of each output. A lone column should have been a 1D array."""
    if y.shape[1:] == (1,):
        warn_user(
            "A column-vector y was passed when a 1d array was expected. Pass "
            "y.ravel().",
            DataConversionWarning,
        )
    columns = [y] if y.ndim == 1 else [_own_type(column) for column in y.T]
    for column in columns:
        check_classification_targets(column)
    return columns


def _own_type(column: Array) -> Array:
    """Give numeric labels back the type that they lose beside a column of text."""
    if column.dtype == object and all(isinstance(label, Real) for label in column):
        return np.array(column.tolist())
    return column


def weigh_classes(
    class_weight: Any, classes: list[Array], totals: list[Array], *, complete: bool
) -> list[Array]:
    """Return the weights of each output's classes, whose rows weigh `totals` in all.

    Unless the classes are `complete`, a later chunk may bring more.
    """
    if class_weight is None:
        return [np.ones(len(labels)) for labels in classes]
    if isinstance(class_weight, str) and class_weight == "balanced":
        return [_balancing(own) for own in totals]
    listed = class_weight if isinstance(class_weight, list | tuple) else [class_weight]
    if len(listed) != len(classes) or not all(isinstance(d, Mapping) for d in listed):
        dicts = "a dict from label to weight"
        if len(classes) > 1:
            dicts = f"a list with {dicts} for each of the {len(classes)} outputs"
        raise ValueError(
            f"class_weight must be None, 'balanced' or {dicts}; got {class_weight!r}."
        )
    return [_look_up(*pair, complete) for pair in zip(listed, classes, strict=True)]


def _look_up(given: Mapping[Any, Any], classes: Array, complete: bool) -> Array:
    """Return the weights of one output's classes, from its dict in `class_weight`."""
    labels = classes.tolist()
    # A label may be absent from one fold. As in scikit-learn, it is taken for a typing
    # error only if some class is left without a weight.
    stray, unweighted = given.keys() - labels, set(labels) - given.keys()
    # No later chunk can bring text among numbers, or a number among text.
    is_text = isinstance(labels[0], str)
    stray = stray if complete else {s for s in stray if isinstance(s, str) != is_text}
    if stray and unweighted:
        raise ValueError(
            f"class_weight names {stray.pop()!r}, which is no class, and not the class "
            f"{unweighted.pop()!r}. Correct the label, or give every class a weight."
        )
    values = [given.get(label, 1) for label in labels]
    weights = check_weights(values, "class_weight", len(labels), "class", labels)
    return refuse_all_zero(weights, "class_weight") if complete else weights


def _balancing(totals: Array) -> Array:
    """Return the weights that make the classes' totals equal, where they are not 0."""
    mean = totals.sum() / max(1, np.count_nonzero(totals))
    return np.divide(mean, totals, out=np.zeros(len(totals)), where=totals > 0)
