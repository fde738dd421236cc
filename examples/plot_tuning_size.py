"""
Tuning the size and eps in a pipeline
=====================================

A larger sketch nearly always scores higher, so the best score is the wrong rule.
``smallest_sketch`` refits the smallest one that is good enough instead. It is used
here on the accuracy of a classifier, and on the share of preserved pairs, which needs
no labels.
"""

import matplotlib.pyplot as plt
from scipy.ndimage import zoom
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from skl1proj import SubGaussianBulkJL
from skl1proj.inspection import preservation_scorer, smallest_sketch

digits = load_digits()
X, y = zoom(digits.images, (1, 4, 4), order=1).reshape(-1, 1024), digits.target
model = Pipeline(
    [("sketch", SubGaussianBulkJL(random_state=0)), ("knn", KNeighborsClassifier())]
)

searches = [
    ("n_components", [4, 8, 16, 32, 64, 128], None, "Accuracy", 0.94),
    (
        "eps",
        [0.2, 0.3, 0.4, 0.5, 0.7],
        preservation_scorer(0.2),
        "Share within 20%",
        0.9,
    ),
]
_, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, (name, values, scoring, label, least) in zip(axes, searches, strict=True):
    search = GridSearchCV(
        model,
        {f"sketch__{name}": values},
        scoring=scoring,
        refit=smallest_sketch(least),
    ).fit(X, y)
    scores, best = search.cv_results_["mean_test_score"], search.best_index_
    size = search.best_estimator_["sketch"].n_components_
    ax.plot(values, scores, "o-")
    ax.plot(values[best], scores[best], "*", markersize=16, label=f"chosen: k = {size}")
    ax.axhline(least, color="grey", linestyle=":", label="good enough")
    ax.set(xlabel=name, ylabel=label)
    ax.legend()
plt.show()
