"""Time series from files: a long table, an array, or a folder with a file for each subject."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.containers import Unpacked
from mggmfdr._input.files.arrays import (
    chosen_array,
    load_arrays,
    metadata_and_source,
    stored_labels,
)
from mggmfdr._input.files.delimited import read_bare_matrix
from mggmfdr._input.files.folder import FILE, begin_alike, folder_source, is_pattern, table_files
from mggmfdr._input.files.formats import ARRAYS, format_of, unpacked
from mggmfdr._input.files.read import TEXT_OPTIONS, read_file, read_observation
from mggmfdr._input.files.reading import ReadOptions
from mggmfdr._input.files.statistical import is_partitioned
from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import Layout, Wide
from mggmfdr._input.long import natural_order
from mggmfdr._input.series.containers import Arrangement, checked_axis, from_cube, from_items
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.series.runs import bids_entities
from mggmfdr._input.series.tables import from_table
from mggmfdr._input.series.times import Keys
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import error_context
from mggmfdr._stack.stack import as_float
from mggmfdr._typing import Array


def read_series(
    path: Path, keys: Keys, layout: Layout, reading: ReadOptions, given: Arrangement
) -> Recordings:
    """Read a file, a folder or a glob pattern as series. ``layout.obs`` must be ``keys.every``."""
    many_files = (path.is_dir() and not is_partitioned(path)) or is_pattern(path)
    if layout.wide and layout.wide.template:  # a row for each subject
        return from_table(read_file(path, layout, reading), keys, given.node_names)
    if keys.subject or layout.col or (keys.time and not many_files):  # read as one long table
        keys.require_time()
        if many_files and len(keys.subject) == len(keys.runs):
            keys, layout = (
                replace(keys, subject=[FILE, *keys.subject]),
                replace(layout, obs=[FILE, *layout.obs]),
            )
        return from_table(read_file(path, layout, reading), keys, given.node_names)
    if many_files:
        return _from_files(path, table_files(path), keys, layout, reading, given)
    with unpacked(path) as source:
        if (kind := format_of(source)) in ARRAYS:
            if layout.value or layout.skip_lines or layout.header is not None:
                raise Refusal.BAD_OPTION(
                    f"{path} holds an array, not a table:",
                    "leave out {value}, {header} and {skip_lines}.",
                )
            reading.refuse_options(path, "an array, not a table", *TEXT_OPTIONS)
            arrays = load_arrays(source, kind)
            if source != path:  # a temporary copy is about to be deleted, so cannot stay mapped
                arrays = {name: np.array(array) for name, array in arrays.items()}
            return _from_arrays(path, kind, arrays, reading.variable, given)
    return _from_files(path, {path.stem: path}, keys, layout, reading, given)


def _from_arrays(
    path: Path, kind: str, arrays: dict[str, Array], variable: str | None, given: Arrangement
) -> Recordings:
    """Convert the 3-D array, the cell array of matrices or the one matrix in a file of arrays."""
    name = chosen_array(path, arrays, variable)
    values, labels = arrays[name], stored_labels(arrays)
    if values.ndim == 3:
        front = checked_axis(given, "subject_axis", 3, 0)
        data = from_cube(Unpacked(np.moveaxis(values, front, 0), labels), given)
    else:
        items = list(values) if values.dtype == object else [values]
        # The nodes are the "cols" if time runs down the rows, and otherwise the "rows".
        nodes = labels[2 - checked_axis(given, "time_axis", 2, 0)]
        given = given if given.node_names is not None else replace(given, node_names=nodes)
        named = labels[0] is not None and len(labels[0]) == len(items)
        data = from_items(items, labels[0] if named else pd.RangeIndex(len(items)), given, Source())
    metadata, source = metadata_and_source(kind, arrays, name, len(data.series))
    source = replace(source, origin=path.name)
    return replace(data, subjects=replace(data.subjects, metadata=metadata, source=source))


def _spooled(arrays: Iterable[Array]) -> list[Array]:
    """Write arrays to a temporary file, so that only those in use need memory.

    Return them as views of a memory map, which outlives the closed file.
    """
    with tempfile.TemporaryFile() as file:
        shapes = []
        for values in arrays:
            file.write(as_float(values).tobytes())
            shapes.append(values.shape)
        file.flush()
        flat = np.memmap(file, np.float64, "r") if file.tell() else np.empty(0)
    parts = np.split(flat, np.cumsum([prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _from_files(
    folder: Path,
    files: dict[str, Path],
    keys: Keys,
    layout: Layout,
    reading: ReadOptions,
    given: Arrangement,
) -> Recordings:
    """Read one subject from each of the `files`, and keep the values in a temporary memory map."""
    layout = replace(layout, obs=[], row=keys.every, wide=Wide(("col",)), folder=True)
    # The keys of BIDS names, such as sub and ses, describe the files and are none of their columns.
    entities = pd.DataFrame(bids_entities(files), index=list(files))
    described: dict[str, Any] = {
        role: [name for name in getattr(layout, role) if name not in entities]
        for role in ("metadata", "covariates")
    }
    layout = replace(layout, **described, shared_header=begin_alike(files.values()))
    sources, metadata = list[Source](), list[pd.DataFrame]()
    names_columns = layout.labels or layout.value or layout.exclude or layout.skip_lines

    def read_subject(path: Path) -> Any:
        """Return a file's (occasions, nodes) values, and append to the two lists above."""
        with unpacked(path) as source:
            if not names_columns and format_of(source) == "text":
                options = reading.sep, reading.decimal, reading.encoding
                if (matrix := read_bare_matrix(source, layout, *options)) is not None:
                    return pd.DataFrame(matrix, copy=False)
        table = read_observation(reading, path, layout)
        frame, row_keys = table.frame, table.layout.row
        sources.append(table.source)
        if len(row_keys) > 1:
            labels = pd.MultiIndex.from_frame(frame[row_keys])
        else:
            labels = pd.Index(np.asarray(frame[row_keys[0]]), name=row_keys[0])
        if not keys.time and labels.equals(numbers := pd.RangeIndex(len(labels))):
            labels = numbers  # which take no memory
        metadata.append(frame[layout.metadata].apply(np.asarray))
        values = frame[table.layout.value].set_axis(labels)
        # pandas saves a bare array with its numbers of the rows and of the columns.
        numbered = list(table.source.columns) == ["", *map(str, range(values.shape[1]))]
        return values.set_axis(pd.RangeIndex(values.shape[1]), axis=1) if numbered else values

    def read_subjects() -> Iterator[Any]:
        for path in files.values():
            with error_context(path.name):
                values = read_subject(path)
            yield values

    subjects = pd.Index(np.asarray(typed_labels(list(files))), name=FILE)
    order = natural_order(subjects)
    files = dict(map(list(files.items()).__getitem__, order))
    if keys.time and given.time_axis is None:
        given = replace(given, time_axis=0)
    timed = keys if keys.time else None
    data = from_items(read_subjects(), subjects[order], given, Source(), _spooled, timed)
    series = data.series
    if timed:  # covariates follow each file's lines, and not its times
        series = [replace(x, labels=pd.RangeIndex(len(x.labels))) for x in series]

    source = folder_source(folder, files, sources, int(data.starts[-1]))
    source = replace(source, origin=folder.resolve().name, orders={0: np.argsort(order)})
    labels = entities.loc[list(files)]
    subject_info = replace(
        data.subjects, source=source, positional=False, metadata=labels.to_dict("list")
    )
    data = replace(data, series=series, subjects=subject_info)
    data = data if layout.value else _without_empty_nodes(data)
    if not (layout.metadata and metadata):
        return data
    columns = pd.concat(
        frame if recording.order is None else frame.iloc[recording.order]
        for frame, recording in zip(metadata, series, strict=True)
    )
    of_occasions = columns.to_dict("list") | labels.loc[
        labels.index.repeat(np.diff(data.starts))
    ].to_dict("list")
    table = Observed(obs=pd.RangeIndex(len(columns)), metadata=of_occasions, noun="occasion")
    return replace(data, table=table, in_table=np.arange(len(columns)))


def _without_empty_nodes(data: Recordings) -> Recordings:
    """Leave out the columns that are empty in every file, as one for comments often is."""
    empty = np.ones(data.nodes.size, dtype=bool)
    for recording in data.series:
        if not (empty := empty & np.isnan(recording.values).all(axis=0)).any():
            return data
    if empty.all():
        return data
    values = _spooled(recording.values[:, ~empty] for recording in data.series)
    source = data.subjects.source.without(data.nodes.labels[empty], "empty column")
    return replace(
        data,
        series=[replace(x, values=kept) for x, kept in zip(data.series, values, strict=True)],
        nodes=data.nodes.take(~empty),
        subjects=replace(data.subjects, source=source),
    )
