"""Splitting a long table, with one line per occasion, into a time series for each subject."""

import itertools
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Labelled, Observed
from mggmfdr._input.long import keyed_axis
from mggmfdr._input.observations import new_names
from mggmfdr._input.series.recordings import (
    Recording,
    Recordings,
    node_axis,
)
from mggmfdr._input.series.runs import with_owners
from mggmfdr._input.series.times import Keys, sort_occasions, timings
from mggmfdr._messages.labels import quoted
from mggmfdr._stack.stack import head


def from_table(data: Labelled, keys: Keys, node_names: Any) -> Recordings:
    """Split `data` of shape (occasions, 1, nodes), labelled by subject and time, into subjects.

    With no key of time, `data` has the shape (subjects, times, nodes), as a wide table gives.
    """
    if not keys.time:
        return _with_runs(_from_wide(data, node_names), keys)
    key_table = data.obs.to_frame(index=False)
    codes, subjects = keyed_axis(key_table, keys.subject)
    codes = np.broadcast_to(codes, len(key_table))
    order, steps, times, notes = sort_occasions(
        data.obs, keys, codes, lambda k: quoted(data.obs[k])
    )
    values, labels = head(data.stack, len(order))[order, 0], data.obs[order]
    if keys.subject:
        labels = labels.droplevel(keys.subject)
    starts = np.searchsorted(codes[order], np.arange(len(subjects) + 1))
    # Each occasion's line in the user's table. A double argsort ranks the lines within a subject.
    lines = np.argsort(data.source.orders[0])[order]
    series = [
        Recording(
            values[a:b], labels[a:b], steps[a:b], times[a:b], np.argsort(np.argsort(lines[a:b]))
        )
        for a, b in itertools.pairwise(starts)
    ]
    source = replace(data.source, orders={0: pd.unique(codes[data.source.orders[0]])})
    subject_info = Observed(obs=subjects, source=source, noun="subject")
    nodes = node_axis(data.axes[-1].labels, new_names(data, 1, node_names))
    nodes = replace(nodes, input_rank=data.axes[-1].input_rank)
    table = _observed(data, "occasion")
    return _with_runs(Recordings(series, nodes, subject_info, table, order, notes), keys)


def _with_runs(data: Recordings, keys: Keys) -> Recordings:
    """Join the series of each subject, if some of their keys are those of runs."""
    if not keys.runs:
        return data
    owners = [name for name in keys.subject if name not in keys.runs]
    return with_owners(data, data.subjects.obs.to_frame(index=False)[owners])


def _from_wide(data: Labelled, node_names: Any) -> Recordings:
    """Convert `data` of shape (subjects, times, nodes)."""
    times, nodes = data.axes
    (timing,), notes = timings([times.labels], data.obs[:1], Keys([], [times.key], None))
    values = head(data.stack, len(data.obs))[
        :, slice(None) if timing.order is None else timing.order
    ]
    series = [replace(timing, values=of_subject) for of_subject in values]
    axis = replace(
        node_axis(nodes.labels, new_names(data, 1, node_names)), input_rank=nodes.input_rank
    )
    return Recordings(series, axis, _observed(data, "subject"), lag_notes=notes)


def _observed(data: Labelled, noun: str) -> Observed:
    """Return only the labels and metadata, so that the unsorted values can be freed."""
    kept = {field.name: getattr(data, field.name) for field in fields(Observed)}
    return replace(Observed(**kept), noun=noun)
