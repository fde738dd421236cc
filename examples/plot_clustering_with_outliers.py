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

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score, confusion_matrix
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
# Each cluster gets the colour of the cultivar that it matches best.

X = corrupt(0.04, seed=0)
shown = [wine.feature_names.index(name) for name in ("alcohol", "flavanoids")]
edge = 3.5
points = X[:, shown].clip(-edge, edge)
beyond = (points != X[:, shown]).any(axis=1)
colors = np.array(["tab:blue", "tab:orange", "tab:green"])

figure, axes = plt.subplots(
    1, 2, figsize=(9, 5), sharex=True, sharey=True, layout="constrained"
)
for ax, name in zip(axes, ["KMeans", "KMedians"], strict=True):
    labels = models[name].fit_predict(X)
    overlap = confusion_matrix(labels, wine.target)
    cultivar = linear_sum_assignment(overlap, maximize=True)[1]
    color = colors[cultivar[labels]]
    ax.scatter(*points[~beyond].T, c=color[~beyond], s=14)
    ax.scatter(*points[beyond].T, c=color[beyond], s=36, marker="D")
    centers = models[name].cluster_centers_[:, shown].clip(-edge, edge)
    ax.scatter(*centers.T, c=colors[cultivar], s=170, marker="X", edgecolors="black")
    sizes = ", ".join(map(str, np.bincount(cultivar[labels])))
    ax.set(
        title=f"{name}: clusters of {sizes} wines",
        xlabel="Alcohol, in standard deviations",
    )
axes[0].set_ylabel("Flavanoids, in standard deviations")

key = partial(Line2D, [], [], linestyle="none")
keys = [key(marker="o", color=c, label=f"Cluster {i}") for i, c in enumerate(colors, 1)]
hollow = {"color": "black", "markerfacecolor": "white"}
keys.append(key(marker="X", markersize=11, label="Centre", **hollow))
keys.append(key(marker="D", label=f"Beyond ±{edge}, drawn at the edge", **hollow))
figure.legend(handles=keys, loc="outside lower center", ncols=5)
sizes = ", ".join(map(str, np.bincount(wine.target)))
figure.suptitle(f"4% of all values are wrong; the cultivars have {sizes} wines")

# %%
# Then compare the clusters with the cultivars as the errors grow more frequent.

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
shares = np.linspace(0, 0.1, 6)
for (name, model), style in zip(models.items(), ["s--k", "o-m", "^:m"], strict=True):
    scores = [
        [
            adjusted_rand_score(wine.target, model.fit_predict(corrupt(share, seed)))
            for seed in range(10)
        ]
        for share in shares
    ]
    ax.plot(100 * shares, np.mean(scores, axis=1), style, label=name)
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
