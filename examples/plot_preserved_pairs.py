"""
Preserved pairs beside scikit-learn's bound
===========================================

scikit-learn sizes a projection so that every pair keeps its squared distance. Letting
5% of the pairs miss takes several times fewer dimensions on any data, and about ten
times fewer when it is certified on the photo patches at hand.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.random_projection import johnson_lindenstrauss_min_dim

from skl1proj import SubGaussianBulkJL, bounds
from skl1proj.inspection import DistortionDisplay, SketchSizeDisplay

photo = load_sample_image("china.jpg")
X = extract_patches_2d(photo, (32, 32), max_patches=2_000, random_state=0)
X = X.reshape(len(X), -1).astype(np.float32)
X -= X.mean(axis=1, keepdims=True)  # compare textures, not brightness

projection = SubGaussianBulkJL("certified", eps=0.2, random_state=0).fit(X)
sizes = {
    "certified": projection.n_components_,
    "auto": bounds.jl_min_dim(eps=0.2),
    "scikit-learn": johnson_lindenstrauss_min_dim(len(X), eps=0.2),
}
ladder = np.geomspace(20, 2_200, 30).astype(int)
ax = SketchSizeDisplay.from_estimator(projection, X, n_components=ladder).ax_
for name, k in sizes.items():
    ax.axvline(k, color="k", linewidth=0.6)
    ax.text(k, 0.68, f"{name}: {k} ", rotation=90, ha="right")
ticks = [20, 50, 100, 200, 500, 1000, 2000]
ax.set_xticks(ticks, ticks)
ax.set_title("Three ways to choose a size")
ax.legend(loc="lower right", framealpha=1)

# %%
# The measured share crosses 95% at the certified size. These are the pairs there:

DistortionDisplay.from_estimator(projection, X)
plt.show()

# %%
# Each dot is a pair of patches, and about one in twenty lies outside the band.
