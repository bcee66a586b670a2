"""The package's errors and warnings."""

from collections.abc import Hashable


class MGGMError(Exception):
    """Base class of every error that mggmfdr raises on purpose, as opposed to a bug.

    Each subclass also inherits from a built-in error: ``ValueError`` for data or options that
    cannot be analysed, and ``TypeError`` for an argument of the wrong type.

    Attributes
    ----------
    code : str
        The kind of error, such as "collinear". Codes stay the same when the wording changes.
    axis : str or None
        The key of the axis that the error concerns, such as "rows"; None if there is no such axis.
    """

    code: str
    axis: Hashable


class MGGMValueError(MGGMError, ValueError):
    """The data or an option cannot be used."""


class MGGMTypeError(MGGMError, TypeError):
    """An argument has the wrong type."""


class MGGMFolderError(MGGMError, FileNotFoundError):
    """The folder to write into does not exist."""


class MGGMImportError(MGGMError, ModuleNotFoundError):
    """An optional dependency is not installed."""


class MGGMRuntimeError(MGGMError, RuntimeError):
    """A call into R failed."""


class NoMaximumError(MGGMValueError):
    """The maximum of the likelihood does not exist, or was not reached."""


class NotTimeError(MGGMValueError):
    """The labels cannot be read as times."""


class NotTestedError(MGGMValueError, KeyError, AttributeError):
    """An axis that was not tested was requested from the results, as an attribute or by key."""

    __str__ = ValueError.__str__  # KeyError would put quotes round the message


class MGGMWarning(UserWarning):
    """Base class of every warning that mggmfdr raises. Each has a `code` and an `axis`."""


class ConvergenceWarning(MGGMWarning):
    """An iteration stopped before it reached its tolerance."""


class DependenceWarning(MGGMWarning):
    """The fit does not allow for dependence or heavy tails, so p-values may be too small."""


class CollinearityWarning(MGGMWarning):
    """Two rows, or two columns, are copies of each other."""


class DataWarning(MGGMWarning):
    """The input looks suspicious, or may not have been read as the user intended."""
