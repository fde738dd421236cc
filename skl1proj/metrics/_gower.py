"""Gower's distance: the mean difference over the columns that two rows both have.

Gower, "A general coefficient of similarity and some of its properties", Biometrics 27
(1971). The distance is one minus his similarity.
"""

from typing import Any

import numpy as np

from skl1proj._checks.data import check_same_names, check_same_width
from skl1proj._checks.frames import library_of
from skl1proj._checks.tables import Table, as_table
from skl1proj._kernels.jit import frozen
from skl1proj._parallel import blocks, n_threads
from skl1proj._typing import Array
from skl1proj.metrics._columns import fit_converters
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._kernels.gower import LANES, NO_COMMON_COLUMN, gower_block
from skl1proj.metrics._search import pairwise

_CACHED_ENTRIES = 2**18  # the part of the result that is searched at a time: 2 MiB

# For `Distance.pair_cost`.
_PAIR_NANOSECONDS = 1
_COLUMN_NANOSECONDS = 0.15


class Gower(Distance):
    """Gower's distance between rows of the coordinates that `_columns` makes."""

    def __init__(self, weights: Array) -> None:
        self.weights = frozen(weights, float)

    def block(self, A: Array, B: Array) -> Array:
        padded = np.pad(B, [(0, -len(B) % LANES), (0, 0)])
        tiles = padded.reshape(-1, LANES, B.shape[1]).transpose(0, 2, 1)
        out = np.empty((len(A), len(padded)))
        gower_block(frozen(A), frozen(tiles), self.weights, out)
        return out[:, : len(B)]

    def pair_cost(self, B: Array) -> float:
        return _PAIR_NANOSECONDS + _COLUMN_NANOSECONDS * B.shape[1]


def _check_tables(X: Any, Y: Any, categorical: Any) -> list[Table]:
    """Return both tables, or only the first if Y is None or X itself."""
    first = as_table(X, "X", categorical)
    if Y is None or Y is X:
        return [first]
    second = as_table(Y, "Y", categorical)
    check_same_width(first.source, second.source, "XY")
    if library_of(X) and library_of(Y):
        check_same_names(first.labels, second.labels, "XY")
    return [first, second]


def _may_share_no_column(A: Array, B: Array) -> bool:
    """Tell whether some pair may miss so many values that it has no common column."""
    return bool(sum(np.isnan(C).sum(axis=1).max() for C in (A, B)) >= A.shape[1])


def gower_distances(
    X: Any,
    Y: Any = None,
    *,
    categorical: Any = "auto",
    weights: Any = None,
    n_jobs: int | None = None,
) -> Array:
    """Compute Gower's distances between the rows of tables of mixed types.

    In a column of numbers, two rows differ by ``|x - y|`` over the column's range. In
    a column of categories they differ by 0 or 1. Their distance is the weighted mean
    of these differences, over the columns in which neither row has a missing value.
    That is the definition in R's ``cluster::daisy``, except that a boolean column
    counts here even if it is false in both rows. Read more in :doc:`/guide/tables`.

    Parameters
    ----------
    X : {data frame, array-like} of shape (n_samples_X, n_features)
        The first rows. Columns are read as by `~skl1proj.GowerEncoder`.
    Y : {data frame, array-like} of shape (n_samples_Y, n_features), default=None
        The second rows. None means X. The ranges are those of X and Y together.
    categorical : "auto" or array-like, default="auto"
        More columns to treat as categories without an order, whatever their type: by
        name, by position, or as a boolean mask.
    weights : dict or array-like of shape (n_features,), default=None
        How much each column counts. A dict maps names or positions to weights, and
        the columns that it leaves out have 1. A column of weight 0 is not read.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores. Results do not change.

    Returns
    -------
    ndarray of shape (n_samples_X, n_samples_Y)
        The float64 distances, from 0 to 1. A pair with no column in common gets NaN.
        Without Y, the diagonal is always 0.

    Warns
    -----
    ColumnWarning
        If a column is probably not read as you mean it.

    See Also
    --------
    skl1proj.GowerEncoder : Gives rows whose L1 distance is Gower's, without a matrix.

    Examples
    --------
    >>> import pandas as pd
    >>> from skl1proj.metrics import gower_distances
    >>> people = pd.DataFrame({"age": [20, 30, 60], "city": ["Oslo", "Lima", None]})
    >>> gower_distances(people)
    array([[0.   , 0.625, 1.   ],
           [0.625, 0.   , 0.75 ],
           [1.   , 0.75 , 0.   ]])
    """
    n_threads(n_jobs)
    tables = _check_tables(X, Y, categorical)
    _, shares, coordinates = fit_converters(tables, categorical, weights)
    distances = pairwise(Gower(shares), coordinates[0], coordinates[-1], float, n_jobs)
    if _may_share_no_column(coordinates[0], coordinates[-1]):
        for rows in blocks(len(distances), _CACHED_ENTRIES / len(coordinates[-1])):
            distances[rows][distances[rows] == NO_COMMON_COLUMN] = np.nan
    if Y is None:
        np.fill_diagonal(distances, 0)
    return distances
