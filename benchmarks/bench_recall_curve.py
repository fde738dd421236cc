"""Plot recall against queries a second, beside HNSW and pynndescent, for the manual."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import datasets
import matplotlib.pyplot as plt
import numpy as np
import peers
from common import THREADS, timed

from skl1proj import L1NeighborsTransformer

FIGURE = Path(__file__).parents[1] / "doc" / "benchmarks" / "recall.png"
K = peers.NEIGHBORS


def compare(ax: Any, X: np.ndarray, Q: np.ndarray) -> None:
    recall = peers.scorer(X, Q)

    def ours(**options: Any) -> tuple[float, Callable[[Any], Any]]:
        model = L1NeighborsTransformer(K, n_jobs=THREADS, random_state=0, **options)
        seconds = timed(lambda: model.fit(X), 2)[0]
        return seconds, partial(model.kneighbors, return_distance=False)

    def draw(name: str, fit: float, queries: list[Any], style: str = "o-") -> None:
        runs = [timed(partial(query, Q), 2) for query in queries]
        points = [(recall(found), len(Q) / seconds) for seconds, found in runs]
        single = timed(lambda: [queries[0](q[None]) for q in Q[:200]], 2)[0] / 200
        print(f"{name}: fit {fit:.2f} s;", np.round(points, 3).tolist())
        print(
            f"  one query a call, at the first point: {1e6 * single:.0f} microseconds"
        )
        ax.plot(*zip(*points, strict=True), style, label=f"{name} (fit {fit:.1f} s)")

    fits = [ours(algorithm="sketch", target_recall=r) for r in (0.3, 0.7, 0.95, 0.99)]
    draw("skl1proj", fits[2][0], [query for _, query in fits])
    graph = peers.Hnsw(X, 16)
    efforts = [partial(graph.query, effort=effort) for effort in (10, 20, 50, 150)]
    draw("faiss HNSW", graph.fit_seconds, efforts)
    fit, index = peers.descent_index(X)
    efforts = [lambda Q, e=e: index.query(Q, K, e)[0] for e in (0, 0.05, 0.1, 0.2)]
    draw("pynndescent", fit, efforts)
    fit, exact = ours(algorithm="exact")
    draw("skl1proj, exact", fit, [exact], "C0s")
    ax.set(yscale="log", xlabel="Recall of 10 neighbours")
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left", fontsize="small")


if __name__ == "__main__":
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 4), sharey=True, layout="constrained"
    )
    compare(axes[0], *datasets.patches(20_000, 1_000))
    compare(axes[1], *datasets.fashion_mnist(60_000, 1_000))
    axes[0].set(title="Photo patches, 20,000 × 12,288", ylabel="Queries a second")
    axes[1].set(title="Fashion-MNIST, 60,000 × 784")
    figure.savefig(FIGURE, dpi=90)
