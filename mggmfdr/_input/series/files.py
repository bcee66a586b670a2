"""Series from files: a long table, an array, or a folder with a file for each subject."""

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
from mggmfdr._input.files.arrays import beside, chosen_array, load_arrays, stored_labels
from mggmfdr._input.files.encoding import detect_encoding
from mggmfdr._input.files.folder import FILE, folder_source, is_pattern, table_files
from mggmfdr._input.files.formats import ARRAYS, format_of, unpacked
from mggmfdr._input.files.read import read_file, read_observation
from mggmfdr._input.files.reading import Reading
from mggmfdr._input.files.statistical import is_partitioned
from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import Layout, Wide
from mggmfdr._input.long import natural_order
from mggmfdr._input.missing import MISSING, NO_CODES
from mggmfdr._input.numbers import looks_numeric
from mggmfdr._input.series.containers import Arrangement, checked_axis, from_cube, from_items
from mggmfdr._input.series.orientation import CORNER, SUBJECTS
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.series.tables import Keys, from_table, in_time
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import error_context
from mggmfdr._stack.stack import as_float
from mggmfdr._typing import Array


def read_series(
    path: Path, keys: Keys, layout: Layout, reading: Reading, given: Arrangement
) -> Recordings:
    """Read any of them. The `layout` has the `keys` as those of its observations."""
    several = (path.is_dir() and not is_partitioned(path)) or is_pattern(path)
    if keys.subject or layout.col or (keys.time and not several):
        keys.require_time()
        if several and not keys.subject:
            keys, layout = replace(keys, subject=[FILE]), replace(layout, obs=[FILE, *layout.obs])
        return from_table(read_file(path, layout, reading), keys, given.node_names)
    if several:
        return _from_files(path, table_files(path), keys, layout, reading, given)
    with unpacked(path) as source:
        if (kind := format_of(source)) in ARRAYS:
            if layout.value or layout.skip_lines:
                raise Refusal.BAD_OPTION(
                    f"{path} holds an array, not a table:", "leave out {value} and {skip_lines}."
                )
            reading.refuse(path, "an array, not a table", "sep", "decimal", "encoding", "sheet")
            arrays = load_arrays(source, kind)
            if source != path:  # which is about to go
                arrays = {name: np.array(array) for name, array in arrays.items()}
            return _from_arrays(path, kind, arrays, reading.variable, given)
    return _from_files(path, {path.stem: path}, keys, layout, reading, given)


def _from_arrays(
    path: Path, kind: str, arrays: dict[str, Array], variable: str | None, given: Arrangement
) -> Recordings:
    values, labels = arrays[name := chosen_array(path, arrays, variable)], stored_labels(arrays)
    if values.ndim == 3:
        front = checked_axis(given, "subject_axis", 3, 0)
        found = from_cube(Unpacked(np.moveaxis(values, front, 0), labels), given)
    else:
        items = list(values) if values.dtype == object else [values]
        nodes = labels[2 - checked_axis(given, "time_axis", 2, 0)]
        given = given if given.node_names is not None else replace(given, node_names=nodes)
        named = labels[0] is not None and len(labels[0]) == len(items)
        found = from_items(
            items, labels[0] if named else pd.RangeIndex(len(items)), given, Source()
        )
    traits, source = beside(kind, arrays, name, len(found.series))
    source = replace(source, origin=path.name)
    return replace(found, subjects=replace(found.subjects, traits=traits, source=source))


def _headless(path: Path, reading: Reading) -> Array | None:
    """Return a matrix of numbers that has no header, as ``numpy.savetxt`` writes one."""
    if format_of(path) != "text":
        return None
    with path.open(encoding=detect_encoding(path, reading.encoding)) as file:
        line = next((x for x in file if x.strip()), "").strip()
        sep = reading.sep or next((x for x in ";\t," if x in line), r"\s+")
        sep = "\t" if sep in ("tab", "\\t") else sep
        first = line.split(None if len(sep) > 1 else sep)
        counts = all(x.isdecimal() for x in first) and (np.diff([*map(int, first)]) > 0).all()
        if counts or not all(looks_numeric(x) or (x and NO_CODES.cover(x)) for x in first):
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
        """Write the next array, and return a corner of it to stand in for it until `arrays`."""
        self._file.write(as_float(values).tobytes())
        self._shapes.append(values.shape)
        return (
            values[:CORNER, :CORNER].copy() if len(self._shapes) <= SUBJECTS else values[:0].copy()
        )

    def arrays(self) -> list[Array]:
        """Map them all. The map outlives the file's name and its handle."""
        self._file.flush()
        flat = np.memmap(self._file, np.float64, "r") if self._file.tell() else np.empty(0)
        parts = np.split(flat, np.cumsum([prod(shape) for shape in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


def _from_files(
    folder: Path,
    files: dict[str, Path],
    keys: Keys,
    layout: Layout,
    reading: Reading,
    given: Arrangement,
) -> Recordings:
    """Read a subject from each file in turn."""
    layout = replace(layout, obs=[], row=keys.every, wide=Wide(("col",)), folder=True)
    sources, traits, timings = list[Source](), list[pd.DataFrame](), list[Any]()

    def item(path: Path) -> Any:
        with unpacked(path) as source:
            bare = None if keys.time or layout.value else _headless(source, reading)
        if bare is not None:
            return bare
        table = read_observation(reading, path, layout)
        frame, own = table.frame, table.layout
        sources.append(table.source)
        labels = pd.MultiIndex.from_frame(frame[own.row]) if len(own.row) > 1 else None
        labels = (
            pd.Index(np.asarray(frame[own.row[0]]), name=own.row[0]) if labels is None else labels
        )
        if keys.time:
            order, *timing = in_time(labels, keys, np.zeros(len(frame)))
            frame, labels = frame.iloc[order], pd.RangeIndex(len(frame))
            timings.append((order, *timing))
        traits.append(frame[layout.traits].apply(np.asarray))
        return frame[own.value].set_axis(labels)

    def items() -> Iterator[Any]:
        for path in files.values():
            with error_context(path.name):
                found = item(path)
            yield found

    subjects = pd.Index(np.asarray(typed_labels(list(files))), name=FILE)
    order = natural_order(subjects)
    files = dict(map(list(files.items()).__getitem__, order))
    if keys.time and given.time_axis is None:
        given = replace(given, time_axis=0)
    with tempfile.TemporaryFile() as file:
        spool = _Spool(file)
        found = from_items(items(), subjects[order], given, Source(), spool.add)
        each = [replace(x, values=v) for x, v in zip(found.series, spool.arrays(), strict=True)]
    doubts = {doubt.code: doubt for doubt in found.lag_notes}
    for k, (order, follows, own) in enumerate(timings):
        each[k] = replace(each[k], follows=follows, order=order)
        doubts |= {doubt.code: doubt for doubt in own}

    source = folder_source(folder, files, sources, int(found.starts[-1]))
    source = replace(source, origin=folder.resolve().name)
    described = replace(found.subjects, source=source, positional=False)
    found = replace(found, series=each, subjects=described, lag_notes=list(doubts.values()))
    if not (layout.traits and traits):
        return found
    columns = pd.concat(
        x if timings or own.order is None else x.iloc[own.order]
        for x, own in zip(traits, each, strict=True)
    )
    table = Observed(
        obs=pd.RangeIndex(len(columns)), traits=columns.to_dict("list"), noun="occasion"
    )
    return replace(found, table=table, in_table=np.arange(len(columns)))
