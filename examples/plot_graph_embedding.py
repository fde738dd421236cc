"""
One graph for an embedding and a clustering
===========================================

t-SNE and spectral clustering both start from each row's nearest neighbours. Here the
Manhattan neighbours of handwritten digits are found once, and serve both. Neither sees
the labels. See :doc:`/guide/recipes` for other uses of the graph.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import SpectralClustering
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE
from sklearn.metrics import adjusted_rand_score

from skl1proj import L1NeighborsTransformer

X, y = load_digits(n_class=6, return_X_y=True)

# t-SNE reads three times its perplexity in neighbours, plus one.
graph = L1NeighborsTransformer(n_neighbors=61, random_state=0).fit_transform(X)
points = TSNE(
    perplexity=20, metric="precomputed", init="random", max_iter=500, random_state=0
).fit_transform(graph)
clusters = SpectralClustering(
    6, affinity="precomputed_nearest_neighbors", n_neighbors=30, random_state=0
).fit_predict(graph)
print(f"Adjusted Rand index with the digits: {adjusted_rand_score(y, clusters):.2f}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
for ax, groups, name, colors in [
    (left, y, "true digit", plt.get_cmap("tab10").colors),
    (right, clusters, "spectral cluster", plt.get_cmap("Dark2").colors),
]:
    ax.scatter(*points.T, c=np.array(colors)[groups], s=8)
    ax.set(title=f"t-SNE, coloured by {name}", xticks=[], yticks=[])
for digit in range(6):
    middle = np.median(points[y == digit], axis=0)
    box = {"boxstyle": "circle", "facecolor": "white", "alpha": 0.8}
    left.text(*middle, str(digit), size=13, ha="center", va="center", bbox=box)
plt.show()

# %%
# Each dot is an image: the digits form islands, and the clusters mostly follow them.
