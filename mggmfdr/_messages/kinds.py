"""Every kind of message. Calling one makes the message, and its name gives the code.

A call takes the cause as plain text, then any advice as the template and fillers of a `phrase`.
"""

import enum
import inspect
import os
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from mggmfdr._messages import exceptions
from mggmfdr._messages.message import Message, carrying, phrase

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_collector: ContextVar[tuple[list[Message], bool] | None] = ContextVar("collector", default=None)


class _Kind(enum.Enum):
    @property
    def code(self) -> str:
        return self.name.lower().replace("_", "-")

    def _message(self, cause: str, advice: str, fillers: Sequence[Any], axis: Hashable) -> Message:
        gap = " " if cause and advice else ""
        return Message(self.code, phrase("{}" + gap + advice, cause, *fillers).parts, axis)


class Note(_Kind):
    """A reason for doubt, for a summary or a warning: a DataWarning, unless `_WARNINGS` differs."""

    def __call__(
        self, cause: str, advice: str = "", *fillers: Any, axis: Hashable = None
    ) -> Message:
        return self._message(cause, advice, fillers, axis)

    def warn(self, cause: str, advice: str = "", *fillers: Any, axis: Hashable = None) -> None:
        """Make the message, and raise it as a warning."""
        warn(self._message(cause, advice, fillers, axis))

    ALIKE_ACROSS_GROUPS = enum.auto()
    ASSUMED_ORDER = enum.auto()
    BLENDED = enum.auto()
    BLIND_SPOTS = enum.auto()
    CLUSTERS = enum.auto()
    CODE_AS_LABEL = enum.auto()
    CONSTANT_SUM = enum.auto()
    COPIES = enum.auto()
    COUNTER = enum.auto()
    CROWDED = enum.auto()
    CROWDED_GAPS = enum.auto()
    DECIMAL_MARK = enum.auto()
    DENSE = enum.auto()
    DEPENDENT = enum.auto()
    EDGE_OF_GRID = enum.auto()
    ENCODING = enum.auto()
    FEW_EDGES = enum.auto()
    FEW_GROUPS = enum.auto()
    FEW_SAMPLES = enum.auto()
    FEW_SUBJECTS = enum.auto()
    FLIPPED_LINKS = enum.auto()
    GROUPS_IGNORED = enum.auto()
    HIDDEN_FACTORS = enum.auto()
    INCONCLUSIVE = enum.auto()
    KEEPS_LEVEL = enum.auto()
    LARGE_CORRECTION = enum.auto()
    LEFT_OUT = enum.auto()
    LITTLE_INFORMATION = enum.auto()
    MISSING_CODE = enum.auto()
    MISSPELT = enum.auto()
    NEARLY_COLLINEAR = enum.auto()
    NEARLY_COMPLETE = enum.auto()
    NEARLY_EXPLAINED = enum.auto()
    NOT_ASKED = enum.auto()
    NOT_CONVERGED = enum.auto()
    NOT_NORMAL = enum.auto()
    NOT_WRITTEN = enum.auto()
    NO_BETWEEN = enum.auto()
    NO_JACKKNIFE = enum.auto()
    NUMBERED_GROUPS = enum.auto()
    OBS_AXIS = enum.auto()
    OVERSTATES = enum.auto()
    PAIRS_VARY = enum.auto()
    PARTLY_LABELLED = enum.auto()
    POOLED = enum.auto()
    REDUNDANT = enum.auto()
    REFITS_FAILED = enum.auto()
    RELATIVE = enum.auto()
    RELATIVE_DOUBT = enum.auto()
    SAVED = enum.auto()
    SERIES = enum.auto()
    SHORT_BLOCKS = enum.auto()
    SHORT_SERIES = enum.auto()
    SKEWED = enum.auto()
    SPANNING_DIFFERENCES = enum.auto()
    SYMMETRIC = enum.auto()
    TEXT_COVARIATE = enum.auto()
    TIES = enum.auto()
    TIME_AXIS = enum.auto()
    TIME_GAPS = enum.auto()
    TOTALS = enum.auto()
    TREND = enum.auto()
    UNEVEN_SCALES = enum.auto()
    UNEVEN_TIMES = enum.auto()
    UNTESTED = enum.auto()
    WEAK_BETWEEN = enum.auto()


