"""Measure how many of the nearest rows a projection keeps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skl1proj._checks.params import check_int
from skl1proj._parallel import blocks
from skl1proj._rows.reading import block_bytes, entries_per_row, sample, take
from skl1proj._typing import Array, Data
from skl1proj.inspection._pairs import projection_input
from skl1proj.inspection._sketcher import Sketcher
from skl1proj.metrics._exact import PreciseManhattan, paired_distances
from skl1proj.metrics._recall import recalls
from skl1proj.metrics._search import pairwise

_QUERIES = 256  # they give the mean recall with a standard error of about 0.01
_BLOCK_BYTES = 2**27  # for a block of rows, its sketches or its distances


def neighbor_recall(
    estimator: Any, X: Any, y: Any = None, *, n_neighbors: int = 10
) -> float:
    """Measure the share of the true nearest rows that a projection's sketches keep.

    The true neighbours of a row are the nearest other rows of X, in the distance that
    the projection estimates. They are compared with the nearest by its
    `pairwise_distances`. Among more than 256 rows, a sample of 256 asks, and all rows
    can be found; the result then has a standard error of about 0.01.

    A projection's `score` can be 1 where this is low, since neighbours may differ by
    less than `eps`. The recall tends to fall as X grows, so measure it on as many rows
    as you will search. It serves as `scoring`. Read more in :doc:`/guide/sizes`.

    Parameters
    ----------
    estimator : estimator
        A fitted projection, or a pipeline with one.
    X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
        More than `n_neighbors` rows.
    y : None
        Ignored.
    n_neighbors : int, default=10
        The neighbours of each row.

    Returns
    -------
    float
        The mean recall, from 0 to 1. A row that ties with the last true one counts.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skl1proj import XiMetricTransformer
    >>> from skl1proj.inspection import neighbor_recall
    >>> X = load_digits().data
    >>> projection = XiMetricTransformer(48, random_state=0).fit(X)
    >>> round(neighbor_recall(projection, X), 1)
    0.6
    """
    projection, X = projection_input(estimator, X)
    sizes = [projection.n_components_]
    return float(recall_at_sizes(projection, X, sizes, n_neighbors)[0])


def recall_at_sizes(projection: Any, X: Data, sizes: list[int], count: int) -> Array:
    """Return the mean recall at each of the ascending sizes, in one pass over X."""
    check_int("n_neighbors", count)
    if count >= X.shape[0]:
        raise ValueError(
            f"n_neighbors={count} needs more than {count} rows; got n_samples="
            f"{X.shape[0]}. Lower n_neighbors, or pass more rows."
        )
    sketcher: Sketcher = projection.__sketcher__()
    sketcher.distance.check_width(sizes[0])
    asking = sample(X.shape[0], _QUERIES, projection.seed_)
    Q = take(X, asking)
    queries = list(_sketches(sketcher, Q, sizes))

    # For the nearest rows so far, by the true distance and then by each size's
    # estimate: the values that rank them, and their true distances.
    nearest = [np.full((2, len(asking), count), np.inf)] * (1 + len(sizes))
    row_bytes = 8 * max(entries_per_row(Q), sizes[-1], 4 * len(asking))
    for part in blocks(X.shape[0], block_bytes(_BLOCK_BYTES) / row_bytes):
        rows = take(X, part)
        is_own = asking[:, None] == np.arange(part.start, part.stop)
        true = np.where(is_own, np.inf, _true_distances(sketcher, Q, rows))
        nearest[0] = _with_block(nearest[0], true, true)
        for i, S in enumerate(_sketches(sketcher, rows, sizes)):
            values = pairwise(sketcher.distance, queries[i], S, float, sketcher.n_jobs)
            values[is_own] = np.inf
            nearest[i + 1] = _with_block(nearest[i + 1], values, true)
    true, *found = (np.sort(distances) for _, distances in nearest)
    return np.array([recalls(distances, true).mean() for distances in found])


def _sketches(sketcher: Sketcher, X: Data, sizes: list[int]) -> Iterator[Array]:
    """Yield the sketches at each size, up to a factor, which changes no ranking."""
    if sketcher.prefix_factor is None:
        return (sketcher.sketch(X, k) for k in sizes)
    longest = sketcher.sketch(X, sizes[-1])
    return (longest[:, :k] for k in sizes)


def _true_distances(sketcher: Sketcher, Q: Data, X: Data) -> Array:
    if sketcher.norm == 1:
        return pairwise(PreciseManhattan(), Q, X, float, sketcher.n_jobs)
    rows, queries = np.indices((X.shape[0], Q.shape[0])).reshape(2, -1)
    distances = paired_distances(Q, X, queries, rows, sketcher.norm, sketcher.n_jobs)
    return distances.reshape(X.shape[0], -1).T


def _with_block(nearest: Array, values: Array, true: Array) -> Array:
    """Merge a block into the nearest rows so far, keeping those of least `values`."""
    count = nearest.shape[2]
    both = np.concatenate([nearest, [values, true]], axis=2)
    kept = np.argpartition(both[0], count - 1)[None, :, :count]
    return np.take_along_axis(both, kept, axis=2)
