"""Observations with labels on every axis: what all input becomes."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mggmfdr._input.layout import as_list
from mggmfdr._input.lines import Lines
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, label_text, listed, quoted, shortened
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.stack import Stack
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array

_SQUARE_MATRICES = 10  # of each axis, at the peak of a fit
_NO_TITLE = re.compile(r"(?i)\(?(rows?|cols?|columns?|index|dim_\d|Var\d|)\)?_*")
ROWS, COLS = 0, 1  # for the code that is about matrices alone
MATRIX_NOUNS = {"rows": "row", "cols": "column"}


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of the observations.

    Options and results know it by its `key`, such as "rows". Messages call one of its nodes a
    `noun`, such as "row". Its `title` is the user's own word, such as "channel".

    Series have several graphs of the same nodes, and each is an axis whose `graph` is a word such
    as "lagged". With `lags`, its pairs are directed.
    """

    key: Hashable
    noun: str
    labels: pd.Index
    title: str | None = None
    graph: str | None = None
    lags: int = 0

    @property
    def name(self) -> str:
        """The word that comes before "graph" or "edges"."""
        return self.graph or self.noun

    @property
    def heading(self) -> str:
        """The same standing alone, such as "Rows"."""
        return self.name[0].upper() + self.name[1:] + "s" * (self.graph is None)

    @property
    def whole(self) -> str:
        """The same after "the", such as "rows" or "lagged graph"."""
        return f"{self.noun}s" if self.graph is None else f"{self.graph} graph"

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    def named(self, chosen: Any, most: int = 8) -> str:
        """List some nodes for a message, after their noun."""
        return f"{self.noun}s {listed(self.labels[chosen], most=most)}"

    def named_pairs(self, pairs: Array, most: int = 4) -> str:
        """Do the same for pairs of positions."""
        texts = [" and ".join(map(quoted, self.labels[pair])) for pair in pairs[:most]]
        return f"{self.noun}s {shortened(texts + [''] * (len(pairs) - len(texts)), most=most)}"


def title_of(names: Iterable[Any]) -> str | None:
    telling = (str(x) for x in names if x is not None and not _NO_TITLE.fullmatch(str(x)))
    return ", ".join(telling) or None


def matrix_axes(labels: Sequence[pd.Index], dims: Sequence[Any] = ()) -> tuple[Axis, ...]:
    """Return the rows and the columns, titled by their `dims` or else by their labels' names."""
    named = [[dim] for dim in dims] if len(dims) == 2 else [each.names for each in labels]
    return tuple(map(Axis, MATRIX_NOUNS, MATRIX_NOUNS.values(), labels, map(title_of, named)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """What is known of some observations. `positional` says that the user gave them in this order.

    `traits` are the named values, one for each observation, that came with the data. A table
    in memory also leaves its `lines`, and a file the way to `read_traits` that were not asked for.
    The user's `codes` for a missing value apply to the traits too. Messages call each a `noun`.
    """

    obs: pd.Index
    positional: bool = False
    traits: Mapping[Hashable, Any] = field(default_factory=dict)
    lines: Lines | None = None
    read_traits: Callable[[list[Hashable]], Mapping[Hashable, Any]] | None = None
    source: Source = field(default_factory=Source)
    codes: MissingCodes = NO_CODES
    noun: str = "observation"


@dataclass(frozen=True, eq=False)
class Labelled(Observed):
    """Observations with their values, and the labels of every axis."""

    stack: Stack
    axes: tuple[Axis, ...]

    def describe(self) -> str:
        """Count the observations and the nodes, each with the user's name for them."""
        keys = title_of(self.obs.names)
        counts = [
            (len(self.obs), "observation", keys),
            *((x.size, x.noun, x.title) for x in self.axes),
        ]
        first, *rest = (counted(n, noun) + f" ({title})" * bool(title) for n, noun, title in counts)
        return f"{first} of {' x '.join(rest)}"

    @property
    def last_first(self) -> list[tuple[int, Axis]]:
        """The numbered axes as messages blame them, since the variables tend to be the last."""
        return list(enumerate(self.axes))[::-1]


def cell_name(obs: pd.Index, axes: Sequence[Axis], at: Sequence[Any]) -> str:
    """Name a cell for a message."""
    nodes = (f"{x.noun} {quoted(x.labels[k])}" for x, k in zip(axes, at[1:], strict=True))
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
    """Refuse a fit whose `fitted` axes, and so many `more` numbers, would not fit in memory."""
    require_memory(
        _SQUARE_MATRICES * sum(size**2 for size in fitted) + more,
        f"A fit of observations of {spelled_shape(sizes)}",
        "Check that {obs_axis} is the axis of the observations, or keep fewer rows or columns.",
        axis,
    )


def tensor_axes(labels: Sequence[pd.Index], keys: Sequence[Hashable]) -> tuple[Axis, ...]:
    """Return axes that are known by the user's own names, or else by their numbers."""
    if len(set(map(label_text, keys))) < len(keys):
        raise Refusal.BAD_LABELS(f"The axes' names must differ, and are {listed(keys)}.")
    return tuple(
        Axis(key, f"axis-{key} node", own, graph=f"axis {key}")
        if label_text(key).isdecimal()
        else Axis(key, f"{quoted(key)} node", own, graph=label_text(key))
        for key, own in zip(keys, labels, strict=True)
    )


def positions_of(option: str, given: Any, axes: Sequence[Axis]) -> list[int]:
    """Return where the axes are that an option names, by their keys or else their titles."""
    found = set()
    for name in as_list(given):
        places = [k for k, axis in enumerate(axes) if label_text(axis.key) == label_text(name)]
        places = places or [k for k, axis in enumerate(axes) if axis.title == name]
        if len(places) != 1:
            known = [axis.key for axis in axes] + [axis.title for axis in axes if axis.title]
            kind = Refusal.BAD_OPTION if isinstance(name, str | int) else Refusal.WRONG_TYPE
            raise kind(
                "", "{} must be one of {}, not {}.", Advice(option), listed(known), quoted(name)
            )
        found.add(places[0])
    return sorted(found)
