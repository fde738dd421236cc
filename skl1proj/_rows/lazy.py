"""Reach the blocks of a validated Dask array."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from skl1proj._typing import Array, Data


def partitions(X: Any) -> list[tuple[slice, Any]]:
    """List the row ranges of a validated Dask array, each with its delayed block."""
    edges = pairwise(accumulate(X.chunks[0], initial=0))
    # Dask up to 2025.3 at least fails on persisted blocks that are optimised here.
    delayed = X.to_delayed(optimize_graph=False).ravel()
    return [
        (slice(start, stop), block)
        for (start, stop), block in zip(edges, delayed, strict=True)
        if stop > start
    ]


def pieces(X: Any, rows: slice | Array) -> tuple[Data, ...]:
    """Compute some sorted rows, as one piece for each block that holds any."""
    import dask

    wanted = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
    parts = []
    for span, block in partitions(X):
        start, stop = np.searchsorted(wanted, [span.start, span.stop])
        if stop > start:
            parts.append(block[wanted[start:stop] - span.start])
    return dask.compute(*parts)
