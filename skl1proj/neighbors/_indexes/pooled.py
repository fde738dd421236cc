"""The steps that the exact scan and the cells share: fill pools, and refine them.

A query whose refinement uses up its whole pool may have left a neighbour outside it.
It searches again with a larger pool. Once a pool would cost as much as computing every
distance, the query is left unsettled, and its index answers it by a plain scan.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from skl1proj._codes.base import Codes, some_of
from skl1proj._kernels.keys import Coded
from skl1proj._parallel import blocks, n_threads, run
from skl1proj._rows.reading import block_bytes, entries_per_row
from skl1proj._typing import Array, Data
from skl1proj.neighbors._indexes.base import Work
from skl1proj.neighbors._indexes.ranking import readable
from skl1proj.neighbors._kernels.refine import Refined, Refinement, refine

LEAST_TASK_QUERIES = 16
"""With fewer queries in a task, a scan of codes waits for memory."""

_POOL_GROWTH = 6  # each larger pool repeats the scan, so there should be few sizes
_LEAST_GROWTH = 4  # among few rows, a pool still grows this much before it gives up
_RANDOM_READ = 8  # a row read at random costs this many that a scan reads in order
_POOL_BYTES, _PLACE_BYTES = 2**24, 24  # a task's pools, and one place in a pool
_REFINED_VALUES = 2**31  # the most in one task, which take about a third of a second
_QUERIES_AT_ONCE = 4  # that the scan compares with one read of the codes
_LEAST_THREADED = 16  # queries; fewer are answered before a thread has started
_RUNS_A_THREAD = 4  # with fewer a thread idles; shorter runs share fewer reads


class Outcome(NamedTuple):
    """The neighbours of each query, whether they are settled, and what they took."""

    distances: Array
    indices: Array
    refined: Array
    settled: Array
    scanned: Array

    def first(self, count: int) -> "Outcome":
        """Keep only the nearest `count` neighbours."""
        return self._replace(
            distances=np.ascontiguousarray(self.distances[:, :count]),
            indices=np.ascontiguousarray(self.indices[:, :count]),
        )


def blank(n_queries: int, count: int) -> Outcome:
    """Return the outcome of queries that have not searched yet."""
    found = np.empty((n_queries, count)), np.empty((n_queries, count), np.intp)
    refined, scanned = np.zeros((2, n_queries), np.int64)
    return Outcome(*found, refined, np.zeros(n_queries, bool), scanned)


class Source(Protocol):
    """An index whose table holds the code of ``rows[ids[p]]`` at position p."""

    @property
    def rows(self) -> Data: ...
    @property
    def metric(self) -> str: ...
    @property
    def codes(self) -> Codes: ...
    @property
    def ids(self) -> Array: ...

    @property
    def task_size(self) -> float:
        """The most queries that one task should take."""

    def arrange(self, coded: Coded) -> Array:
        """Order queries so that those of one task read the same part of the table."""

    def fill(self, coded: Coded, size: int, radii: Array | None) -> tuple[Array, Array]:
        """Return the queries' pools, ranked, and how many rows each has scanned.

        `radii`, if known, bound the distances of the queries' farthest neighbours.
        """


def pool_sizes(first: int, n_rows: int) -> Iterator[int]:
    """Yield the sizes that a query's pool takes in turn."""
    most = _LEAST_GROWTH * first + n_rows // _RANDOM_READ
    yield (size := first)
    while 2 * size <= most:
        yield (size := min(most, _POOL_GROWTH * size))


def tasks_for(source: Source, queries: Array, size: int, work: Work) -> list[Array]:
    """Cut queries into tasks that are small in memory, and short enough for Ctrl-C.

    Queries that come together in the order read the same rows, but are also alike in
    cost. So if the tasks are few, each takes several runs from across the order.
    """
    by_memory = block_bytes(_POOL_BYTES) / (_PLACE_BYTES * size)
    query_values = size * entries_per_row(source.rows)
    by_time = max(_QUERIES_AT_ONCE, _REFINED_VALUES / query_values)
    threads = n_threads(work.n_jobs if len(queries) >= _LEAST_THREADED else 1)
    parts = blocks(len(queries), min(source.task_size, by_memory, by_time), threads)
    if threads == 1:
        return [queries[part] for part in parts]
    n_tasks = len(parts)
    runs = np.array_split(queries, n_tasks * -(-_RUNS_A_THREAD * threads // n_tasks))
    return [np.concatenate(runs[task::n_tasks]) for task in range(n_tasks)]


class Request(NamedTuple):
    """Find `n_neighbors`, from a first pool of `pool` rows, refined by `rule`."""

    n_neighbors: int
    pool: int
    rule: Refinement


def search(
    source: Source,
    Q: Data,
    request: Request,
    work: Work,
    label: str,
    order: Array | None = None,
) -> Outcome:
    """Answer queries that are `like` the source's rows, in any given `order`."""
    coded = source.codes.encode(Q, work.n_jobs)
    queries, rows = readable(Q), readable(source.rows, source.metric)
    whole = blank(len(coded.words), request.n_neighbors)

    def attempt(size: int, own: Array) -> None:
        """Fill and refine pools of one size, for the queries numbered in `own`."""
        codes, scale = some_of(coded, own), source.codes.scale
        radii = None if size == request.pool else whole.distances[own, -1]
        pools, scanned = source.fill(codes, size, radii)
        out = Refined(*blank(len(own), request.n_neighbors)[:4])
        rule = request.rule
        refine(queries, own, codes.slack, rows, source.ids, pools, scale, rule, out)
        whole.distances[own], whole.indices[own] = out.distances, out.indices
        whole.settled[own] = out.settled
        whole.refined[own] += out.spent
        whole.scanned[own] += scanned

    left = source.arrange(coded) if order is None else order.copy()
    for size in pool_sizes(request.pool, len(source.ids)):
        tasks = tasks_for(source, left, size, work)
        run(partial(attempt, size), tasks, work.n_jobs, work.label(label))
        if not len(left := left[~whole.settled[left]]):
            break
    return whole
