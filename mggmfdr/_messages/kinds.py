"""The catalogue of notes and refusals (errors), and the function that warns.

``Note.TIES(cause, advice, *fillers)`` returns a `Message`, and ``Refusal.CONSTANT(...)`` returns
an exception to raise. `cause` is plain text, and may hold a user's labels. `advice` is a template
that `phrase` fills with the `fillers`. `axis` is the key of the axis that the message concerns.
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
from mggmfdr._messages.message import Message, exception_with, phrase

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# Inside `collect_warnings`: the warnings so far, and whether they are silenced.
_collector: ContextVar[tuple[list[Message], bool] | None] = ContextVar("collector", default=None)


class _Kind(enum.Enum):
    @property
    def code(self) -> str:
        """The stable code that users see, such as "not-converged" for NOT_CONVERGED."""
        return self.name.lower().replace("_", "-")

    def _message(self, cause: str, advice: str, fillers: Sequence[Any], axis: Hashable) -> Message:
        space = " " if cause and advice else ""
        # The cause goes in as a filler, so that braces in a user's label are not read as fields.
        return Message(self.code, phrase("{}" + space + advice, cause, *fillers).parts, axis)


class Note(_Kind):
    """The kinds of note: a caveat that is shown in a summary, or issued as a warning.

    The class of the warning is `DataWarning`, unless `_WARNINGS` gives another.
    """

    def __call__(
        self, cause: str, advice: str = "", *fillers: Any, axis: Hashable = None
    ) -> Message:
        return self._message(cause, advice, fillers, axis)

    def warn(self, cause: str, advice: str = "", *fillers: Any, axis: Hashable = None) -> None:
        """Make the message, and issue it as a warning."""
        warn(self._message(cause, advice, fillers, axis))

    ALIKE_ACROSS_GROUPS = enum.auto()
    ALPHABETICAL = enum.auto()
    AS_NUMBERS = enum.auto()
    AVERAGED = enum.auto()
    BLENDED = enum.auto()
    BLIND_SPOTS = enum.auto()
    CLUSTERS = enum.auto()
    CONFOUNDED = enum.auto()
    CONSTANT_SUM = enum.auto()
    COPIES = enum.auto()
    COUNTER = enum.auto()
    CROWDED = enum.auto()
    CROWDED_GAPS = enum.auto()
    DENSE = enum.auto()
    DEPENDENT = enum.auto()
    EDGE_OF_GRID = enum.auto()
    ENCODING = enum.auto()
    FEW_EDGES = enum.auto()
    FEW_GROUPS = enum.auto()
    FEW_SAMPLES = enum.auto()
    FEW_SUBJECTS = enum.auto()
    FLIPPED_LINKS = enum.auto()
    FROM_NODES = enum.auto()
    GROUPS_IGNORED = enum.auto()
    HIDDEN_FACTORS = enum.auto()
    HIGH_LEVERAGE = enum.auto()
    INCONCLUSIVE = enum.auto()
    KEEPS_LEVEL = enum.auto()
    LARGE_CORRECTION = enum.auto()
    LEFT_OUT = enum.auto()
    LITTLE_INFORMATION = enum.auto()
    MANY_SETS = enum.auto()
    MISSPELT = enum.auto()
    NEARLY_COLLINEAR = enum.auto()
    NEARLY_COMPLETE = enum.auto()
    NEARLY_DETERMINED = enum.auto()
    NEARLY_EXPLAINED = enum.auto()
    NORMALISED_BLOCK = enum.auto()
    NOT_ASKED = enum.auto()
    NOT_CONVERGED = enum.auto()
    NOT_NORMAL = enum.auto()
    NOT_WRITTEN = enum.auto()
    NO_BETWEEN = enum.auto()
    NO_JACKKNIFE = enum.auto()
    NO_LAGGED = enum.auto()
    NO_OVERLAP = enum.auto()
    NO_STABLE_SOLUTION = enum.auto()
    NUMBERED_GROUPS = enum.auto()
    OBS_AXIS = enum.auto()
    OVERSTATES = enum.auto()
    PAIRS_VARY = enum.auto()
    PARTLY_LABELLED = enum.auto()
    PASSED_OVER = enum.auto()
    POOLED = enum.auto()
    REDUNDANT = enum.auto()
    REFITS_FAILED = enum.auto()
    RELATIVE = enum.auto()
    RELATIVE_DOUBT = enum.auto()
    REPEATS = enum.auto()
    RESTRICTED = enum.auto()
    RUNS = enum.auto()
    SAVED = enum.auto()
    SERIES = enum.auto()
    SHORT_BLOCKS = enum.auto()
    SHORT_SERIES = enum.auto()
    SPANNING_DIFFERENCES = enum.auto()
    SYMMETRIC = enum.auto()
    TIES = enum.auto()
    TIME_AXIS = enum.auto()
    TIME_GAPS = enum.auto()
    TOTALS = enum.auto()
    UNEVEN_TIMES = enum.auto()
    UNEVEN_WAVES = enum.auto()
    UNSUITED = enum.auto()
    UNTESTED = enum.auto()
    WEAK_BETWEEN = enum.auto()


class Refusal(_Kind):
    """The kinds of error. The class is `MGGMValueError`, unless `_ERRORS` gives another."""

    def __call__(
        self, cause: str, advice: str = "", *fillers: Any, axis: Hashable = None
    ) -> Exception:
        error_class = _ERRORS.get(self, exceptions.MGGMValueError)
        return exception_with(error_class, self._message(cause, advice, fillers, axis))

    AMBIGUOUS = enum.auto()
    BAD_LABELS = enum.auto()
    BAD_MATRIX = enum.auto()
    BAD_OPTION = enum.auto()
    BAD_SHAPE = enum.auto()
    BAD_TABLE = enum.auto()
    BAD_TRAIT = enum.auto()
    COLLINEAR = enum.auto()
    CONFOUNDED = enum.auto()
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
    MISSING_CODE = enum.auto()
    MISSING_TRAIT = enum.auto()
    MISSING_VALUES = enum.auto()
    NEGATIVE_VALUES = enum.auto()
    NEWER_FILE = enum.auto()
    NOT_ALIGNED = enum.auto()
    NOT_AVAILABLE = enum.auto()
    NOT_INSTALLED = enum.auto()
    NOT_POSITIVE_DEFINITE = enum.auto()
    NOT_TESTED = enum.auto()
    NOT_TIME = enum.auto()
    NO_FOLDER = enum.auto()
    NO_LATENT = enum.auto()
    NO_MAXIMUM = enum.auto()
    NO_PAIRS = enum.auto()
    NO_STABLE_SOLUTION = enum.auto()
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
    UNCLEAR_ORDER = enum.auto()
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


def naming_redundant(refusal: Exception, labels: Any) -> Exception:
    """Mark a refusal that leaving out the nodes with these `labels` would lift."""
    vars(refusal)["redundant"] = labels
    return refusal


@contextmanager
def collect_warnings(*, quietly: bool = True) -> Iterator[list[Message]]:
    """Yield a list that receives the distinct notes passed to `warn` in the block, on this thread.

    If `quietly`, the notes are not also issued as warnings. Unlike ``warnings.catch_warnings``,
    this changes no global filter, and so is safe with threads.
    """
    notes: list[Message] = []
    token = _collector.set((notes, quietly))
    try:
        yield notes
    finally:
        _collector.reset(token)


def warn(note: Message) -> None:
    """Issue a note as a warning, attributed to the first caller outside the package."""
    notes, quietly = _collector.get() or ([], False)
    if note in notes:  # as when every file of a folder has the same fault
        return
    notes.append(note)
    if quietly:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warning_class = _WARNINGS.get(note.code, exceptions.DataWarning)
    warnings.warn(exception_with(warning_class, note), stacklevel=level)
