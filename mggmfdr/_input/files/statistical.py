"""Parquet, Stata and SPSS files, each through its usual library."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.files.damage import refusing_damage, require_room
from mggmfdr._input.files.header import Header
from mggmfdr._input.frames import Table, typed
from mggmfdr._input.layout import Layout
from mggmfdr._input.source import Source
from mggmfdr._input.value_labels import VALUE_LABELS
from mggmfdr._support import checks

_CELL_BYTES = 24  # in the file's own library, in pandas, and in our array


def _guard(path: Path, kind: str) -> Callable[[], Any]:
    return partial(
        refusing_damage, f"{path} is a damaged {kind} file", "Copy it again, or save it as CSV."
    )


def _wanted(path: Path, names: Sequence[str], layout: Layout) -> dict[str, Hashable]:
    """Map the file's names to the user's, for the columns to read."""
    positions = Header.best([names], layout).positions(str(path))
    found = {names[position]: name for name, position in positions.items()}
    return {name: found.get(name, name) for name in names} if layout.wide else found


def _table(
    frame: pd.DataFrame,
    names: Sequence[str],
    wanted: dict[str, Hashable],
    layout: Layout,
    words: Mapping[str, Any] | None = None,
) -> Table:
    """Take the `wanted` of a file's columns, and their value labels if the format has any."""
    frame = frame.rename(columns=wanted).rename_axis([wanted.get(x, x) for x in frame.index.names])
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    if words is not None:
        labels = (name for name in wanted if wanted[name] in layout.labels)
        frame.attrs[VALUE_LABELS] = {wanted[name]: words.get(name, {}) for name in labels}
    used = {k for k, name in enumerate(names) if name in wanted or name.startswith("__index_level")}
    return typed(frame, layout, Source().with_columns(names, used))


def is_partitioned(folder: Path) -> bool:
    """Recognise one Parquet table that is spread over folders named like year=2020."""
    return any(path.is_dir() for path in folder.glob("*=*"))


def read_parquet(path: Path, layout: Layout) -> Table:
    """Read only the columns that `layout` needs, from a file or a partitioned folder."""
    arrow = checks.optional_module("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import dataset

    guard = _guard(path, "Parquet")
    # The folders' names are read as text, and typed as any file's keys are: 007 is not 7.
    keys = dict.fromkeys(x.name.partition("=")[0] for x in path.rglob("*=*") if x.is_dir())
    with guard():
        hive = dataset.partitioning(arrow.schema([(key, "string") for key in keys]), flavor="hive")
        found = dataset.dataset(path, format="parquet", partitioning=hive if keys else None)
        facts = [fragment.metadata for fragment in found.get_fragments()]
        index = (found.schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [
        each["name"] for each in index if isinstance(each, dict) and each["name"] and not keys
    ]
    names = [*found.schema.names, *(name for name in ranges if name not in found.schema.names)]
    wanted = _wanted(path, names, layout)
    stored = sum(
        chunk.total_uncompressed_size
        for file in facts
        for group in map(file.row_group, range(file.num_row_groups))
        for chunk in map(group.column, range(group.num_columns))
        if chunk.path_in_schema in wanted
    )
    cells = sum(file.num_rows for file in facts) * len(wanted)
    require_room(path, max(2 * stored, _CELL_BYTES * cells))
    with guard():
        columns = [name for name in found.schema.names if name in wanted or name in index]
        frame = found.to_table(columns=columns, use_threads=False).to_pandas()
    for name in frame.columns:
        if name in keys:
            frame[name] = _partition_key(frame[name])
        elif frame[name].dtype == "category" and not _has_own_order(found.schema, name):
            frame[name] = frame[name].astype(object).infer_objects()
    return _table(frame, names, wanted, layout)


def _partition_key(texts: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(texts)
    labels = pd.Series(np.asarray(typed_labels(list(distinct))))
    return labels.reindex(codes).set_axis(texts.index)


def _has_own_order(schema: Any, name: str) -> bool:
    """A dictionary's order is that of the lines, unless its writer had categories with an order."""
    field = schema.field(name)
    from_enum = any(b"ENUM" in key for key in field.metadata or {})
    return (
        from_enum
        or getattr(field.type, "ordered", False)
        or bool({b"pandas", b"r"} & set(schema.metadata or {}))
    )


def read_stata(path: Path, layout: Layout) -> Table:
    """Read a dta file. All of Stata's missing values, . and .a to .z, are missing."""
    guard = _guard(path, "Stata")
    with guard(), pd.read_stata(path, iterator=True) as reader:
        names, sets = list(reader.variable_labels()), reader.value_labels()
        # pandas has no public way to tell whose each set is, and fails on words that repeat.
        words = {name: sets.get(own, {}) for name, own in zip(names, reader._lbllist, strict=True)}
    wanted = _wanted(path, names, layout)
    require_room(path, 4 * path.stat().st_size)
    with guard():
        frame = pd.read_stata(path, columns=list(wanted), convert_categoricals=False)
    return _table(frame, names, wanted, layout, words)


def read_spss(path: Path, layout: Layout) -> Table:
    """Read a sav or zsav file, in which the codes that it declares missing are missing."""
    pyreadstat = checks.optional_module("pyreadstat", extra="spss", purpose="Reading SPSS files")
    guard = _guard(path, "SPSS")
    with guard():
        facts = pyreadstat.read_sav(str(path), metadataonly=True)[1]
    wanted = _wanted(path, facts.column_names, layout)
    require_room(path, _CELL_BYTES * (facts.number_rows or 0) * len(wanted))
    with guard():
        frame = pyreadstat.read_sav(str(path), usecols=list(wanted), user_missing=False)[0]
    return _table(frame, facts.column_names, wanted, layout, facts.variable_value_labels)
