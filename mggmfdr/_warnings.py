"""The package's warnings."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class MGGMWarning(UserWarning):
    """Base class of every warning that mggmfdr raises."""


class ConvergenceWarning(MGGMWarning):
    """An iteration stopped before it reached its tolerance."""


class DependenceWarning(MGGMWarning):
    """The observations look dependent or heavy-tailed, so p-values may be too small."""


class CollinearityWarning(MGGMWarning):
    """Two rows, or two columns, are copies of each other."""


class DataWarning(MGGMWarning):
    """The input was read in a way that deserves a second look."""


def warn(message: str, category: type[MGGMWarning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
