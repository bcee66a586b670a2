"""From a path to a `Cube`: a table, a file of arrays, or a folder with a file for each entry."""

import re
from collections import ChainMap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._compute.blocks import others
from mggmfdr._input.columns import is_blank, line_labels, read_values
from mggmfdr._input.cube import (
    Cube,
    ask_for_obs_axis,
    checked_axis,
    is_symmetric,
    refuse_correlations,
)
from mggmfdr._input.files.binary import Arrays
from mggmfdr._input.files.header import Reading
from mggmfdr._input.files.read import MATLAB, Folder, is_folder, one_table, read, unpacked_name
from mggmfdr._input.labelled import Observed, spelled_shape
from mggmfdr._input.layout import Layout, all_labels
from mggmfdr._input.missing import MISSING
from mggmfdr._input.observations import spooled
from mggmfdr._input.table import NO_TABLE, Source, Table, natural_order, typed_labels
from mggmfdr._input.tables import pivot, plain
from mggmfdr._typing import Array
from mggmfdr.labels import counted, listed, quoted
from mggmfdr.messages import Refusal, error_context


def _told(options: Reading, layout: Layout) -> Reading:
    """Return the options with what the layout says about the file's columns."""
    return replace(
        options,
        labels=[*layout.key_columns, *layout.described, *all_labels(layout.exclude)],
        values=[*layout.value, *all_labels(layout.nodes)],
        only_those=bool(layout.value and layout.key_columns),
        gaps=[""] if layout.codes.are_real else MISSING,
    )


def _named(table: Table, path: Path) -> Table:
    return replace(table, source=replace(table.source, origin=path.resolve().name))


def read_plain(path: Path | Table, layout: Layout, options: Reading) -> Cube:
    """Read a file or a table with a line for each subject."""
    if isinstance(path, Table):
        return plain(path, layout)
    if is_folder(path):
        raise Refusal.BAD_TABLE(
            f"{path} is a folder or a pattern, and the table must be one file.",
            "For a file of each subject, use {series_model} or {matrix_model}.",
        )
    return plain(_named(one_table(path, _told(options, layout)), path), layout)


def read_cube(
    path: Path | Table, layout: Layout, options: Reading, axis: int | None, tensor: bool = False
) -> Cube:
    """Read a file, a folder or a table. `axis` is the user's `obs_axis` or `subject_axis`."""
    if isinstance(path, Table):
        return pivot(path, layout)
    options, keys = _told(options, layout), layout.series
    # A file that has no key of the subjects or of the nodes holds one subject's series.
    is_series = keys is not None and not (keys.subject or layout.keys[-1] or layout.template)
    if is_folder(path):
        folder = Folder.of(path)
        if is_series:
            return from_series(alike(folder, options, layout), folder, layout)
        return pivot(*joined(alike(folder, options, layout), folder, layout))
    found = read(path, options)
    if not isinstance(found, Table):
        return from_arrays(path, found, layout, options.variable, axis, tensor)
    if is_series and not layout.key_columns:
        folder = Folder({unpacked_name(path).stem: path}, Source(path.name))
        return from_series(iter([(next(iter(folder.files)), found)]), folder, layout)
    return pivot(_named(found, path), layout)


# --------------------------------------------------------------------------------------------------
# From the arrays in a file to a `Cube`.

_LABELS = ("obs", "rows", "cols")  # the vectors in a file of arrays that label the three axes


