"""
The log-determinant of a Gaussian process
=========================================

A Gaussian process's marginal likelihood needs log det(K + noise I). A Cholesky
factorisation takes time n³, and Lanczos quadrature only products with the matrix.

Here the process models the brightness of 4,000 pixels of a photograph, which is few
enough to check against the factorisation. At this size the factorisation is also the
faster: quadrature pays once the matrix is too large to factorise, or sparse.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import cho_factor, cho_solve
from sklearn.datasets import load_sample_image
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from skl1proj import HutchinsonTrace
from skl1proj.trace import TraceConvergenceDisplay

image = load_sample_image("china.jpg").mean(axis=2)
chosen = np.random.default_rng(0).choice(image.size, 4000, replace=False)
X = np.column_stack(np.unravel_index(chosen, image.shape))
y = image.ravel()[chosen]
y = (y - y.mean()) / y.std()
K = (Matern(length_scale=30, nu=1.5) + WhiteKernel(0.1))(X)

# %%
# The estimator divides its budget of products between probes and Lanczos steps.

logdet = HutchinsonTrace(2000, function="log", random_state=0).fit(K)

factor = cho_factor(K)
exact = 2 * np.log(factor[0].diagonal()).sum()
low, high = logdet.interval_
print(f"{logdet.n_probes_} probes of depth {logdet.lanczos_depth_}")
print(f"Estimate: {logdet.trace_:.0f}, from {low:.0f} to {high:.0f}")
print(f"Exact:    {exact:.0f}")

# %%
# The rest of the likelihood is one linear solve, which conjugate gradients could do
# with products too.

rest = y @ cho_solve(factor, y) + len(y) * np.log(2 * np.pi)
print(f"Log marginal likelihood: {-(rest + logdet.trace_) / 2:.0f} estimated")
print(f"                         {-(rest + exact) / 2:.0f} exact")

# %%
# The interval narrows as the products add up.

display = TraceConvergenceDisplay.from_estimator(logdet, exact=exact, name="estimate")
display.ax_.set(ylabel="log det K", title="Estimate and 95% interval")
display.figure_.set_layout_engine("constrained")
plt.show()
