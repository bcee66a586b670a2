"""Holding BLAS to one thread while any fit runs, and then putting it back."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the libraries are listed)
from threadpoolctl import ThreadpoolController

Counts = list[tuple[Any, int]]


@functools.cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _threaded() -> Counts:
    """List the libraries that would now use several threads, as the calling thread sees them."""
    return [(each, each.num_threads) for each in _libraries() if (each.num_threads or 1) > 1]


def _set(counts: Counts, *, serial: bool) -> None:
    for library, count in counts:
        library.set_num_threads(1 if serial else count)


def _set_for_process(counts: Counts, *, serial: bool) -> None:
    """Change a process-wide setting from a thread that then ends.

    threadpoolctl gives that setting to the first living thread to change it, and ignores the
    others. But that thread need not be running a fit, and the fit that ends last, and restores the
    setting, need not be the one that began first.
    """

    def change() -> None:
        for library, _ in counts:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)
        _set(counts, serial=serial)

    thread = threading.Thread(target=change)
    thread.start()
    thread.join()


class _SharedLimit:
    """The first fit to begin sets the limit, and the last to end lifts it."""

    def __init__(self) -> None:
        self._original: Counts = []
        self.forget_users()

    def forget_users(self) -> None:
        """Start afresh; a forked child has none of the threads that may have held the lock."""
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if not self._original and (threaded := _threaded()):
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
    os.register_at_fork(after_in_child=_shared_limit.forget_users)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread for the caller."""
    with _shared_limit:
        # What remains is set thread by thread, or is a limit of the caller's own making.
        own = _threaded()
        try:
            _set(own, serial=True)
            yield
        finally:
            _set(own, serial=False)


def make_worker_serial() -> None:
    """In a new thread, limit the libraries whose setting belongs to each thread."""
    per_thread = [
        (library, count)
        for library, count in _threaded()
        if library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"
    ]
    _set(per_thread, serial=True)
