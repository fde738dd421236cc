"""
Watching a stream for change
============================

Two sites each see half the pixels of a photograph, row by row. Each keeps a sketch of
the colour counts in a sliding window: arriving pixels are added, and leaving ones are
subtracted. Merged, 256 numbers give the L1 distance from the first window's histogram,
which has 16 million bins.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from skl1proj import CauchyAccumulator
from skl1proj.bounds import l1_interval
from skl1proj.metrics import pairwise_l1_estimates

K, WINDOW = 256, 60
FIRST, CURRENT = 0, 1  # the two rows that are sketched
photo = load_sample_image("flower.jpg")
colours = photo.astype(int) @ [2**16, 2**8, 1]
halves = np.hsplit(colours, 2)

sites = [CauchyAccumulator(K, random_state=0) for _ in halves]
for site, half in zip(sites, halves, strict=True):
    site.update([[FIRST], [CURRENT]], half[:WINDOW].ravel(), 1)

times, estimated, exact = range(WINDOW, len(colours), 6), [], []
for start in times:
    for site, half in zip(sites, halves, strict=True):
        site.update(CURRENT, half[start : start + 6], 1)
        site.update(CURRENT, half[start - WINDOW :][: len(half[start : start + 6])], -1)
    merged = CauchyAccumulator(K, random_state=0).merge(sites[0]).merge(sites[1])
    estimated.append(pairwise_l1_estimates(merged.sketches_)[FIRST, CURRENT])

    both = np.vstack([colours[:WINDOW], colours[: start + 6][-WINDOW:]])
    bins = np.unique(both.ravel(), return_inverse=True)[1]
    signs = np.repeat([1, -1], both.size // 2)
    exact.append(np.abs(np.bincount(bins, signs)).sum())

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4.4), sharey=True, width_ratios=[4, 3], layout="constrained"
)
figure.suptitle(f"{K} numbers track how far a stream's colours have drifted")
left.imshow(photo, aspect="auto")
left.axvline(halves[0].shape[1], color="white", linestyle=":")
left.set(title="The stream: pixels arrive from the top down", ylabel="Row of pixels")
left.set_ylim(len(photo), 0)
left.set_xticks([160, 480], ["seen by site 1", "seen by site 2"])

# The distance is at most twice the window's pixels, when no colour is shared.
percent = 100 / (2 * colours[:WINDOW].size)
newest = np.minimum(np.add(times, 6), len(colours))
low, high = percent * np.array(l1_interval(estimated, K))
right.plot(percent * np.array(exact), newest, "k--", label="exact")
right.plot(percent * np.array(estimated), newest, label="from the sketches")
right.fill_betweenx(newest, low, high, alpha=0.25, label="its 95% interval")
right.set(
    title="Drift of the window that ends at each row",
    xlabel="L1 distance between colour counts, % of its maximum",
)
right.legend(loc="lower left")

shown = 20  # one later window, and its point on the curve
for top, name, color in [
    (0, "first window: the reference", "white"),
    (newest[shown] - WINDOW, "a later window", "cyan"),
]:
    frame = {"fill": False, "color": color, "linewidth": 2}
    left.add_patch(plt.Rectangle((2, top + 1), photo.shape[1] - 6, WINDOW, **frame))
    left.text(12, top + WINDOW / 2, name, color=color, va="center", weight="bold")
point = percent * estimated[shown], newest[shown]
arrow = {"arrowstyle": "->"}
right.annotate("that later window", point, (8, point[1]), va="center", arrowprops=arrow)
plt.show()

# %%
# The distance climbs as the window leaves its first rows and meets the flower, and the
# sketch follows it. One matrix serves all the windows, so the errors of neighbouring
# estimates are alike.
