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

_MERGED_AT_ONCE = 8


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


def _in_block(search: Callable[..., Any], start: int, *args: Any) -> Any:
    return renumbered(search(*args), start)


def search_blocks(
    search: Callable[..., Any],
    merge: Callable[..., Any],
    Q: Data,
    X: Any,
    extras: Sequence[Any] | None = None,
) -> Any:
    """Merge ``search(Q, block)`` over the blocks of X, each with its extra if any."""
    import dask

    shared, tasks = dask.delayed(Q, traverse=False), []
    for i, (rows, block) in enumerate(partitions(X)):
        task = configured(partial(_in_block, search, rows.start))
        more = () if extras is None else (extras[i],)
        tasks.append(dask.delayed(task, pure=False)(shared, block, *more))
    while len(tasks) > 1:
        groups = blocks(len(tasks), _MERGED_AT_ONCE)
        tasks = [dask.delayed(merge, pure=False)(tasks[group]) for group in groups]
    return tasks[0].compute()


def pairs_in_blocks(
    distances: Callable[..., Array], Q: Data, X: Any, first: Array, second: Array
) -> Array:
    """Compute ``distances(Q, X, first, second)``, reading only the blocks in use."""
    import dask

    shared, places, tasks = dask.delayed(Q, traverse=False), [], []
    task = dask.delayed(configured(distances), pure=False)
    for rows, block in partitions(X):
        inside = np.flatnonzero((second >= rows.start) & (second < rows.stop))
        if len(inside):
            places.append(inside)
            tasks.append(
                task(shared, block, first[inside], second[inside] - rows.start)
            )
    out = np.empty(len(first))
    for inside, values in zip(places, dask.compute(*tasks), strict=True):
        out[inside] = values
    return out
