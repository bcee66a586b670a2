"""What fits and comparisons share: a collection of axes, notes, a summary and a file."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, NoReturn, TypeVar, cast

from mggmfdr._core.records import Estimate, Restriction, choices_of
from mggmfdr._input.labelled import TABLE_KEY
from mggmfdr._messages.choice import Choice
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._results.methods import methods_text
from mggmfdr._results.pairs import PairTests
from mggmfdr._results.tables import Table
from mggmfdr._storage import archive
from mggmfdr._support import checks
from mggmfdr._support.atomic import replacing

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary
    from typing_extensions import Self

Tests = TypeVar("Tests", bound=PairTests)


class TestedAxes(dict[Hashable, Tests]):
    """The tested axes by key. Asking for an untested one raises an error that gives the reason."""

    def __init__(self, axes: Iterable[Tests], reasons: Mapping[Hashable, Message]) -> None:
        super().__init__({tests._axis.key: tests for tests in axes})
        self._reasons = reasons

    def __missing__(self, key: Hashable) -> NoReturn:
        if key in self._reasons:
            raise Refusal.NOT_TESTED("", "{}", self._reasons[key], axis=key)
        raise Refusal.NOT_TESTED(f"These results have no {quoted(key)}, only {listed(self)}.")


class MatrixAxes(Generic[Tests]):
    """Gives the axes of a matrix as attributes."""

    axes: TestedAxes[Tests]

    @property
    def rows(self) -> Tests:
        """The tests of the rows."""
        return self.axes["rows"]

    @property
    def cols(self) -> Tests:
        """The tests of the columns."""
        return self.axes["cols"]


class TableAxes(Generic[Tests]):
    """Gives the one graph of a plain table as an attribute."""

    axes: TestedAxes[Tests]

    @property
    def graph(self) -> Tests:
        """The tests of the variables."""
        return self.axes[TABLE_KEY]


class SeriesAxes(Generic[Tests]):
    """Gives the graphs of series as attributes."""

    axes: TestedAxes[Tests]

    @property
    def within(self) -> Tests:
        """The contemporaneous graph: what goes together at one occasion, within a subject."""
        return self.axes["within"]

    @property
    def lagged(self) -> Tests:
        """The temporal graph: what predicts what at a later occasion, within a subject."""
        return self.axes["lagged"]

    @property
    def between(self) -> Tests:
        """The between-subjects graph: what goes together in the subjects' means."""
        return self.axes["between"]


