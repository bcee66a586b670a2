"""Keeping other libraries' exceptions from the user, who could not act on them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message


@contextmanager
def computing() -> Iterator[None]:
    """Guard a whole analysis. Each known cause has its own refusal, and this is for the rest."""
    try:
        yield
    except MemoryError as error:
        raise Refusal.TOO_LARGE("The memory ran out. Keep fewer rows or columns.") from error
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise Refusal.NUMERICAL(
            "The estimates cannot be computed, because some of the data are determined by the "
            "rest to within rounding. Leave out rows or columns that are computed from others, or "
            "that vary in only a few observations."
        ) from error


@contextmanager
def explaining(what: object) -> Iterator[None]:
    """Guard the reading of a table or a file, whose contents may be anything."""
    try:
        with computing():
            yield
    except (OSError, Warning):
        raise
    except Exception as error:
        if isinstance(next(iter(error.args), None), Message):
            raise
        raise Refusal.UNREADABLE(
            f"{what} cannot be read ({type(error).__name__}: {error}). Keep only columns of plain "
            "numbers, text or dates, or save it as CSV."
        ) from error
