"""`Recordings`, the standard form of the input to `SeriesGGM`, and the detection of gaps in time.

An occasion is one time point of one subject, and a node is one variable.
"""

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

# Names of columns and dimensions that suggest time, such as "day", "Time point" or "visit_no".
TIME_KEY = re.compile(
    r"(?i)(time|day|beep|occasion|wave|week|month|date|visit|volume|prompt|tr|t)s?"
    r"([ _.]?(points?|stamp|no|nr|num|number|index))?"
)
_MAX_STEP = 1.5  # in usual intervals; a longer interval means that an occasion was skipped
_MIN_SINGLE_STEPS = 0.2  # least share of intervals that are one step long, for a regular grid


@dataclass(frozen=True, eq=False)
class Recording:
    """One subject's time series, sorted by time.

    Attributes
    ----------
    values : (occasions, nodes) array
        The data.
    labels
        The labels of the occasions.
    follows : (occasions,) bool array or None
        Whether each occasion comes directly after the previous one, so that a lag may join them.
        None means that there are no gaps.
    order : (occasions,) int array or None
        The position of each occasion in the subject's input. None means that it was in order.
    """

    values: Any
    labels: pd.Index
    follows: Array | None = None
    order: Array | None = None


@dataclass(frozen=True, eq=False)
class Recordings:
    """The time series of all subjects. "All occasions" are sorted by subject, and then by time.

    Attributes
    ----------
    series
        One `Recording` for each subject.
    nodes
        The labels of the variables.
    subjects
        The labels and metadata of the subjects.
    table
        If the input was a table, the labels and the other columns of its occasions.
    in_table : (all occasions,) int array or None
        The position of each occasion in `table`.
    lag_notes
        Notes about the spacing of the times, which matter only to a model with lags.
    """

    series: Sequence[Recording]
    nodes: Axis
    subjects: Observed
    table: Observed | None = None
    in_table: Array | None = None
    lag_notes: Sequence[Message] = ()

    @cached_property
    def starts(self) -> Array:
        """Each subject's offset among all occasions, and then the total: shape (subjects + 1,)."""
        return np.cumsum([0, *(len(recording.labels) for recording in self.series)])

    def span(self, subject: int) -> slice:
        """Return the slice of all occasions that belongs to the subject at this position."""
        return slice(self.starts[subject], self.starts[subject + 1])

    def cell_name(self, subject: int, at: Sequence[Any]) -> str:
        """Describe a subject's cell at the positions ``(occasion, node)``, for a message."""
        return (
            f"subject {quoted(self.subjects.obs[subject])}, occasion "
            f"{quoted(self.series[subject].labels[at[0]])}, node {quoted(self.nodes.labels[at[1]])}"
        )


def node_axis(labels: pd.Index, names: Any = None) -> Axis:
    """Return the validated `Axis` of the nodes, renamed by the user's `names` if there are any."""
    axis = renamed_axis(Axis("nodes", "node", labels), names)
    return replace(axis, title=title_of(axis.labels.names))


def find_consecutive(labels: pd.Index, series: Array, times: Array) -> tuple[Array, list[Message]]:
    """Return a mask of the occasions that directly follow the previous one, and any notes.

    The arguments have one entry per occasion, sorted by the integer code `series` and then by
    `times`. The first occasion of a series follows none. Tied times raise an error.
    """
    same_series, intervals = np.diff(series) == 0, np.diff(times).astype(float)
    if (tied := same_series & (intervals == 0)).any():
        first, second = map(quoted, labels[tied.argmax() :][:2])
        raise Refusal.TIME_ORDER(
            f"The occasions {first} and {second} have the same time, so they cannot be put in "
            "order. Give each occasion a time of its own."
        )
    within, notes = intervals[same_series] if same_series.any() else np.ones(1), []
    # On a regular grid with skipped occasions, the shortest intervals give the step, and all the
    # others are close to whole multiples of it.
    usual = np.median(within[within <= _MAX_STEP * within.min()])
    steps = within / usual
    if np.abs(steps - steps.round()).max() > 0.2 or (steps < _MAX_STEP).mean() < _MIN_SINGLE_STEPS:
        usual = np.median(within)
        share = (within <= _MAX_STEP * usual).mean()
        notes.append(
            Note.UNEVEN_TIMES(
                "The occasions are unevenly spaced in time. A lag joins two that are at most "
                f"{_MAX_STEP} times the median interval apart, as {share:.0%} of neighbours are, "
                "and treats those intervals as equal."
            )
        )
    return np.append(False, same_series & (intervals <= _MAX_STEP * usual))[: len(times)], notes


def spanning_notes(joined: list[Hashable], separate: list[Hashable]) -> list[Message]:
    """Return a note that lags cross the `joined` keys, as from one day to the next; or no note.

    `separate` names the keys that no lag crosses.
    """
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
