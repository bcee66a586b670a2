"""The one reader of files and folders, for Python, R and the command line."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.files.arrays import labelled_arrays, load_arrays
from mggmfdr._input.files.delimited import read_delimited
from mggmfdr._input.files.folder import is_pattern, members, read_folder
from mggmfdr._input.files.formats import ARRAYS, format_of, unpacked
from mggmfdr._input.files.reading import Reading
from mggmfdr._input.files.statistical import is_partitioned, read_parquet, read_spss, read_stata
from mggmfdr._input.files.workbook import read_workbook
from mggmfdr._input.frames import Table, typed
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.layout import Layout
from mggmfdr._messages.kinds import Refusal, collected
from mggmfdr._messages.labels import listed
from mggmfdr._support import checks

_FOR_TEXT = ("sep", "decimal", "encoding", "sheet")
_TYPED = {"Parquet": read_parquet, "Stata": read_stata, "SPSS": read_spss}


def read_file(path: Path, layout: Layout, reading: Reading) -> Labelled:
    """Read a table, an array or a folder. A format is told from the contents, not from the name."""
    if reading.decimal is not None:
        checks.choice("decimal", reading.decimal, (".", ","))
    signature = _signature(path)
    if path.is_dir() and is_partitioned(path):
        table = _read_table(path, "Parquet", layout.checked(), reading)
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
    later = partial(_read_traits, path, layout, reading, signature, data.stack.shape)
    # Line numbers mean nothing to the caller, so no option may be aligned with them.
    origin = replace(data.source, origin=path.resolve().name)
    return replace(data, lines=None, read_traits=later, source=origin)


def _read_arrays(path: Path, kind: str, layout: Layout, reading: Reading, mapped: bool) -> Labelled:
    if layout.keys or layout.value or layout.skip_lines:
        raise Refusal.BAD_OPTION(
            f"{path} holds an array, not a table:",
            "leave out {obs}, {row}, {col}, {value} and {skip_lines}.",
        )
    reading.refuse(path, "an array, not a table", *_FOR_TEXT)
    arrays = load_arrays(path, kind)
    if kind == "npy" and not mapped:
        arrays = {"data": np.array(arrays["data"])}
    return labelled_arrays(path, kind, arrays, layout.wide, reading)


def _read_table(path: Path, kind: str, layout: Layout, reading: Reading) -> Table:
    reading.refuse(path, "a table", "variable")
    if kind == "text":
        return read_delimited(path, layout, reading.sep, reading.decimal, reading.encoding)
    if kind == "xlsx":
        return read_workbook(path, layout, reading.decimal, reading.sheet)
    reading.refuse(path, f"a {kind} file", *_FOR_TEXT)
    if layout.skip_lines:
        raise Refusal.BAD_OPTION(f"{path} is a {kind} file:", "leave out {skip_lines}.")
    return _TYPED[kind](path, layout)


def read_observation(reading: Reading, path: Path, layout: Layout) -> Table:
    """Read one observation of a folder."""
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
        return typed(frame.rename_axis("row"), layout)


def read_labels(path: Path, key: str, trait: str) -> pd.Series:
    """Read two columns of labels from a table, such as each node's community."""
    layout = Layout([key], [], [], [], [trait])
    reading = Reading(0, None, None, None, None, None, pad=False)
    with unpacked(path) as source:
        if (kind := format_of(source)) in ARRAYS:
            raise Refusal.BAD_TABLE(f"{path} must be a table, with columns {key} and {trait}.")
        return _read_table(source, kind, layout, reading).frame.set_index(key)[trait]


def _signature(path: Path) -> list[tuple[int, int]]:
    paths = sorted(path.rglob("*=*/**/*") if is_partitioned(path) else members(path))
    return [(each.stat().st_size, each.stat().st_mtime_ns) for each in paths if each.is_file()]


def _read_traits(
    path: Path,
    layout: Layout,
    reading: Reading,
    signature: list[tuple[int, int]],
    shape: tuple[int, ...],
    names: list[Hashable],
) -> Mapping[Hashable, Any]:
    """Read the table again, for columns that were not asked for the first time."""
    if _signature(path) != signature:
        raise Refusal.DATA_CHANGED(
            f"The column {listed(names)} must be read from {path}, which has changed or gone since "
            "the model was built. Build the model again."
        )
    with collected():  # the same warnings as the first time
        data = read_file(path, replace(layout, traits=layout.traits + names), reading)
    if data.stack.shape != shape:
        raise Refusal.BAD_OPTION(
            f"The column {listed(names)} was read as values.",
            "Build the model again, and name it with {option:exclude}.",
        )
    return data.traits
