"""The entry point for reading files and folders, for Python, R and the command line."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.files.arrays import labelled_arrays, load_arrays
from mggmfdr._input.files.delimited import read_delimited
from mggmfdr._input.files.folder import is_pattern, list_paths, read_folder
from mggmfdr._input.files.formats import ARRAYS, format_of, unpacked
from mggmfdr._input.files.reading import ReadOptions
from mggmfdr._input.files.statistical import is_partitioned, read_parquet, read_spss, read_stata
from mggmfdr._input.files.workbook import read_workbook
from mggmfdr._input.frames import Table, table_from_frame
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import Layout
from mggmfdr._messages.kinds import Refusal, collect_warnings
from mggmfdr._messages.labels import listed
from mggmfdr._support import checks

TEXT_OPTIONS = ("sep", "decimal", "encoding", "sheet")  # only for text files and workbooks
_TYPED_READERS = {"Parquet": read_parquet, "Stata": read_stata, "SPSS": read_spss}


def read_file(path: Path, layout: Layout, reading: ReadOptions) -> Labelled:
    """Read a table, an array, a folder or a glob pattern as labelled observations.

    The format of a file is detected from its contents, and not from its name.
    """
    if reading.decimal is not None:
        checks.choice("decimal", reading.decimal, (".", ","))
    fingerprint = _fingerprint(path)
    if path.is_dir() and is_partitioned(path):
        table = _read_table(path, "Parquet", layout.checked(), reading)
    elif layout.vectors:
        if path.is_dir() or is_pattern(path):
            raise Refusal.BAD_TABLE(
                f"{path} is a folder or a pattern, and the table must be one file.",
                "For a file of each subject, use {series_model} or {matrix_model}.",
            )
        table = read_observation(reading, path, layout.checked())
    elif path.is_dir() or is_pattern(path):
        table = read_folder(path, layout, partial(read_observation, reading))
    else:
        with unpacked(path) as source:
            kind = format_of(source)
            if kind in ARRAYS:
                data = _read_arrays(source, kind, layout, reading, mapped=source == path)
                return replace(data, source=replace(data.source, origin=path.name))
            table = _read_table(source, kind, layout.checked(), reading)
    if reading.obs_axis != 0:
        raise Refusal.BAD_OPTION("", "{obs_axis} applies to arrays, and {} is a table.", path)
    data = table.labelled()
    read_metadata = partial(_read_metadata, path, layout, reading, fingerprint, data.stack.shape)
    # Line numbers mean nothing to the caller, so no option may be aligned with them.
    origin = replace(data.source, origin=path.resolve().name)
    return replace(data, lines=None, read_traits=read_metadata, source=origin)


def _read_arrays(
    path: Path, kind: str, layout: Layout, reading: ReadOptions, mapped: bool
) -> Labelled:
    """Read a file of arrays. `mapped` is False for a temporary file, which must not stay mapped."""
    if layout.keys or layout.value or layout.skip_lines or layout.header is not None:
        raise Refusal.BAD_OPTION(
            f"{path} holds an array, not a table:",
            "leave out {obs}, {row}, {col}, {value}, {header} and {skip_lines}.",
        )
    reading.refuse_options(path, "an array, not a table", *TEXT_OPTIONS)
    arrays = load_arrays(path, kind)
    if kind == "npy" and not mapped:
        arrays = {"data": np.array(arrays["data"])}
    return labelled_arrays(path, kind, arrays, layout.wide, reading)


def _read_table(path: Path, kind: str, layout: Layout, reading: ReadOptions) -> Table:
    """Read a table with the reader for its format, `kind`."""
    reading.refuse_options(path, "a table", "variable")
    if kind == "text":
        return read_delimited(path, layout, reading.sep, reading.decimal, reading.encoding)
    if kind == "xlsx":
        return read_workbook(path, layout, reading.decimal, reading.sheet)
    reading.refuse_options(path, f"a {kind} file", *TEXT_OPTIONS)
    if layout.skip_lines or layout.header is not None:
        raise Refusal.BAD_OPTION(
            f"{path} is a {kind} file:", "leave out {skip_lines} and {header}."
        )
    return _TYPED_READERS[kind](path, layout)


def read_observation(reading: ReadOptions, path: Path, layout: Layout) -> Table:
    """Read a file that holds a table or one 2-D array, such as one of a folder, as a table."""
    with unpacked(path) as source:
        kind = format_of(source)
        if kind not in ARRAYS:
            return _read_table(source, kind, layout, reading)
        arrays = {name: x for name, x in load_arrays(source, kind).items() if x.ndim == 2}
        chosen = [name for name in arrays if reading.variable in (None, name)]
        if len(chosen) != 1:
            raise Refusal.AMBIGUOUS(
                f"It must hold one matrix, and holds {listed(arrays) or 'none'}.",
                "If there are several, choose with {option:variable}.",
            )
        frame = pd.DataFrame(np.array(arrays[chosen[0]]))
        return table_from_frame(frame.rename_axis("row"), layout)


def read_labels(path: Path, key: str, column: str) -> pd.Series:
    """Return a table's `column` of labels indexed by its column `key`, as communities by node."""
    layout = Layout([key], [], [], [], [column])
    reading = ReadOptions(0, None, None, None, None, None, pad=False)
    with unpacked(path) as source:
        if (kind := format_of(source)) in ARRAYS:
            raise Refusal.BAD_TABLE(f"{path} must be a table, with columns {key} and {column}.")
        return _read_table(source, kind, layout, reading).frame.set_index(key)[column]


def _fingerprint(path: Path) -> list[tuple[int, int]]:
    """Return the size and modification time of every file, to detect a later change."""
    paths = sorted(path.rglob("*=*/**/*") if is_partitioned(path) else list_paths(path))
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in paths if file.is_file()]


def _read_metadata(
    path: Path,
    layout: Layout,
    reading: ReadOptions,
    fingerprint: list[tuple[int, int]],
    shape: tuple[int, ...],
    names: list[Hashable],
    as_covariates: bool,
) -> Mapping[Hashable, Any]:
    """Read the table again for the columns `names`, which have one value per observation.

    `fingerprint` and `shape` are those of the first reading, and must not have changed.
    """
    if _fingerprint(path) != fingerprint:
        raise Refusal.DATA_CHANGED(
            f"The column {listed(names)} must be read from {path}, which has changed or gone since "
            "the model was built. Build the model again."
        )
    if as_covariates:
        layout = replace(layout, covariates=layout.covariates + names)
    with collect_warnings():  # the first reading has already given these warnings
        data = read_file(path, replace(layout, metadata=layout.metadata + names), reading)
    if data.stack.shape != shape:
        raise Refusal.BAD_OPTION(
            f"The column {listed(names)} was read as values.",
            "Build the model again, and name it with {option:exclude}.",
        )
    return data.metadata
