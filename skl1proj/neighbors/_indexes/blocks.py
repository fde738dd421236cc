"""Run a search on each block of rows in a Dask array, and merge what they find."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from skl1proj._parallel import blocks, configured
from skl1proj._rows.lazy import partitions
from skl1proj._typing import Array, Data
from skl1proj.metrics._search import Matches, smallest
from skl1proj.neighbors._indexes.base import Found, Pairs

_MERGED_AT_ONCE = 8  # answers, which one Dask task must hold together


def merge_nearest(results: Sequence[Found], count: int) -> Found:
    """Keep the nearest of what several parts found."""
    distances, indices = map(np.hstack, zip(*results, strict=True))
    return smallest(distances, indices, count)


def merge_pairs(results: Iterable[Pairs]) -> Pairs:
    """Join the pairs that several parts found, unless they are too many."""
    matches = Matches()
    for pairs in results:
        matches.add(*pairs)
    return matches.arrays()


def renumbered(result: tuple[Array, ...], start: int) -> Any:
    """Number the rows in a part's `Found` or `Pairs` from `start`."""
    return result[0], result[1] + start, *result[2:]


def _in_block(
    search: Callable[..., Any], start: int, allowed: Array | None, *args: Any
) -> Any:
    return renumbered(search(*args, allowed=allowed), start)


def search_blocks(
    search: Callable[..., Any],
    merge: Callable[..., Any],
    Q: Data,
    X: Any,
    allowed: Array | None,
    extras: Sequence[Any] | None = None,
) -> Any:
    """Merge ``search(Q, block, allowed=...)`` over the blocks with `allowed` rows.

    With `extras`, each block's own is passed after it.
    """
    import dask

    shared, tasks = dask.delayed(Q, traverse=False), []
    for i, (rows, block) in enumerate(partitions(X)):
        own = None if allowed is None else allowed[rows]
        if own is None or own.any():
            task = configured(partial(_in_block, search, rows.start, own))
            more = () if extras is None else (extras[i],)
            tasks.append(dask.delayed(task, pure=False)(shared, block, *more))
    while len(tasks) > 1:
        groups = blocks(len(tasks), _MERGED_AT_ONCE)
        tasks = [dask.delayed(merge, pure=False)(tasks[group]) for group in groups]
    return tasks[0].compute()
