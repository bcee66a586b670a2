"""Notes, warnings and errors as data, which Python, R and the command line each put into words."""

import enum
import importlib
import inspect
import os
import string
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from mggmfdr.labels import listed

# --------------------------------------------------------------------------------------------------
# The parts of a message whose wording depends on the interface, and their wording in Python.
#
# The same advice reads ``rank="cols"`` in Python, ``rank = "cols"`` in R, and ``--rank cols`` on
# the command line.


@dataclass(frozen=True)
class Advice:
    """The name of an `option`, and the `value` recommended for it, or None to name it only."""

    option: str
    value: Any = None


@dataclass(frozen=True)
class Term:
    """The `name` of an entry in `Wording.terms`, and the `subjects` that fill its ``{}`` fields."""

    name: str
    subjects: Sequence[str] = ()


Part = str | Advice | Term


@dataclass(frozen=True)
class Wording:
    """The wording of one interface. Call it on a message's parts to get the text.

    Attributes
    ----------
    advice
        Formats an option and its value.
    terms
        A template for each name of a `Term`. Names that are absent take Python's template.
    """

    advice: Callable[[str, Any], str]
    terms: Mapping[str, str]

    def __call__(self, parts: Iterable[Part]) -> str:
        """Return the text."""
        return "".join(map(self._format, parts))

    def _format(self, part: Part) -> str:
        if isinstance(part, Term):
            return self.terms.get(part.name, PYTHON.terms[part.name]).format(*part.subjects)
        return self.advice(part.option, part.value) if isinstance(part, Advice) else part


def _keyword_argument(option: str, value: Any) -> str:
    if isinstance(value, list | dict):
        return f"{option}={value if isinstance(value, dict) else f'[{listed(value, most=99)}]'}"
    literal = f'"{value}"' if isinstance(value, str) else value
    return option if value is None else f"{option}={literal}"


TO_SERIES = (
    "If the observations are subjects, each with a series of occasions as in a scan or a diary, "
    "use {series_model}."
)
TO_TABLE = "If it has a row for each subject and a column for each variable, use {table_model}."
PYTHON = Wording(
    _keyword_argument,
    {
        "the_option": "the option ",
        "true_or_false": "True or False",
        "nan": "NaN",
        "kinds_of_gap": "NaN, masked or absent",
        "table_library": "pandas",
        "categorical": "categorical (factor)",
        "to_ordered": "make it ordered, with the levels from lowest to highest",
        "as_categories": "write C({})",
        "by_label": "pass a Series whose index has the name and the labels of the observations",
        "by_old_names": "pass a dict from the present labels to the new ones",
        "by_node": "pass a dict from each node's label to its group",
        "by_subject": "pass a dict from each subject's label to its values",
        "by_position": "pass a plain array",
        "from_file": "MatrixGGM.from_file",
        "series_from_file": "SeriesGGM.from_file",
        "tensor_model": "TensorGGM",
        "series_model": "SeriesGGM",
        "install": "run `pip install {0}`, or install mggmfdr with its [{1}] extra",
        "table_model": "VectorGGM",
        "table_from_file": "VectorGGM.from_file",
        "compare": "compare()",
        "regress": "regress()",
        "matrix_model": "MatrixGGM",
    },
)


# --------------------------------------------------------------------------------------------------
# `Message`: a string worded for Python, with the parts from which other interfaces reword it.


class Message(str):
    """A note, or the text of a warning or an error.

    Attributes
    ----------
    code : str
        The kind of message, such as "clusters". Codes stay the same when the wording changes.
    axis : str or None
        The key of the axis that the message concerns, such as "rows"; None if there is none.
    """

    code: str
    parts: tuple[Part, ...]
    axis: Hashable

    def __new__(cls, code: str, parts: Iterable[Part], axis: Hashable = None) -> "Message":
        """Word the `parts` for Python."""
        parts = tuple(parts)
        message = super().__new__(cls, PYTHON(parts))
        message.code, message.parts, message.axis = code, parts, axis
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.code, self.parts, self.axis)

    @property
    def advice(self) -> list[Advice]:
        """The options that the message names, each with an ``option`` and a ``value`` or None."""
        return [part for part in self.parts if isinstance(part, Advice)]

    def _about(self, axis: Hashable) -> "Message":
        """Return a copy with another `axis`."""
        return Message(self.code, self.parts, axis)

    def _within(self, place: str) -> "Message":
        """Return a copy that begins with "`place`: "."""
        return Message(self.code, (f"{place}: ", *self.parts), self.axis)


def phrase(template: str, *fillers: Any) -> Message:
    """Fill a template, and return a `Message` with no code, for use as part of another.

    ``{}`` takes the next filler, ``{method:auto}`` advises an option's value, ``{max_iter}`` names
    an option or a `Term`, and ``{option:exog}`` gives "the option exog". Users' labels may contain
    braces, so they must come as `fillers`, and never in the `template`.
    """
    parts: list[Part] = []
    remaining = iter(fillers)
    for text, name, value, _ in string.Formatter().parse(template):
        parts.append(text)
        if name == "":
            parts += _parts_of(next(remaining))
        elif name == "option":
            parts += Term("the_option"), Advice(str(value))
        elif name is not None:
            parts.append(Term(name) if name in PYTHON.terms else Advice(name, value or None))
    return Message("", parts)


