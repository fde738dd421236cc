"""Other libraries' L1 searches, on the same number of threads."""

from collections.abc import Callable
from typing import Any

import faiss
import numpy as np
from common import THREADS, timed
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from skl1proj import L1NeighborsTransformer
from skl1proj.neighbors._indexes.ranking import paired

NEIGHBORS = 10
threadpool_limits(THREADS)


def scorer(
    X: np.ndarray, Q: np.ndarray, *, own: bool = False
) -> Callable[[np.ndarray], float]:
    """Return a function that gives the recall of the rows found for Q.

    Patches tie often, so a row is right if it is no farther than the last true one.
    Queries that are X's `own` rows do not count themselves.
    """
    exact = L1NeighborsTransformer(NEIGHBORS + own, algorithm="exact", n_jobs=THREADS)
    last = exact.fit(X).kneighbors(Q)[0][:, -1] * (1 + 1e-9)

    def recall(found: np.ndarray) -> float:
        right = [
            (np.abs(X[rows].astype(float) - q).sum(axis=1) <= limit) & (rows >= 0)
            for rows, q, limit in zip(found, Q, last, strict=True)
        ]
        return float(np.mean(right))

    return recall


class Hnsw:
    """faiss's graph index in L1, with `links` links a row."""

    def __init__(self, X: np.ndarray, links: int) -> None:
        self.index = faiss.IndexHNSWFlat(X.shape[1], links, faiss.METRIC_L1)
        self.fit_seconds = timed(lambda: self.index.add(X))[0]

    def query(self, Q: np.ndarray, effort: int) -> np.ndarray:
        options = faiss.SearchParametersHNSW(efSearch=effort)
        return self.index.search(Q, NEIGHBORS, params=options)[1]


class FastScan:
    """faiss's fastest index, which is Euclidean, with its candidates re-ranked in L1.

    faiss cannot re-rank in another metric, so our own compiled loop does it.
    """

    def __init__(self, X: np.ndarray, n_cells: int) -> None:
        self.X, kind = X, f"IVF{n_cells},PQ{X.shape[1] // 2}x4fs"
        self.index = faiss.index_factory(X.shape[1], kind)
        train = timed(lambda: self.index.train(X[: 64 * n_cells]))[0]
        self.fit_seconds = train + timed(lambda: self.index.add(X))[0]

    def query(self, Q: np.ndarray, n_candidates: int, effort: int) -> np.ndarray:
        self.index.nprobe = effort
        found = self.index.search(Q, n_candidates)[1].clip(0)
        queries = np.repeat(np.arange(len(Q)), n_candidates)
        exact = paired(Q, self.X, queries, found.ravel(), THREADS).reshape(found.shape)
        return np.take_along_axis(
            found, exact.argpartition(NEIGHBORS)[:, :NEIGHBORS], 1
        )


def least_effort(
    ask: Callable[[int], np.ndarray],
    recall: Callable[[np.ndarray], float],
    goal: float,
    low: int,
    most: int,
) -> int | None:
    """Find the least effort above `low` at which `ask` reaches a recall, within 5%.

    Return None if no effort up to `most` does.
    """
    high = 2 * low
    while recall(ask(high)) < goal:
        low, high = high, 2 * high
        if high > most:
            return None
    while high > 1.05 * low + 1:
        middle = (low + high) // 2
        low, high = (low, middle) if recall(ask(middle)) >= goal else (middle, high)
    return high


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