def from_arrays(
    path: Path, arrays: Arrays, layout: Layout, variable: str | None, axis: int | None, tensor: bool
) -> Cube:
    """Return the data among a file's arrays, with the vectors that label or describe it.

    In a `tensor`, a vector of distinct values names the one axis that is as long as it is.
    """
    if layout.key_columns or layout.value:
        raise Refusal.BAD_OPTION(
            f"{path} holds an array, not a table, so it has no columns to name."
        )
    name = _data_array(path, arrays, variable)
    vectors = {
        key: pd.Index(np.char.decode(x) if x.dtype.kind == "S" else x)
        for key, x in arrays.items()
        if x.ndim == 1 and x.dtype != object
    }
    values: Any = arrays[name]
    labels, usual = list(map(vectors.get, _LABELS)), 0
    if values.dtype == object:  # a cell array, as FieldTrip's trials are
        values = list(values)
    elif values.ndim == 2 and layout.series is not None:
        values, labels[0] = [values], None
    elif values.ndim == 2 and not tensor:
        refuse_correlations(values)
        if layout.across not in ([0], [2]):
            raise Refusal.BAD_SHAPE(
                f"{path} holds a 2-D array of {spelled_shape(values.shape)}, not n matrices.",
                "If each of its rows is one observation of some variables, pass {wide:col}. If "
                "each column is, pass {wide:obs}.",
            )
        values = (values if layout.across == [2] else values.T)[:, None, :]
    elif layout.across and layout.series is None:
        raise Refusal.BAD_OPTION(f"{path} holds an array, not a table:", "leave out {wide}.")
    elif values.ndim == 3 and axis is None and not (tensor or layout.series):
        usual = _matlab_axis(arrays, name, labels) if unpacked_name(path).suffix in MATLAB else 0
    shape = Cube(values, ()).shape
    front = checked_axis("subject_axis" if layout.series else "obs_axis", axis, len(shape), usual)
    described: dict[Any, pd.Index] = {
        x: y for x, y in vectors.items() if len(y) == shape[front] and x not in _LABELS[1:]
    }
    source = Source(path.name, "" if path.suffix == ".npy" else f"variable {quoted(name)}")
    source = source.without([x for x in arrays if x != name and x not in vectors], "other array")
    if tensor or len(shape) != 3:
        labels = [described.get("obs")]
        for size in others(shape, front):
            fitting = [y.rename(x) for x, y in vectors.items() if len(y) == size and y.is_unique]
            labels.append(fitting[0] if len(fitting) == shape.count(size) == 1 else None)
        used = [*described, *(index.name for index in labels[1:] if index is not None)]
        source = source.without([x for x in vectors if x not in used], "other vector")
    labels.insert(front, labels.pop(0))
    return Cube(values, labels, source=source, usual_axis=usual, attributes={front: described})


def _data_array(path: Path, arrays: Arrays, variable: str | None) -> str:
    """Return the name of the array that holds the data.

    In order of preference: the user's `variable`, "data", the only cell array or array of three or
    more dimensions, and the only matrix.
    """
    names = [name for name, array in arrays.items() if array.ndim >= 3 or array.dtype == object]
    names = ["data"] if "data" in arrays else names or [x for x in arrays if arrays[x].ndim == 2]
    if variable is not None and variable not in arrays:
        cause = f"{path} has no variable {quoted(variable)}. It holds {listed(arrays)}."
        raise Refusal.UNKNOWN_NAME(cause)
    if variable is None and len(names) != 1:
        raise Refusal.AMBIGUOUS(
            f"{path} must hold one 3-D array, or one named 'data'. It holds {listed(arrays)}.",
            "Choose one with {option:variable}." if len(names) > 1 else "",
        )
    return variable or names[0]


def _matlab_axis(arrays: Arrays, name: str, labels: Sequence[pd.Index | None]) -> int:
    """Return the axis of the trials: the last if EEGLAB's fields or the labels say so, else 0.

    MATLAB's users often put them last, so warn if both fit and the last axis is the longer.
    """
    shape, struct = arrays[name].shape, name[: name.rfind(".") + 1]
    sizes = [arrays.get(struct + field, np.empty(0)).tolist() for field in ("pnts", "trials")]
    fits = [
        all(index is None or len(index) == size for index, size in zip(labels, order, strict=True))
        for order in (shape, (shape[2], *shape[:2]))
    ]
    if sizes == [[size] for size in shape[1:]] or fits == [False, True]:
        return 2
    if all(fits) and shape[2] > shape[0]:
        cause = (
            f"The array was taken as {shape[0]} observations of {spelled_shape(shape[1:])}. If its "
            "last dimension counts the observations, as is common in MATLAB,"
        )
        ask_for_obs_axis(cause, 0, 2)
    return 0


# --------------------------------------------------------------------------------------------------
# From the tables of a folder to one table, or to a list of series.

