"""Observations with labels on every axis: the form that all input is converted to."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mggmfdr._compute.stack import Stack
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.table import NO_TABLE, Source, Table
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array
from mggmfdr.labels import as_list, counted, label_text, listed, quoted, shortened
from mggmfdr.messages import Advice, Refusal

_SQUARE_MATRICES = 10  # how many size × size matrices an axis needs at the peak of a fit
# Default names, such as xarray's dim_0 and R's Var1, which say nothing about an axis.
_NO_TITLE = re.compile(r"(?i)\(?(obs(?=\))|rows?|cols?|columns?|index|dim_\d|Var\d|)\)?_*")
ROWS, COLS = 0, 1  # for the code that is about matrices alone
MATRIX_NOUNS = {"rows": "row", "cols": "column"}
SERIES_NETWORKS = {"within": "contemporaneous", "lagged": "temporal", "between": "between-subjects"}
TABLE_KEY, TABLE_NOUN = "graph", "variable"  # of a plain table's one graph


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of the observations, whose entries are the nodes of a graph.

    - `key`: what options and results call the axis, such as "rows".
    - `noun`: what messages call one node, such as "row".
    - `labels`: the labels of the nodes.
    - `title`: the user's name for the axis, such as "channel".
    - `graph`: the graph's name, if it is not named after the noun. Series have several graphs of
      the same nodes, such as "lagged", and each has an `Axis`.
    - `lags`: the number of lags. If there are any, the pairs are directed.
    - `input_rank`: each node's place in the user's table, if sorting the labels has changed that.
    """

    key: Hashable
    noun: str
    labels: pd.Index
    title: str | None = None
    graph: str | None = None
    lags: int = 0
    input_rank: Array | None = None

    def take(self, kept: Any) -> "Axis":
        """Return the axis with only the nodes that a mask, a slice or positions select."""
        rank = None if self.input_rank is None else self.input_rank[kept]
        return replace(self, labels=self.labels[kept], input_rank=rank)

    @property
    def of_table(self) -> bool:
        """Whether the nodes are the variables of a plain table."""
        return self.noun == TABLE_NOUN

    @property
    def of_series(self) -> bool:
        """Whether this is one of the three networks of series."""
        return self.graph is not None and self.key in SERIES_NETWORKS and self.noun == "node"

    @property
    def as_option(self) -> Hashable:
        """The value by which an option such as `rank` chooses this axis."""
        return True if self.of_table else self.key

    @property
    def name(self) -> str:
        """The word that comes before "network" or "edges", such as "row" or "temporal"."""
        return SERIES_NETWORKS[str(self.key)] if self.of_series else self.graph or self.noun

    def qualified(self, word: str) -> str:
        """Return a phrase such as "row edges". A table has one network, so the word is enough."""
        return word if self.of_table else f"{self.name} {word}"

    @property
    def heading(self) -> str:
        """The name as a heading, such as "Rows" or "Temporal"."""
        return self.name[0].upper() + self.name[1:] + ("s" if self.graph is None else "")

    @property
    def caption(self) -> str:
        """The graph's name in the words of its field, for figures and reports."""
        if self.of_table:
            return "Partial correlation network"
        name = self.name if self.of_series else self.title or self.graph
        return f"{name[0].upper()}{name[1:]} network" if name else f"Network of the {self.noun}s"

    @property
    def whole(self) -> str:
        """The phrase that follows "the" in a message, such as "rows" or "temporal network"."""
        return f"{self.noun}s" if self.graph is None else self.qualified("network")

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    def named(self, chosen: Any, most: int = 8) -> str:
        """List the nodes that a mask or positions select, for a message: "rows 1, 4"."""
        return f"{self.noun}s {listed(self.labels[chosen], most=most)}"

    def named_alone(self, chosen: Any) -> str:
        """List a few nodes for a sentence whose verb is not theirs, so that one can be singular."""
        labels = self.labels[chosen]
        return f"{self.noun}{'s' * (len(labels) != 1)} {listed(labels, most=5)}"

    def named_pairs(self, pairs: Array, most: int = 4) -> str:
        """List (k, 2) positions of nodes for a message: "rows 1 and 4, 2 and 3"."""
        texts = [" and ".join(map(quoted, self.labels[pair])) for pair in pairs[:most]]
        return f"{self.noun}s {shortened(texts + [''] * (len(pairs) - len(texts)), most=most)}"


