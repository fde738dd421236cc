"""Shape neighbours into sparse graphs."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import get_config

from skl1proj._typing import Array

MODES = ("distance", "connectivity")

Edges = tuple[Array, Array, Array]
"""Distances, columns, and where each row's start; within a row, nearest first."""


def regular(distances: Array, indices: Array) -> Edges:
    """Return the edges of rows that have equally many neighbours."""
    starts = np.arange(len(indices) + 1, dtype=np.int64) * indices.shape[1]
    return distances.ravel(), indices.ravel(), starts


def ordered(pairs: tuple[Array, ...], n_rows: int) -> Edges:
    """Return pairs as edges, with ties to the lowest column."""
    rows, columns, distances = pairs
    order = np.lexsort((columns, distances, rows))
    starts = np.append(0, np.cumsum(np.bincount(rows, minlength=n_rows)))
    return distances[order].astype(float, copy=False), columns[order], starts


def only_from(edges: Edges, allowed: Array) -> Edges:
    """Drop the edges that start at rows outside a mask."""
    distances, columns, starts = edges
    counts = np.diff(starts)
    kept = np.repeat(allowed, counts)
    return distances[kept], columns[kept], np.append(0, np.cumsum(counts * allowed))


def both_ways(edges: Edges) -> Edges:
    """Add each edge's reverse. SciPy's `maximum` would drop those of length zero."""
    distances, columns, starts = edges
    n = len(starts) - 1
    rows = np.repeat(np.arange(n, dtype=np.int64), np.diff(starts))
    pairs = np.minimum(rows, columns) * n + np.maximum(rows, columns)
    pairs, kept = np.unique(pairs, return_index=True)
    low, high = np.divmod(pairs, n)
    distances, apart = distances[kept], low != high
    rows, columns = np.append(low, high[apart]), np.append(high, low[apart])
    return ordered((rows, columns, np.append(distances, distances[apart])), n)


def graph(edges: Edges, n_columns: int, mode: str) -> Any:
    """Return the CSR matrix of some edges, with zeros stored."""
    distances, columns, starts = edges
    data = distances if mode == "distance" else np.ones(len(columns))
    matrix = sp.csr_matrix((data, columns, starts), shape=(len(starts) - 1, n_columns))
    as_array = get_config().get("sparse_interface") == "sparray"
    return sp.csr_array(matrix) if as_array else matrix
