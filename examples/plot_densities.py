"""
Clustering image patches by their intensity distributions
=========================================================

Each patch of a photograph becomes a kernel density estimate of its intensities: narrow
in the sky, wide among the trees. Every estimate has its own breakpoints, so they cannot
be compared as vectors. Their sketches can.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from sklearn.datasets import load_sample_image
from sklearn.pipeline import make_pipeline

from skl1proj import DensityProjection, KMedians, XiMetricTransformer
from skl1proj.densities import from_samples, pairwise_density_distances

SIZE, N_CLUSTERS = 12, 5

grey = load_sample_image("china.jpg").mean(axis=2)
rows, columns = len(grey) // SIZE, grey.shape[1] // SIZE
grey = grey[: rows * SIZE, : columns * SIZE]
patches = grey.reshape(rows, SIZE, columns, SIZE).swapaxes(1, 2).reshape(-1, SIZE**2)
densities = [from_samples(patch, kernel="linear", bandwidth=20) for patch in patches]

# %%
# Fit on every other patch. The rest have breakpoints that the model has never seen.

model = make_pipeline(
    DensityProjection(random_state=0),
    XiMetricTransformer("precomputed"),
    KMedians(N_CLUSTERS, metric="xi", n_init=3, random_state=0),
)
labels = model.fit(densities[::2]).predict(densities)

# %%
# Compare the sketches' distances with the exact ones, for some of the unseen patches.

unseen = densities[1::20]
pairs = np.triu_indices(len(unseen), 1)
exact = pairwise_density_distances(unseen)[pairs]
estimated = model[0].pairwise_distances(model[0].transform(unseen))[pairs]
close = abs(estimated - exact) <= 0.2 * exact
print(f"Pairs within 20%: {close.sum():,} of {close.size:,}")

# %%
# L1 sees how much two densities overlap, not how far apart they are: all patches with
# no intensity in common are at distance 2.

colors = plt.get_cmap("tab10").colors[:N_CLUSTERS]
_, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
photo, clusters, shapes, errors = axes.flat
photo.imshow(grey, cmap="gray")
photo.set(title=f"{len(patches):,} patches of {SIZE} × {SIZE}", xticks=[], yticks=[])
clusters.imshow(labels.reshape(rows, columns), cmap=ListedColormap(colors))
clusters.set(title="Each patch, coloured by its cluster", xticks=[], yticks=[])
for label, color in enumerate(colors):
    pixels = patches[labels == label].ravel()
    shapes.hist(
        pixels,
        np.arange(0, 257, 4),
        density=True,
        histtype="step",
        color=color,
        label=f"{np.sum(labels == label)} patches",
    )
shapes.set(
    title="Intensities in each cluster",
    xlabel="Intensity, from black to white",
    ylabel="Density",
)
shapes.legend(loc="upper left")
errors.plot(exact, estimated, "k.", markersize=2, alpha=0.4, label="a pair of patches")
errors.fill_between([0, 2], [0, 1.6], [0, 2.4], color="0.9", label="within 20%")
errors.set(title="L1 distances of unseen patches", xlabel="Exact", ylabel="Estimated")
errors.legend(markerscale=3)
plt.show()

# %%
# The clusters part the narrow, bright densities of the sky and the lake from the wide,
# dark ones of the trees and the tower.
