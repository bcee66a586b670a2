"""What fits and comparisons share: a collection of axes, notes, a summary and a file."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic

from mggmfdr._core.records import Untested
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._results.named_axes import TestedAxes, Tests
from mggmfdr._results.tables import Table
from mggmfdr._storage import archive
from mggmfdr._support import checks
from mggmfdr._support.atomic import replacing

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Results(ABC, Generic[Tests]):
    """The tests of each of the `axes`, made from a `_state` that is all there is to save."""

    def __init__(
        self, state: archive.State, axes: Iterable[Tests], untested: Iterable[Untested]
    ) -> None:
        self._state, (_, self.correction, self.alpha, _) = state, state
        self.axes = TestedAxes(axes, {each.axis.key: each.reason for each in untested})

    @property
    def notes(self) -> list[Message]:
        """Reasons to doubt these results, each with what to do. `summary` prints them too.

        Each is a string that also has a ``code``, and the key of its ``axis`` or None.
        """
        return self._notes()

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
        if drawn := [tests for tests in axes if tests._pairs.count]:
            return drawn
        raise Refusal.NO_PAIRS("An axis of length 1 has no pairs, so there is no graph to draw.")

    def _check_same_nodes(self, axes: Sequence[Tests], **options: Any) -> None:
        """Refuse options that describe nodes, if the axes have different ones."""
        given = [name for name, value in options.items() if value is not None]
        if given and len({each._axis.noun for each in axes}) > 1:
            raise Refusal.BAD_OPTION(
                f"{given[0]} describes the nodes of one axis, so draw one of {listed(self.axes)} "
                "by itself."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._state
