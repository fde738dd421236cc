"""Reach the blocks of a validated Dask array, and know when they are out of reach."""

import sys
import threading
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


def has_lost_cluster(collection: Any) -> bool:
    """Tell whether a Dask collection needs results of a client that has closed."""
    if "distributed" not in sys.modules:
        return False
    futures = sys.modules["distributed"].futures_of(collection)
    return any(getattr(f.client, "status", None) == "closed" for f in futures)


def refuse_lost_rows(X: Any) -> Any:
    """Return a Dask array, unless it can no longer be computed."""
    if has_lost_cluster(X):
        raise ValueError(
            "This search reads rows that were persisted on a Dask cluster, whose "
            "client has closed. Fit it again. To keep a search beyond its cluster, "
            "store it with pickle while the cluster runs."
        )
    return X


def dask_is_pickling() -> bool:
    """Tell whether Dask is using this thread to name an object, or to send it.

    An object must then compute nothing. A name is not worth reading all the rows, and a
    cluster would wait for this thread for ever. Dask has no public way to ask, so this
    looks at the locks and threads under which it pickles.
    """
    names = _holds(getattr(sys.modules.get("dask.tokenize"), "tokenize_lock", None))
    sends_large_data = threading.current_thread().name.startswith("Dask-Offload")
    if names or sends_large_data:
        return True
    try:
        client = sys.modules["distributed"].Client.current()
    except (KeyError, ValueError):  # there is no cluster
        return False
    sends_tasks = _holds(getattr(client, "_refcount_lock", None))
    sends_small_data = bool(client.asynchronous)  # which means: in its event loop
    return sends_tasks or sends_small_data


def _holds(lock: Any) -> bool:
    return hasattr(lock, "_is_owned") and lock._is_owned()
