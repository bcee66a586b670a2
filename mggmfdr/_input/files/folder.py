"""Reading a folder, or the matches of a glob pattern, with one table for each observation."""

import glob
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.files.formats import unpacked
from mggmfdr._input.frames import Table
from mggmfdr._input.layout import AXES, SEARCHED_LINES, Layout, Wide
from mggmfdr._input.long import column_of
from mggmfdr._input.plausibility import is_symmetric
from mggmfdr._input.source import Source
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, enumerated, listed
from mggmfdr._messages.message import error_context, message_of

FILE = "file"  # the name of the key column that is added to hold each file's name
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".tab",
    ".dat",
    ".1d",
    ".xlsx",
    ".parquet",
    ".dta",
    ".sav",
    ".zsav",
    ".npy",
    ".npz",
    ".mat",
)
# Files that are skipped without a warning. "~$" begins the lock file of an open Excel workbook.
_IGNORED_PREFIXES = (".", "~$", "readme", "license", "licence")
_IGNORED_SUFFIXES = (".json", ".md", ".html", ".pdf", ".png", ".svg", ".py", ".R", ".log")
_COMPARED_FILES, _LONGEST_LINE = 5, 2**16  # the second in bytes
_NUMBERS = re.compile(r"(?=.*\d)[-+.,;|\"\s\deE]+")  # a line of them
_ADVICE = "Move those, or give a pattern for the files to read, such as 'folder/*_timeseries.tsv'."


def is_pattern(path: Path) -> bool:
    """Return whether a path is a glob pattern, and not the name of something that exists."""
    return not path.exists() and any(mark in str(path) for mark in "*?[")


def list_paths(path: Path) -> list[Path]:
    """Return the sorted entries of a folder or matches of a pattern, or ``[path]`` for a file."""
    if is_pattern(path):
        return sorted(map(Path, glob.glob(str(path), recursive=True)))
    return sorted(path.iterdir()) if path.is_dir() else [path]


def table_files(folder: Path) -> dict[str, Path]:
    """Return the paths that have the suffix of a table, keyed by their names without suffixes."""
    paths, files = list_paths(folder), dict[str, Path]()
    # A pattern may reach into a folder for each subject, whose files all have one name.
    names_repeat = len({path.name for path in paths}) < len(paths)
    for path in paths:
        bare = Path(path.stem if path.suffix.lower() in _COMPRESSED_SUFFIXES else path.name)
        if (
            path.is_file()
            and bare.suffix.lower() in _TABLE_SUFFIXES
            and not path.name.lower().startswith(_IGNORED_PREFIXES)
        ):
            name = (
                (path.parent.relative_to(os.path.commonpath(paths)) / bare.stem).as_posix()
                if names_repeat
                else bare.stem
            )
            if name in files:
                raise Refusal.AMBIGUOUS(
                    f"{folder} has both {files[name].name} and {path.name}, which would be one "
                    "observation twice. Keep one."
                )
            files[name] = path
    if not files:
        raise Refusal.FOREIGN_FILE(
            f"{folder} "
            f"{'matches no tables' if is_pattern(folder) else 'is a folder with no tables in it'}. "
            "It needs a file for each observation, whose name ends in "
            f"{', '.join(_TABLE_SUFFIXES[:2])} or another suffix of a table. If they are in "
            "further folders, give a pattern such as 'folder/*/*.csv'."
        )
    return files


def begin_alike(paths: Iterable[Path]) -> bool | None:
    """Say whether the first few text files have the same first line of numbers, as headers would.

    Return None if there is only one file, or if one has no such line.
    """
    first_lines = []
    for path in itertools.islice(paths, _COMPARED_FILES):
        with unpacked(path) as source, source.open("rb") as file:
            # Without its zero bytes, UTF-16 has the digits of any other encoding.
            text = file.read(_LONGEST_LINE).replace(b"\0", b"").decode("ascii", "ignore")
        if not (line := next(filter(_NUMBERS.fullmatch, text.splitlines()[:SEARCHED_LINES]), "")):
            return None
        first_lines.append(frozenset(re.findall(r"[\d.]+", line)))
    return len(set(first_lines)) == 1 if len(first_lines) > 1 else None


