"""Draw the rounds of one query, for "How the search works".

This is the rule of late finds in plain NumPy, on points in the plane.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from scipy.spatial.distance import cdist

from skl1proj import KMedians

POOL, FIRST_CELLS, MISS = 64, 4, 0.05
KINDS = {
    "not scanned": ("0.87", 5),
    "scanned": ("0.5", 5),
    "in the pool from before": ("C0", 14),
    "late find": ("C1", 14),
}

X, query = np.random.RandomState(0).rand(1_500, 2), np.array([[0.5, 0.5]])
cells = KMedians(100, random_state=0).fit(X)
distances = cdist(query, X, "cityblock")[0]
place_of_cell = cells.transform(query)[0].argsort().argsort()
place = place_of_cell[cells.labels_]

rounds, allowances, before, n_cells = [], [], np.zeros(len(X), bool), FIRST_CELLS
while not rounds or rounds[-1]["late find"].sum() > allowances[-1]:
    while np.sum(place < n_cells) < max(POOL, 2 * before.sum()):
        n_cells += 1
    scanned = place < n_cells
    pool = scanned & (distances <= np.sort(distances[scanned])[POOL - 1])
    masks = ~scanned, scanned, pool & before, pool & ~before
    rounds.append(dict(zip(KINDS, masks, strict=True)))
    allowances.append(int(POOL * min(MISS * n_cells / 32, 0.45 * MISS**0.5)))
    before = scanned

figure, axes = plt.subplots(1, len(rounds), figsize=(8, 3.8), layout="constrained")
for number, (ax, masks) in enumerate(zip(axes, rounds, strict=True), 1):
    for name, (color, size) in KINDS.items():
        ax.scatter(*X[masks[name]].T, s=size, c=color, linewidths=0)
    ax.plot(*query.T, "k*", markersize=11)
    late, allowed = masks["late find"].sum(), allowances[number - 1]
    verdict = "go on" if late > allowed else "stop"
    title = f"Round {number}: {masks['scanned'].sum()} rows scanned"
    ax.set_title(f"{title}\n{late} late finds, {allowed} allowed: {verdict}", size=10)
    ax.set(xlim=(0.15, 0.85), ylim=(0.15, 0.85), xticks=[], yticks=[], aspect=1)
marks = [Line2D([], [], color=color, marker="o", ls="") for color, _ in KINDS.values()]
marks.append(Line2D([], [], color="k", marker="*", markersize=11, ls=""))
figure.legend(
    marks, [*KINDS, "query"], loc="outside lower center", ncols=5, frameon=False
)