FILE = "file"  # the key that holds the name of each file of a folder
_LINE = "(row)"
_ENTITY = re.compile(r"(?:^|[_/])([a-z]+)-([A-Za-z0-9+]+)(?=$|[_/.])")  # of a BIDS name


def alike(folder: Folder, options: Reading, layout: Layout) -> Iterator[tuple[str, Table]]:
    """Yield a folder's tables, and refuse one that is no observation of the first one's kind."""
    named, usual = {*layout.key_columns, *layout.value} - {FILE}, None
    for name, table in folder.tables(options):
        frame, file = table.frame, folder.files[name].name
        columns = {x for x in frame.columns if not is_blank(x)} - {*layout.key_columns}
        is_square = frame.shape[1] - len(frame) in (0, 1)
        symmetric = is_square and is_symmetric(frame.select_dtypes("number").to_numpy(float))
        first, of_first, is_first_symmetric = usual = usual or (file, columns, symmetric)
        absent = named - {*frame.columns, *frame.index.names}
        if absent or symmetric != is_first_symmetric or (columns and columns.isdisjoint(of_first)):
            cause = (
                f"has no column {listed(sorted(absent, key=str))}"
                if absent
                else f"is unlike {first}"
            )
            raise Refusal.STRAY_FILES(
                f"{file} {cause}. If a file is no observation, move it, or give a pattern for "
                "those to read, such as 'folder/*_timeseries.tsv'."
            )
        yield name, table


def joined(
    tables: Iterator[tuple[str, Table]], folder: Folder, layout: Layout
) -> tuple[Table, Layout]:
    """Return a folder as one table, whose key `FILE` tells the observations apart."""
    parts, (obs, *axes) = [table for _, table in tables], layout.keys
    if not (layout.value or layout.across):  # each table is a matrix
        layout = replace(layout, across=[1 if axes[-1] and not axes[0] else 2])
    frames = [x.frame.reset_index() if any(x.frame.index.names) else x.frame for x in parts]
    if layout.across and not any(axes) and set(obs) <= {FILE}:
        frames, key = _with_line_labels(frames, parts[0], layout)
        axes[1 if 1 in layout.across else 0] = [key]
    frame = pd.concat(frames, keys=_names(folder), names=[FILE, None])
    keys, is_keyed = layout.series, obs and FILE not in obs
    if keys is not None and not layout.template and len(keys.subject) == len(keys.runs):
        keys, is_keyed = replace(keys, subject=[FILE, *keys.subject]), False
    obs = obs if is_keyed else [FILE, *(x for x in obs if x != FILE)]
    source = _folder_source(folder, [x.source for x in parts], len(frame))
    words: dict[Hashable, Any] = {
        name: dict(ChainMap(*(x.value_labels.get(name, {}) for x in parts)))  # type: ignore[arg-type]
        for name in parts[0].value_labels
    }
    marks = {x.decimal for x in parts} - {None}
    table = replace(parts[0], frame=frame, source=source, value_labels=words, more=None)
    table = replace(table, decimal=marks.pop() if len(marks) == 1 else None)
    return table, replace(layout, keys=[obs, *axes], series=keys)


def _with_line_labels(
    frames: list[pd.DataFrame], first: Table, layout: Layout
) -> tuple[list[pd.DataFrame], Hashable]:
    """Return tables with a key that labels or else numbers their lines, and its name."""
    position = line_labels(
        replace(first, frame=frames[0]), layout, may_recur=False, of_any_text=True
    )
    if position is None:
        numbers = (pd.Series(np.arange(len(x)), x.index, name=_LINE) for x in frames)
        return [pd.concat(pair, axis=1) for pair in zip(frames, numbers, strict=True)], _LINE
    key = _LINE if is_blank(name := frames[0].columns[position]) else name
    return [frame.rename(columns={frame.columns[position]: key}) for frame in frames], key


def _names(folder: Folder) -> pd.Index:
    return pd.Index(typed_labels(pd.Series(list(folder.files), dtype=object)), name=FILE)


