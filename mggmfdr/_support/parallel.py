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
_CACHE_LINE = 16  # float64 numbers; tasks that write adjacent columns should not share a line


def thread_count(n_jobs: int | None) -> int:
    """Return the number of threads for `n_jobs`. None and -1 mean every core available."""
    if n_jobs is not None and checks.integer("n_jobs", n_jobs, least=-1) != -1:
        return checks.integer("n_jobs", n_jobs, least=1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # joblib, Dask and cluster schedulers tell each worker its share through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(share)) if share.isdecimal() else cores or 1)


class Workers:
    """A context manager for a pool of `n_jobs` threads, within which BLAS has one thread.

    Tasks should be short, so that Ctrl-C acts promptly. `stream` calls `on_part` after each result,
    to advance the progress bar. `count` is the number of threads.
    """

    def __init__(self, n_jobs: int | None, on_part: Callable[[], None] = lambda: None) -> None:
        self._closing = False
        self._on_part = on_part
        self.count = thread_count(n_jobs)
        self._pool = ThreadPoolExecutor(self.count, "mggmfdr", make_worker_serial)
        self._blas = serial_blas()

    def __enter__(self) -> "Workers":
        self._blas.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        try:
            self._pool.shutdown(cancel_futures=True)
        finally:
            self._blas.__exit__(None, None, None)

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return ``[task(item) for item in items]``, computed in parallel.

        The calling thread takes tasks too, so that tiny ones need not wait for a worker to start.
        """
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
                queue.clear()  # after an error, the other threads must take no more tasks

        futures = [self._pool.submit(work) for _ in range(min(self.count, len(items)) - 1)]
        work()
        for future in futures:
            if not future.cancel():  # one that never started has nothing left to do
                future.result()
        return results

    def stream(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield ``task(item)`` for each item in order, with at most ``count + 1`` tasks pending."""
        for result in self._in_order(task, items):
            self._on_part()
            yield result

    def in_background(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Start a short task in the background, and return a function that waits for its result.

        With one thread, the task runs when that function is first called.
        """
        return functools.cache(task) if self.count == 1 else self._pool.submit(task).result

    def until_closing(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield the items, but raise `CancelledError` once the pool is shutting down.

        Ctrl-C reaches only the main thread, so a long task on a worker must stop by this means.
        """
        for item in items:
            if self._closing:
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
        """Split `size` nodes into ranges, and return ``task(start, stop)`` for each range.

        The work for one node is assumed to be about size² operations.
        """
        if size <= SMALL_AXIS:
            return [task(0, size)]
        # Two ranges a thread, cut to about 2**24 operations each, but not below _CACHE_LINE nodes.
        share = size if self.count == 1 else -(-size // (2 * self.count))
        step = max(1, min(share, max(_CACHE_LINE, 2**24 // size**2)))
        return self.map(lambda start: task(start, min(start + step, size)), range(0, size, step))
