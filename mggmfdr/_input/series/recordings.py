"""`Recordings`, the standard form of the input to `SeriesGGM`.

An occasion is one time point of one subject, and a node is one variable.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis, Observed
from mggmfdr._messages.labels import quoted
from mggmfdr._messages.message import Message
from mggmfdr._typing import Array

# Names of columns and dimensions that suggest time, such as "day", "Time point" or "visit_no".
TIME_KEY = re.compile(
    r"(?i)(time|day|beep|occasion|wave|week|month|date|visit|volume|prompt|tr|t)s?"
    r"([ _.]?(points?|stamp|no|nr|num|number|index))?"
)


@dataclass(frozen=True, eq=False)
class Recording:
    """One subject's time series, sorted by time.

    Attributes
    ----------
    values : (occasions, nodes) array
        The data.
    labels
        The labels of the occasions.
    steps : (occasions,) int array or None
        A count of the usual intervals, so that a lag may join two occasions one step apart. It
        leaps where the series breaks off, as at night. None means 0, 1, 2, ...
    times : (occasions,) array or None
        The times that a trend is a polynomial in, or None for the same.
    order : (occasions,) int array or None
        The position of each occasion in the subject's input. None means that it was in order.
    """

    values: Any
    labels: pd.Index
    steps: Array | None = None
    times: Array | None = None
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
        The position of each occasion in `table`, unless that has each subject's in turn.
    lag_notes
        Notes about the spacing of the times, which matter only to a model with lags.
    people, owners
        If the series are runs, their subjects, and the position of each run's among those. What
        the other attributes call a subject is then a run.
    """

    series: Sequence[Recording]
    nodes: Axis
    subjects: Observed
    table: Observed | None = None
    in_table: Array | None = None
    lag_notes: Sequence[Message] = ()
    people: Observed | None = None
    owners: Array | None = None

    @property
    def subject_names(self) -> pd.Index:
        """The labels of the subjects, each once even if it has several runs."""
        return (self.people or self.subjects).obs

    @cached_property
    def subject_codes(self) -> Array:
        """The position of each series' subject among those."""
        return np.arange(len(self.series)) if self.owners is None else self.owners

    @cached_property
    def starts(self) -> Array:
        """Each subject's offset among all occasions, and then the total: shape (subjects + 1,)."""
        return np.cumsum([0, *(len(recording.labels) for recording in self.series)])

    def occasions(self) -> tuple[Observed, Array]:
        """Return the occasions as the input has them, and the position of each among those."""
        if self.table is not None and self.in_table is not None:
            return replace(self.table, codes=self.subjects.codes), self.in_table
        places = [np.arange(len(x.labels)) if x.order is None else x.order for x in self.series]
        positions = np.concatenate(places) + self.starts[:-1].repeat(np.diff(self.starts))
        table = self.table or Observed(obs=pd.RangeIndex(len(positions)), positional=True)
        return replace(table, codes=self.subjects.codes, noun="occasion"), positions

    def span(self, subject: int) -> slice:
        """Return the slice of all occasions that belongs to the subject at this position."""
        return slice(self.starts[subject], self.starts[subject + 1])

    def cell_name(self, subject: int, at: Sequence[Any]) -> str:
        """Describe a subject's cell at the positions ``(occasion, node)``, for a message."""
        return (
            f"{self.subjects.noun} {quoted(self.subjects.obs[subject])}, occasion "
            f"{quoted(self.series[subject].labels[at[0]])}, node {quoted(self.nodes.labels[at[1]])}"
        )
