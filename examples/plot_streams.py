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

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.imshow(photo)
left.axhspan(0, WINDOW, color="white", alpha=0.3)
left.axvline(halves[0].shape[1], color="white", linestyle=":")
left.text(10, WINDOW / 2, "first window", color="white", va="center")
left.set(title="The stream, read from the top", ylabel="Row")
left.set_xticks([160, 480], ["site 1", "site 2"])
low, high = np.transpose([l1_interval(d, K) for d in estimated])
right.fill_between(times, low, high, alpha=0.25, label="95% interval")
right.plot(times, estimated, label="sketch")
right.plot(times, exact, "k--", label="exact")
right.set(
    title="Change in the window's colour counts",
    xlabel="Newest row in the window",
    ylabel="L1 distance from the first window",
)
right.legend()
plt.show()

# %%
# The distance climbs as the window leaves its first rows and meets the flower, and the
# sketch follows it.
