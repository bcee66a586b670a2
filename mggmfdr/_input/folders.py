"""From the tables of a folder to one table, or to a list of series."""

import re
from collections import ChainMap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._input.columns import is_blank, line_labels, read_values
from mggmfdr._input.cube import Cube
from mggmfdr._input.files.folder import Folder
from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import Layout
from mggmfdr._input.nodes import spooled
from mggmfdr._input.plausibility import is_symmetric
from mggmfdr._input.source import Source
from mggmfdr._input.table import NO_TABLE, Table, natural_order, typed_labels
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.message import error_context
from mggmfdr._typing import Array

FILE = "file"  # the key that holds the name of each file of a folder
_LINE = "(row)"
_ENTITY = re.compile(r"(?:^|[_/])([a-z]+)-([A-Za-z0-9+]+)(?=$|[_/.])")  # of a BIDS name


def alike(folder: Folder, options: FileOptions, layout: Layout) -> Iterator[tuple[str, Table]]:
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
