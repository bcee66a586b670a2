"""Reading one file, in the format that its suffix gives."""

import bz2
import glob
import gzip
import io
import lzma
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.files.binary import (
    Arrays,
    read_matlab,
    read_npy,
    read_npz,
    read_parquet,
    read_spss,
    read_stata,
    refusing_damage,
    require_room,
    verify_zip,
)
from mggmfdr._input.files.header import Reading, find_header, spelled_as, table_of
from mggmfdr._input.files.text import read_text
from mggmfdr._input.table import Source, Table
from mggmfdr._input.values import any_number
from mggmfdr.labels import enumerated, listed, quoted
from mggmfdr.messages import MGGMValueError, Note, Refusal, error_context, optional_module

OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
MATLAB, _WORKBOOKS = (".mat", ".set"), (".xlsx", ".xlsm")  # EEGLAB's set files are MATLAB's
_ARRAYS = {".npy": read_npy, ".npz": read_npz, **dict.fromkeys(MATLAB, read_matlab)}
_TYPED = dict.fromkeys([".parquet", ".pq"], read_parquet) | {".dta": read_stata}
_TYPED |= dict.fromkeys([".sav", ".zsav"], read_spss)
SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".1d", *_WORKBOOKS, *_TYPED, *_ARRAYS)
_CHUNK, _TRIAL = 2**22, 2**27  # bytes; after the second, the full size is extrapolated
_FIRST_ROWS = 200


def unpacked_name(path: Path) -> Path:
    """Return a path without the suffix of its compression."""
    return path.with_suffix("") if path.suffix.lower() in OPENERS else path


def is_partitioned(path: Path) -> bool:
    """Say whether a path is a folder with one Parquet table, in parts named like year=2020."""
    return any(part.is_dir() for part in path.glob("*=*"))


def unpacked(path: Path, opener: Callable[..., Any]) -> Iterator[bytes]:
    """Yield a compressed file's bytes, and refuse it once they look too many for memory."""
    size, total = path.stat().st_size, 0
    with (
        path.open("rb") as packed,
        refusing_damage(f"{path} is truncated or damaged", "Copy it again."),
        opener(packed) as file,
    ):
        while chunk := file.read(_CHUNK):
            total += len(chunk)
            require_room(path, 2 * total * (size / packed.tell() if total >= _TRIAL else 1))
            yield chunk
        if packed.read(1):  # bz2 and lzma take a damaged stream for the end of the file
            raise EOFError("a part of it cannot be decompressed")


def read(path: Path, options: Reading) -> Table | Arrays:
    """Return a file's table, or its arrays by name. A file with no known suffix is text."""
    suffix = ".parquet" if path.is_dir() else unpacked_name(path).suffix.lower()
    if suffix in (".rds", ".rda", ".rdata"):
        raise Refusal.FOREIGN_FILE(
            f"{path} is one of R's data files, which only R reads. In R, pass its path to "
            "mggm_fdr(); or write it out with write.csv()."
        )
    stamp, opener = _stamp(path), OPENERS.get(path.suffix.lower())
    file: Any = io.BytesIO(b"".join(unpacked(path, opener))) if opener else path
    guard = refusing_damage(
        f"{path} is damaged, or is not the {suffix} file that its name says",
        "Copy or save it again, with numbers as floats and labels as text.",
    )
    if suffix in _ARRAYS:
        options.allow(path, "a file of arrays", "variable")
        with guard:
            return _ARRAYS[suffix](path, file)
    if suffix in _TYPED:
        options.allow(path, f"a {suffix} file")
        with guard:
            table = _TYPED[suffix](path, file, partial(_chosen, options))
        return replace(_respelled(table, options), more=partial(_read_later, path, stamp))
    if suffix in _WORKBOOKS:
        options.allow(path, "a workbook", "decimal", "sheet", "skip_lines", "header")
        optional_module("python_calamine", extra="excel", purpose="Reading xlsx")
        with guard:
            verify_zip(path, file)
            texts = {"keep_default_na": False, "na_values": [""], "dtype": object}
            sheets = pd.read_excel(file, None, header=None, engine="calamine", **texts)
        return _from_sheets(path, sheets, options)
    options.allow(path, "a text file", "sep", "decimal", "encoding", "skip_lines", "header")
    return read_text(path, file.getvalue() if opener else path.read_bytes(), options)


def _stamp(path: Path) -> list[tuple[int, int]]:
    """Return the size and the time of a file, or of a folder's files, to notice a later change."""
    return [(x.stat().st_size, x.stat().st_mtime_ns) for x in [path, *sorted(path.rglob("*"))]]


def _chosen(options: Reading, names: Sequence[str]) -> list[str]:
    """Return those of a file's columns that are needed."""
    wanted = set(options.names)
    named = [x for x, y in zip(names, spelled_as(options.names, names), strict=True) if y in wanted]
    return named if options.only_those and named else list(names)


def _respelled(table: Table, options: Reading) -> Table:
    """Spell the columns as the user does, and count the lines from 1."""
    frame, names = table.frame, spelled_as(options.names, table.source.columns)
    new = dict(zip(table.source.columns, names, strict=True))
    frame = frame.rename(columns=new).rename_axis(spelled_as(options.names, frame.index.names))
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    labels = {new[name]: words for name, words in table.value_labels.items()}
    return Table(frame, replace(table.source, columns=names), labels)


def _read_later(path: Path, stamp: list[tuple[int, int]], name: Hashable) -> Any:
    """Read a column that was not needed when the model was built."""
    if not path.exists() or _stamp(path) != stamp:
        raise Refusal.DATA_CHANGED(
            f"The column {quoted(name)} must be read from {path}, which has changed or gone since "
            "the model was built. Build the model again."
        )
    return read(path, Reading(labels=[name], only_those=True))


