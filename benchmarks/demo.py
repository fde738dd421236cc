"""Find the L1 neighbours of image patches beside scikit-learn; fit a kernel model."""

import numpy as np
from common import THREADS, timed
from datasets import patches
from sklearn.neighbors import NearestNeighbors

from skl1proj import L1NeighborsRegressor, L1NeighborsTransformer, LaplacianKernelRidge
from skl1proj.metrics import manhattan_distances

N_ROWS, N_QUERIES, N_NEIGHBORS = 20_000, 2_000, 10
N_SLOW, N_CHECKED = 64, 400  # the queries that the exact methods answer
CENTRE = np.arange(8 * 8 * 3).reshape(8, 8, 3)[3:5, 3:5].ravel()  # of a small patch

X, Q = patches(N_ROWS, N_QUERIES)
print(f"Finding the {N_NEIGHBORS} Manhattan neighbours of {N_QUERIES:,} photo patches")
print(f"among {N_ROWS:,}, each of {X.shape[1]:,} values, on {THREADS} threads.\n")

search = L1NeighborsTransformer(N_NEIGHBORS, n_jobs=THREADS, random_state=0)
first, _ = timed(lambda: search.fit(X).kneighbors(Q[:10]))
print(f"First call, compiling if need be: {first:.1f} s")
ours, (_, found) = timed(lambda: search.fit(X).kneighbors(Q))
print(f"skl1proj, fit and query: {ours:.2f} s, with the index {search.index_!r}")

peer = NearestNeighbors(n_neighbors=N_NEIGHBORS, metric="manhattan", n_jobs=THREADS)
fit, _ = timed(lambda: peer.fit(X))
query, _ = timed(lambda: peer.kneighbors(Q[:N_SLOW]))
theirs = fit + query * N_QUERIES / N_SLOW
print(f"scikit-learn: {theirs:.0f} s, scaled up from {N_SLOW} queries\n")

exact = manhattan_distances(Q[:N_CHECKED], X, n_jobs=THREADS)
last = np.sort(exact)[:, N_NEIGHBORS - 1, None]
recall = np.mean(np.take_along_axis(exact, found[:N_CHECKED], 1) <= last)
print(f"Recall:   {recall:.3f} of the true neighbours, on {N_CHECKED} queries")
print(f"Speed-up: {theirs / ours:.0f} times scikit-learn")
print(
    f"Each query compared codes of {search.n_components_} {search.codes_}, and about "
    f"{search.n_candidates_} whole rows."
)

print("\nPredicting the brightness at the centre of 4,000 patches from the rest.")
small = patches(4_000, 1_000, side=8)
(rows, y), (new, truth) = (
    (np.delete(part, CENTRE, axis=1), part[:, CENTRE].mean(axis=1)) for part in small
)
for name, model in {
    "10 neighbours": L1NeighborsRegressor(10, n_jobs=THREADS, random_state=0),
    "LaplacianKernelRidge": LaplacianKernelRidge(n_jobs=THREADS, random_state=0),
}.items():
    seconds, found = timed(lambda model=model: model.fit(rows, y).predict(new))
    error = np.sqrt(np.mean((found - truth) ** 2))
    print(f"{name}: an error of {error:.1f} grey levels of 255, in {seconds:.1f} s")
