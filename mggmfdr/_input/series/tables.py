"""Splitting a long table, with one line per occasion, into a time series for each subject."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Labelled, Observed
from mggmfdr._input.layout import as_list
from mggmfdr._input.long import keyed_axis
from mggmfdr._input.observations import new_names
from mggmfdr._input.series.recordings import (
    Recording,
    Recordings,
    find_consecutive,
    node_axis,
    spanning_notes,
)
from mggmfdr._input.time_order import clock
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._stack.stack import head
from mggmfdr._typing import Array


@dataclass(frozen=True)
class Keys:
    """The names of the key columns of a long table.

    Attributes
    ----------
    subject
        The columns that identify a subject.
    time
        The columns that put a subject's occasions in order.
    series
        The columns, such as the day, that split a subject's occasions into runs that no lag
        crosses. None means that the user has not said, and an empty list that there are none.
    """

    subject: list[Hashable]
    time: list[Hashable]
    series: list[Hashable] | None

    @classmethod
    def checked(cls, subject: Any, time: Any, series: Any) -> "Keys":
        """Build from the user's options: each a name, a list or None. `series` may be False."""
        separate = None if series is None else [] if series is False else as_list(series)
        return cls(as_list(subject), as_list(time), separate)

    @property
    def separate(self) -> list[Hashable]:
        """The keys that no lag may span."""
        return list(dict.fromkeys(self.subject + (self.series or [])))

    @property
    def every(self) -> list[Hashable]:
        """All the key columns, without repeats."""
        return list(dict.fromkeys(self.separate + self.time))

    def require_time(self) -> None:
        """Raise an error unless some column of `time` is not also in `subject` or `series`."""
        if not set(self.time) - set(self.separate):
            raise Refusal.BAD_OPTION(
                "",
                "A long table needs {option:time}, the column or columns that put each subject's "
                "occasions in order, beside those of {subject} and {series}. If it has none, add "
                "one that numbers them.",
            )


def sort_occasions(
    labels: pd.Index, keys: Keys, subjects: Array
) -> tuple[Array, Array, list[Message]]:
    """Sort occasions by subject, series and time, given their `labels` and `subjects` codes.

    Return the sorting indices, the mask `Recording.follows` in sorted order, and notes for lags.
    """
    series, times, _, joined = clock(labels, keys.separate)
    order = np.lexsort((times, series, subjects))
    follows, notes = find_consecutive(labels[order], series[order], times[order])
    return order, follows, notes + spanning_notes(joined if keys.series is None else [], [])


def from_table(data: Labelled, keys: Keys, node_names: Any) -> Recordings:
    """Split `data` of shape (occasions, 1, nodes), labelled by subject and time, into subjects."""
    key_table = data.obs.to_frame(index=False)
    codes, subjects = keyed_axis(key_table, keys.subject)
    codes = np.broadcast_to(codes, len(key_table))
    order, follows, notes = sort_occasions(data.obs, keys, codes)
    values, labels = head(data.stack, len(order))[order, 0], data.obs[order]
    if keys.subject:
        labels = labels.droplevel(keys.subject)
    starts = np.searchsorted(codes[order], np.arange(len(subjects) + 1))
    # Each occasion's line in the user's table. A double argsort ranks the lines within a subject.
    lines = np.argsort(data.source.orders[0])[order]
    series = [
        Recording(values[a:b], labels[a:b], follows[a:b], np.argsort(np.argsort(lines[a:b])))
        for a, b in itertools.pairwise(starts)
    ]
    source = replace(data.source, orders={0: pd.unique(codes[data.source.orders[0]])})
    subject_info = Observed(obs=subjects, source=source, noun="subject")
    nodes = node_axis(data.axes[-1].labels, new_names(data, 1, node_names))
    # Keep only the labels and metadata, so that the unsorted values can be freed.
    metadata = {field.name: getattr(data, field.name) for field in fields(Observed)}
    table = replace(Observed(**metadata), noun="occasion")
    return Recordings(series, nodes, subject_info, table, order, notes)
