"""Attach to an R session that started Python, and leave that session as it was."""

import atexit
import ctypes
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
# R installs its handler with C's signal(), whose flags differ from those of Python's own call.
_set_handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("signal", ctypes.CDLL(None if os.name == "posix" else "ucrtbase"))
)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Python handle Ctrl-C inside the block, and restore R's handler afterwards."""
    handler = _get_handler(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        yield
    finally:
        _set_handler(signal.SIGINT, handler)


def attach() -> None:
    """Start rpy2, undoing what it does to the signal handler and to R's exit.

    rpy2 also rewrites environment variables, which the R package puts back.
    """
    with _interruptible():
        # statsmodels imports polars if that is installed, and polars sets a variable of its own.
        import statsmodels.stats.multitest  # noqa: F401
        from rpy2 import rinterface

        from mggmfdr.r._dispatch import register

        rinterface.initr()
        atexit.unregister(rinterface.endr)  # it would run .Last a second time
    register(_interruptible, r_is_host=True)
