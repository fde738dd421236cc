"""The imputer that fills a table's gaps from the nearest rows."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.frame_rows import check_header
from skl1proj._checks.frames import Kind, library_of
from skl1proj._checks.params import check_int, resolve_seed
from skl1proj._checks.tables import Table, as_table
from skl1proj._checks.values import has_large_values
from skl1proj._parallel import n_threads
from skl1proj._typing import Array, Data
from skl1proj._updates import reads, writes
from skl1proj.metrics._columns import Converter, is_whole
from skl1proj.neighbors import L1NeighborsTransformer
from skl1proj.preprocessing._donors import DENSE_FEATURES, Donors, Encoded
from skl1proj.preprocessing._encoder import GowerEncoder
from skl1proj.preprocessing._output import TableTransformer
from skl1proj.preprocessing._writing import Patch, cell_objects, patched, type_name


class _Values(NamedTuple):
    """The values that may fill a column.

    Plain numbers are computed. Anything else is the nearest value that the column had
    in `fit`, so a date stays a whole day if they all were, and a decimal keeps its
    scale.
    """

    type_name: str  # of the column in `fit`
    whole: bool = False  # of plain numbers
    cells: Array | None = None  # of anything else: its distinct values,
    places: Array | None = None  # and their coordinates, in rising order

    @classmethod
    def fit(cls, table: Table, j: int, kind: str, coordinates: Array) -> Self:
        """Learn the values of column j, which has these `coordinates`."""
        rows = np.flatnonzero(~np.isnan(coordinates))
        cells, name = table.columns[j], type_name(table.columns[j])
        if kind == Kind.NUMBERS:
            column, (first,) = table.read(j), cell_objects(cells, rows[:1])
            if isinstance(first, int | float) and not has_large_values(column.values):
                return cls(name, is_whole(column))
        places, firsts = np.unique(coordinates[rows], return_index=True)
        return cls(name, False, cell_objects(cells, rows[firsts]), places)

    def at(self, coordinates: Array, converter: Converter) -> Array:
        """Return the values that stand for some coordinates."""
        if self.cells is not None and self.places is not None:
            borders = self.places[:-1] / 2 + self.places[1:] / 2
            return self.cells[np.searchsorted(borders, coordinates)]
        numbers = converter.to_values(coordinates)
        return np.rint(numbers).astype(np.int64) if self.whole else numbers


class GowerImputer(OneToOneFeatureMixin, TableTransformer):
    """Fill the gaps in a table of mixed types from the nearest rows.

    It returns the same kind of table, with the same index, names and types. Known
    values are untouched. On an array of floats it can replace
    `~sklearn.impute.KNNImputer`, and needs no scaling. Read more in
    :doc:`/guide/tables`.

    Parameters
    ----------
    n_neighbors : int, default=10
        The *donors* of a gap: the nearest training rows that have a value in its
        column.
    categorical : "auto" or array-like, default="auto"
        More columns to treat as categories without an order, as in `GowerEncoder`.
    weights : dict or array-like of shape (n_features,), default=None
        Factors on how much each column counts in the search for donors. A dict maps
        names or positions to weights, and the columns that it leaves out have 1. A
        column of weight 0 is not read, and so not filled.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores. Results do not change.
    random_state : int, RandomState or Generator, default=None
        Fixes the search, which is approximate on many rows.

    Attributes
    ----------
    kinds_ : ndarray of shape (n_features,)
        How each column was read, as in `GowerEncoder`. An "ignored" one is not filled.
    seed_ : int
        The `random_state` that gives this fit again.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Warns
    -----
    ColumnWarning
        If a column is probably not read as you mean it, or has no values in `fit`.

    See Also
    --------
    GowerEncoder : Turns such a table into rows for the Manhattan distance.

    Notes
    -----
    Donors are nearest in Gower's distance on the other columns, weighted by how much
    each tells about the column with the gap. An unordered category is their most common
    one. Any other value is their median or, if that does better on known values, a
    linear prediction corrected by their median error. It stays within the range seen in
    `fit`, and is whole if all the known ones are. A row of only gaps gets medians and
    modes.

    Examples
    --------
    >>> import pandas as pd
    >>> from skl1proj import GowerImputer
    >>> flats = pd.DataFrame({
    ...     "area": [30, 35, 40, 45, 90, 100, 110, 120],
    ...     "rooms": pd.array([1, 1, None, 2, 4, 4, 4, 5], "Int64"),
    ...     "heating": ["gas", "gas", "gas", "gas", "oil", None, "oil", "oil"],
    ... })
    >>> GowerImputer(3).fit_transform(flats).iloc[[2, 5]]
       area  rooms heating
    2    40      1     gas
    5   100      4     oil
    """

    _encoder: GowerEncoder
    _rows: Data
    _coordinates: Array
    _values: list[_Values]  # for each column that is not ignored
    _donors: dict[int, Donors]  # those that `transform` has built; never stored

    def __init__(
        self,
        n_neighbors: int = 10,
        *,
        categorical: Any = "auto",
        weights: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.categorical = categorical
        self.weights = weights
        self.n_jobs = n_jobs
        self.random_state = random_state

    @writes
    def fit(self, X: Any, y: Any = None) -> Self:
        """Encode the training rows, and keep them as donors.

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
            The fitted imputer.
        """
        self._fit(as_table(X, "X", self.categorical))
        return self

    @writes
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit to X and `transform` it. The arguments are those of `fit`."""
        table = as_table(X, "X", self.categorical)
        self._fit(table)
        patches = self._patches(table, self._rows, self._coordinates, kept=0)
        return self._contained(patched(X, table, patches))

    @reads
    def transform(self, X: Any) -> Any:
        """Fill the gaps of a table from the training rows.

        A row's result does not depend on the other rows of X.

        Parameters
        ----------
        X : {data frame, array-like} of shape (n_samples, n_features)
            A table with the columns seen in `fit`.

        Returns
        -------
        {data frame, ndarray} of shape (n_samples, n_features)
            A filled copy of X. A list of rows or a Dask array gives a NumPy array.
        """
        check_is_fitted(self)
        table = as_table(X, "X")
        check_header(self, table.source, reset=False)
        coordinates = self._encoder._coordinates(table)
        # A column's search is built at its first gap, and kept while there is room.
        n_rows, width = self._rows.shape  # in float32; sparse rows may be made dense
        size = 4 * max(self._rows.size, n_rows * min(width, DENSE_FEATURES))
        kept = get_config()["working_memory"] * 2**20 // max(size, 1)
        patches = self._patches(table, self._features(coordinates), coordinates, kept)
        return self._contained(patched(X, table, patches))

    def _contained(self, X: Any) -> Any:
        """Give pandas its own frame if asked: it would lose another library's types."""
        foreign = library_of(X) in ("polars", "pyarrow")
        return X.to_pandas() if foreign and self._container() == "pandas" else X

    def _fit(self, table: Table) -> None:
        check_int("n_neighbors", self.n_neighbors)
        n_threads(self.n_jobs)
        self._forget()
        seed = resolve_seed(self.random_state)
        check_header(self, table.source, reset=True)
        self._encoder = GowerEncoder(categorical=self.categorical, weights=self.weights)
        self._coordinates = self._encoder._fit(table)
        self._rows = self._features(self._coordinates)
        self._values = [
            _Values.fit(table, j, converter.kind, column)
            for (j, converter), column in zip(
                self._encoder._coders.items(), self._coordinates.T, strict=True
            )
        ]
        self._n_neighbors = int(self.n_neighbors)
        self._donors, self.kinds_, self.seed_ = {}, self._encoder.kinds_, seed

    def _features(self, coordinates: Array) -> Data:
        sparse = self._encoder.sparse_output_
        return self._encoder._layout().encode(coordinates, sparse, np.float32)

    def _patches(
        self, table: Table, rows: Data, coordinates: Array, kept: int
    ) -> dict[int, Patch]:
        """Find the values for all gaps, and keep the donors of up to `kept` columns."""
        gaps, patches = np.isnan(coordinates), {}
        blank = gaps.all(axis=1)
        search = L1NeighborsTransformer(
            self._n_neighbors, n_jobs=self.n_jobs, random_state=self.seed_
        )
        for i, (j, converter) in enumerate(self._encoder._coders.items()):
            if not gaps[:, i].any():
                continue
            donors = self._donors.get(i) or Donors.fit(self._table(), i, search)
            if len(self._donors) < kept:
                self._donors[i] = donors
            found = np.full(len(gaps), donors.typical, float)
            asked = np.flatnonzero(gaps[:, i] & ~blank)
            found[asked] = donors.predict(rows, asked)
            values = self._values[i]
            cells = values.at(found[gaps[:, i]], converter)
            patches[j] = Patch.of(table.columns[j], gaps[:, i], cells, values.type_name)
        return patches

    def _table(self) -> Encoded:
        layout = self._encoder._layout()
        owners = np.repeat(np.arange(len(layout.nominal)), np.diff(layout.starts))
        rows, coordinates = self._rows, self._coordinates
        return Encoded(rows, coordinates, owners, layout.nominal, layout.weights)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_values" in state:  # as plain data, which names no private class
            state |= {"_values": [v._asdict() for v in self._values], "_donors": {}}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_values" in state:
            self._values = [_Values(**stored) for stored in state["_values"]]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "seed_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
