"""
The noise of a Gaussian process, without its matrix
===================================================

The marginal likelihood of a Gaussian process has two terms: log det(K + noise I), and
yᵀ (K + noise I)⁻¹ y. A factorisation gives both in time n³, for one noise level.
Products with K are enough too, and :func:`~skl1proj.kernel.laplacian_operator` makes
them within a fixed amount of memory.

Here the process models the brightness of a photograph, from 5,000 of its pixels.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import aslinearoperator, cg
from sklearn.datasets import load_sample_image

from skl1proj import HutchinsonTrace, LaplacianKernelRidge
from skl1proj.kernel import laplacian_operator

image = load_sample_image("china.jpg").mean(axis=2)
image = (image - image.mean()) / image.std()
pixels = np.indices(image.shape).transpose(1, 2, 0)
n, gamma = 5000, 1 / 300
chosen = np.random.default_rng(0).choice(image.size, n, replace=False)
X, y = pixels.reshape(-1, 2)[chosen], image.ravel()[chosen]

K = laplacian_operator(X, gamma=gamma)
noises = np.geomspace(0.08, 0.18, 7)

# %%
# One fit gives the log-determinant at every noise level, with an interval. A kernel has
# no negative eigenvalue, and saying so saves the products that would check it.

logdet = HutchinsonTrace(
    function="log", shift=noises, assume_semidefinite=True, random_state=0
).fit(K)
print(f"{logdet.n_matvecs_} products for {len(noises)} levels")

# %%
# Conjugate gradients give the other term. Each solve starts from the last solution.

identity, solution, misfits = aslinearoperator(eye_array(n)), None, []
for noise in noises:
    solution, _ = cg(K + noise * identity, y, x0=solution, rtol=1e-3)
    misfits.append(y @ solution)

likelihood, high, low = (
    -(misfits + value + n * np.log(2 * np.pi)) / 2
    for value in (logdet.trace_, *logdet.interval_)
)
noise = noises[likelihood.argmax()]

# %%
# The mean of the process is kernel ridge regression, with the noise as its penalty.

model = LaplacianKernelRidge(noise, gamma=gamma, fit_intercept=False, random_state=0)
grid = pixels[::4, ::4]
mean = model.fit(X, y).predict(grid.reshape(-1, 2)).reshape(grid.shape[:2])

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(noises, likelihood, "o-", label="estimate")
left.fill_between(noises, low, high, alpha=0.2, label="95% interval")
left.axvline(noise, color="C1", label="likeliest noise")
left.set(xlabel="Noise variance", ylabel="Log marginal likelihood")
left.legend()
right.imshow(mean, cmap="gray")
right.set(title=f"The mean, from {n / image.size:.0%} of the pixels")
right.set_axis_off()
plt.show()

# %%
# The photograph is danielbuechele's (CC BY 2.0).
