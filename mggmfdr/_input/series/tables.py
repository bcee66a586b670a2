"""A long table, whose lines are occasions, as each subject's series."""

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
    node_axis,
    spanning_doubts,
    succession,
)
from mggmfdr._input.time_order import clock
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import Message
from mggmfdr._stack.stack import head
from mggmfdr._typing import Array


@dataclass(frozen=True)
class Keys:
    """The columns that tell the `subject`, the `time` and, if the user has said, the `series`."""

    subject: list[Hashable]
    time: list[Hashable]
    series: list[Hashable] | None

    @classmethod
    def checked(cls, subject: Any, time: Any, series: Any) -> "Keys":
        """Accept a name or a list of names for each."""
        separate = None if series is None else [] if series is False else as_list(series)
        return cls(as_list(subject), as_list(time), separate)

    @property
    def separate(self) -> list[Hashable]:
        """The keys that no lag may span."""
        return list(dict.fromkeys(self.subject + (self.series or [])))

    @property
    def every(self) -> list[Hashable]:
        """All the keys."""
        return list(dict.fromkeys(self.separate + self.time))

    def require_time(self) -> None:
        """Refuse keys that cannot tell one subject's occasions apart."""
        if not set(self.time) - set(self.separate):
            raise Refusal.BAD_OPTION(
                "",
                "A long table needs {option:time}, the column or columns that put each subject's "
                "occasions in order, beside those of {subject} and {series}. If it has none, add "
                "one that numbers them.",
            )


def in_time(labels: pd.Index, keys: Keys, subjects: Array) -> tuple[Array, Array, list[Message]]:
    """Return the order of the occasions, which of them follow directly, and any doubts."""
    series, times, _, joined = clock(labels, keys.separate)
    order = np.lexsort((times, series, subjects))
    follows, doubts = succession(labels[order], series[order], times[order])
    return order, follows, doubts + spanning_doubts(joined * (keys.series is None), [])


def from_table(data: Labelled, keys: Keys, node_names: Any) -> Recordings:
    """Split observations of one row, which are keyed by subject and time, into their subjects."""
    key_table = data.obs.to_frame(index=False)
    codes, subjects = keyed_axis(key_table, keys.subject)
    codes = np.broadcast_to(codes, len(key_table))
    order, follows, doubts = in_time(data.obs, keys, codes)
    values, labels = head(data.stack, len(order))[order, 0], data.obs[order]
    if keys.subject:
        labels = labels.droplevel(keys.subject)
    starts = np.searchsorted(codes[order], np.arange(len(subjects) + 1))
    places = np.argsort(data.source.orders[0])[order]  # in the table as it came
    each = [
        Recording(values[a:b], labels[a:b], follows[a:b], np.argsort(np.argsort(places[a:b])))
        for a, b in itertools.pairwise(starts)
    ]
    source = replace(data.source, orders={0: pd.unique(codes[data.source.orders[0]])})
    described = Observed(obs=subjects, source=source, noun="subject")
    nodes = node_axis(data.axes[-1].labels, new_names(data, 1, node_names))
    known = {field.name: getattr(data, field.name) for field in fields(Observed)}
    table = replace(Observed(**known), noun="occasion")  # which lets go of the unsorted values
    return Recordings(each, nodes, described, table, order, doubts)
