"""The query interface of `NearestNeighbors`, on top of an `Index`."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import StoredEstimator
from skl1proj._checks.data import check_data
from skl1proj._checks.params import (
    check_int,
    check_option,
    check_output_size,
    check_real,
)
from skl1proj._parallel import blocks
from skl1proj._rows.reading import block_bytes, entries_per_row, sample, take
from skl1proj._typing import FLOATS, KERNEL_TYPES, REAL_TYPES, Array, Data, is_dask
from skl1proj._updates import reads
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._recall import recalls
from skl1proj.metrics._search import Matches
from skl1proj.neighbors import _graphs
from skl1proj.neighbors._graphs import MODES, Edges
from skl1proj.neighbors._indexes.base import Found, Index, Work
from skl1proj.neighbors._indexes.scan import DISTANCES
from skl1proj.neighbors._selection import Selection, check_rows, select
from skl1proj.neighbors._settings import Settings

_BATCH_BYTES = 2**28  # large, since each batch reads the whole index again
# A radius that holds too many pairs is refused at once, if a sample shows it clearly.
_SAMPLED_QUERIES, _SAMPLED_ROWS, _STANDARD_ERRORS = 256, 2048, 5


class NeighborQueries(StoredEstimator):
    """Queries of a fitted index, by count and by radius, as arrays or as graphs."""

    n_neighbors: int | None
    radius: float | None
    n_jobs: int | None
    verbose: bool | int

    _index: Index
    _settings: Settings
    _removed: Array  # the numbers of the removed rows
    _float32: bool  # whether the rows are kept, as float32
    _selection: Selection | None = None

    def _check_data(self, X: Any, *, reset: bool = False) -> Data:
        settings = self._settings
        raw = not settings.precomputed and settings.metric != "xi"
        # Rows that are only sketched are converted a block at a time.
        dtypes = (
            (KERNEL_TYPES if settings.keeps_rows else REAL_TYPES) if raw else FLOATS
        )
        return check_data(X, self, reset=reset, dtypes=dtypes, sparse=raw, lazy=True)

    def _distance(self) -> Distance:
        return DISTANCES[self._settings.metric]

    def _work(self) -> Work:
        return Work(self.n_jobs, bool(self.verbose))

    def _fitted_index(self) -> Index:
        """Return the index, ready to search."""
        if not hasattr(self, "n_samples_fit_"):
            check_is_fitted(self)
        self._index = index = self._index.ready()
        return index

    def _searched(self, among: Any) -> Index:
        """Return a view of the index, with only the rows that may be found."""
        index = self._fitted_index()
        if among is None and not len(self._removed):
            return index
        self._selection = selection = select(
            index, self._removed, among, self._selection
        )
        return selection.view

    def _queries(self, X: Any, among: Any) -> tuple[Index, Data]:
        """Return the index, and the validated queries or None for its own rows."""
        return self._searched(among), None if X is None else self._check_data(X)

    def _batches(
        self, index: Index, Q: Data, count: int
    ) -> Iterator[tuple[slice, Data]]:
        """Yield positions, and the queries there in memory."""
        read = index.own_rows if Q is None else partial(take, Q)
        m = index.n_rows if Q is None else Q.shape[0]
        first = read(slice(0, 1))
        row_bytes = index.query_bytes(first, count)
        if Q is None or is_dask(Q):  # reading them may copy them
            row_bytes += entries_per_row(first) * (
                1 if index.holds_rows and Q is None else 8
            )
        for batch in blocks(m, block_bytes(_BATCH_BYTES) / row_bytes):
            yield batch, read(batch)

    def _nearest(self, index: Index, Q: Data, count: int) -> Found:
        """Find `count` neighbours. With Q None, each training row may find itself."""
        _check_count(index, count)
        if isinstance(Q, np.ndarray) and len(Q) == 1:  # spare it the batches
            distances, indices = index.nearest(Q, count, self._work())
            return self._distance().checked(distances), indices
        shape = index.n_rows if Q is None else Q.shape[0], count
        check_output_size((*shape, 2), float, "Ask for fewer neighbours or rows.")
        goal = self._settings.goal
        found = index.graph(count, goal, self._work()) if Q is None else None
        if found is None:
            found = np.empty(shape), np.empty(shape, np.intp)
            for batch, rows in self._batches(index, Q, count):
                found[0][batch], found[1][batch] = index.nearest(
                    rows, count, self._work()
                )
        return self._distance().checked(found[0]), found[1]

    def _others(self, index: Index, Q: Data, n_neighbors: int | None) -> Found:
        """Find the neighbours. With Q None, no training row is its own neighbour."""
        count = self.n_neighbors if n_neighbors is None else n_neighbors
        if count is None:
            raise ValueError(
                "n_neighbors is None, but this call needs a number of neighbours. Set "
                "it to an integer, or use radius_neighbors."
            )
        check_int("n_neighbors", count)
        if Q is not None:
            return self._nearest(index, Q, int(count))
        distances, indices = self._nearest(index, None, int(count) + 1)
        others = indices != np.arange(len(indices))[:, None]
        others[others.all(axis=1), -1] = False  # the row was hidden, or behind copies
        shape = len(indices), int(count)
        return distances[others].reshape(shape), indices[others].reshape(shape)

    @reads
    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
        *,
        among: Any = None,
    ) -> Any:
        """Find the nearest training rows, closest first, with ties to the lowest index.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        n_neighbors : int, default=None
            How many to find. None means the estimator's own setting.
        return_distance : bool, default=True
            Whether to return the distances too.
        among : array-like of int or bool, default=None
            The training rows to search, as their numbers or as a mask. None means all.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The distances, if asked for: exact, unless only sketches are stored.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours' positions in the training data.
        """
        found = self._others(*self._queries(X, among), n_neighbors)
        return found if return_distance else found[1]

    @reads
    def score(
        self,
        X: Any,
        y: Any = None,
        *,
        n_neighbors: int | None = None,
        among: Any = None,
    ) -> float:
        """Return the recall of these queries, against an exact search.

        That is the share of the `n_neighbors` rows found that are true neighbours. A
        row counts if it is no farther than the last true one, so ties do no harm. The
        exact search takes its time: a few hundred queries are usually enough.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            Queries like those that you will ask. None means the training rows.
        y : None
            Ignored.
        n_neighbors : int, default=None
            How many to find. None means the estimator's own setting.
        among : array-like of int or bool, default=None
            The training rows to search, as their numbers or as a mask. None means all.

        Returns
        -------
        float
            The recall, from 0 to 1.

        Examples
        --------
        >>> from sklearn.datasets import load_digits
        >>> from skl1proj import L1NeighborsTransformer
        >>> X = load_digits().data
        >>> search = L1NeighborsTransformer(algorithm="approximate", random_state=0)
        >>> search.fit(X[200:]).score(X[:200]) >= search.target_recall
        True
        """
        index, Q = self._queries(X, among)
        true = self._others(index.exact(), Q, n_neighbors)[0]
        return float(recalls(self._others(index, Q, n_neighbors)[0], true).mean())

    @reads
    def kneighbors_graph(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        mode: str = "connectivity",
        *,
        symmetric: bool = False,
        among: Any = None,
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
            Whether to join two rows both ways if either is a neighbour of the other.
            X must then be None, and rows that are removed or not `among` get no edges.
        among : array-like of int or bool, default=None
            The training rows to search, as their numbers or as a mask. None means all.

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph. Rows are in order of distance, and zeros are stored.
        """
        check_option("mode", mode, MODES)
        check_option("symmetric", symmetric, [True, False])
        if symmetric and X is not None:
            raise ValueError(
                "symmetric=True needs the graph of the training rows. Leave out X."
            )
        index, Q = self._queries(X, among)
        edges = _graphs.regular(*self._others(index, Q, n_neighbors))
        if symmetric and index.allowed is not None:  # no edge may lead to a hidden row
            edges = _graphs.only_from(edges, index.allowed)
        edges = _graphs.both_ways(edges) if symmetric else edges
        return _graphs.graph(edges, index.n_rows, mode)

    def _within(
        self, index: Index, Q: Data, radius: Any, *, loops: bool = False
    ) -> Edges:
        """Search by radius. Without `loops`, no training row is its own neighbour."""
        m = index.n_rows if Q is None else Q.shape[0]
        radii = _radii(self.radius if radius is None else radius, m)
        if self._float32 and (Q is None or Q.dtype == np.float32):
            radii = _through_rounding(radii)
        matches = Matches()
        matches.expect(self._least_matches(index, Q, radii))
        for batch, rows in self._batches(index, Q, 1) if index.n_allowed else ():
            queries, found, distances = index.within(rows, radii[batch], self._work())
            queries = queries + batch.start
            kept = slice(None) if loops or Q is not None else queries != found
            matches.add(queries[kept], found[kept], distances[kept])
        edges = _graphs.ordered(matches.arrays(), m)
        self._distance().checked(edges[0])
        return edges

    def _least_matches(self, index: Index, Q: Data, radii: Array) -> int:
        """Return a number of pairs that the radii very likely exceed, from a sample.

        It is 0 unless all the pairs would pass the limit on a result.
        """
        n_pairs = len(radii) * index.n_allowed
        if Matches.can_hold(n_pairs):
            return 0
        asking = sample(len(radii), _SAMPLED_QUERIES, 0)
        among = (
            np.arange(index.n_rows)
            if index.allowed is None
            else np.flatnonzero(index.allowed)
        )
        among = among[sample(len(among), _SAMPLED_ROWS, 0)]
        some = self._index.only(check_rows(among, index.n_rows, "among"))
        queries = index.own_rows(asking) if Q is None else take(Q, asking)
        found = some.within(queries, radii[asking], Work(self.n_jobs))[0]
        shares = np.bincount(found, minlength=len(asking)) / len(among)
        error = shares.std() / np.sqrt(len(shares))
        return max(0, int(n_pairs * (shares.mean() - _STANDARD_ERRORS * error)))

    @reads
    def radius_neighbors(
        self,
        X: Any = None,
        radius: Any = None,
        return_distance: bool = True,
        sort_results: bool = False,
        *,
        among: Any = None,
    ) -> Any:
        """Find the training rows within a radius, its boundary included.

        The search is exact, unless only sketches are stored.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, or one for each query. None means the estimator's own setting.
        return_distance : bool, default=True
            Whether to return the distances too.
        sort_results : bool, default=False
            Accepted as in scikit-learn. Results are always in order of distance.
        among : array-like of int or bool, default=None
            The training rows to search, as their numbers or as a mask. None means all.

        Returns
        -------
        distances : ndarray of shape (n_queries,) of arrays
            The distances, if asked for.
        indices : ndarray of shape (n_queries,) of arrays
            The neighbours' positions in the training data.
        """
        distances, indices, indptr = self._within(*self._queries(X, among), radius)
        result = tuple(
            np.fromiter((flat[a:b] for a, b in pairwise(indptr)), dtype=object)
            for flat in (distances, indices)
        )
        return result if return_distance else result[1]

    @reads
    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: Any = None,
        mode: str = "connectivity",
        sort_results: bool = False,
        *,
        among: Any = None,
    ) -> Any:
        """Return the result of `radius_neighbors` as a sparse matrix.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        radius : float or array-like of shape (n_queries,), default=None
            The radius, or one for each query. None means the estimator's own setting.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the entries are ones or distances.
        sort_results : bool, default=False
            Accepted as in scikit-learn. Rows are always in order of distance.
        among : array-like of int or bool, default=None
            The training rows to search, as their numbers or as a mask. None means all.

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph, with zeros stored.
        """
        check_option("mode", mode, MODES)
        index, Q = self._queries(X, among)
        edges = self._within(index, Q, radius)
        return _graphs.graph(edges, index.n_rows, mode)


