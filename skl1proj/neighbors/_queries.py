"""The query interface of `NearestNeighbors`, on top of an `Index`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import get_config

from skl1proj._base import StoredEstimator
from skl1proj._checks.params import (
    check_int,
    check_option,
    check_output_size,
    check_real,
)
from skl1proj._parallel import blocks
from skl1proj._rows.reading import block_bytes, entries_per_row, take
from skl1proj._typing import Array, Data, is_dask
from skl1proj.neighbors._index import Index

MODES = ("distance", "connectivity")


class NeighborQueries(StoredEstimator, ABC):
    """Queries by count and by radius, as arrays or as graphs."""

    n_neighbors: int
    radius: float
    n_samples_fit_: int

    @abstractmethod
    def _index(self) -> Index:
        """Return the fitted index."""

    @abstractmethod
    def _check_data(self, X: Any, *, reset: bool = False) -> Data:
        """Validate training rows or queries."""

    @abstractmethod
    def _candidates(self, index: Index, count: int, n_queries: int) -> int | None:
        """Return how many rows to re-rank for `count` neighbours; None to be exact."""

    def _batches(
        self, index: Index, Q: Data, kept: int
    ) -> Iterator[tuple[slice, Data, Data]]:
        """Yield positions, queries, and their sketches if these are stored.

        Q is None for the training rows. A query holds `kept` results while it runs.
        """
        rows, sketches = (index.rows, index.sketches) if Q is None else (Q, None)
        source: Data = sketches if rows is None else rows
        row_bytes = 64 * kept + 8 * (
            0 if index.sketches is None else index.sketches.shape[1]
        )
        if is_dask(source):
            row_bytes += 8 * int(entries_per_row(take(source, slice(0, 1))))
        for batch in blocks(source.shape[0], block_bytes(2**28) / row_bytes):
            parts = [None if a is None else take(a, batch) for a in (rows, sketches)]
            yield batch, parts[0], parts[1]

    def _nearest(self, index: Index, Q: Data, count: int) -> tuple[Array, Array]:
        if count > self.n_samples_fit_:
            raise ValueError(
                f"The query needs {count} training rows, counting a row's own place "
                f"where it has one, but n_samples_fit = {self.n_samples_fit_}. Lower "
                "n_neighbors."
            )
        shape = self.n_samples_fit_ if Q is None else Q.shape[0], count
        check_output_size((*shape, 2), float, "Ask for fewer neighbours or rows.")
        n_candidates = self._candidates(index, count, shape[0])
        distances, indices = np.empty(shape), np.empty(shape, np.intp)
        for batch, rows, sketches in self._batches(index, Q, n_candidates or count):
            distances[batch], indices[batch] = index.nearest(
                rows, count, n_candidates, sketches
            )
        return distances, indices

    def kneighbors(
        self,
        X: Any = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """Find the nearest training rows, closest first, with ties to the lowest index.

        Asking for more neighbours than `fit` planned for measures the recall anew, in
        this call. It searches exactly if the sketches cannot keep the recall, or if
        the queries are fewer than the measurement would take.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        n_neighbors : int, default=None
            How many to find. None means the estimator's own setting.
        return_distance : bool, default=True
            Whether to return the distances too.

        Returns
        -------
        distances : ndarray of shape (n_queries, n_neighbors)
            The L1 distances, if asked for: exact, unless only sketches are stored.
        indices : ndarray of shape (n_queries, n_neighbors)
            The neighbours' positions in the training data.
        """
        index = self._index()
        count = self.n_neighbors if n_neighbors is None else n_neighbors
        check_int("n_neighbors", count)
        if X is None:
            distances, indices = self._nearest(index, None, count + 1)
            others = indices != np.arange(len(indices))[:, None]
            others[others.all(axis=1), -1] = False  # copies crowded the row itself out
            distances, indices = (
                a[others].reshape(-1, count) for a in (distances, indices)
            )
        else:
            distances, indices = self._nearest(index, self._check_data(X), count)
        return (distances, indices) if return_distance else indices

    def kneighbors_graph(
        self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity"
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

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph. Rows are in order of distance, and zeros are stored.
        """
        check_option("mode", mode, MODES)
        distances, indices = self.kneighbors(X, n_neighbors)
        return self._regular_graph(distances, indices, mode)

    def _regular_graph(self, distances: Array, indices: Array, mode: str) -> Any:
        indptr = np.arange(0, indices.size + 1, indices.shape[1])
        return self._graph(distances.ravel(), indices.ravel(), indptr, mode)

    def _graph(self, distances: Array, indices: Array, indptr: Array, mode: str) -> Any:
        data = distances if mode == "distance" else np.ones(len(indices))
        shape = len(indptr) - 1, self.n_samples_fit_
        graph = sp.csr_matrix((data, indices, indptr), shape=shape)
        as_array = get_config().get("sparse_interface") == "sparray"
        return sp.csr_array(graph) if as_array else graph

    def _within(self, X: Any, radius: float | None) -> tuple[Array, Array, Array]:
        index = self._index()
        radius = self.radius if radius is None else radius
        check_real("radius", radius, brackets="[]")
        Q = None if X is None else self._check_data(X)
        parts = []
        for batch, rows, sketches in self._batches(index, Q, 1):
            queries, found, distances = index.within(rows, radius, sketches)
            order = np.lexsort((found, distances, queries))
            if X is None:
                order = order[(queries + batch.start != found)[order]]
            counts = np.bincount(queries[order], minlength=batch.stop - batch.start)
            parts.append((distances[order].astype(float), found[order], counts))
        distances, found, counts = map(np.concatenate, zip(*parts, strict=True))
        return distances, found, np.append(0, np.cumsum(counts))

    def radius_neighbors(
        self,
        X: Any = None,
        radius: float | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> Any:
        """Find the training rows within a radius, its boundary included.

        The search is exact, unless only sketches are stored.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        radius : float, default=None
            The L1 radius. None means the estimator's own setting.
        return_distance : bool, default=True
            Whether to return the distances too.
        sort_results : bool, default=False
            Accepted as in scikit-learn. Results are always in order of distance.

        Returns
        -------
        distances : ndarray of shape (n_queries,) of arrays
            The L1 distances, if asked for.
        indices : ndarray of shape (n_queries,) of arrays
            The neighbours' positions in the training data.
        """
        distances, indices, indptr = self._within(X, radius)
        result = tuple(
            np.fromiter((flat[a:b] for a, b in pairwise(indptr)), dtype=object)
            for flat in (distances, indices)
        )
        return result if return_distance else result[1]

    def radius_neighbors_graph(
        self,
        X: Any = None,
        radius: float | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> Any:
        """Return the result of `radius_neighbors` as a sparse matrix.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), default=None
            The queries. None means the training rows, each without itself.
        radius : float, default=None
            The L1 radius. None means the estimator's own setting.
        mode : {"connectivity", "distance"}, default="connectivity"
            Whether the entries are ones or distances.
        sort_results : bool, default=False
            Accepted as in scikit-learn. Rows are always in order of distance.

        Returns
        -------
        CSR matrix of shape (n_queries, n_samples_fit)
            The graph, with zeros stored.
        """
        check_option("mode", mode, MODES)
        return self._graph(*self._within(X, radius), mode)
