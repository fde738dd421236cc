"""Timing, memory and reporting that the benchmarks share."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

THREADS = 2


def timed(function: Callable[[], Any], repeat: int = 1) -> tuple[float, Any]:
    """Return the best time of `repeat` calls, in seconds, and the last result."""
    best = float("inf")
    for _ in range(repeat):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(calls: dict[Any, Callable[[], Any]], repeat: int = 7) -> dict[Any, float]:
    """Return each call's best time. They take turns, so a slow spell hits them all."""
    turns = [[timed(call)[0] for call in calls.values()] for _ in range(repeat)]
    return dict(zip(calls, map(min, zip(*turns, strict=True)), strict=True))


def peak_megabytes(function: Callable[[], Any]) -> float:
    """Return the most memory that a call holds at once, in NumPy and Python objects."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def report(
    label: str, value: float, *, least: float | None = None, most: float | None = None
) -> None:
    """Print a figure, and whether it meets its target if it has one."""
    verdict = ""
    if least is not None:
        verdict = f"  target >= {least:g}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        verdict = f"  target <= {most:g}: {'met' if value <= most else 'MISSED'}"
    print(f"{label:<62}{value:>10.4g}{verdict}", flush=True)
