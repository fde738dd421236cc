"""
Choosing a ridge penalty from estimated degrees of freedom
==========================================================

Generalised cross-validation (GCV) scores a ridge model by its training error and its
degrees of freedom, the trace of the matrix that maps targets to predictions. That
matrix is never formed: multiplying by it is just fitting and predicting.

Here the task is to predict a handwritten digit's value from products of its pixels.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_digits
from sklearn.linear_model import Ridge
from sklearn.preprocessing import PolynomialFeatures

from skl1proj import HutchinsonTrace

pixels, y = load_digits(return_X_y=True)
X = PolynomialFeatures(2, include_bias=False).fit_transform(pixels[:, 16:48] / 16)
n = len(X)
alphas = np.geomspace(0.01, 100, 9)


def smoother(alpha: float) -> LinearOperator:
    def predict(targets: np.ndarray) -> np.ndarray:
        return Ridge(alpha).fit(X, targets).predict(X)

    return LinearOperator((n, n), matvec=predict, matmat=predict, dtype=float)


# %%
# One seed for all penalties makes their errors alike, so that the curve is smooth.

traces = [HutchinsonTrace(50, random_state=0).fit(smoother(a)) for a in alphas]
estimated = np.array([trace.trace_ for trace in traces])
radius = np.array([trace.interval_[1] - trace.trace_ for trace in traces])

# %%
# The exact values come from the singular values, plus one for the intercept.

squares = np.linalg.svd(X - X.mean(axis=0), compute_uv=False) ** 2
exact = np.array([1 + np.sum(squares / (squares + a)) for a in alphas])

error = np.array([np.mean((y - smoother(a) @ y) ** 2) for a in alphas])
gcv_estimated, gcv_exact = (error / (1 - dof / n) ** 2 for dof in (estimated, exact))
print(f"Largest relative error of the trace: {np.abs(estimated / exact - 1).max():.2%}")
print(f"alpha by estimated GCV: {alphas[gcv_estimated.argmin()]:.3g}")
print(f"alpha by exact GCV:     {alphas[gcv_exact.argmin()]:.3g}")

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(alphas, exact, "k--", label="exact")
left.errorbar(
    alphas, estimated, radius, fmt=".", capsize=3, label="estimate, 95% interval"
)
left.set_ylabel("Degrees of freedom")
right.plot(alphas, gcv_exact, "k--", label="exact")
right.plot(alphas, gcv_estimated, "o", label="estimate")
right.axvline(alphas[gcv_estimated.argmin()], 0, 0.5, color="C1", label="chosen")
right.set_ylabel("GCV error")
for ax in (left, right):
    ax.set(xscale="log", xlabel="Ridge penalty alpha")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend()
plt.show()

# %%
# With 50 products for each penalty, the estimates follow the exact curves closely
# enough to find the lowest GCV error.
