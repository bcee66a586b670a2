"""Parquet, Stata and SPSS files, each through its usual library."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mggmfdr._input.files.damage import refusing_damage, require_room
from mggmfdr._input.files.header import Header
from mggmfdr._input.frames import Table, typed
from mggmfdr._input.layout import Layout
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


def _table(frame: pd.DataFrame, wanted: dict[str, Hashable], layout: Layout) -> Table:
    frame = frame.rename(columns=wanted).rename_axis([wanted.get(x, x) for x in frame.index.names])
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    return typed(frame, layout)


def read_parquet(path: Path, layout: Layout) -> Table:
    """Read only the columns that `layout` needs."""
    parquet = checks.optional_module("pyarrow.parquet", extra="parquet", purpose="Reading Parquet")
    guard = _guard(path, "Parquet")
    with guard(), parquet.ParquetFile(path) as file:
        names, facts = file.schema_arrow.names, file.metadata
    wanted = _wanted(path, names, layout)
    stored = sum(
        chunk.total_uncompressed_size
        for group in map(facts.row_group, range(facts.num_row_groups))
        for chunk in map(group.column, range(group.num_columns))
        if chunk.path_in_schema in wanted
    )
    require_room(path, max(2 * stored, _CELL_BYTES * facts.num_rows * len(wanted)))
    with guard(), parquet.ParquetFile(path) as file:
        frame = file.read(list(wanted), use_pandas_metadata=True).to_pandas()
    return _table(frame, wanted, layout)


def read_stata(path: Path, layout: Layout) -> Table:
    """Read a dta file. All of Stata's missing values, . and .a to .z, are missing."""
    guard = _guard(path, "Stata")
    with guard(), pd.read_stata(path, iterator=True) as reader:
        names = list(reader.variable_labels())
    wanted = _wanted(path, names, layout)
    require_room(path, 4 * path.stat().st_size)
    keys = [name for name in wanted if wanted[name] in layout.labels]
    with guard():
        frame = pd.read_stata(path, columns=list(wanted), convert_categoricals=False)
        worded = pd.read_stata(path, columns=keys) if keys else frame
    for name in keys:
        words = (
            dict(zip(frame[name], worded[name], strict=True))
            if worded[name].dtype == "category"
            else {}
        )
        frame[name] = _as_labels(frame[name], words, wanted[name] in layout.obs)
    return _table(frame, wanted, layout)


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
    for name in wanted:
        if wanted[name] in layout.labels:
            words = facts.variable_value_labels.get(name, {})
            frame[name] = _as_labels(frame[name], words, wanted[name] in layout.obs)
    return _table(frame, wanted, layout)


def _as_labels(codes: pd.Series, words: dict[Any, Any], ordered: bool) -> pd.Series:
    """Use value labels if every code has its own, and else the codes, as integers if they are."""
    codes = codes.mask(codes == "") if pd.api.types.is_string_dtype(codes.dtype) else codes
    used = sorted(codes.dropna().unique())
    texts = [words.get(code) for code in used]
    if used and all(isinstance(text, str) for text in texts) and len(set(texts)) == len(used):
        return codes.map(words).astype(pd.CategoricalDtype(texts, ordered))
    whole = codes.dtype.kind in "iuf" and (codes % 1 == 0).all() and codes.abs().max() < 2**53
    return codes.astype("int64") if whole else codes
