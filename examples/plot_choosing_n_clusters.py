"""
Choosing the number of clusters
===============================

The cost of a clustering falls with every cluster added, so it cannot choose their
number. The silhouette can: it compares each row's mean distance to its own cluster with
that to the next one. Here 3,000 rows of 20 columns come from five groups, with
heavy-tailed noise.
"""

import matplotlib.pyplot as plt
import numpy as np

from skl1proj import KMedians
from skl1proj.metrics import silhouette_samples, silhouette_score

rng = np.random.default_rng(0)
sizes = [1000, 800, 600, 400, 200]
X = rng.normal(0, 2.5, (5, 20)).repeat(sizes, axis=0) + rng.standard_t(3, (3000, 20))

labels = {k: KMedians(k, n_init=3, random_state=0).fit_predict(X) for k in range(2, 10)}
scores = {k: silhouette_score(X, found) for k, found in labels.items()}
best = max(scores, key=scores.get)
print(f"Best: {best} clusters, with a silhouette of {scores[best]:.2f}")

# %%
# Plot the scores, and each row's silhouette at the best number and at one more.

_, (curve, *panels) = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
curve.plot(list(scores), list(scores.values()), "o-", color="black")
curve.set(
    title="Higher is better",
    xlabel="n_clusters",
    ylabel="Mean silhouette in L1",
    xticks=list(scores),
)
for ax, k in zip(panels, [best, best + 1], strict=True):
    values, ticks, start = silhouette_samples(X, labels[k]), [], 0
    for cluster in range(k):
        rows = np.sort(values[labels[k] == cluster])
        ax.fill_betweenx(start + np.arange(len(rows)), rows)
        ticks.append(start + len(rows) / 2)
        start += len(rows) + 60
    ax.axvline(scores[k], color="black", linestyle="--", label="Mean")
    ax.set_yticks(ticks, [f"{size} rows" for size in np.bincount(labels[k])])
    ax.set(title=f"{k} clusters", xlabel="Silhouette of each row", xlim=(-0.1, 0.85))
    ax.legend(loc="lower right")
plt.show()

# %%
# The score peaks at the true five, and a sixth cluster splits one group into two whose
# silhouettes are near zero.
