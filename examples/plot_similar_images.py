"""
Finding similar images
======================

Index 10,000 patches of two photographs, then search with other patches in which 30% of
the pixels have turned white. The Euclidean distance squares those large errors, and
prefers pale patches that reduce them. The Manhattan distance sides with the majority of
the pixels.

The photographs ship with scikit-learn. They are by danielbuechele and vultilion, under
CC BY 2.0.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.neighbors import NearestNeighbors

from skl1proj import L1NeighborsTransformer

SIDE = 40
china, flower = load_sample_images().images
patches = np.vstack(
    [
        extract_patches_2d(photo, (SIDE, SIDE), max_patches=5_000, random_state=0)
        for photo in (china, flower)
    ]
)
corners = [(china, 150, 130), (china, 255, 205), (flower, 200, 165), (china, 120, 290)]
queries = np.array([photo[y : y + SIDE, x : x + SIDE] for photo, y, x in corners])
queries[np.random.default_rng(0).random(queries.shape[:3]) < 0.3] = 255

# %%
# Each image becomes one row. Bytes can stay bytes.

X, Q = patches.reshape(len(patches), -1), queries.reshape(len(queries), -1)
search = L1NeighborsTransformer(n_neighbors=4, random_state=0).fit(X)
distances, manhattan = search.kneighbors(Q)
print(f"{len(X):,} rows of {X.shape[1]:,} values")
print("Mean difference from the best match:", (distances[:, 0] / X.shape[1]).round())

peer = NearestNeighbors(n_neighbors=4).fit(X.astype(np.float32))
euclidean = peer.kneighbors(Q.astype(np.float32), return_distance=False)

# %%
# Each row of the plot is one search, with the nearest patch on the left.

panels = {
    "Query": queries[:, None],
    "Manhattan neighbours": patches[manhattan],
    "Euclidean neighbours": patches[euclidean],
}
_, axes = plt.subplots(
    1, 3, figsize=(8, 3.8), width_ratios=[1, 4, 4], layout="constrained"
)
for ax, (title, images) in zip(axes, panels.items(), strict=True):
    framed = np.pad(
        images, [(0, 0), (0, 0), (1, 1), (1, 1), (0, 0)], constant_values=255
    )
    ax.imshow(np.vstack([np.hstack(row) for row in framed]))
    ax.set_title(title)
    ax.axis("off")
plt.show()

# %%
# The Manhattan neighbours show the scene under the noise, and most of the Euclidean
# ones only match its brightness.
