"""Each subject's series in the order of time: what all input to a model of series becomes."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis, Observed, title_of
from mggmfdr._input.observations import renamed_axis
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import Array

TIME_KEY = re.compile(
    r"(?i)(time|day|beep|occasion|wave|week|month|date|visit|volume|prompt|tr|t)s?"
    r"([ _.]?(points?|stamp|no|nr|num|number|index))?"
)
_NEXT = 1.5  # usual intervals, beyond which an occasion has been skipped
_LEAST_SINGLE = 0.2  # share of the intervals that are one step long, if the times keep to a grid


@dataclass(frozen=True, eq=False)
class Recording:
    """One subject's `values`, with a row for each occasion in the order of time.

    `labels` name the occasions. `follows` says which come directly after the one before, if not all
    do. `order` holds their places in the input, if it had them in another order.
    """

    values: Any
    labels: pd.Index
    follows: Array | None = None
    order: Array | None = None


@dataclass(frozen=True, eq=False)
class Recordings:
    """A recording for each of the `subjects`.

    Occasions that came from a `table` have its other columns, at the positions `in_table`.
    `lag_notes` are the notes on the times that matter only to lags.
    """

    series: Sequence[Recording]
    nodes: Axis
    subjects: Observed
    table: Observed | None = None
    in_table: Array | None = None
    lag_notes: Sequence[Message] = ()

    @cached_property
    def starts(self) -> Array:
        """Where each subject's occasions begin among all, and then their number."""
        return np.cumsum([0, *(len(each.labels) for each in self.series)])

    def span(self, subject: int) -> slice:
        """Return where one subject's occasions lie among all."""
        return slice(self.starts[subject], self.starts[subject + 1])

    def cell_name(self, subject: int, at: Sequence[Any]) -> str:
        """Name the cell at some occasion and node, for a message."""
        return (
            f"subject {quoted(self.subjects.obs[subject])}, occasion "
            f"{quoted(self.series[subject].labels[at[0]])}, node {quoted(self.nodes.labels[at[1]])}"
        )


def node_axis(labels: pd.Index, names: Any = None) -> Axis:
    """Check the nodes' labels, after giving them the user's `names`."""
    axis = renamed_axis(Axis("nodes", "node", labels), names)
    return replace(axis, title=title_of(axis.labels.names))


def succession(labels: pd.Index, series: Array, times: Array) -> tuple[Array, list[Message]]:
    """Say which occasions directly follow the one before. They are sorted by series and time."""
    same, intervals = np.diff(series) == 0, np.diff(times).astype(float)
    if (tied := same & (intervals == 0)).any():
        first, second = map(quoted, labels[tied.argmax() :][:2])
        raise Refusal.TIME_ORDER(
            f"The occasions {first} and {second} have the same time, so they cannot be put in "
            "order. Give each occasion a time of its own."
        )
    own, doubts = intervals[same] if same.any() else np.ones(1), []
    usual = np.median(own[own <= _NEXT * own.min()])
    steps = own / usual
    if np.abs(steps - steps.round()).max() > 0.2 or (steps < _NEXT).mean() < _LEAST_SINGLE:
        usual = np.median(own)
        doubts.append(
            Note.UNEVEN_TIMES(
                "The occasions are unevenly spaced in time. A lag joins two that are at most "
                f"{_NEXT} times the median interval apart, as {(own <= _NEXT * usual).mean():.0%} "
                "of neighbours are, and treats those intervals as equal."
            )
        )
    return np.append(False, same & (intervals <= _NEXT * usual))[: len(times)], doubts


def spanning_doubts(joined: list[Hashable], separate: list[Hashable]) -> list[Message]:
    """Return the note that lags run from one day, or its like, into the next."""
    if not joined:
        return []
    return [
        Note.SERIES(
            f"Lags run from the last occasion of one {quoted(joined[-1])} to the first of the "
            "next, as if no more time lay between them than between any others.",
            "With a long table, pass {} to stop at each, or {} to confirm that they join.",
            Advice("series", separate + joined),
            Advice("series", separate),
        )
    ]
