"""The steps that the exact scan and the cells share: fill pools, and refine them.

A query whose refinement uses up its whole pool may have left a neighbour outside it.
It searches again with a larger pool. Once a pool would cost as much as computing every
distance, the query is left unsettled, and its index answers it by a plain scan.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from skl1proj._codes.base import KeyScale, some_of
from skl1proj._kernels.keys import Coded
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import block_bytes, entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.ranking import readable
from skl1proj.neighbors._kernels.refine import Refined, Refinement, refine

_POOL_GROWTH = 6
_POOL_BYTES = 2**24
_REFINED_VALUES = 2**31  # the most in one task, which take about a third of a second
_LEAST_THREADED = 16  # queries; fewer are answered before a thread has started


class Outcome(NamedTuple):
    """The neighbours of each query, whether they are settled, and what they took."""

    distances: Array
    indices: Array
    refined: Array
    settled: Array
    scanned: Array


def blank(n_queries: int, count: int) -> Outcome:
    """Return the outcome of queries that have not searched yet."""
    found = np.empty((n_queries, count)), np.empty((n_queries, count), np.intp)
    refined, scanned = np.zeros((2, n_queries), int)
    return Outcome(*found, refined, np.zeros(n_queries, bool), scanned)


class Job(NamedTuple):
    """A search among the rows X, whose codes lie in a table in the order `ids`.

    ``fill(codes, size, radii)`` returns pools for the queries with these codes, and how
    many rows each scanned. `radii` is None, or bounds each query's farthest neighbour.
    A task takes up to `task_size` queries, in turn from the order that `arrange` gives.
    """

    X: Data
    ids: Array
    scale: KeyScale
    rule: Refinement
    fill: Callable[[Coded, int, Array | None], tuple[Array, Array]]
    arrange: Callable[[Coded], Array]
    task_size: float


def pool_sizes(first: int, n_rows: int) -> Iterator[int]:
    """Yield the sizes that a query's pool takes in turn."""
    # A row read at random costs about eight that are read in order, for many queries.
    most = 4 * first + n_rows // 8
    yield (size := first)
    while 2 * size <= most:
        yield (size := min(most, _POOL_GROWTH * size))


def tasks_for(
    queries: Array, size: int, X: Data, most: float, work: Work
) -> list[Array]:
    """Cut queries into tasks that are small in memory, and short enough for Ctrl-C."""
    by_memory = block_bytes(_POOL_BYTES) / (24 * size)
    by_time = max(4, _REFINED_VALUES / (size * entries_per_row(X)))
    n_jobs = work.n_jobs if len(queries) >= _LEAST_THREADED else 1
    parts = blocks(len(queries), min(most, by_memory, by_time), n_jobs)
    return [queries[part] for part in parts]


def search(
    job: Job, Q: Data, coded: Coded, count: int, pool: int, work: Work, label: str
) -> Outcome:
    """Find `count` neighbours for queries `like` the rows, from pools of this size."""
    m, A, B = len(coded.words), readable(Q), readable(job.X)

    def attempt(own: Array, codes: Coded, size: int, radii: Array | None) -> Outcome:
        pools, scanned = job.fill(codes, size, radii)
        n = len(own)
        found = np.empty((n, count)), np.empty((n, count), np.intp)
        out = Refined(*found, np.empty(n, np.int64), np.empty(n, bool))
        refine(A, own, codes.slack, B, job.ids, pools, job.scale, job.rule, out)
        return Outcome(*out, scanned)

    def task(own: Array) -> None:
        radii = None if size == pool else whole.distances[own, -1]
        part = attempt(own, some_of(coded, own), size, radii)
        whole.distances[own], whole.indices[own] = part.distances, part.indices
        whole.settled[own] = part.settled
        whole.refined[own] += part.refined
        whole.scanned[own] += part.scanned

    sizes = pool_sizes(pool, len(job.ids))
    if m == 1 and not work.verbose:  # spare a lone query the bookkeeping of tasks
        whole = attempt(np.zeros(1, np.intp), coded, next(sizes), None)
        if whole.settled[0]:
            return whole
        left = np.zeros(1, np.intp)
    else:
        whole, left = blank(m, count), job.arrange(coded)
    for size in sizes:
        tasks = tasks_for(left, size, job.X, job.task_size, work)
        run(task, tasks, work.n_jobs, work.label(label))
        if not len(left := left[~whole.settled[left]]):
            break
    return whole
