"""
The errors of the estimates beside the theory
=============================================

After figures 1, 3 and 6 of Li, Hastie and Church (JMLR 8, 2007): the bias of the plain
median, the mean squared errors, and the tails. Dots are simulated, by sketching the
difference of two handwritten digits 20,000 times. Lines are theory.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.stats import beta
from sklearn.datasets import load_digits

from skl1proj import CauchyRandomProjection
from skl1proj.bounds import l1_tail_probability
from skl1proj.metrics import paired_l1_estimates

first, second = load_digits().data[:2]
difference = (first - second) / np.abs(first - second).sum()  # at distance 1
# Each copy has columns of its own, so it meets independent entries of the matrix.
copies = sp.kron(sp.identity(20_000), difference[None], format="csr")
sketches = CauchyRandomProjection(51, random_state=0).fit_transform(copies)


def errors(method: str, k: int) -> np.ndarray:
    S = sketches[:, :k]
    return paired_l1_estimates(S, np.zeros_like(S), method=method) - 1


def median_moment(k: int, power: int) -> float:
    order = beta((k + 1) / 2, (k + 1) / 2)
    return order.expect(lambda u: np.tan(np.pi * u / 2) ** power)


figure, (bias, spread, tails) = plt.subplots(
    1, 3, figsize=(10, 4), layout="constrained"
)
sizes = np.array([5, 7, 11, 15, 21, 31, 41, 51])
means = [np.median(np.abs(sketches[:, :k]), axis=1).mean() for k in sizes]
bias.plot(sizes, means, "ko", label="simulated")
bias.plot(sizes, [median_moment(k, 1) for k in sizes], "k", label="theory")
bias.set(
    title="Bias of the plain median",
    xlabel="Sketch size k",
    ylabel="Mean estimate / true distance",
)

sizes = sizes[2:]
angle = np.pi / (2 * sizes)
theory = {
    "median": [median_moment(k, 2) / median_moment(k, 1) ** 2 - 1 for k in sizes],
    "geometric_mean": (np.cos(angle) ** 2 / np.cos(2 * angle)) ** sizes - 1,
    "mle": 2 / sizes + 3 / sizes**2,
}
eps = np.linspace(0.1, 0.9, 9)
for color, (method, variance) in zip(["C0", "C1", "C2"], theory.items(), strict=True):
    simulated = [k * np.mean(errors(method, k) ** 2) for k in sizes]
    spread.plot(sizes, simulated, "o", color=color)
    spread.plot(sizes, sizes * variance, color=color, label=method, linewidth=2)
    missed = np.abs(errors(method, 50))[:, None] > eps
    tails.plot(eps, missed.mean(axis=0), "o", color=color)
    tails.plot(
        eps, [l1_tail_probability(50, e, method=method) for e in eps], color=color
    )
spread.set(
    title="Error of the corrected estimates",
    xlabel="Sketch size k",
    ylabel="k × mean squared relative error",
)
tails.set(
    title="Large errors at k = 50",
    xlabel="Relative error eps",
    ylabel="Probability of an error above eps",
    yscale="log",
)
figure.legend(loc="outside lower center", ncols=5)
plt.show()

# %%
# The dots follow the lines, and ``mle`` has the smallest error at every size.
