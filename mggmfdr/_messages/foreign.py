"""Context managers that turn other libraries' exceptions into errors that a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mggmfdr._messages.exceptions import MGGMError
from mggmfdr._messages.kinds import Refusal


@contextmanager
def numerical_errors() -> Iterator[None]:
    """Re-raise a memory, linear-algebra or arithmetic error in the block as an `MGGMError`.

    This is the fallback for a whole analysis: known causes are refused earlier and more precisely.
    """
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
def reading_errors(what: object) -> Iterator[None]:
    """Re-raise an unexpected error from reading a table or a file as "`what` cannot be read"."""
    try:
        with numerical_errors():
            yield
    except (MGGMError, OSError, Warning):  # a warning is raised if the user's filter says "error"
        raise
    except Exception as error:
        raise Refusal.UNREADABLE(
            f"{what} cannot be read ({type(error).__name__}: {error}). Keep only columns of plain "
            "numbers, text or dates, or save it as CSV."
        ) from error