class Results(ABC, Generic[Tests]):
    """The tests of each of the `axes`.

    `_state` holds the arguments of the subclass's constructor. It is all that is saved or pickled.
    """

    def __init__(self, state: archive.State, axes: Iterable[Tests], estimate: Estimate) -> None:
        self._state, self._unrestricted = state, list(axes)
        _, self.correction, self.alpha, _ = state
        reasons = {entry.axis.key: entry.reason for entry in estimate.untested}
        self.axes = TestedAxes(self._unrestricted, reasons)
        for key, nodes, others in estimate.restrictions:
            self.axes[key] = self.axes[key]._restrict(nodes, others)

    def restrict(self, nodes: Any, others: Any = None, *, axis: Hashable = None) -> "Self":
        """Return these results with only some pairs tested, to summarise, draw or save.

        Parameters
        ----------
        nodes, others
            As in `AxisResults.restrict`.
        axis : str, optional
            The key of the graph to restrict. A matrix or tensor needs it, unless only one axis was
            tested. For series, the default is all their graphs.

        Returns
        -------
        results of the same kind
        """
        keys = [*self.axes] if axis is None else [axis]
        if len({self.axes[key]._axis.noun for key in keys}) > 1:
            raise Refusal.BAD_OPTION("", "Say which {axis} the nodes are on: {}.", listed(keys))
        added = [Restriction(x, *self.axes[x]._node_positions(nodes, others)) for x in keys]

        def restricted(estimate: Estimate) -> Estimate:
            return replace(estimate, restrictions=[*estimate.restrictions, *added])

        record, correction, alpha, _ = self._state
        if isinstance(record, Estimate):
            record = restricted(record)
        else:
            record = replace(record, estimates=[*map(restricted, record.estimates)])
        return cast("Any", type(self))(record, correction, alpha)

    @property
    def _choices(self) -> list[Choice]:
        return choices_of(self._state[0])

    @property
    def choices(self) -> dict[str, Any]:
        """The options of the model that the fit chose by itself. `summary` gives the reasons.

        Passing them to the model gives the same results, so an analysis can be registered with
        them. Nothing is chosen for clean data, or under a `method` other than "auto".

        Examples
        --------
        >>> import numpy as np
        >>> from mggmfdr import VectorGGM
        >>> incomes = np.random.default_rng(0).lognormal(size=(200, 4))
        >>> VectorGGM(incomes).fit().choices
        {'rank': True}
        """
        return {choice.option: copy.copy(choice.value) for choice in self._choices}

    @property
    def notes(self) -> list[Message]:
        """Caveats about these results, each with what to do. `summary` prints them too.

        Each is a string that also has a ``code``, and the key of its ``axis`` or None.
        """
        restricted = [
            Note.RESTRICTED(
                f"Only {counted(x._n_tests, 'pair')} of the {x._axis.whole} were tested. The "
                "false discovery rate holds if they were chosen before the results were seen.",
                axis=key,
            )
            for key, x in self.axes.items()
            if x._statistics.tested is not None
        ]
        return restricted + self._notes()

    def summary(self, *, max_edges: int = 10) -> "Summary":
        """Summarise the sample, each axis's tests, its strongest edges, and the notes.

        The strongest edges are those whose partial correlations are largest in size, as in figures.
        A comparison lists the clearest differences, which have the largest statistics.

        Parameters
        ----------
        max_edges : int, default 10
            How many edges, or differences, of each axis to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        from mggmfdr._results.escaping import EscapingSummary  # statsmodels is slow to import

        tables = self._tables(checks.integer("max_edges", max_edges, least=0))
        return EscapingSummary(tables, self.notes)

    def methods(self) -> str:
        """Write a paragraph for the methods section of a paper, with its references.

        It says what this fit really did. Add how the data were collected and cleaned, and any of
        the `notes` that you did not act on.

        Returns
        -------
        str

        Examples
        --------
        >>> from mggmfdr import VectorGGM, simulate
        >>> data = simulate.sample(200, [[1]], simulate.band_graph(6), rng=0)[:, 0]
        >>> VectorGGM(data).fit().methods().split(". ")[1]
        'We analysed 200 observations'
        """
        return methods_text(self._state[0], list(self.axes.values()), self.correction, self.alpha)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to one file, which `mggmfdr.load` opens in this or any later release.

        The file holds no pickle and none of the data. It replaces an existing file only once it
        is complete.

        Parameters
        ----------
        path : str or path
            Used as given; ``.mggm`` is the customary suffix.

        Examples
        --------
        >>> from mggmfdr import MatrixGGM, simulate
        >>> data = simulate.sample(50, simulate.hub_graph(30), simulate.band_graph(4), rng=0)
        >>> results = MatrixGGM(data, col_names=list("abcd")).fit(method="auto", alpha=0.01)
        >>> results.save("fit.mggm")
        >>> import mggmfdr
        >>> mggmfdr.load("fit.mggm").cols.n_edges
        5
        """
        with replacing(path) as file:
            archive.write(file, self._state)

    @abstractmethod
    def _notes(self) -> list[Message]: ...

    @abstractmethod
    def _tables(self, max_edges: int) -> list[Table]: ...

    def _drawn(self, axes: Iterable[Tests]) -> list[Tests]:
        """Return the axes that have pairs to draw, and refuse if none has."""
        if drawn := [tests for tests in axes if tests._pairs.count]:
            return drawn
        raise Refusal.NO_PAIRS("An axis of length 1 has no pairs, so there is no network to draw.")

    def _check_same_nodes(self, axes: Sequence[Tests], **options: Any) -> None:
        """Refuse options that describe nodes, if the axes have different ones."""
        given = [name for name, value in options.items() if value is not None]
        if given and len({tests._axis.noun for tests in axes}) > 1:
            raise Refusal.BAD_OPTION(
                f"{given[0]} describes the nodes of one axis, so draw one of {listed(self.axes)} "
                "by itself."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._state