class Refusal(_Kind):
    """A reason to stop. It is raised as an `MGGMValueError`, unless `_ERRORS` says otherwise."""

    def __call__(
        self, cause: str, advice: str = "", *fillers: Any, axis: Hashable = None
    ) -> Exception:
        error_class = _ERRORS.get(self, exceptions.MGGMValueError)
        return carrying(error_class, self._message(cause, advice, fillers, axis))

    AMBIGUOUS = enum.auto()
    BAD_LABELS = enum.auto()
    BAD_MATRIX = enum.auto()
    BAD_OPTION = enum.auto()
    BAD_SHAPE = enum.auto()
    BAD_TABLE = enum.auto()
    BAD_TRAIT = enum.auto()
    COLLINEAR = enum.auto()
    CONSTANT = enum.auto()
    CONSTANT_SUM = enum.auto()
    COPIED_GROUPS = enum.auto()
    CORRELATIONS = enum.auto()
    DAMAGED_FILE = enum.auto()
    DATA_CHANGED = enum.auto()
    ENCODING = enum.auto()
    EXACT_FIT = enum.auto()
    EXPLAINED = enum.auto()
    EXTREME_VALUES = enum.auto()
    FEW_NODES = enum.auto()
    FOREIGN_FILE = enum.auto()
    HEADER_LINES = enum.auto()
    INFINITE_VALUES = enum.auto()
    MISSING_TRAIT = enum.auto()
    MISSING_VALUES = enum.auto()
    NEGATIVE_VALUES = enum.auto()
    NEWER_FILE = enum.auto()
    NOT_ALIGNED = enum.auto()
    NOT_AVAILABLE = enum.auto()
    NOT_INSTALLED = enum.auto()
    NOT_TESTED = enum.auto()
    NOT_TIME = enum.auto()
    NO_FOLDER = enum.auto()
    NO_MAXIMUM = enum.auto()
    NO_PAIRS = enum.auto()
    NO_PRECISION = enum.auto()
    NUMERICAL = enum.auto()
    REFITS_FAILED = enum.auto()
    REPEATED_CELLS = enum.auto()
    R_FAILED = enum.auto()
    SHARES = enum.auto()
    STRAY_FILES = enum.auto()
    TENSOR = enum.auto()
    TIME_ORDER = enum.auto()
    TOO_FEW_GROUPS = enum.auto()
    TOO_FEW_OBSERVATIONS = enum.auto()
    TOO_LARGE = enum.auto()
    TOO_MANY_COVARIATES = enum.auto()
    TOO_MANY_GAPS = enum.auto()
    UNKNOWN_NAME = enum.auto()
    UNREADABLE = enum.auto()
    UNREADABLE_NUMBER = enum.auto()
    UNREFITTABLE = enum.auto()
    WRONG_TYPE = enum.auto()


_WARNINGS: dict[str, type[exceptions.MGGMWarning]] = {
    Note.NOT_CONVERGED.code: exceptions.ConvergenceWarning,
    Note.COPIES.code: exceptions.CollinearityWarning,
    Note.DEPENDENT.code: exceptions.DependenceWarning,
    Note.GROUPS_IGNORED.code: exceptions.DependenceWarning,
    Note.NOT_WRITTEN.code: exceptions.MGGMWarning,
}
_ERRORS: dict[Refusal, type[exceptions.MGGMError]] = {
    Refusal.WRONG_TYPE: exceptions.MGGMTypeError,
    Refusal.NO_FOLDER: exceptions.MGGMFolderError,
    Refusal.NOT_INSTALLED: exceptions.MGGMImportError,
    Refusal.NO_MAXIMUM: exceptions.NoMaximumError,
    Refusal.NOT_TIME: exceptions.NotTimeError,
    Refusal.NOT_TESTED: exceptions.NotTestedError,
    Refusal.R_FAILED: exceptions.MGGMRuntimeError,
}


@contextmanager
def collected(*, quietly: bool = True) -> Iterator[list[Message]]:
    """Gather this thread's warnings, and touch no global filter. If `quietly`, none is raised."""
    found: list[Message] = []
    token = _collector.set((found, quietly))
    try:
        yield found
    finally:
        _collector.reset(token)


def warn(note: Message) -> None:
    """Raise a note as a warning, pointing at the first caller outside the package."""
    found, quietly = _collector.get() or ([], False)
    if note in found:  # as when every file of a folder has one fault
        return
    found.append(note)
    if quietly:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(
        carrying(_WARNINGS.get(note.code, exceptions.DataWarning), note), stacklevel=level
    )
