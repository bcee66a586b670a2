"""Time series in memory: a list or dict of 2-D arrays or tables, a single one, or a 3-D array."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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
from mggmfdr._input.labelled import Observed, spelled_shape
from mggmfdr._input.lines import Lines
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.numbers import numeric_cells, with_scores
from mggmfdr._input.observations import unpacked_container
from mggmfdr._input.series.orientation import warn_if_subjects_are_time, warn_if_transposed
from mggmfdr._input.series.recordings import (
    TIME_KEY,
    Recording,
    Recordings,
    node_axis,
)
from mggmfdr._input.series.times import Keys, timings
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed, quoted
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import others
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array

_SUBJECT_KEY = re.compile(r"(?i)(sub|subj|subject|person|participant|id|scan)s?([ _.]?id)?")


@dataclass(frozen=True)
class Arrangement:
    """The user's options that describe how the series are laid out.

    Attributes
    ----------
    time_axis, subject_axis
        The axes of the occasions and of the subjects. With None the default is used, and a warning
        is given if the data seem to contradict it.
    node_names
        New labels for the nodes, or None.
    codes
        The values that stand for a missing value.
    related
        Whether the user has said that some series belong together, so that they may be alike.
    """

    time_axis: int | None = None
    subject_axis: int | None = None
    node_names: Any = None
    codes: MissingCodes = NO_CODES
    related: bool = False


def as_recordings(data: Any, given: Arrangement) -> Recordings:
    """Convert any supported container to `Recordings`."""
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
            "To read a file, use {series_from_file}."
            if isinstance(data, str | os.PathLike)
            else "",
        )
    given = by_dimensions(given, getattr(data, "dims", ()))
    return from_cube(
        unpacked_container(data, checked_axis(given, "subject_axis", 3, 0), False), given
    )


def checked_axis(given: Arrangement, option: str, ndim: int, default: int) -> int:
    """Return the field `option` of `given` as an axis in ``range(ndim)``, or `default` for None."""
    if (axis := getattr(given, option)) is None:
        return default
    if checks.integer(option, axis, least=-ndim) >= ndim:
        raise Refusal.BAD_OPTION("", "{} is beyond the data's {} axes.", Advice(option, axis), ndim)
    return axis % ndim


def by_dimensions(given: Arrangement, dims: Sequence[Any]) -> Arrangement:
    """Fill in an unset `time_axis` or `subject_axis` from the dimensions' names, such as "time"."""
    for option, pattern in (("time_axis", TIME_KEY), ("subject_axis", _SUBJECT_KEY)):
        places = [k for k, dim in enumerate(dims) if pattern.fullmatch(str(dim))]
        if len(places) == 1 and getattr(given, option) is None:
            given = replace(given, **dict[str, Any]({option: places[0]}))
    return replace(given, subject_axis=None) if len(dims) == 2 else given


def from_cube(cube: Unpacked, given: Arrangement, usual_subject_axis: int = 0) -> Recordings:
    """Convert a 3-D array whose axis of subjects has already been moved to the front.

    The axes in `given`, and the default `usual_subject_axis`, are numbered as before that move.
    """
    rest = others(range(3), checked_axis(given, "subject_axis", 3, usual_subject_axis))
    if (time_axis := checked_axis(given, "time_axis", 3, rest[0])) not in rest:
        raise Refusal.BAD_OPTION(
            "", "{time_axis} is the axis of the subjects. Say where those are with {subject_axis}."
        )
    time_last = time_axis == rest[1]
    values = cube.values.swapaxes(1, 2) if time_last else cube.values
    labels = [cube.labels[k] for k in ((0, 2, 1) if time_last else (0, 1, 2))]
    subjects, times, nodes = (
        pd.RangeIndex(size) if index is None else index
        for index, size in zip(labels, values.shape, strict=True)
    )
    if [len(subjects), len(times), len(nodes)] != list(values.shape) or 0 in values.shape:
        raise Refusal.BAD_SHAPE(
            f"The array of {spelled_shape(values.shape)} is empty, or does not fit its labels."
        )
    (timing,), notes = timings([times], subjects[:1])
    numbers = (_numbers(x, k, [times, nodes], given) for x, k in zip(values, subjects, strict=True))
    series = [_in_order(timing, cells) for cells in numbers]
    axis = node_axis(nodes, given.node_names)
    if given.time_axis is None:
        warn_if_transposed(series, axis.labels, *rest)
    if given.subject_axis is None and given.time_axis is None and not given.related:
        warn_if_subjects_are_time(series, axis.labels)
    count = len(series)
    lines = None if cube.indexed else Lines(pd.RangeIndex(count), np.arange(count), subjects)
    subject_info = replace(_subjects(subjects, cube.source), metadata=cube.metadata, lines=lines)
    return Recordings(series, axis, subject_info, lag_notes=notes)


