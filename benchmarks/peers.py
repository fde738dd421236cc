"""Other libraries' L1 searches, on the same number of threads."""

from typing import Any

import faiss
import numpy as np
from common import THREADS, timed
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

NEIGHBORS = 10
threadpool_limits(THREADS)


def recall(found: np.ndarray, truth: np.ndarray) -> float:
    """Return the share of the true neighbours that were found."""
    return float((found[:, :, None] == truth[:, None]).any(axis=1).mean())


def faiss_seconds(X: Any, Q: Any, n_timed: int) -> float:
    """Time faiss's exact search, scaled up from `n_timed` queries."""
    index = faiss.IndexFlat(X.shape[1], faiss.METRIC_L1)
    fit = timed(lambda: index.add(X))[0]
    query = timed(lambda: index.search(Q[:n_timed], NEIGHBORS), 2)[0]
    return fit + query * len(Q) / n_timed


def sklearn_seconds(X: Any, Q: Any, n_timed: int) -> float:
    """Time scikit-learn's exact search, scaled up from `n_timed` queries."""
    model = NearestNeighbors(n_neighbors=NEIGHBORS, metric="manhattan", n_jobs=THREADS)
    fit = timed(lambda: model.fit(X))[0]
    query = timed(lambda: model.kneighbors(Q[:n_timed]), 2)[0]
    return fit + query * Q.shape[0] / n_timed


def descent_index(X: np.ndarray) -> tuple[float, Any]:
    """Time pynndescent's index with its defaults, once it has been compiled."""
    from pynndescent import NNDescent

    def build(rows: np.ndarray) -> NNDescent:
        index = NNDescent(rows, metric="manhattan", n_jobs=THREADS, random_state=0)
        index.prepare()
        return index

    build(X[:300]).query(X[:2])
    seconds, index = timed(lambda: build(X))
    index.query(X[:2])
    return seconds, index
