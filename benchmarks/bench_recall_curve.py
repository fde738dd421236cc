"""Plot recall against query time, beside faiss and pynndescent, for the manual."""

from pathlib import Path
from typing import Any

import datasets
import faiss
import matplotlib.pyplot as plt
import numpy as np
import peers
from common import THREADS, timed

from skl1proj import L1NeighborsTransformer

FIGURE = Path(__file__).parents[1] / "doc" / "benchmarks" / "recall.png"
K = peers.NEIGHBORS


def compare(ax: Any, X: np.ndarray, Q: np.ndarray) -> None:
    def ours(**options: Any) -> tuple[float, Any]:
        model = L1NeighborsTransformer(K, n_jobs=THREADS, random_state=0, **options)
        model.fit(X[:300]).kneighbors(Q[:9])
        return timed(lambda: model.fit(X))

    def point(query: Any) -> tuple[float, float]:
        seconds, found = timed(query, 2)
        return 1e3 * seconds / len(Q), peers.recall(found, truth)

    def draw(name: str, build: float, points: list[tuple[float, float]]) -> None:
        print(name, f"built in {build:.2f} s:", np.round(points, 3).tolist())
        ax.plot(*zip(*points, strict=True), "o-", label=f"{name} (fit {build:.1f} s)")

    build, exact = ours(algorithm="exact")
    truth = exact.kneighbors(Q)[1]
    draw("skl1proj, exact", build, [point(lambda: exact.kneighbors(Q)[1])])
    fits = [ours(algorithm="sketch", target_recall=r) for r in (0.7, 0.85, 0.95, 0.98)]
    points = [point(lambda m=model: m.kneighbors(Q)[1]) for _, model in fits]
    draw("skl1proj, sketch", fits[2][0], points)

    flat = faiss.IndexFlat(X.shape[1], faiss.METRIC_L1)
    build = timed(lambda: flat.add(X))[0]
    draw("faiss, exact", build, [(10 * timed(lambda: flat.search(Q[:100], K))[0], 1)])
    graph = faiss.IndexHNSWFlat(X.shape[1], 16, faiss.METRIC_L1)
    build = timed(lambda: graph.add(X))[0]
    efforts = [faiss.SearchParametersHNSW(efSearch=ef) for ef in (10, 20, 50, 150)]
    points = [point(lambda p=p: graph.search(Q, K, params=p)[1]) for p in efforts]
    draw("faiss, HNSW", build, points)

    build, index = peers.descent_index(X)
    points = [point(lambda e=e: index.query(Q, K, e)[0]) for e in (0, 0.05, 0.1, 0.2)]
    draw("pynndescent", build, points)
    ax.set(xscale="log", xlabel="Milliseconds a query")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right", fontsize="small")


if __name__ == "__main__":
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 4), sharey=True, layout="constrained"
    )
    compare(axes[0], *datasets.patches(20_000, 1_000))
    compare(axes[1], *datasets.fashion_mnist(60_000, 1_000))
    axes[0].set(
        title="Photo patches, 20,000 × 12,288", ylabel="Recall of 10 neighbours"
    )
    axes[1].set(title="Fashion-MNIST, 60,000 × 784")
    figure.savefig(FIGURE, dpi=90)