def title_of(names: Iterable[Any]) -> str | None:
    """Join the names that are not mere defaults into a title, or return None if all are."""
    informative = (str(x) for x in names if x is not None and not _NO_TITLE.fullmatch(str(x)))
    return ", ".join(informative) or None


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """The labels and attributes of the observations, without their values.

    - `obs`: the labels of the observations.
    - `positional`: whether they are in the user's order, as in an array. A table's are sorted.
    - `table`: the columns that came with the data, such as the subjects' ages.
    - `lines`: the observation of each of its lines, or −1. None means a line for each in turn.
    - `index`: the labels by which the user knows those lines, if there are any.
    - `order`: the positions of the observations as the input had them, if they were sorted since.
    - `source`: where the data came from.
    - `codes`: the user's codes for a missing value, which apply to the attributes too.
    - `noun`: what messages call one observation.
    """

    obs: pd.Index
    positional: bool = False
    table: Table = NO_TABLE
    lines: Array | None = None
    index: pd.Index | None = None
    order: Array | None = None
    source: Source = field(default_factory=Source)
    codes: MissingCodes = NO_CODES
    noun: str = "observation"


@dataclass(frozen=True, eq=False)
class Labelled(Observed):
    """Observations with their values: an (n, ...) `stack`, and the `axes` after the first."""

    stack: Stack
    axes: tuple[Axis, ...]

    def describe(self) -> str:
        """Describe the shape, as in "30 observations (year) of 4 rows (firm) x 3 columns"."""
        obs_title = title_of(self.obs.names)
        counts = [
            (len(self.obs), "observation", obs_title),
            *((axis.size, axis.noun, axis.title) for axis in shown(self.axes)),
        ]
        parts = [counted(n, noun) + (f" ({title})" if title else "") for n, noun, title in counts]
        return f"{parts[0]} of {' x '.join(parts[1:])}"

    @property
    def last_first(self) -> list[tuple[int, Axis]]:
        """(position, axis) in reverse: messages try the last axis, usually the variables, first."""
        return list(enumerate(self.axes))[::-1][: len(shown(self.axes))]


def shown(axes: Sequence[Axis]) -> Sequence[Axis]:
    """Return the axes that the user knows of, which a plain table's single row is not among."""
    return axes[-1:] if axes[-1].of_table else axes


def cell_name(obs: pd.Index, axes: Sequence[Axis], at: Sequence[Any]) -> str:
    """Name the cell at the indices `at`, (observation, node, ...), for a message."""
    places = zip(shown(axes), at[-len(shown(axes)) :], strict=True)
    nodes = (f"{axis.noun} {quoted(axis.labels[k])}" for axis, k in places)
    return ", ".join([f"observation {quoted(obs[at[0]])}", *nodes])


def spelled_shape(sizes: Iterable[int]) -> str:
    """Spell sizes as in 12 × 9."""
    return " × ".join(map(str, sizes))


def require_usable_shape(shape: tuple[int, ...]) -> None:
    """Refuse a stack that is too small to analyse, or too large for even the leanest fit."""
    count, *sizes = shape
    if count < 2:
        raise Refusal.TOO_FEW_OBSERVATIONS(
            f"At least 2 observations are needed, and there is {count or 'none'}."
        )
    if 0 in sizes:
        raise Refusal.BAD_SHAPE(f"The observations are empty: they are {spelled_shape(sizes)}.")
    require_room_for(sizes, [*sorted(sizes)[:-1]], max(sizes) ** 2)


def require_room_for(
    sizes: Sequence[int], fitted: Sequence[int], more: int = 0, axis: Hashable = None
) -> None:
    """Refuse a fit to observations of shape `sizes` that would not fit in memory.

    `fitted` are the sizes of the axes that need square matrices, and `more` counts any further
    floats.
    """
    require_memory(
        _SQUARE_MATRICES * sum(size**2 for size in fitted) + more,
        f"A fit of observations of {spelled_shape(sizes)}",
        "Check that {obs_axis} is the axis of the observations, or keep fewer rows or columns.",
        axis,
    )


def positions_of(option: str, given: Any, axes: Sequence[Axis]) -> list[int]:
    """Return the sorted positions of the axes that `given` names, by key or else by title."""
    positions = set()
    for name in as_list(given):
        matches = [k for k, axis in enumerate(axes) if label_text(axis.key) == label_text(name)]
        matches = matches or [k for k, axis in enumerate(axes) if axis.title == name]
        if len(matches) != 1:
            known = [axis.key for axis in axes] + [axis.title for axis in axes if axis.title]
            refusal = Refusal.BAD_OPTION if isinstance(name, str | int) else Refusal.WRONG_TYPE
            raise refusal(
                "", "{} must be one of {}, not {}.", Advice(option), listed(known), quoted(name)
            )
        positions.add(matches[0])
    return sorted(positions)
