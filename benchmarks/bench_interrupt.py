"""How long after Ctrl-C a long call stops."""

import signal
import threading
import time
import warnings
from collections.abc import Callable

import datasets
from common import THREADS, report

from skl1proj import CauchyRandomProjection, KMedians, L1NeighborsTransformer
from skl1proj.metrics import manhattan_distances

X, _ = datasets.patches(20_000, 0)
CALLS: dict[str, Callable[..., object]] = {
    "exact search": L1NeighborsTransformer(
        algorithm="exact", n_jobs=THREADS
    ).fit_transform,
    "approximate search": L1NeighborsTransformer(100, n_jobs=THREADS).fit_transform,
    "manhattan_distances": lambda X: manhattan_distances(X, n_jobs=THREADS),
    "projection": CauchyRandomProjection(4_096).fit_transform,
    "KMedians": KMedians(50, n_jobs=THREADS).fit,
}


def delay(call: Callable[..., object], after: float) -> float:
    timer = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    start = time.perf_counter()
    try:
        timer.start()
        call(X)
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    timer.cancel()
    raise SystemExit("A call ended before its interrupt. Use more rows.")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    L1NeighborsTransformer(algorithm="sketch").fit_transform(X[:200])
    for name, call in CALLS.items():
        call(X[:200])
        worst = max(delay(call, after) for after in (0.1, 0.6, 1.5))
        report(f"Seconds from Ctrl-C to the end of: {name}", worst, most=1)
