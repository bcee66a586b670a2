"""Time series from files: a long table, an array, or a folder with a file for each subject."""

import io
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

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
from mggmfdr._input.files.delimited import detect_encoding
from mggmfdr._input.files.folder import FILE, folder_source, is_pattern, table_files
from mggmfdr._input.files.formats import ARRAYS, format_of, unpacked
from mggmfdr._input.files.read import TEXT_OPTIONS, read_file, read_observation
from mggmfdr._input.files.reading import ReadOptions
from mggmfdr._input.files.statistical import is_partitioned
from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import Layout, Wide
from mggmfdr._input.long import natural_order
from mggmfdr._input.missing import MISSING, NO_CODES
from mggmfdr._input.numbers import looks_numeric
from mggmfdr._input.series.containers import Arrangement, checked_axis, from_cube, from_items
from mggmfdr._input.series.orientation import CHECKED_SIZE, CHECKED_SUBJECTS
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.series.tables import Keys, from_table, sort_occasions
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
    if keys.subject or layout.col or (keys.time and not many_files):  # read as one long table
        keys.require_time()
        if many_files and not keys.subject:
            keys, layout = replace(keys, subject=[FILE]), replace(layout, obs=[FILE, *layout.obs])
        return from_table(read_file(path, layout, reading), keys, given.node_names)
    if many_files:
        return _from_files(path, table_files(path), keys, layout, reading, given)
    with unpacked(path) as source:
        if (kind := format_of(source)) in ARRAYS:
            if layout.value or layout.skip_lines:
                raise Refusal.BAD_OPTION(
                    f"{path} holds an array, not a table:", "leave out {value} and {skip_lines}."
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


def _read_headerless(path: Path, reading: ReadOptions) -> Array | None:
    """Return the matrix in a text file with no header, as from ``numpy.savetxt``; or else None."""
    if format_of(path) != "text":
        return None
    with path.open(encoding=detect_encoding(path, reading.encoding)) as file:
        line = next((x for x in file if x.strip()), "").strip()
        sep = reading.sep or next((x for x in ";\t," if x in line), r"\s+")
        sep = "\t" if sep in ("tab", "\\t") else sep
        first = line.split(None if len(sep) > 1 else sep)
        # Increasing whole numbers are taken for a header that numbers the columns.
        numbered = all(x.isdecimal() for x in first) and (np.diff([*map(int, first)]) > 0).all()
        if numbered or not all(looks_numeric(x) or (x and NO_CODES.cover(x)) for x in first):
            return None
        decimal = reading.decimal or ("," if sep != "," and "," in line else ".")
        text = io.StringIO(f"{line}\n{file.read()}")
    options = {"sep": sep, "decimal": decimal, "na_values": MISSING}
    return pd.read_csv(text, header=None, float_precision="round_trip", **options).to_numpy()


class _Spool:
    """Keeps arrays in a temporary file, so that only those in use need memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._shapes = file, list[tuple[int, ...]]()

    def add(self, values: Array) -> Array:
        """Write the next array, and return only the part that the checks of orientation read."""
        self._file.write(as_float(values).tobytes())
        self._shapes.append(values.shape)
        checked = len(self._shapes) <= CHECKED_SUBJECTS
        return values[:CHECKED_SIZE, :CHECKED_SIZE].copy() if checked else values[:0].copy()

    def arrays(self) -> list[Array]:
        """Return all the arrays as views of a memory map, which outlives the closed file."""
        self._file.flush()
        flat = np.memmap(self._file, np.float64, "r") if self._file.tell() else np.empty(0)
        parts = np.split(flat, np.cumsum([prod(shape) for shape in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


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
    sources, metadata, timings = list[Source](), list[pd.DataFrame](), list[Any]()

    def read_subject(path: Path) -> Any:
        """Return a file's (occasions, nodes) values, and append to the three lists above."""
        with unpacked(path) as source:
            matrix = None if keys.time or layout.value else _read_headerless(source, reading)
        if matrix is not None:
            return matrix
        table = read_observation(reading, path, layout)
        frame, row_keys = table.frame, table.layout.row
        sources.append(table.source)
        if len(row_keys) > 1:
            labels = pd.MultiIndex.from_frame(frame[row_keys])
        else:
            labels = pd.Index(np.asarray(frame[row_keys[0]]), name=row_keys[0])
        if keys.time:
            order, *timing = sort_occasions(labels, keys, np.zeros(len(frame)))
            # With a RangeIndex, `from_items` does not sort the occasions a second time.
            frame, labels = frame.iloc[order], pd.RangeIndex(len(frame))
            timings.append((order, *timing))
        metadata.append(frame[layout.metadata].apply(np.asarray))
        return frame[table.layout.value].set_axis(labels)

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
    with tempfile.TemporaryFile() as file:
        spool = _Spool(file)
        data = from_items(read_subjects(), subjects[order], given, Source(), spool.add)
        series = [replace(x, values=v) for x, v in zip(data.series, spool.arrays(), strict=True)]
    notes = {note.code: note for note in data.lag_notes}  # one of each kind for all subjects
    for k, (order, follows, subject_notes) in enumerate(timings):
        series[k] = replace(series[k], follows=follows, order=order)
        notes |= {note.code: note for note in subject_notes}

    source = folder_source(folder, files, sources, int(data.starts[-1]))
    source = replace(source, origin=folder.resolve().name)
    subject_info = replace(data.subjects, source=source, positional=False)
    data = replace(data, series=series, subjects=subject_info, lag_notes=list(notes.values()))
    if not (layout.metadata and metadata):
        return data
    # If there are `timings`, `read_subject` has already sorted the metadata by time.
    columns = pd.concat(
        frame if timings or recording.order is None else frame.iloc[recording.order]
        for frame, recording in zip(metadata, series, strict=True)
    )
    table = Observed(
        obs=pd.RangeIndex(len(columns)), metadata=columns.to_dict("list"), noun="occasion"
    )
    return replace(data, table=table, in_table=np.arange(len(columns)))
