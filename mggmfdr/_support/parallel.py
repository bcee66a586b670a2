"""Threads for one fit.

Kernels release the GIL and run on ordinary threads that live only as long as the fit. Numba's
own threading layers are avoided: GNU OpenMP does not survive a fork, and the work queue aborts
when two threads enter it. BLAS is held to one thread meanwhile, so that its pools do not compete
with ours, and so that no result depends on the number of threads.
"""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from mggmfdr._support import checks
from mggmfdr._support.blas import make_worker_serial, serial_blas
from mggmfdr._typing import Result

Item = TypeVar("Item")

SMALL_AXIS = 128  # up to this many nodes, sharing out one step costs more than it saves
_CACHE_LINE = 16  # numbers, which tasks that write columns should not have to share


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`. None and -1 mean every core that this process may use."""
    if n_jobs is not None and checks.integer("n_jobs", n_jobs, least=-1) != -1:
        return checks.integer("n_jobs", n_jobs, least=1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # joblib, Dask and cluster schedulers tell each worker its share through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(share)) if share.isdecimal() else cores or 1)


class Workers:
    """A context that runs tasks on `n_jobs` threads. Tasks are short, so that Ctrl-C is prompt.

    A pass over the data calls `on_part` after each part, for the progress bar.
    """

    def __init__(self, n_jobs: int | None, on_part: Callable[[], None] = lambda: None) -> None:
        self.closing = False
        self._on_part = on_part
        self.count = thread_count(n_jobs)
        self._pool = ThreadPoolExecutor(self.count, "mggmfdr", make_worker_serial)
        self._blas = serial_blas()

    def __enter__(self) -> "Workers":
        self._blas.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.closing = True
        try:
            self._pool.shutdown(cancel_futures=True)
        finally:
            self._blas.__exit__(None, None, None)

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return every result. The caller works too, so that tiny tasks wait for no thread."""
        queue = deque(enumerate(items))
        results: list[Any] = [None] * len(items)

        def work() -> None:
            try:
                while True:
                    try:
                        position, item = queue.popleft()
                    except IndexError:
                        return
                    results[position] = task(item)
            finally:
                queue.clear()

        helpers = [self._pool.submit(work) for _ in range(min(self.count, len(items)) - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results

    def stream(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield results in order, holding only a few at a time."""
        for result in self._in_order(task, items):
            self._on_part()
            yield result

    def meanwhile(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Start a short task beside the caller if a thread is free, and return the way to wait."""
        return functools.cache(task) if self.count == 1 else self._pool.submit(task).result

    def until_closing(self, items: Iterable[Item]) -> Iterator[Item]:
        """Let a long task stop between its items: Ctrl-C reaches only the caller's thread."""
        for item in items:
            if self.closing:
                raise CancelledError
            yield item

    def _in_order(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        if self.count == 1:
            yield from map(task, items)
            return
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._pool.submit(task, item))
            if len(pending) > self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def over_nodes(self, task: Callable[[int, int], Result], size: int) -> list[Result]:
        """Call ``task(start, stop)`` on ranges of nodes, each of which costs about size² a node."""
        if size <= SMALL_AXIS:
            return [task(0, size)]
        share = size if self.count == 1 else -(-size // (2 * self.count))
        step = max(1, min(share, max(_CACHE_LINE, 2**24 // size**2)))
        return self.map(lambda start: task(start, min(start + step, size)), range(0, size, step))
