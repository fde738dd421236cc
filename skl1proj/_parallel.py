"""Run work in short blocks: on threads, with progress, and open to Ctrl-C."""

import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from joblib import cpu_count
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config, set_config

Task = TypeVar("Task")
Result = TypeVar("Result")

_QUEUED_A_THREAD = 16  # tasks: enough that no thread idles, where there may be millions


def n_threads(n_jobs: Any) -> int:
    """Check `n_jobs`, and return the number of threads.

    joblib's own rule counts the workers of its backend, which may be a whole cluster.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            "n_jobs must be None or a non-zero integer, with -1 for all cores; "
            f"got {n_jobs!r}."
        )
    if n_jobs is None:  # 1, unless the user has set it with `joblib.parallel_config`
        backend, n_jobs = get_active_backend()
        if n_jobs in (None, getattr(backend, "default_n_jobs", 1)):
            return 1
    return int(n_jobs) if n_jobs > 0 else max(1, cpu_count() + 1 + int(n_jobs))


def blocks(n: int, size: float, n_jobs: int | None = 1) -> list[slice]:
    """Cut range(n) into even slices of at most `size`, enough for every thread."""
    n, threads = int(n), n_threads(n_jobs)  # a NumPy integer could overflow
    count = -(-n // max(1, int(size)))
    count = min(n, -(-count // threads) * threads)
    return [slice(i * n // count, (i + 1) * n // count) for i in range(count)]


def configured(function: Callable[..., Result]) -> Callable[..., Result]:
    """Make a Dask task run under the caller's scikit-learn settings, on any worker."""
    return partial(_call_with, _settings(), function)


def _settings() -> dict[str, Any]:
    """Read the settings that concern us. Each thread has its own."""
    config = get_config()
    return {name: config[name] for name in ("working_memory", "assume_finite")}


def _call_with(
    settings: dict[str, Any], function: Callable[..., Result], /, *args: Any, **kw: Any
) -> Result:
    with config_context(**settings):
        return function(*args, **kw)


def run(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    n_jobs: int | None,
    label: str | None = None,
) -> list[Result]:
    """Map `function` over `tasks` on threads, showing progress if given a label.

    Compiled code cannot be interrupted, so a task should take well under a second.
    """
    if min(n_threads(n_jobs), len(tasks)) <= 1:
        return list(progress(map(function, tasks), len(tasks), label))
    with closing(in_order(function, tasks, n_jobs)) as results:
        return list(progress(results, len(tasks), label))


def in_order(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> Generator[Result, None, None]:
    """Yield the results of `run` one by one, holding only a few at a time.

    Close the generator to cancel the tasks that have not begun.
    """
    threads = min(n_threads(n_jobs), len(tasks))
    if threads <= 1:
        yield from map(function, tasks)
        return
    # joblib.Parallel polls for results every 10 ms, which is longer than many calls.
    pool = ThreadPoolExecutor(threads, initializer=partial(set_config, **_settings()))
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) > _QUEUED_A_THREAD * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def progress(
    items: Iterable[Result], total: int, label: str | None
) -> Iterator[Result]:
    """Yield `items`, with a tqdm bar or else plain lines unless `label` is None."""
    if label is None:
        yield from items
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        for done, item in enumerate(items, 1):
            if 10 * done // total > 10 * (done - 1) // total:
                print(f"{label}: {done}/{total}", file=sys.stderr)
            yield item
    else:
        yield from tqdm(items, desc=label, total=total)
