"""
Clustering with outliers
========================

The wine data holds 13 measurements of 178 wines from three cultivars. Here a share of
the standardised values is hit by an error of about ten standard deviations.

``KMeans`` squares its distances, so one wrong value decides where a wine goes, and a
few of them can claim a centre. :class:`~skl1proj.KMedians` keeps finding the cultivars.
On clean data ``KMeans`` is slightly ahead, and medoids trail both, since no single wine
is as typical as a median.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from skl1proj import KMedians

wine = load_wine()
clean = scale(wine.data)
models = {
    "KMeans": KMeans(3, n_init=5, random_state=0),
    "KMedians": KMedians(3, n_init=5, random_state=0),
    "KMedians, medoids": KMedians(3, centers="medoid", random_state=0),
}


def corrupt(share: float, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return clean + (rng.random(clean.shape) < share) * rng.normal(0, 10, clean.shape)


# %%
# Cluster the data with 4% of its values wrong, and show two of the 13 measurements.

X = corrupt(0.04, seed=0)
shown = [wine.feature_names.index(name) for name in ("alcohol", "flavanoids")]
wrong = (clean != X)[:, shown].any(axis=1)
figure, axes = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
for ax, name in zip(axes, ["KMeans", "KMedians"], strict=True):
    labels = models[name].fit_predict(X)
    colors = np.array(["tab:blue", "tab:orange", "tab:green"])
    ax.scatter(*X[:, shown].T, c=colors[labels], s=14)
    ax.scatter(*X[wrong][:, shown].T, s=80, facecolors="none", edgecolors="red")
    centers = models[name].cluster_centers_[:, shown]
    ax.scatter(*centers.T, c=colors, s=170, marker="X", edgecolors="black")
    sizes = ", ".join(map(str, np.bincount(labels)))
    ax.set(
        title=f"{name}: clusters of {sizes} wines",
        xlabel="Alcohol, in standard deviations",
        ylabel="Flavanoids, in standard deviations",
    )
    ax.set_xscale("symlog", linthresh=3, linscale=3)
    ax.set_yscale("symlog", linthresh=3, linscale=3)
    ticks = [-20, -3, -2, -1, 0, 1, 2, 3, 20]
    ax.set_xticks(ticks, ticks)
    ax.set_yticks(ticks, ticks)
keys = ["Wine, in its cluster's colour", "Wrong alcohol or flavanoids", "Centre"]
figure.legend(axes[1].collections, keys, loc="outside lower center", ncols=3)
figure.suptitle("4% of all values are wrong; the axes are compressed beyond ±3")

# %%
# Then compare the clusters with the cultivars as the errors grow more frequent.

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
shares = np.linspace(0, 0.1, 6)
for name, model in models.items():
    scores = [
        [
            adjusted_rand_score(wine.target, model.fit_predict(corrupt(share, seed)))
            for seed in range(10)
        ]
        for share in shares
    ]
    ax.plot(100 * shares, np.mean(scores, axis=1), marker="o", label=name)
ax.set(
    title="Agreement with the cultivars",
    xlabel="Wrong values, %",
    ylabel="Adjusted Rand index, mean of 10 trials",
    ylim=(0, 1),
)
ax.legend()
plt.show()

# %%
# With 4% of the values wrong ``KMeans`` has lost the cultivars, while ``KMedians`` does
# nearly as well as on clean data.