def _check_count(index: Index, count: int) -> None:
    """Refuse to find more rows than may be found."""
    if count <= index.n_allowed:
        return
    if not index.n_allowed:
        raise ValueError(
            "No training row is left to search, after remove and among. Allow some "
            "rows, or add them with partial_fit."
        )
    have, remedy = f"n_samples_fit = {index.n_rows}", "Lower n_neighbors."
    if index.allowed is not None:
        have = f"among and remove leave only {index.n_allowed}"
        remedy = "Lower n_neighbors, or allow more rows."
    raise ValueError(
        f"The query needs {count} training rows, counting a row's own place where it "
        f"has one, but {have}. {remedy}"
    )


def _radii(radius: Any, n_queries: int) -> Array:
    """Return a checked radius for each query."""
    if radius is None:
        raise ValueError(
            "radius is None both here and in the estimator. Pass a number."
        )
    if np.ndim(radius) == 0:
        value = radius.item() if isinstance(radius, np.ndarray) else radius
        check_real("radius", value, brackets="[]")
        return np.full(n_queries, value, float)
    radii = np.asarray(radius)
    if radii.shape not in ((n_queries,), (n_queries, 1)):
        raise ValueError(
            f"radius must be one number, or one for each of the {n_queries} queries; "
            f"got shape {radii.shape}."
        )
    if radii.dtype.kind not in "iuf" or not (radii >= 0).all():
        raise ValueError(f"radius must be numbers of at least 0; got {radii.ravel()}.")
    return radii.astype(float).ravel()


@np.errstate(over="ignore")
def _through_rounding(radii: Array) -> Array:
    """Let a float32 radius reach every distance that rounds to it.

    The functions in `metrics` round the distances of float32 rows so. Any of their
    results, taken as the radius, must include its own pair.
    """
    narrow = radii.astype(np.float32)
    above = np.nextafter(narrow, np.float32(np.inf)).astype(float)
    halfway = radii / 2 + above / 2
    last = np.where(
        halfway.astype(np.float32) == narrow, halfway, np.nextafter(halfway, 0)
    )
    return np.where((narrow == radii) & (above < np.inf), last, radii)