def _folder_source(folder: Folder, sources: Sequence[Source], lines: int) -> Source:
    def union(field: str) -> list[Any]:
        return list(dict.fromkeys(x for source in sources for x in getattr(source, field)))

    return replace(
        folder.source,
        extent=f"{counted(len(sources), 'file')}, {counted(lines, 'line')}",
        left_out=[*(f"{x}, in some files" for x in union("left_out")[:5]), *folder.source.left_out],
        doubts=list({x.code: x for source in sources for x in source.doubts}.values()),
        columns=union("columns"),
        unused_columns=union("unused_columns"),
        passed_over=union("passed_over"),
        scored=union("scored"),
    )


class _Subject(NamedTuple):
    """One file's labels of the occasions and of the nodes, its other columns, and its record."""

    occasions: pd.Index
    nodes: pd.Index
    others: Table
    source: Source


def _subject(table: Table, layout: Layout) -> tuple[Array, _Subject]:
    """Return the (occasions, nodes) values in one subject's file, and the rest of it."""
    frame, keys = table.frame, list(map(table.column, layout.key_columns))
    position = None if keys else line_labels(table, layout, may_recur=False, of_any_text=False)
    names, values, source = read_values(table, layout, [position], are_alike=True, keep_empty=True)
    if position is not None:
        keys = [(key := frame.iloc[:, position]).rename(None if is_blank(key.name) else key.name)]
    labels = pd.RangeIndex(len(values))
    if keys:
        kept = ~(np.isnan(values).all(axis=1) & np.any([x.isna() for x in keys], axis=0))
        frame, values = frame[kept], values[kept]
        labels = pd.MultiIndex.from_arrays([table.labels(key[kept]) for key in keys])
        labels = labels if len(keys) > 1 else labels.get_level_values(0)
    has_others = len(names) + (position is not None) < frame.shape[1]
    others = replace(table, frame=frame.drop(columns=names), more=None) if has_others else NO_TABLE
    return values, _Subject(labels, pd.Index(names), others, source)


def from_series(tables: Iterator[tuple[str, Table]], folder: Folder, layout: Layout) -> Cube:
    """Return a file for each subject as a list. The values wait in a temporary file."""
    subjects, filled = list[_Subject](), set[Hashable]()

    def read() -> Iterator[Array]:
        for name, table in tables:
            with error_context(folder.files[name].name):
                values, subject = _subject(table, layout)
            subjects.append(subject)
            filled.update(subject.nodes[~np.isnan(values).all(axis=0)])
            yield values

    values, order = spooled(read()), natural_order(names := _names(folder))
    values, subjects = [values[k] for k in order], [subjects[k] for k in order]
    source = _folder_source(folder, [x.source for x in subjects], sum(map(len, values)))
    # A column that is empty in every file, as one for comments often is, is no node.
    empty = [*dict.fromkeys(x for subject in subjects for x in subject.nodes if x not in filled)]
    if empty and filled and not (layout.value or layout.nodes is not None):
        values = spooled(x[:, ~y.nodes.isin(empty)] for x, y in zip(values, subjects, strict=True))
        subjects = [x._replace(nodes=x.nodes[~x.nodes.isin(empty)]) for x in subjects]
        source = source.without(empty, "empty column")
    entities = pd.DataFrame([dict(_ENTITY.findall(str(name))) for name in names[order]])
    entities = entities if "sub" in entities and not entities["sub"].hasnans else entities[[]]
    in_input = None if (np.diff(order) > 0).all() else np.argsort(order)
    observed, occasions = Observed(obs=names[order], table=Table(entities), order=in_input), None
    if all(x.others is not NO_TABLE for x in subjects):
        frame = pd.concat([x.others.frame for x in subjects], ignore_index=True)
        repeated = entities.iloc[np.repeat(entities.index, list(map(len, values)))]
        frame = frame.assign(**{x: y.to_numpy() for x, y in repeated.items() if x not in frame})
        occasions = Observed(obs=frame.index, table=replace(subjects[0].others, frame=frame))
    cube = Cube(values, [observed.obs, None, None], source=source, own=[x[:2] for x in subjects])
    return replace(cube, observed=observed, occasions=occasions, series=layout.series)
