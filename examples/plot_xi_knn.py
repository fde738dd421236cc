"""
The xi metric in a nearest-neighbour classifier
===============================================

Cauchy sketches have heavy tails, so a norm of their difference follows a few huge
components. The xi metric does not, and with it a classifier on the sketches nears the
accuracy of exact Manhattan neighbours. The data are scikit-learn's handwritten digits,
enlarged to 32 × 32 pixels.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import zoom
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from skl1proj import L1NeighborsClassifier, XiMetricTransformer

digits = load_digits()
X = zoom(digits.images, (1, 4, 4), order=1).reshape(-1, 1024)
X_train, X_test, y_train, y_test = train_test_split(
    X, digits.target, train_size=500, test_size=300, random_state=0
)


def accuracy(*steps: object) -> float:
    return make_pipeline(*steps).fit(X_train, y_train).score(X_test, y_test)


sizes = [8, 16, 32, 64, 128, 256]
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
classifiers = {
    "xi": L1NeighborsClassifier(metric="xi"),
    "Euclidean": KNeighborsClassifier(),
}
for name, knn in classifiers.items():
    scores = [
        [accuracy(XiMetricTransformer(k, random_state=seed), knn) for seed in range(5)]
        for k in sizes
    ]
    ax.plot(sizes, np.mean(scores, axis=1), "o-", label=f"{name} metric on sketches")
exact = accuracy(L1NeighborsClassifier(algorithm="exact"))
ax.axhline(exact, color="k", linestyle="--", label="Manhattan on 1,024 pixels")
ax.set(
    title="Five nearest neighbours on handwritten digits",
    xscale="log",
    xlabel="Sketch size",
    ylabel="Test accuracy, mean of 5 seeds",
)
ax.set_xticks(sizes, sizes)
ax.minorticks_off()
ax.legend()
plt.show()

# %%
# On the same sketches, xi closes in on the dashed line, and the Euclidean metric stays
# well below it.
