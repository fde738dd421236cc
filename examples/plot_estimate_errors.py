"""
The errors of the estimates beside the theory
=============================================

After figures 1, 3 and 6 of Li, Hastie and Church (JMLR 8, 2007): the bias of the plain
median, the mean squared errors, and the tails. Each dot is simulated from 50,000
sketches of one pair of rows, and its bar is a 95% interval. Solid lines are exact
theory. The law of ``mle`` is not known, so its dashed lines are approximations.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.stats import beta, binomtest, sem

from skl1proj import CauchyRandomProjection
from skl1proj.bounds import l1_tail_probability
from skl1proj.metrics import paired_l1_estimates

N = 50_000
difference = [[0.5, -0.3, 0.2]]  # of two rows at distance 1; any other has the same law
# Each copy has columns of its own, so it meets independent entries of the matrix.
copies = sp.kron(sp.identity(N), difference, format="csr")
# Each size has a seed of its own, so the dots of a curve err independently.
sizes = np.array([11, 15, 21, 31, 41, 51])
sketches = {
    k: CauchyRandomProjection(k, random_state=k).fit_transform(copies) for k in sizes
}


def errors(method: str, k: int) -> np.ndarray:
    S = sketches[k]
    return paired_l1_estimates(S, np.zeros_like(S), method=method) - 1


def median_moments(power: int) -> np.ndarray:
    orders = [beta((k + 1) / 2, (k + 1) / 2) for k in sizes]
    return np.array(
        [order.expect(lambda u: np.tan(np.pi * u / 2) ** power) for order in orders]
    )


def plot_means(ax: plt.Axes, samples: list, color: str) -> object:
    means, bars = np.mean(samples, axis=1), 1.96 * sem(samples, axis=1)
    return ax.errorbar(sizes, means, bars, fmt="o", color=color, ms=3, capsize=3)


figure, (bias, spread, tails) = plt.subplots(
    1, 3, figsize=(10, 4), layout="constrained"
)
dots = plot_means(bias, [np.median(np.abs(S), axis=1) for S in sketches.values()], "k")
bias.plot(sizes, median_moments(1), "k", linewidth=1)
bias.set(
    title="Bias of the plain median",
    xlabel="Sketch size k",
    ylabel="Mean estimate / true distance",
)

angle = np.pi / (2 * sizes)
variances = {
    "median": median_moments(2) / median_moments(1) ** 2 - 1,
    "geometric_mean": (np.cos(angle) ** 2 / np.cos(2 * angle)) ** sizes - 1,
    "mle": 2 / sizes + 3 / sizes**2,
}
eps, legend = np.linspace(0.1, 0.9, 9), {"simulated, with 95% interval": dots}
for color, method in zip(["C0", "C1", "C2"], variances, strict=True):
    line = {"color": color, "linewidth": 1, "ls": "--" if method == "mle" else "-"}
    plot_means(spread, [k * errors(method, k) ** 2 for k in sizes], color)
    (legend[method],) = spread.plot(sizes, sizes * variances[method], **line)

    counts = (np.abs(errors(method, 21))[:, None] > eps).sum(axis=0)
    limits = np.transpose([binomtest(count, N).proportion_ci() for count in counts])
    bars = np.abs(limits - counts / N)
    tails.errorbar(eps, counts / N, bars, fmt="o", color=color, ms=3, capsize=3)
    tails.plot(eps, [l1_tail_probability(21, e, method=method) for e in eps], **line)
spread.set(
    title="Error of the corrected estimates",
    xlabel="Sketch size k",
    ylabel="k × mean squared relative error",
)
tails.set(
    title="Large errors at k = 21",
    xlabel="Relative error eps",
    ylabel="Probability of an error above eps",
    yscale="log",
)
ticks = [0.02, 0.05, 0.1, 0.2, 0.5]
tails.set_yticks(ticks, ticks)
tails.minorticks_off()
figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
plt.show()

# %%
# The solid lines pass through the bars, but for the one in twenty that chance allows.
# ``mle`` has the smallest error at every size. Its dashed lines understate that error
# a little, at small sizes and in the far tail.
