"""
The noise of a Gaussian process, from log-determinants
======================================================

A Gaussian process's marginal likelihood needs log det(K + noise I). A factorisation
takes time n³. Lanczos quadrature needs only products with K, and all the noise levels
share them.

Here the process models the brightness of 2,500 pixels of a photograph, which is few
enough to check against the eigenvalues. At this size a Cholesky factorisation is the
faster for one level: quadrature pays once the matrix is too large for that, or sparse.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.gaussian_process.kernels import Matern

from skl1proj import HutchinsonTrace
from skl1proj.trace import TraceConvergenceDisplay

image = load_sample_image("china.jpg").mean(axis=2)
chosen = np.random.default_rng(0).choice(image.size, 2500, replace=False)
X = np.column_stack(np.unravel_index(chosen, image.shape))
y = image.ravel()[chosen]
y = (y - y.mean()) / y.std()
K = Matern(length_scale=100, nu=1.5)(X)
noises = np.geomspace(0.02, 0.5, 15)

# %%
# One fit gives the log-determinant at every noise level, each to within 1%. A kernel
# has no negative eigenvalue, and saying so saves the products that would check it.

logdet = HutchinsonTrace(
    function="log", shift=noises, assume_semidefinite=True, random_state=0
).fit(K)

eigenvalues, vectors = np.linalg.eigh(K)
exact = np.log(eigenvalues + noises[:, None]).sum(axis=1)
print(f"{logdet.n_matvecs_} products by {logdet.method_!r} for {len(noises)} levels")
print(f"Largest relative error: {np.abs(logdet.trace_ / exact - 1).max():.2%}")

# %%
# The rest of the likelihood is a linear solve, which conjugate gradients could do with
# products too.

fit = ((y @ vectors) ** 2 / (eigenvalues + noises[:, None])).sum(axis=1)
estimated, true = (
    -(fit + value + len(y) * np.log(2 * np.pi)) / 2 for value in (logdet.trace_, exact)
)
print(f"Likeliest noise: {noises[estimated.argmax()]:.3f} estimated")
print(f"                 {noises[true.argmax()]:.3f} exact")

fig, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.6), layout="constrained", sharex=True
)
TraceConvergenceDisplay.from_estimator(
    logdet, exact=exact, name="estimate", against="shift", ax=left, linestyle="none"
)
left.set(xlabel="Noise variance", ylabel="log det(K + noise I)")
right.plot(noises, estimated, "o", label="estimate")
right.plot(noises, true, "k--", label="exact")
right.axvline(noises[estimated.argmax()], color="C1", label="likeliest noise")
right.set(xlabel="Noise variance", ylabel="Log marginal likelihood")
right.legend()
plt.show()

# %%
# The estimates lie on the exact curves, and so pick the same noise level.
