"""The encoder that makes Gower's distance an L1 distance."""

from dataclasses import fields
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.data import check_data
from skl1proj._checks.frame_rows import check_header
from skl1proj._checks.frames import Kind
from skl1proj._checks.params import check_option
from skl1proj._checks.tables import Table, as_table, parse_numbers
from skl1proj._typing import Array, Data
from skl1proj._updates import reads, writes
from skl1proj.metrics._columns import (
    Converter,
    NominalConverter,
    RangeConverter,
    fit_converters,
    table_coordinates,
)
from skl1proj.preprocessing._filling import (
    SAMPLE_ROWS,
    GapModel,
    fit_gap_models,
    shuffled_rows,
)
from skl1proj.preprocessing._layout import Layout
from skl1proj.preprocessing._output import TableTransformer

# Dense rows can become a frame, and get the fastest search. So the output is dense if
# a row takes at most 4 KiB, or has at most 8 features for each column of the table.
_DENSE_FEATURES = 512
_DENSE_FEATURES_PER_COLUMN = 8


class GowerEncoder(TableTransformer):
    """Encode a table of mixed types as rows whose L1 distance is Gower's distance.

    That is the weighted mean of the columns' differences: ``|x - y|`` over the range
    for numbers, and 0 or 1 for categories. It runs from 0 to 1. Put the encoder before
    any estimator that uses the Manhattan distance. Read more in :doc:`/guide/tables`.

    Text, booleans and categories are *nominal*: two values are equal or not. Ordered
    categories, dates and durations count as numbers.

    Parameters
    ----------
    categorical : "auto" or array-like, default="auto"
        More columns to treat as nominal, whatever their type: by name, by position, or
        as a boolean mask. In a NumPy array of text, the others are parsed as numbers.
    weights : dict or array-like of shape (n_features,), default=None
        How much each column counts. A dict maps names or positions to weights, and
        the columns that it leaves out have 1. A column of weight 0 is not read.
    clip : bool, default=True
        Whether a number beyond the range seen in `fit` counts as the end of that range.
        With False it stays far away, as it should in a search for outliers, and
        distances can exceed 1.

    Attributes
    ----------
    kinds_ : ndarray of shape (n_features,)
        How each column was read: "numbers", "dates", "dates with a time zone",
        "durations", "ordered categories" or "categories". It is "ignored" if it was
        empty or has weight 0.
    weights_ : ndarray of shape (n_features,)
        Each column's share of the distance. They add up to 1.
    sparse_output_ : bool
        Whether `transform` gives a sparse matrix. It does if that has more than 512
        features, and more than 8 for each column that is not ignored. After
        `set_output`, it gives a dense frame all the same.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Warns
    -----
    ColumnWarning
        If a column is probably not read as you mean it.

    See Also
    --------
    skl1proj.metrics.gower_distances : The matrix, which leaves missing values out.

    Notes
    -----
    A missing number is filled with its linear prediction from the rest of its row, by
    a model learned in `fit`. A missing category is spread over its column's features
    by the chances that the same model gives, so it differs from each category by the
    chance of a mismatch. Each row is thus one point, and the distance is a metric.

    A category not seen in `fit` differs fully from every known one.

    If the table has a nominal column, the encoder keeps up to 4,000 of its rows, for
    `inverse_transform`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skl1proj import GowerEncoder
    >>> people = pd.DataFrame({"age": [20, 30, 60], "city": ["Oslo", "Lima", "Oslo"]})
    >>> encoder = GowerEncoder().set_output(transform="pandas")
    >>> encoder.fit_transform(people)
         age  city=Lima  city=Oslo  city=<unseen>
    0  0.000       0.00       0.25            0.0
    1  0.125       0.25       0.00            0.0
    2  0.500       0.00       0.25            0.0
    >>> encoder.inverse_transform([[0.25, 0.25, 0, 0]])
        age  city
    0  40.0  Lima
    """

    # The converters of the columns that are not ignored, by position. Stored models
    # hold them under this name.
    _coders: dict[int, Converter]
    _sample: Array | None  # see `Layout`

    def __init__(
        self, *, categorical: Any = "auto", weights: Any = None, clip: bool = True
    ) -> None:
        self.categorical = categorical
        self.weights = weights
        self.clip = clip

    @writes
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn each column's kind, and its range or its categories.

        Parameters
        ----------
        X : {data frame, array-like} of shape (n_samples, n_features)
            The table: a pandas or polars frame, an Arrow table, an array or a list of
            rows. It may have missing values.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted encoder.
        """
        self._fit(as_table(X, "X", self.categorical))
        return self

    @writes
    def fit_transform(self, X: Any, y: Any = None) -> Data:
        """Fit to X and `transform` it. The arguments are those of `fit`."""
        return self._features(self._fit(as_table(X, "X", self.categorical)))

    @reads
    def transform(self, X: Any) -> Data:
        """Encode the rows of a table.

        Parameters
        ----------
        X : {data frame, array-like} of shape (n_samples, n_features)
            A table with the columns seen in `fit`.

        Returns
        -------
        {ndarray, CSR matrix} of shape (n_samples, n_features_out)
            The rows, as float64. They are sparse if `sparse_output_` is true.
        """
        check_is_fitted(self)
        check_option("clip", self.clip, [True, False])
        table = as_table(X, "X")
        check_header(self, table.source, reset=False)
        return self._features(self._coordinates(table))

    @reads
    def inverse_transform(self, X: Any) -> pd.DataFrame:
        """Turn encoded rows, such as medoids or medians, back into a table.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features_out)
            The encoded rows.

        Returns
        -------
        pandas.DataFrame of shape (n_samples, n_features)
            The table, with numbers as floats. Gaps that `transform` filled stay filled.
            Unseen categories and ignored columns are missing.

        Notes
        -----
        A nominal column gets the category with the largest feature. But the median of
        a cluster shows a category only if it has a majority. Otherwise the training
        rows that the encoder keeps are each given to the nearest row of X, which gets
        their most common category. So pass all the centres of a clustering together.
        """
        check_is_fitted(self)
        rows, starts = check_data(X), self._starts()
        if rows.shape[1] != starts[-1]:
            raise ValueError(
                f"X has {rows.shape[1]} features, but the encoder makes {starts[-1]}. "
                "Pass the output of transform, or centres of it."
            )
        columns = dict.fromkeys(
            range(self.n_features_in_), np.full(rows.shape[0], np.nan)
        )
        coordinates = self._layout().decode(rows)
        for (j, converter), column in zip(
            self._coders.items(), coordinates.T, strict=True
        ):
            columns[j] = converter.to_values(column)
        table = pd.DataFrame(columns).set_axis(self._labels, axis=1)
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features: "age" for numbers, and "city=Oslo" for each category.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns. None means `feature_names_in_`, or else "x0",
            "x1" and so on.

        Returns
        -------
        ndarray of shape (n_features_out,)
            The names. The last of a nominal column is like "city=<unseen>".
        """
        # The mixin is scikit-learn's public way to check the names of the columns.
        columns = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        names = []
        for j, converter in self._coders.items():
            if isinstance(converter, NominalConverter):
                names += [
                    f"{columns[j]}={c}" for c in [*converter.categories, "<unseen>"]
                ]
            else:
                names.append(columns[j])
        return np.array(names, dtype=object)

    def _fit(self, table: Table) -> Array:
        """Fit, and return the coordinates of the table."""
        check_option("clip", self.clip, [True, False])
        self._forget()
        check_header(self, table.source, reset=True)
        converters, shares, (coordinates,) = fit_converters(
            [table], self.categorical, self.weights
        )
        self._coders, self._labels = converters, table.labels
        self._gap_models = fit_gap_models(coordinates, self._nominal())
        self.kinds_ = np.full(len(table.labels), "ignored", dtype=object)
        self.kinds_[list(converters)] = [
            converter.kind for converter in converters.values()
        ]
        self.weights_ = np.zeros(len(table.labels))
        self.weights_[list(converters)] = shares
        most = max(_DENSE_FEATURES, _DENSE_FEATURES_PER_COLUMN * len(converters))
        kept = SAMPLE_ROWS if self._nominal().any() else 0
        self._sample = coordinates[shuffled_rows(len(coordinates))[:kept]]
        self.sparse_output_ = bool(self._starts()[-1] > most)
        return coordinates

    def _coordinates(self, table: Table) -> Array:
        """Return the coordinates of new rows."""
        if table.is_text:
            table = parse_numbers(table, self.kinds_ == Kind.NUMBERS.value)
        return table_coordinates(self._coders, table, clip=self.clip)

    def _nominal(self) -> Array:
        """Return a mask of the nominal columns, among those that are not ignored."""
        return np.array(
            [isinstance(c, NominalConverter) for c in self._coders.values()]
        )

    def _starts(self) -> Array:
        """Return where each column's features start, and then where the last end."""
        widths = [
            len(converter.categories) + 1
            if isinstance(converter, NominalConverter)
            else 1
            for converter in self._coders.values()
        ]
        return np.cumsum([0, *widths])

    def _layout(self) -> Layout:
        weights = self.weights_[list(self._coders)]
        models, sample = self._gap_models, self._sample
        return Layout(self._starts(), self._nominal(), weights, models, sample)

    def _features(self, coordinates: Array) -> Data:
        """Encode coordinates, in the container that the user has asked for."""
        sparse = self.sparse_output_ and self._container() == "default"
        rows = self._layout().encode(coordinates, sparse)
        as_array = sparse and get_config().get("sparse_interface") == "sparray"
        return sp.csr_array(rows) if as_array else rows

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_coders" in state:  # as plain data, which names no private class
            state["_coders"] = {j: _stored(c) for j, c in self._coders.items()}
            state["_gap_models"] = [_stored(model) for model in self._gap_models]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_coders" in state:
            self._gap_models = [GapModel(**stored) for stored in state["_gap_models"]]
            self._coders = {
                j: (NominalConverter if "categories" in stored else RangeConverter)(
                    **stored
                )
                for j, stored in state["_coders"].items()
            }

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        if version < 5:
            state["clip"] = True
            if "_coders" in state:
                state["_sample"] = None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sparse_output_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _stored(part: Converter | GapModel) -> dict[str, Any]:
    """Return the fields of a dataclass, without what it has cached."""
    return {field.name: getattr(part, field.name) for field in fields(part)}