def _parts_of(filler: Any) -> list[Part]:
    if isinstance(filler, Message):
        return list(filler.parts)
    return [filler if isinstance(filler, Advice | Term) else str(filler)]


def message_of(raised: BaseException) -> Message:
    """Return the `Message` of an error or a warning. Another library's has code "unexpected"."""
    message = raised.args[0] if raised.args else None
    return message if isinstance(message, Message) else Message("unexpected", [str(raised)])


def exception_with(exception_class: type[Exception], message: Message) -> Any:
    """Return an error or a warning with this message, and with its `code` and `axis`."""
    exception = exception_class(message)
    vars(exception).update(code=message.code, axis=message.axis)
    return exception


@contextmanager
def error_context(place: str) -> Iterator[None]:
    """Prefix "`place`: " to any `MGGMError` raised in the block, unless `place` is empty."""
    try:
        yield
    except MGGMError as error:
        if place:
            error.args = (message_of(error)._within(place),)
        raise


# --------------------------------------------------------------------------------------------------
# The package's errors and warnings.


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


# --------------------------------------------------------------------------------------------------
# The catalogue of notes and refusals (errors), and the function that warns.
#
# ``Note.TIES(cause, advice, *fillers)`` returns a `Message`, and ``Refusal.CONSTANT(...)`` returns
# an exception to raise. `cause` is plain text, and may hold a user's labels. `advice` is a template
# that `phrase` fills with the `fillers`. `axis` is the key of the axis that the message concerns.

_PACKAGE = os.path.dirname(__file__) + os.sep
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
        """Return the message."""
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
    DOUBTFUL_SIGN = enum.auto()
    ENCODING = enum.auto()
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
    NOT_WRITTEN = enum.auto()
    NO_BETWEEN = enum.auto()
    NO_JACKKNIFE = enum.auto()
    NO_LAGGED = enum.auto()
    NO_OVERLAP = enum.auto()
    NO_STABLE_SOLUTION = enum.auto()
    NUMBERED_GROUPS = enum.auto()
    OBS_AXIS = enum.auto()
    OVERSTATES = enum.auto()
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
        """Return the error, for the caller to raise."""
        error_class = _ERRORS.get(self, MGGMValueError)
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


_WARNINGS: dict[str, type[MGGMWarning]] = {
    Note.NOT_CONVERGED.code: ConvergenceWarning,
    Note.COPIES.code: CollinearityWarning,
    Note.DEPENDENT.code: DependenceWarning,
    Note.GROUPS_IGNORED.code: DependenceWarning,
    Note.NOT_WRITTEN.code: MGGMWarning,
}
_ERRORS: dict[Refusal, type[MGGMError]] = {
    Refusal.WRONG_TYPE: MGGMTypeError,
    Refusal.NO_FOLDER: MGGMFolderError,
    Refusal.NOT_INSTALLED: MGGMImportError,
    Refusal.NO_MAXIMUM: NoMaximumError,
    Refusal.NOT_TIME: NotTimeError,
    Refusal.NOT_TESTED: NotTestedError,
    Refusal.R_FAILED: MGGMRuntimeError,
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
    warning_class = _WARNINGS.get(note.code, DataWarning)
    warnings.warn(exception_with(warning_class, note), stacklevel=level)


# --------------------------------------------------------------------------------------------------
# Context managers that turn other libraries' exceptions into errors that a user can act on.


@contextmanager
def numerical_errors() -> Iterator[None]:
    """Re-raise a memory, linear-algebra or arithmetic error in the block as an `MGGMError`.

    This is the fallback for a whole analysis: known causes are refused earlier and more precisely.
    """
    try:
        yield
    except MemoryError as error:
        raise Refusal.TOO_LARGE("The memory ran out. Keep fewer nodes.") from error
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise Refusal.NUMERICAL(
            "The estimates cannot be computed, because some of the data are determined by the "
            "rest to within rounding. Leave out nodes that are computed from others, or "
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


# --------------------------------------------------------------------------------------------------
# `Choice`: an option that a fit set by itself, and why.

AUTO = "auto"


def is_auto(value: Any) -> bool:
    """Say whether an option is left to the fit."""
    return isinstance(value, str) and value == AUTO


def is_off(value: Any) -> bool:
    """Say whether an option asks for nothing, or for nothing until the fit has chosen."""
    return value is None or value is False or value is np.False_ or is_auto(value)


@dataclass(frozen=True)
class Choice:
    """The `value` that a fit gave to an `option` of the model. The `reason` is one sentence."""

    option: str
    value: Any
    reason: str

    @property
    def line(self) -> Message:
        """The option as it would be passed, and the reason."""
        return phrase("{}: {}", Advice(self.option, self.value), self.reason)


def by_option(choices: Iterable[Choice]) -> list[Choice]:
    """Join the choices of each option, which has one value but may have several reasons."""
    alike: dict[str, list[Choice]] = {}
    for choice in choices:
        alike.setdefault(choice.option, []).append(choice)
    return [
        Choice(option, same[-1].value, " ".join(dict.fromkeys(x.reason for x in same)))
        for option, same in alike.items()
    ]


def optional_module(name: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or raise an error that names its `purpose` and pip `extra`."""
    package = name.partition(".")[0]
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        install = Term("install", (package, extra))
        refusal: Any = Refusal.NOT_INSTALLED(f"{purpose} needs {package}:", "{}.", install)
        refusal.name = package  # as on any ModuleNotFoundError
        raise refusal from error
