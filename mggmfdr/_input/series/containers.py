"""Series in memory: a list of arrays or tables, one of those alone, or an array of all."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.containers import (
    Unpacked,
    as_frame,
    column_names,
    dimensions_of,
    is_instance,
    refuse_wrapped,
    stacked_variables,
    without_arrow,
)
from mggmfdr._input.labelled import Observed, spelled_shape, title_of
from mggmfdr._input.lines import Lines
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.numbers import numeric_cells
from mggmfdr._input.observations import unpacked_container
from mggmfdr._input.series.orientation import doubt_subject_axis, doubt_time_axis
from mggmfdr._input.series.recordings import (
    TIME_KEY,
    Recording,
    Recordings,
    node_axis,
    spanning_doubts,
    succession,
)
from mggmfdr._input.source import Source
from mggmfdr._input.time_order import clock
from mggmfdr._messages.exceptions import NotTimeError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed, quoted
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import others
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array

_SUBJECT_KEY = re.compile(r"(?i)(sub|subj|subject|person|participant|id|scan)s?([ _.]?id)?")


@dataclass(frozen=True)
class Arrangement:
    """The options that say how the values lie. None stands for the usual, unconfirmed."""

    time_axis: int | None = None
    subject_axis: int | None = None
    node_names: Any = None
    codes: MissingCodes = NO_CODES


def as_recordings(data: Any, given: Arrangement) -> Recordings:
    """Bring any supported container into one form."""
    if isinstance(data, Recordings):
        return data
    refuse_wrapped(data)
    if is_instance(data, "xarray", "Dataset"):
        data = stacked_variables(data)
    if isinstance(data, Mapping) and not isinstance(data, np.lib.npyio.NpzFile):
        return from_items(data.values(), pd.Index(list(data)), given, Source("a list of series"))
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return from_items(data, pd.RangeIndex(len(data)), given, Source("a list of series"))
    if column_names(data) is not None or getattr(data, "ndim", 0) == 2:
        return from_items([data], pd.RangeIndex(1), given, Source("one series"))
    if getattr(data, "ndim", 0) != 3:
        kind = f"{data.ndim}-D" if hasattr(data, "ndim") else type(data).__name__
        raise (Refusal.BAD_SHAPE if hasattr(data, "ndim") else Refusal.WRONG_TYPE)(
            "data must be a list with a time × node array or table for each subject, or a 3-D "
            f"array of them, not {kind}.",
            "To read a file, use {series_from_file}." * isinstance(data, str | os.PathLike),
        )
    given = by_dimensions(given, getattr(data, "dims", ()))
    return from_cube(
        unpacked_container(data, checked_axis(given, "subject_axis", 3, 0), False), given
    )


def checked_axis(given: Arrangement, option: str, count: int, usual: int) -> int:
    """Return the axis, of `count`, that an option gives; or else the `usual` one."""
    if (axis := getattr(given, option)) is None:
        return usual
    if checks.integer(option, axis, least=-count) >= count:
        raise Refusal.BAD_OPTION(
            "", "{} is beyond the data's {} axes.", Advice(option, axis), count
        )
    return axis % count


def by_dimensions(given: Arrangement, dims: Sequence[Any]) -> Arrangement:
    """Let the names of dimensions say what the user has not."""
    for option, pattern in (("time_axis", TIME_KEY), ("subject_axis", _SUBJECT_KEY)):
        places = [k for k, dim in enumerate(dims) if pattern.fullmatch(str(dim))]
        if len(places) == 1 and getattr(given, option) is None:
            given = replace(given, **dict[str, Any]({option: places[0]}))
    return replace(given, subject_axis=None) if len(dims) == 2 else given


def from_cube(found: Unpacked, given: Arrangement, usual_subject_axis: int = 0) -> Recordings:
    """Take a 3-D array whose subjects have been moved to the front."""
    rest = others(range(3), checked_axis(given, "subject_axis", 3, usual_subject_axis))
    if (time_axis := checked_axis(given, "time_axis", 3, rest[0])) not in rest:
        raise Refusal.BAD_OPTION(
            "", "{time_axis} is the axis of the subjects. Say where those are with {subject_axis}."
        )
    turned = time_axis == rest[1]
    values = found.values.swapaxes(1, 2) if turned else found.values
    labels = [found.labels[k] for k in ((0, 2, 1) if turned else (0, 1, 2))]
    subjects, times, nodes = (
        pd.RangeIndex(size) if own is None else own
        for own, size in zip(labels, values.shape, strict=True)
    )
    if [len(subjects), len(times), len(nodes)] != list(values.shape) or 0 in values.shape:
        raise Refusal.BAD_SHAPE(
            f"The array of {spelled_shape(values.shape)} is empty, or does not fit its labels."
        )
    timing, doubts = _timing(times)
    each = [_in_order(timing, values[k], subjects[k], nodes, given) for k in range(len(values))]
    axis = node_axis(nodes, given.node_names)
    if given.time_axis is None:
        doubt_time_axis(each, axis.labels, *rest)
    if given.subject_axis is None and given.time_axis is None:
        doubt_subject_axis(each, axis.labels)
    lines = (
        None if found.indexed else Lines(pd.RangeIndex(len(each)), np.arange(len(each)), subjects)
    )
    described = _subjects(subjects, found.source)
    return Recordings(
        each, axis, replace(described, traits=found.traits, lines=lines), lag_notes=doubts
    )


def _subjects(labels: pd.Index, source: Source) -> Observed:
    return Observed(obs=labels, positional=True, source=source, noun="subject")


def _timing(labels: pd.Index) -> tuple[Recording, list[Message]]:
    """Put occasions in order by their labels, if those are times, and find the gaps in them."""
    plain = Recording(None, labels)
    unnamed = labels.nlevels == 1 and title_of(labels.names) is None
    if isinstance(labels, pd.RangeIndex) or len(labels) < 2:
        return plain, []
    # Bare integers may be left over from a larger table, so they show gaps but set no order.
    bare = unnamed and labels.dtype.kind in "iu"
    if bare and not (labels.is_unique and labels.is_monotonic_increasing):
        return plain, []
    try:
        series, times, names, joined = clock(labels, None)
    except NotTimeError:
        return plain, []
    order = np.lexsort((times, series))
    follows, doubts = succession(labels[order], series[order], times[order])
    if bare and not follows[1:].all():
        doubts = [
            Note.TIME_GAPS(
                "The numbers of some series' lines have gaps, which were taken as skipped "
                "occasions that no lag spans. If they are not, number the lines anew."
            )
        ]
    timing = Recording(None, labels[order], follows, None if (np.diff(order) == 1).all() else order)
    return timing, doubts + spanning_doubts(joined, names)


def _in_order(
    timing: Recording, cells: Any, subject: Any, nodes: pd.Index, given: Arrangement
) -> Recording:
    def place(at: Any) -> str:
        occasion, node = timing.labels[at[0]], nodes[at[1]]
        return f"subject {quoted(subject)}, occasion {quoted(occasion)}, node {quoted(node)}"

    cells = cells if timing.order is None else cells[timing.order]
    return replace(timing, values=numeric_cells(cells, given.codes, place))


def _unlabelled(item: Any, subject: Any) -> tuple[Any, list[pd.Index], bool]:
    """Return an item's cells, the labels of its two axes, and whether those are its own."""
    if (frame := as_frame(item, subject, dimensions_of([item]))) is not None:
        frame = (
            frame.apply(without_arrow) if frame.dtypes.map(type).eq(pd.ArrowDtype).any() else frame
        )
        numeric = all(dtype.kind in NUMERIC for dtype in frame.dtypes)
        masked = numeric and not all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
        cells = frame.to_numpy(float, na_value=np.nan) if masked else frame.to_numpy()
        return cells, [frame.index, frame.columns], True
    cells = item if hasattr(item, "shape") else np.array(item, dtype=object)
    if cells.ndim != 2:
        raise Refusal.BAD_SHAPE(
            f"The series of subject {quoted(subject)} must have a row for each occasion and a "
            f"column for each node, but it is {cells.ndim}-D."
        )
    return cells, [*map(pd.RangeIndex, cells.shape)], False


