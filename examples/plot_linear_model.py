"""
A sketch in front of a linear model
===================================

A linear model reads handwritten digits better from the products of pairs of pixels than
from the 64 pixels themselves, but that makes 2,145 features. A sketch that keeps
Euclidean distances also keeps the margins between the classes, so the model can be
trained on a few hundred components instead.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skl1proj import SubGaussianBulkJL

X, y = load_digits(return_X_y=True)
train, test, y_train, y_test = train_test_split(
    X / 16, y, test_size=0.5, random_state=0
)


def accuracy(*steps: object) -> float:
    model = make_pipeline(*steps, RidgeClassifier())
    return model.fit(train, y_train).score(test, y_test)


def sketched(k: int, seed: int) -> float:
    sketch = SubGaussianBulkJL(k, distribution="sparse_sign", random_state=seed)
    return accuracy(PolynomialFeatures(2), sketch)


sizes = [32, 64, 128, 256, 512]
scores = np.array([[sketched(k, seed) for k in sizes] for seed in range(4)])

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.axhline(accuracy(PolynomialFeatures(2)), c="k", ls="--", label="all 2,145 features")
ax.plot(sizes, scores.mean(axis=0), "o-", label="their sketch: mean of 4 seeds")
ax.fill_between(sizes, scores.min(0), scores.max(0), alpha=0.2, label="and their range")
ax.axhline(accuracy(), c="grey", ls=":", label="the 64 pixels alone")
ax.set_xscale("log", base=2)
ax.set_xticks(sizes, sizes)
ax.set(
    title="Ridge classifier on products of pixels",
    xlabel="Sketch size (n_components)",
    ylabel="Accuracy on held-out digits",
)
ax.legend(loc="lower right")
plt.show()

# %%
# With an eighth of the features, the model is within about a point of the full one.
# Use :class:`~skl1proj.SubGaussianBulkJL` for this: the Cauchy projections keep
# Manhattan distances, and their heavy tails do not keep inner products.
