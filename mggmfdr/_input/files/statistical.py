"""The readers of Parquet (by pyarrow), Stata (by pandas) and SPSS (by pyreadstat) files."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.files.damage import refusing_damage, require_room
from mggmfdr._input.files.header import Header
from mggmfdr._input.frames import Table, table_from_frame
from mggmfdr._input.layout import Layout
from mggmfdr._input.source import Source
from mggmfdr._input.value_labels import VALUE_LABELS
from mggmfdr._support import checks

_CELL_BYTES = 24  # three float64 copies: in the file's library, in pandas, and in our array


def _guard(path: Path, kind: str) -> Callable[[], Any]:
    """Return a factory of contexts that report any exception as damage to the file."""
    return partial(
        refusing_damage, f"{path} is a damaged {kind} file", "Copy it again, or save it as CSV."
    )


def _columns_to_read(path: Path, names: Sequence[str], layout: Layout) -> dict[str, Hashable]:
    """Return ``{name in the file: user's name}`` for the columns to read: all, if it is wide."""
    positions = Header.best([names], replace(layout, header=True)).positions(str(path))
    matched = {names[position]: name for name, position in positions.items()}
    return {name: matched.get(name, name) for name in names} if layout.wide else matched


def _table(
    frame: pd.DataFrame,
    names: Sequence[str],
    wanted: dict[str, Hashable],
    layout: Layout,
    value_labels: Mapping[str, Any] | None = None,
) -> Table:
    """Return `frame` as a `Table`, with its columns renamed by `wanted`.

    `names` are all the file's columns. `value_labels` has ``{code: label}`` for each coded column.
    """
    frame = frame.rename(columns=wanted).rename_axis([wanted.get(x, x) for x in frame.index.names])
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        frame.index = pd.RangeIndex(1, len(frame) + 1)  # messages count lines from 1
    if value_labels is not None:
        labels = (name for name in wanted if wanted[name] in layout.labels or layout.vectors)
        frame.attrs[VALUE_LABELS] = {wanted[name]: value_labels.get(name, {}) for name in labels}
    # pandas saves an unnamed index as "__index_level_0__", which is not a column left out.
    used = {k for k, name in enumerate(names) if name in wanted or name.startswith("__index_level")}
    return table_from_frame(frame, layout, Source().with_columns(names, used))


def is_partitioned(folder: Path) -> bool:
    """Return whether a folder is one Parquet table in Hive partitions, named like year=2020."""
    return any(path.is_dir() for path in folder.glob("*=*"))


def read_parquet(path: Path, layout: Layout) -> Table:
    """Read only the columns that `layout` needs, from a file or a partitioned folder."""
    arrow = checks.optional_module("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import dataset

    guard = _guard(path, "Parquet")
    # The folders' names are read as text, and typed as any file's keys are: 007 is not 7.
    keys = dict.fromkeys(x.name.partition("=")[0] for x in path.rglob("*=*") if x.is_dir())
    with guard():
        if keys:  # polars also keeps the keys in the files, with their own types
            inside = dataset.dataset(path, format="parquet", partitioning=None).schema.names
            keys = {key: None for key in keys if key not in inside}
        hive = dataset.partitioning(arrow.schema([(key, "string") for key in keys]), flavor="hive")
        data = dataset.dataset(path, format="parquet", partitioning=hive if keys else None)
        metadata = [fragment.metadata for fragment in data.get_fragments()]
        index = (data.schema.pandas_metadata or {}).get("index_columns", [])
    # pandas saves a RangeIndex as a dict in the metadata, and not as a column.
    ranges = [x["name"] for x in index if isinstance(x, dict) and x["name"] and path.is_file()]
    names = [*data.schema.names, *(name for name in ranges if name not in data.schema.names)]
    wanted = _columns_to_read(path, names, layout)
    stored_bytes = sum(
        chunk.total_uncompressed_size
        for file in metadata
        for group in map(file.row_group, range(file.num_row_groups))
        for chunk in map(group.column, range(group.num_columns))
        if chunk.path_in_schema in wanted
    )
    cells = sum(file.num_rows for file in metadata) * len(wanted)
    require_room(path, max(2 * stored_bytes, _CELL_BYTES * cells))
    with guard():
        columns = [name for name in data.schema.names if name in wanted or name in index]
        frame = data.to_table(columns=columns, use_threads=False).to_pandas()
    for name in frame.columns:
        if name in keys:
            frame[name] = _partition_key(frame[name])
        elif frame[name].dtype == "category" and not _order_is_deliberate(data.schema, name):
            frame[name] = frame[name].astype(object).infer_objects()
    return _table(frame, names, wanted, layout)


def _partition_key(texts: pd.Series) -> pd.Series:
    """Convert the texts of a partition key to typed labels, keeping missing values missing."""
    codes, distinct = pd.factorize(texts)
    labels = pd.Series(np.asarray(typed_labels(list(distinct))))
    return labels.reindex(codes).set_axis(texts.index)


def _order_is_deliberate(schema: Any, name: str) -> bool:
    """Return whether a dictionary column's categories are in an order that its writer chose.

    That holds for an enum, an ordered dictionary, and any file from pandas or R. Otherwise the
    categories are merely in order of first appearance.
    """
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
        names, label_sets = list(reader.variable_labels()), reader.value_labels()
        # pandas has no public way to tell which set of value labels a variable uses, and its own
        # conversion fails on labels that repeat.
        set_names = zip(names, reader._lbllist, strict=True)
        value_labels = {name: label_sets.get(set_name, {}) for name, set_name in set_names}
    wanted = _columns_to_read(path, names, layout)
    require_room(path, 4 * path.stat().st_size)
    with guard():
        frame = pd.read_stata(path, columns=list(wanted), convert_categoricals=False)
    return _table(frame, names, wanted, layout, value_labels)


def read_spss(path: Path, layout: Layout) -> Table:
    """Read a sav or zsav file, in which the codes that it declares missing are missing."""
    pyreadstat = checks.optional_module("pyreadstat", extra="spss", purpose="Reading SPSS files")
    guard = _guard(path, "SPSS")
    with guard():
        metadata = pyreadstat.read_sav(str(path), metadataonly=True)[1]
    wanted = _columns_to_read(path, metadata.column_names, layout)
    require_room(path, _CELL_BYTES * (metadata.number_rows or 0) * len(wanted))
    with guard():
        frame = pyreadstat.read_sav(str(path), usecols=list(wanted), user_missing=False)[0]
    return _table(frame, metadata.column_names, wanted, layout, metadata.variable_value_labels)