def from_items(
    items: Iterable[Any],
    subjects: pd.Index,
    given: Arrangement,
    source: Source,
    keep: Callable[[Any], Any] = lambda values: values,
) -> Recordings:
    """Take a series for each subject, aligned by the nodes' labels if they have any.

    Each subject's values pass through `keep`, and nothing else holds on to them.
    """
    if given.subject_axis is not None:
        raise Refusal.BAD_OPTION("", "{subject_axis} applies only to a 3-D array.")
    if not len(subjects):
        raise Refusal.BAD_SHAPE("data is empty. It needs a series for at least one subject.")
    each, doubts, first = list[Recording](), list[Message](), None
    for subject, item in zip(subjects, items, strict=True):
        if dims := dimensions_of([item]):
            given = given if each else by_dimensions(given, dims)
            item = as_frame(item, subject, dims if first is None else first[2])
        cells, labels, labelled = _unlabelled(item, subject)
        if checked_axis(given, "time_axis", 2, 0):
            cells, labels = cells.T, labels[::-1]
        first = first or (labels[1], labelled, dims)
        if labelled != first[1]:
            raise Refusal.WRONG_TYPE(
                f"Only one of the subjects {listed([subjects[0], subject])} has labels, so they "
                "cannot be aligned. Pass all as tables or all as arrays."
            )
        if not labels[1].equals(first[0]):
            cells = cells[:, _places(labels[1], first[0], subject, subjects[0], given)]
        timing, own = _timing(labels[0])
        recording = _in_order(timing, cells, subject, first[0], given)
        each.append(replace(recording, values=keep(recording.values)))
        doubts += [doubt for doubt in own if doubt.code not in (x.code for x in doubts)]
    assert first is not None
    axis = node_axis(first[0], given.node_names)
    if given.time_axis is None:
        doubt_time_axis(each, axis.labels, 0, 1)
    return Recordings(each, axis, _subjects(subjects, source), lag_notes=doubts)


def _places(own: pd.Index, nodes: pd.Index, subject: Any, first: Any, given: Arrangement) -> Array:
    """Return where each of the `nodes` is among a subject's `own`."""
    if own.is_unique and len(own) == len(nodes) and (places := own.get_indexer(nodes)).min() >= 0:
        return places
    odd = [*nodes.difference(own, sort=False), *own.difference(nodes, sort=False)]
    numbered = isinstance(own, pd.RangeIndex)
    raise Refusal.NOT_ALIGNED(
        f"Subject {quoted(subject)} has {counted(len(own), 'node')}, and subject {quoted(first)} "
        f"has {len(nodes):,}."
        + f" Only one of them has {listed(odd)}."
        * bool(odd and not numbered),
        "Every subject needs the same nodes, each once."
        + " If time runs along that axis, pass {}." * (given.time_axis is None),
        Advice("time_axis", 1),
    )
