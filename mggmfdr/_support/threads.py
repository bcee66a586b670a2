"""The threads of one fit, and its progress bar."""

import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

from mggmfdr._support import checks
from mggmfdr._typing import Result

# --------------------------------------------------------------------------------------------------
# Limiting BLAS to one thread while any fit runs, and restoring its thread count afterwards.

ThreadCounts = list[tuple[Any, int]]  # each library's controller, and its original thread count


@functools.cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _multithreaded() -> ThreadCounts:
    """Return the libraries that would use several threads if the current thread called them."""
    return [(blas, blas.num_threads) for blas in _libraries() if (blas.num_threads or 1) > 1]


def _set_threads(counts: ThreadCounts, *, serial: bool) -> None:
    """Give each library one thread if `serial`, and otherwise its original count."""
    for library, count in counts:
        library.set_num_threads(1 if serial else count)


def _set_for_process(counts: ThreadCounts, *, serial: bool) -> None:
    """Call `_set_threads` from a short-lived thread, to change the process-wide setting.

    threadpoolctl gives that setting to the first living thread to change it, and ignores the
    others. But that thread need not be running a fit, and the fit that ends last, and restores the
    setting, need not be the one that began first.
    """

    def change() -> None:
        for library, _ in counts:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)
        _set_threads(counts, serial=serial)

    thread = threading.Thread(target=change)
    thread.start()
    thread.join()


class _SharedLimit:
    """A reference-counted limit: the first fit to begin sets it, and the last to end lifts it."""

    def __init__(self) -> None:
        self._original: ThreadCounts = []
        self.reset()

    def reset(self) -> None:
        """Renew the lock and the count. A forked child lacks the threads that may hold them."""
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if not self._original and (threaded := _multithreaded()):
                self._original = threaded
                _set_for_process(threaded, serial=True)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if self._users == 0 and self._original:
                original, self._original = self._original, []
                _set_for_process(original, serial=False)


_shared_limit = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_limit.reset)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread within the block."""
    with _shared_limit:
        # A library that is still multithreaded has a setting per thread, or one made by the caller.
        remaining = _multithreaded()
        try:
            _set_threads(remaining, serial=True)
            yield
        finally:
            _set_threads(remaining, serial=False)


def make_worker_serial() -> None:
    """Initialize a worker thread: limit the libraries with a setting per thread (MKL, OpenMP)."""
    per_thread = [
        (library, count)
        for library, count in _multithreaded()
        if library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"
    ]
    _set_threads(per_thread, serial=True)


# --------------------------------------------------------------------------------------------------
# The progress bar.

_DELAY = 2.0  # seconds before the bar appears, unless the user asked for it


def _interactive() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or bool(isatty and isatty())


class Progress:
    """A context manager for a progress bar with named stages.

    With ``show=None`` the bar appears only in a terminal or a notebook, and only after a delay.
    """

    def __init__(self, show: bool | None) -> None:
        self._show = _interactive() if show is None else checks.flag("progress", show)
        self._forced = bool(show)
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self._show:
            from tqdm import tqdm

            self._bar = tqdm(delay=0 if self._forced else _DELAY, leave=self._forced)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def stage(self, name: str, steps: int | None = None) -> None:
        """Begin a stage of `steps` steps, or of an unknown number."""
        if self._bar is not None:
            if self._forced:
                self._bar.refresh()  # draw the final count of the previous stage
            # tqdm's reset() would draw the bar at once and restart its delay.
            self._bar.total, self._bar.n, self._bar.last_print_n = steps, 0, 0
            self._bar.set_description(name, refresh=self._forced)

    def step(self, count: int = 1) -> None:
        """Advance the current stage by `count` steps."""
        if self._bar is not None:
            self._bar.update(count)


# --------------------------------------------------------------------------------------------------
# Threads for one fit.
#
# Kernels release the GIL and run on ordinary threads that live only as long as the fit. Numba's own
# threading layers are avoided: GNU OpenMP does not survive a fork, and the work queue aborts when
# two threads enter it. BLAS is held to one thread meanwhile, so that its pools do not compete with
# ours, and so that no result depends on the number of threads.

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

    Tasks should be short, so that Ctrl-C acts promptly. `stream` advances the `progress` bar after
    each result. `count` is the number of threads.
    """

    def __init__(self, n_jobs: int | None, progress: Progress | None = None) -> None:
        self._closing = False
        self.progress = progress or Progress(False)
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
            self.progress.step()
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