def _from_sheets(path: Path, sheets: dict[str, pd.DataFrame], options: Reading) -> Table:
    """Return the table on the one sheet that has numbers, and the columns that were named."""

    def table_on(name: str) -> Table:
        cells = sheets[name].dropna(axis=1, how="all")
        cells = cells.set_axis(cells.index + 1).set_axis(range(cells.shape[1]), axis=1)
        top = cells.head(_FIRST_ROWS).to_numpy().tolist()
        header = find_header([["" if pd.isna(x) else str(x) for x in y] for y in top], options)
        table = table_of(cells.iloc[header.start :], header, options)
        source = table.source.without([x for x in sheets if x != name], "other sheet")
        frame = table.frame.infer_objects()
        return replace(table, frame=frame, source=source, decimal=options.decimal, has_points=False)

    if options.sheet not in (None, *sheets):
        cause = f"{path} has no sheet {quoted(options.sheet)}. Its sheets are {listed(sheets)}."
        raise Refusal.UNKNOWN_NAME(cause)
    if options.sheet is not None:
        return table_on(options.sheet)
    counts = {
        name: sum(any_number(str(x)) is not None for x in cells.tail(_FIRST_ROWS).to_numpy().flat)
        for name, cells in sheets.items()
    }
    fitting = [name for name, count in counts.items() if count > 3] or list(sheets)[:1]
    for name in list(fitting) if len(fitting) > 1 else ():
        with suppress(MGGMValueError):
            if not set(options.names) <= set(table_on(name).source.columns):
                fitting.remove(name)
    if len(fitting) > 1:
        cause = f"The sheets {listed(fitting)} of {path} could each hold the data."
        raise Refusal.AMBIGUOUS(cause, "Choose one with {option:sheet}.")
    return table_on(fitting[0] if fitting else max(counts, key=counts.__getitem__))


# --------------------------------------------------------------------------------------------------
# A folder, or the matches of a glob pattern, with a table in each file.

# Files that are skipped without a warning. "~$" begins the lock file of an open Excel workbook.
_IGNORED_PREFIXES = (".", "~$", "readme", "license", "licence")
_IGNORED_SUFFIXES = (".json", ".md", ".html", ".pdf", ".png", ".svg", ".py", ".R", ".log")
_COMPARED_FILES = 5


def is_folder(path: Path) -> bool:
    """Say whether a path is a folder of files, or a glob pattern."""
    if path.exists():
        return path.is_dir() and not is_partitioned(path)
    return any(mark in str(path) for mark in "*?[")


def one_table(path: Path, options: Reading) -> Table:
    """Read a file that holds a table, or one matrix."""
    if isinstance(found := read(path, options), Table):
        return found
    matrices = {name: x for name, x in found.items() if x.ndim == 2}
    if len(chosen := [name for name in matrices if options.variable in (None, name)]) != 1:
        raise Refusal.AMBIGUOUS(
            f"It must hold one matrix, and holds {listed(matrices) or 'none'}.",
            "If there are several, choose with {option:variable}.",
        )
    frame = pd.DataFrame(np.array(matrices[chosen[0]]))
    return Table(frame, Source(columns=list(frame)), is_bare=True)


@dataclass(frozen=True)
class Folder:
    """The `files` that hold tables, by their names without suffixes, and a `source` of the rest."""

    files: dict[str, Path]
    source: Source

    @classmethod
    def of(cls, folder: Path) -> "Folder":
        """List a folder or a pattern, and warn of other files that may hold data."""
        found = folder.iterdir() if folder.is_dir() else glob.glob(str(folder), recursive=True)
        paths = sorted(x for x in map(Path, found) if not x.name.startswith("."))
        files, skipped = dict[str, Path](), list[str]()
        # A pattern may reach into a folder for each subject, whose files all have one name.
        names_repeat = len({path.name for path in paths}) < len(paths)
        for path in paths:
            bare = unpacked_name(path)
            is_table = path.is_file() and bare.suffix.lower() in SUFFIXES
            if not is_table or path.name.lower().startswith(_IGNORED_PREFIXES):
                skipped.append(path.name)
                continue
            root = os.path.commonpath(paths) if names_repeat else path.parent
            name = bare.relative_to(root).with_suffix("").as_posix()
            if files.setdefault(name, path) != path:
                raise Refusal.AMBIGUOUS(
                    f"{folder} has both {files[name].name} and {path.name}, which would be one "
                    "observation twice. Keep one."
                )
        if not files:
            raise Refusal.FOREIGN_FILE(
                f"{folder} has no files whose names end in .csv, .tsv or another suffix of a "
                "table. If they are in further folders, give a pattern such as 'folder/*/*.csv'."
            )
        others = [x for x in skipped if not x.lower().startswith(_IGNORED_PREFIXES)]
        if others := [x for x in others if not x.endswith(_IGNORED_SUFFIXES)]:
            Note.LEFT_OUT.warn(
                f"The folder's {enumerated(others, 'item', 8)} were left out, since their names "
                "are not those of tables. If they are observations, save them as the others are."
            )
        return cls(files, Source(folder.resolve().name).without(skipped, "other file"))

    def tables(self, options: Reading) -> Iterator[tuple[str, Table]]:
        """Yield each file's name and table."""

        @cache
        def begin_alike() -> bool:
            first = list(self.files.values())[:_COMPARED_FILES]
            tables = (one_table(path, replace(options, header=True)) for path in first)
            return len({frozenset(table.source.columns) for table in tables}) == 1

        is_open = len(self.files) > 1 and options.header is None
        shared = replace(options, begin_alike=begin_alike if is_open else None)
        for name, path in self.files.items():
            with error_context(path.name):
                table = one_table(path, shared)
            yield name, table
