"""Files whose columns have types of their own: Parquet, Stata and SPSS.

Each reader takes a function that chooses the columns to read, given the names of them all.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mggmfdr._input.files.damage import require_room
from mggmfdr._input.source import Source
from mggmfdr._input.table import Table, from_arrow, typed_labels
from mggmfdr._support import checks

Choose = Callable[[Sequence[str]], list[str]]
_CELL_BYTES = 24  # three float64 copies: in the file's library, in pandas, and in our array


def read_parquet(path: Path, file: Any, choose: Choose) -> Table:
    """Read a file, or a folder of Hive partitions with names such as year=2020."""
    arrow = checks.optional_module("pyarrow", extra="parquet", purpose="Reading Parquet")
    from pyarrow import dataset

    keys = list[str]()
    if file is path:
        # The folders' names are read as text, so that 007 is not 7. polars also keeps the keys in
        # the files, with their own types.
        inside = dataset.dataset(path, format="parquet").schema.names
        keys = sorted({x.name.partition("=")[0] for x in path.rglob("*=*/")} - set(inside))
        hive = dataset.partitioning(arrow.schema([(key, "string") for key in keys]), flavor="hive")
        data = dataset.dataset(path, format="parquet", partitioning=hive if keys else None)
        schema = data.schema
    else:
        data = dataset.ParquetFileFormat().make_fragment(arrow.py_buffer(file.getbuffer()))
        schema = data.physical_schema
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    names = [name for name in schema.names if name not in index]
    columns = [*choose(names), *(name for name in schema.names if name in index)]
    require_room(path, _CELL_BYTES * data.count_rows() * len(columns))
    frame = from_arrow(data.to_table(columns=columns, use_threads=False))
    frame = frame.assign(**{x: typed_labels(frame[x]) for x in keys if x in frame})
    return Table(frame, Source(columns=names))


def read_stata(path: Path, file: Any, choose: Choose) -> Table:
    """Read a dta file. All of Stata's missing values, . and .a to .z, are missing."""
    with pd.read_stata(file, iterator=True, convert_categoricals=False, compression=None) as reader:
        names = list(reader.variable_labels())
        frame, label_sets = reader.read(columns=choose(names)), reader.value_labels()
        # pandas has no public way to tell which set of value labels a variable uses, and its own
        # conversion fails on labels that repeat.
        labels = {x: label_sets.get(y, {}) for x, y in zip(frame, reader._lbllist, strict=True)}
    return Table(frame, Source(columns=names), labels)


def read_spss(path: Path, file: Any, choose: Choose) -> Table:
    """Read a sav or zsav file, in which the codes that it declares missing are missing."""
    pyreadstat = checks.optional_module("pyreadstat", extra="spss", purpose="Reading SPSS files")
    metadata = pyreadstat.read_sav(file, metadataonly=True)[1]
    columns = choose(metadata.column_names)
    require_room(path, _CELL_BYTES * (metadata.number_rows or 0) * len(columns))
    if file is not path:
        file.seek(0)
    frame = pyreadstat.read_sav(file, usecols=columns)[0]
    labels = {name: metadata.variable_value_labels.get(name, {}) for name in frame}
    return Table(frame, Source(columns=metadata.column_names), labels)
