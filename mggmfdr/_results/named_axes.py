"""The tested axes of some results, by their keys and as attributes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Generic, NoReturn, TypeVar

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._results.pairs import PairTests

Tests = TypeVar("Tests", bound=PairTests)


class TestedAxes(dict[Hashable, Tests]):
    """A dict that says why an axis is not in it."""

    def __init__(self, axes: Iterable[Tests], reasons: Mapping[Hashable, Message]) -> None:
        super().__init__({tests._axis.key: tests for tests in axes})
        self._reasons = reasons

    def __missing__(self, key: Hashable) -> NoReturn:
        if key in self._reasons:
            raise Refusal.NOT_TESTED("", "{}", self._reasons[key], axis=key)
        raise Refusal.NOT_TESTED(f"These results have no {quoted(key)}, only {listed(self)}.")


class MatrixAxes(Generic[Tests]):
    """The names of a matrix's axes."""

    axes: TestedAxes[Tests]

    @property
    def rows(self) -> Tests:
        """The tests of the rows."""
        return self.axes["rows"]

    @property
    def cols(self) -> Tests:
        """The tests of the columns."""
        return self.axes["cols"]


class SeriesAxes(Generic[Tests]):
    """The names of the graphs of series."""

    axes: TestedAxes[Tests]

    @property
    def within(self) -> Tests:
        """What goes together at one occasion, within a subject."""
        return self.axes["within"]

    @property
    def lagged(self) -> Tests:
        """What predicts what at a later occasion, within a subject."""
        return self.axes["lagged"]

    @property
    def between(self) -> Tests:
        """What goes together in the subjects' lasting levels."""
        return self.axes["between"]
