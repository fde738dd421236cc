"""
Three ways to predict from Manhattan distances
==============================================

Neighbours, random features and kernel ridge regression all read handwritten digits by
their Manhattan distances. Here each learns from a third of the digits, with no tuning
but the linear model's own.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from skl1proj import (
    L1NeighborsClassifier,
    LaplacianKernelRidgeClassifier,
    LaplacianSampler,
)

X, y = load_digits(return_X_y=True)
splits = StratifiedShuffleSplit(5, train_size=1 / 3, random_state=0)


def error(model: object) -> float:
    return 100 * (1 - cross_val_score(model, X, y, cv=splits).mean())


def features(k: int) -> object:
    linear = RidgeClassifierCV(np.logspace(-3, 0, 4))
    return make_pipeline(LaplacianSampler(k, random_state=0), linear)


def ridge(rows: int | str) -> object:
    return LaplacianKernelRidgeClassifier(n_components=rows, random_state=0)


sizes = [50, 100, 200, 400, 800, 1600, 3200]
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.plot(sizes, [error(features(k)) for k in sizes], "o-", label="random features")
ax.plot(sizes[:4], [error(ridge(k)) for k in sizes[:4]], "s-", label="landmarks")
ax.axhline(error(L1NeighborsClassifier()), c="grey", ls=":", label="5 neighbours")
ax.axhline(error(ridge("all")), c="k", ls="--", label="kernel ridge on all 599 rows")
ax.set(xscale="log", yscale="log", xlabel="n_components", ylabel="Wrong digits (%)")
ax.minorticks_off()
ax.set_xticks(sizes, sizes)
ax.set_yticks([2, 3, 5, 10, 20], [2, 3, 5, 10, 20])
ax.legend()
plt.show()

# %%
# Landmarks are training rows, so each tells more than a random feature does. Features
# have other merits: they store no rows, and serve any linear model, also on a stream.
