"""The package's warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mggmfdr._messages.message import Message, carrying

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class MGGMWarning(UserWarning):
    """Base class of every warning that mggmfdr raises. Each has a `code` and an `axis`."""


class ConvergenceWarning(MGGMWarning):
    """An iteration stopped before it reached its tolerance."""


class DependenceWarning(MGGMWarning):
    """The fit does not allow for dependence or heavy tails, so p-values may be too small."""


class CollinearityWarning(MGGMWarning):
    """Two rows, or two columns, are copies of each other."""


class DataWarning(MGGMWarning):
    """The input was read in a way that deserves a second look."""


_collector: ContextVar[list[MGGMWarning] | None] = ContextVar("collector", default=None)


@contextmanager
def collected() -> Iterator[list[MGGMWarning]]:
    """Gather this thread's warnings instead of raising them, and touch no global filter."""
    found: list[MGGMWarning] = []
    token = _collector.set(found)
    try:
        yield found
    finally:
        _collector.reset(token)


def warn(message: Message, category: type[MGGMWarning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (found := _collector.get()) is not None:
        found.append(carrying(category, message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(carrying(category, message), stacklevel=level)
