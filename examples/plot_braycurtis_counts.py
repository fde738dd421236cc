"""
Bray-Curtis on count data
=========================

A simulated survey counts 300 species at 240 sites along a mountain slope. Each species
lives in its own band of altitude, and a few are far more abundant than the rest.

The Bray-Curtis dissimilarity is the share of two sites' individuals that have no match
at the other. We embed the sites in a plane from their distances alone, by ``Isomap``,
and see whether the slope appears.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import csr_array
from scipy.stats import spearmanr
from sklearn.manifold import Isomap
from sklearn.metrics import euclidean_distances

from skl1proj.metrics import braycurtis_distances

rng = np.random.default_rng(0)
altitude = rng.uniform(500, 2500, 240)
preferred, abundance = rng.uniform(300, 2700, 300), rng.lognormal(0, 1.5, 300)
expected = abundance * np.exp(-(((altitude[:, None] - preferred) / 200) ** 2))
counts = csr_array(rng.poisson(expected * rng.gamma(0.5, 2, expected.shape)))  # patchy
print(f"{counts.nnz / np.prod(counts.shape):.0%} of the counts are not zero")

distances = {
    "Bray-Curtis": braycurtis_distances(counts),
    "Euclidean": euclidean_distances(counts),
}

# %%
# Each dot is a site. Its colour is its altitude, which the distances never saw.

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (name, matrix) in zip(axes, distances.items(), strict=True):
    isomap = Isomap(n_neighbors=20, metric="precomputed", eigen_solver="dense")
    plane = isomap.fit_transform(matrix)
    dots = ax.scatter(*plane.T, c=altitude, s=18)
    agreement = abs(spearmanr(plane[:, 0], altitude).statistic)
    ax.set(
        title=f"{name}\nRank correlation, axis 1 and altitude: {agreement:.2f}",
        xlabel="Axis 1",
        ylabel="Axis 2",
    )
    ax.set_aspect("equal", "datalim")
figure.colorbar(dots, ax=axes, label="Altitude of the site, m")
plt.show()

# %%
# Bray-Curtis lines the sites up by altitude, while the Euclidean distance follows a few
# large counts and puts sites together that have no species in common.