def _subjects(labels: pd.Index, source: Source) -> Observed:
    return Observed(obs=labels, positional=True, source=source, noun="subject")


def _numbers(cells: Any, subject: Any, labels: Sequence[pd.Index], given: Arrangement) -> Array:
    """Return one subject's (occasions, nodes) `cells` as numbers."""

    def cell_name(at: Any) -> str:
        occasion, node = labels[0][at[0]], labels[1][at[1]]
        return f"subject {quoted(subject)}, occasion {quoted(occasion)}, node {quoted(node)}"

    return numeric_cells(cells, given.codes, cell_name)


def _in_order(timing: Recording, values: Array) -> Recording:
    """Return `timing` filled with one subject's values, sorted by time."""
    return replace(timing, values=values if timing.order is None else values[timing.order])


def _cells_and_labels(item: Any, subject: Any) -> tuple[Any, list[pd.Index], bool]:
    """Return one subject's 2-D cells, the labels of both axes, and whether `item` had labels."""
    if (frame := as_frame(item, subject, dimensions_of([item]))) is not None:
        if frame.dtypes.map(type).eq(pd.ArrowDtype).any():
            frame = frame.apply(without_arrow)
        frame = with_scores(frame)
        numeric = all(dtype.kind in NUMERIC for dtype in frame.dtypes)
        # pandas' nullable types would otherwise give an array of objects, with pd.NA in it.
        nullable = numeric and not all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
        cells = frame.to_numpy(float, na_value=np.nan) if nullable else frame.to_numpy()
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
    store: Callable[[Iterable[Array]], Sequence[Array]] = list,
    keys: Keys | None = None,
) -> Recordings:
    """Convert one 2-D array or table per subject, aligning the nodes with the first subject's.

    `store` takes the subjects' values one by one, and may keep them on disk. If there are `keys`,
    the tables' indexes hold those times.
    """
    if given.subject_axis is not None:
        raise Refusal.BAD_OPTION("", "{subject_axis} applies only to a 3-D array.")
    if not len(subjects):
        raise Refusal.BAD_SHAPE("data is empty. It needs a series for at least one subject.")
    indexes, nodes = list[pd.Index](), pd.Index([])

    def aligned_values() -> Iterator[Array]:
        """Yield each subject's values, and append the labels of its occasions to `indexes`."""
        nonlocal given, nodes
        first_labelled, first_dims = False, tuple[Any, ...]()
        for subject, item in zip(subjects, items, strict=True):
            if dims := dimensions_of([item]):
                given = given if indexes else by_dimensions(given, dims)
                item = as_frame(item, subject, first_dims if indexes else dims)
            cells, labels, labelled = _cells_and_labels(item, subject)
            if checked_axis(given, "time_axis", 2, 0):
                cells, labels = cells.T, labels[::-1]
            if not indexes:
                nodes, first_labelled, first_dims = labels[1], labelled, dims
            if labelled != first_labelled:
                raise Refusal.WRONG_TYPE(
                    f"Only one of the subjects {listed([subjects[0], subject])} has labels, so "
                    "they cannot be aligned. Pass all as tables or all as arrays."
                )
            if not labels[1].equals(nodes):
                cells = cells[:, _node_indexer(labels[1], nodes, subject, subjects[0], given)]
            indexes.append(labels[0])
            yield _numbers(cells, subject, [labels[0], nodes], given)

    values = store(aligned_values())
    timed, notes = timings(indexes, subjects, keys)
    series, axis = list(map(_in_order, timed, values)), node_axis(nodes, given.node_names)
    if given.time_axis is None:
        warn_if_transposed(series, axis.labels, 0, 1)
    return Recordings(series, axis, _subjects(subjects, source), lag_notes=notes)


def _node_indexer(
    labels: pd.Index, nodes: pd.Index, subject: Any, first: Any, given: Arrangement
) -> Array:
    """Return the position in this `subject`'s `labels` of each of the `first` subject's `nodes`."""
    comparable = labels.is_unique and len(labels) == len(nodes)
    if comparable and (indexer := labels.get_indexer(nodes)).min() >= 0:
        return indexer
    unshared = [*nodes.difference(labels, sort=False), *labels.difference(nodes, sort=False)]
    numbered = isinstance(labels, pd.RangeIndex)
    detail = f" Only one of them has {listed(unshared)}." if unshared and not numbered else ""
    raise Refusal.NOT_ALIGNED(
        f"Subject {quoted(subject)} has {counted(len(labels), 'node')}, and subject "
        f"{quoted(first)} has {len(nodes):,}.{detail}",
        "Every subject needs the same nodes, each once."
        + (" If time runs along that axis, pass {}." if given.time_axis is None else ""),
        Advice("time_axis", 1),
    )
