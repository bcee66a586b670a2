"""A folder, or the matches of a glob pattern, with a table in each file."""

import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.files.read import SUFFIXES, is_partitioned, read, unpacked_name
from mggmfdr._input.source import Source
from mggmfdr._input.table import Table
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import error_context

# Files that are skipped without a warning. "~$" begins the lock file of an open Excel workbook.
_IGNORED_PREFIXES = (".", "~$", "readme", "license", "licence")
_IGNORED_SUFFIXES = (".json", ".md", ".html", ".pdf", ".png", ".svg", ".py", ".R", ".log")
_COMPARED_FILES = 5


def is_folder(path: Path) -> bool:
    """Say whether a path is a folder of files, or a glob pattern."""
    if path.exists():
        return path.is_dir() and not is_partitioned(path)
    return any(mark in str(path) for mark in "*?[")


def one_table(path: Path, options: FileOptions) -> Table:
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

    def tables(self, options: FileOptions) -> Iterator[tuple[str, Table]]:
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
