"""Limiting BLAS to one thread while any fit runs, and restoring its thread count afterwards."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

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