def _refuse_strays(files: Sequence[Path], tables: Sequence[Table], longs: Sequence[Any]) -> None:
    """Raise an error for files that do not look like observations of the same kind as the rest.

    Such a file shares no row label, or no column label, with the most common set of labels; or it
    looks like a correlation matrix while others do not. `longs` holds each ``Table.long()``.
    """
    stray = np.array([is_symmetric(x.frame[x.layout.value].to_numpy()) for x in tables])
    stray &= not stray.all()
    for axis in ("row", "col"):
        labels = [
            frozenset(x for key in getattr(layout, axis) for x in column_of(frame, key).unique())
            for frame, layout in longs
        ]
        usual = Counter(labels).most_common(1)[0][0]
        stray |= [in_file != usual and in_file.isdisjoint(usual) for in_file in labels]
    if stray.any():
        names = [path.name for path in files]
        raise Refusal.STRAY_FILES(
            f"The folder has {enumerated(list(itertools.compress(names, stray)), 'file', 8)} "
            f"unlike the tables of observations such as {names[stray.argmin()]}, with other rows "
            "or columns.",
            _ADVICE,
        )


def read_folder(folder: Path, layout: Layout, read: Callable[[Path, Layout], Table]) -> Table:
    """Read every file with `read`, and return one long table with their names in column `FILE`."""
    if not (layout.value or layout.wide):  # each table is a matrix
        layout = replace(layout, wide=Wide(("row",) if layout.col and not layout.row else ("col",)))
    file_layout = replace(
        layout,
        obs=[name for name in layout.obs if name != FILE],
        metadata=[name for name in layout.metadata if name != FILE],
        covariates=[name for name in layout.covariates if name != FILE],
        folder=True,
    ).checked()
    files, tables = table_files(folder), []
    file_layout = replace(file_layout, shared_header=begin_alike(files.values()))
    for path in files.values():
        try:
            with error_context(path.name):
                tables.append(read(path, file_layout))
        except MGGMValueError as error:
            if error.code not in (Refusal.BAD_TABLE.code, Refusal.UNKNOWN_NAME.code):
                raise
            advice = (
                "If it is not an observation, move it, or give a pattern for the files to read."
            )
            raise Refusal.STRAY_FILES(message_of(error), advice) from None
    longs = [table.long() for table in tables]
    _refuse_strays(list(files.values()), tables, longs)

    frames, first = [], longs[0][1]
    for path, (frame, roles) in zip(files.values(), longs, strict=True):
        if len(roles.keys) != len(first.keys):
            raise Refusal.BAD_TABLE(
                f"{path.name} has the keys {listed(roles.keys)}, unlike the first file."
            )
        frame = frame.reset_index() if any(frame.index.names) else frame
        frame = frame[roles.labels + roles.value].set_axis(first.labels + first.value, axis=1)
        # Error messages quote the index as the number of the line.
        frames.append(frame.set_axis([f"{line} of {path.name}" for line in frame.index]))
    joined = pd.concat(frames)
    for name in first.labels:  # a file's categories are only those that it has
        if not all(frame[name].dtype == frames[0][name].dtype for frame in frames):
            joined[name] = joined[name].astype(object).infer_objects()
    joined[FILE] = typed_labels(list(files)).repeat([len(frame) for frame in frames])
    obs = first.obs if layout.obs and FILE not in layout.obs else [FILE, *first.obs]
    layout = replace(first, obs=obs, metadata=layout.metadata, folder=False)
    clocks = {
        key: {word: code for table in tables for word, code in table.clocks.get(key, {}).items()}
        for key in tables[0].clocks
    }
    lines, wide = sum(len(table.frame) for table in tables), tables[0].layout.wide
    source = folder_source(folder, files, [table.source for table in tables], lines)
    source = replace(source, across=[AXES.index(axis) for axis in wide.axes] if wide else [])
    return Table(joined, layout, source, (), clocks)


def folder_source(
    folder: Path, files: dict[str, Path], sources: Sequence[Source], lines: int
) -> Source:
    """Merge the files' `sources` into one, and warn of skipped files that may hold data."""

    def union(field: str) -> list[Any]:
        return list(dict.fromkeys(x for source in sources for x in getattr(source, field)))

    read = set(files.values())
    skipped = [x.name for x in list_paths(folder) if x not in read and not x.name.startswith(".")]
    if possible_data := [
        x
        for x in skipped
        if not x.lower().startswith(_IGNORED_PREFIXES) and not x.endswith(_IGNORED_SUFFIXES)
    ]:
        Note.LEFT_OUT.warn(
            f"The folder's {enumerated(possible_data, 'item', 8)} were left out, because their "
            "names are not those of tables. If they are observations, save them as the others are."
        )
    extent = f"{counted(len(files), 'file')}, {counted(lines, 'line')}"
    left_out = [f"{entry}, in some files" for entry in union("left_out")[:5]]
    source = Source("", extent, union("columns"), union("unused_columns"), left_out)
    return source.without(skipped, "other file")
