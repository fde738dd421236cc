"""
Fast projections beside scikit-learn's
======================================

``distribution="sparse_sign"`` gives each feature a few entries in the matrix, where a
Gaussian projection has one for every component. This plots the time of
``fit_transform`` against the share of pairs whose squared distance stays within 20%.
"""

from functools import partial
from time import perf_counter

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.metrics.pairwise import paired_euclidean_distances
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection

from skl1proj import SubGaussianBulkJL

N, SIZES = 3_000, [30, 120, 480]
photo = load_sample_image("china.jpg")
patches = extract_patches_2d(photo, (48, 48), max_patches=N, random_state=0)
patches = patches.reshape(N, -1).astype(np.float32)
patches -= patches.mean(axis=1, keepdims=True)  # compare textures, not brightness
data = {
    "Photo patches, 3,000 × 6,912": patches,
    "One-hot rows, 3,000 × 20,000": sp.eye_array(N, 20_000, format="csr"),
}
projections = {
    'skl1proj, "sparse_sign"': partial(
        SubGaussianBulkJL, distribution="sparse_sign", n_jobs=-1
    ),
    "scikit-learn, Gaussian": GaussianRandomProjection,
    "scikit-learn, sparse": partial(SparseRandomProjection, dense_output=True),
}


def squared_distances(X: np.ndarray) -> np.ndarray:
    return paired_euclidean_distances(X[: N // 2], X[N // 2 :]) ** 2


figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, (title, X) in zip(axes, data.items(), strict=True):
    SubGaussianBulkJL(30, distribution="sparse_sign").fit(X[:20])  # compiles
    true = squared_distances(X)
    for name, make in projections.items():
        points = []
        for k in SIZES:
            start = perf_counter()
            sketches = make(k, random_state=0).fit_transform(X)
            seconds = perf_counter() - start
            kept = np.abs(squared_distances(sketches) / true - 1) <= 0.2
            points.append((1000 * seconds, kept.mean()))
        (line,) = ax.plot(*np.transpose(points), "o-", label=name)
        for k, point in zip(SIZES, points, strict=True):
            style = {"textcoords": "offset points", "color": line.get_color()}
            ax.annotate(k, point, (4, -11), **style)
    ax.set(title=title, xscale="log", xlabel="Time of fit_transform, ms")
    ax.xaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.margins(0.1)
axes[0].set_ylabel("Share of pairs within 20%")
figure.suptitle("Up and to the left is better; the numbers are n_components")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
plt.show()

# %%
# With 480 components, sparse signs keep as many pairs as the Gaussian matrix, in a
# fraction of its time. That time includes measuring ``preserved_fraction_``, which is
# most of it at the small sizes. scikit-learn's sparse matrix has so few entries for
# each feature that it loses many of the one-hot pairs.
