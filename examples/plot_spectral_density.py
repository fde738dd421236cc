"""
The spectrum of a graph, without its eigenvalues
================================================

The eigenvalues of a graph's Laplacian tell what kind of graph it is. Computing them all
takes time n³. Their density takes only a few thousand products with the sparse matrix.

Here two graphs of 10,000 nodes have the same mean degree of 4. One is a square grid,
whose eigenvalues are known. The other joins random pairs of nodes.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.stats import norm

from skl1proj.trace import SpectralDensityDisplay, spectral_density

side, bandwidth = 100, 0.1
n = side**2
path = sp.diags([1.0, 1.0], [-1, 1], shape=(side, side))
grid = sp.kronsum(path, path)
pairs = np.random.default_rng(0).integers(n, size=(2, 2 * n))
edges = sp.coo_array((np.ones(2 * n), pairs), shape=(n, n))
random = edges + edges.T

# %%
# Each eigenvalue is smoothed by a Gaussian of the given bandwidth. The bands reach two
# standard errors to each side.

fig, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for name, graph in [("square grid", grid), ("random graph", random)]:
    result = spectral_density(laplacian(graph), bandwidth=bandwidth, random_state=0)
    SpectralDensityDisplay(*result, name=name).plot(ax)
    pieces, _ = connected_components(graph)
    print(f"{name}: {result.n_matvecs} products; connected components: {pieces}")

waves = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
eigenvalues = np.add.outer(waves, waves).ravel()
points = np.linspace(-0.5, 8.5, 300)
exact = norm.pdf(points[:, None], eigenvalues, bandwidth).mean(axis=1)
ax.plot(points, exact, "k--", linewidth=1, label="square grid, exact")
ax.set(xlabel="Eigenvalue of the Laplacian")
ax.legend()
plt.show()

# %%
# The grid's eigenvalues end at 8, twice its degree, and crowd at 4. The estimate
# follows the exact curve. The random graph has a long tail, from its nodes of high
# degree. Its peak at 0 holds one eigenvalue for each connected component, and most of
# those are single nodes.
