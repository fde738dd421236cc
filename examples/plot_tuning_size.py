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


def tune(ax: plt.Axes, name: str, values: list, least: float, scoring: object) -> None:
    search = GridSearchCV(
        model,
        {f"sketch__{name}": values},
        scoring=scoring,
        refit=smallest_sketch(least),
    ).fit(X, y)
    scores, best = search.cv_results_["mean_test_score"], search.best_index_
    ax.plot(values, scores, "o-", label="mean of 5 folds")
    ax.axhline(least, color="grey", linestyle=":", label=f"good enough: {least}")
    ax.annotate(
        f"chosen:\n{search.best_estimator_['sketch'].n_components_} components",
        (values[best], scores[best]),
        xytext=(-25, -70),
        textcoords="offset points",
        ha="center",
        arrowprops={"arrowstyle": "->", "shrinkB": 5},
    )
    ax.legend(loc="lower center")


_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
tune(left, "n_components", [4, 8, 16, 32, 64, 128], 0.94, "accuracy")
left.set(title="With labels", xlabel="n_components", ylabel="Accuracy")
tune(right, "eps", [0.2, 0.3, 0.4, 0.5, 0.7], 0.88, preservation_scorer(0.2))
right.set(
    title="Without labels",
    xlabel="eps (a larger one gives fewer components)",
    ylabel="Share of pairs within 20%",
)
plt.show()

# %%
# In each panel, the arrow marks the smallest sketch above the dotted line.
