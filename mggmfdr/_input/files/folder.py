"""A folder with one table for each observation."""

import glob
import itertools
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.frames import Table
from mggmfdr._input.layout import AXES, Layout, Wide
from mggmfdr._input.long import column_of
from mggmfdr._input.plausibility import is_symmetric
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, enumerated, listed
from mggmfdr._messages.message import error_context, message_of

FILE = "file"  # the key that holds each table's name
_PACKED = (".gz", ".bz2", ".xz")
_TABLES = (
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


_ASIDE = (".", "~$", "readme", "license", "licence")
_NO_DATA = (".json", ".md", ".html", ".pdf", ".png", ".svg", ".py", ".R", ".log")
_SELECT = "Move those, or give a pattern for the files to read, such as 'folder/*_timeseries.tsv'."


def is_pattern(path: Path) -> bool:
    """Say whether a path stands for several files."""
    return not path.exists() and any(mark in str(path) for mark in "*?[")


def members(path: Path) -> list[Path]:
    """Return what a folder holds or a pattern matches; or else the one file."""
    if is_pattern(path):
        return sorted(map(Path, glob.glob(str(path), recursive=True)))
    return sorted(path.iterdir()) if path.is_dir() else [path]


def table_files(folder: Path) -> dict[str, Path]:
    """Return the files that may be tables, by their names less the suffixes."""
    paths, found = members(folder), dict[str, Path]()
    # A pattern may reach into a folder for each subject, whose files all have one name.
    alike = len({path.name for path in paths}) < len(paths)
    for path in paths:
        bare = Path(path.stem if path.suffix.lower() in _PACKED else path.name)
        if (
            path.is_file()
            and bare.suffix.lower() in _TABLES
            and not path.name.lower().startswith(_ASIDE)
        ):
            name = (
                (path.parent.relative_to(os.path.commonpath(paths)) / bare.stem).as_posix()
                if alike
                else bare.stem
            )
            if name in found:
                raise Refusal.AMBIGUOUS(
                    f"{folder} has both {found[name].name} and {path.name}, which would be one "
                    "observation twice. Keep one."
                )
            found[name] = path
    if not found:
        raise Refusal.FOREIGN_FILE(
            f"{folder} "
            f"{'matches no tables' if is_pattern(folder) else 'is a folder with no tables in it'}. "
            f"It needs a file for each observation, whose name ends in {', '.join(_TABLES[:2])} or "
            f"another suffix of a table. If they are in further folders, give a pattern such as "
            f"'folder/*/*.csv'."
        )
    return found


def _refuse_strays(files: Sequence[Path], tables: Sequence[Table], longs: Sequence[Any]) -> None:
    """Refuse files that have no row, or no column, in common with the usual ones."""
    stray = np.array([is_symmetric(x.frame[x.layout.value].to_numpy()) for x in tables])
    stray &= not stray.all()
    for axis in ("row", "col"):
        labels = [
            frozenset(x for key in getattr(layout, axis) for x in column_of(frame, key).unique())
            for frame, layout in longs
        ]
        usual = Counter(labels).most_common(1)[0][0]
        stray |= [own != usual and own.isdisjoint(usual) for own in labels]
    if stray.any():
        names = [path.name for path in files]
        raise Refusal.STRAY_FILES(
            f"The folder has {enumerated(list(itertools.compress(names, stray)), 'file', 8)} "
            f"unlike the tables of observations such as {names[stray.argmin()]}, with other rows "
            "or columns.",
            _SELECT,
        )


def read_folder(folder: Path, layout: Layout, read: Callable[[Path, Layout], Table]) -> Table:
    """Join the tables into one, with each file's name as a key of the observations."""
    if not (layout.value or layout.wide):  # each table is a matrix
        layout = replace(layout, wide=Wide(("row",) if layout.col and not layout.row else ("col",)))
    own = replace(
        layout,
        obs=[name for name in layout.obs if name != FILE],
        traits=[name for name in layout.traits if name != FILE],
        covariates=[name for name in layout.covariates if name != FILE],
        folder=True,
    ).checked()
    files, tables = table_files(folder), []
    for path in files.values():
        try:
            with error_context(path.name):
                tables.append(read(path, own))
        except ValueError as error:
            if getattr(error, "code", "") not in (
                Refusal.BAD_TABLE.code,
                Refusal.UNKNOWN_NAME.code,
            ):
                raise
            advice = (
                "If it is not an observation, move it, or give a pattern for the files to read."
            )
            raise Refusal.STRAY_FILES(message_of(error), advice) from None
    longs = [table.long() for table in tables]
    _refuse_strays(list(files.values()), tables, longs)

    frames, first = [], longs[0][1]
    for path, (frame, found) in zip(files.values(), longs, strict=True):
        if len(found.keys) != len(first.keys):
            raise Refusal.BAD_TABLE(
                f"{path.name} has the keys {listed(found.keys)}, unlike the first file."
            )
        frame = frame.reset_index() if any(frame.index.names) else frame
        frame = frame[found.labels + found.value].set_axis(first.labels + first.value, axis=1)
        frames.append(frame.set_axis([f"{line} of {path.name}" for line in frame.index]))
    joined = pd.concat(frames)
    for name in first.labels:  # a file's categories are only those that it has
        if not all(each[name].dtype == frames[0][name].dtype for each in frames):
            joined[name] = joined[name].astype(object).infer_objects()
    joined[FILE] = typed_labels(list(files)).repeat([len(each) for each in frames])
    obs = first.obs if layout.obs and FILE not in layout.obs else [FILE, *first.obs]
    layout = replace(first, obs=obs, traits=layout.traits, folder=False)
    clocks = {
        key: {k: v for x in tables for k, v in x.clocks.get(key, {}).items()}
        for key in tables[0].clocks
    }
    lines, wide = sum(len(table.frame) for table in tables), tables[0].layout.wide
    source = folder_source(folder, files, [table.source for table in tables], lines)
    source = replace(source, across=[AXES.index(axis) for axis in wide.axes] if wide else [])
    return Table(joined, layout, source, (), clocks)


def folder_source(
    folder: Path, files: dict[str, Path], sources: Sequence[Source], lines: int
) -> Source:
    """Record what was read of a folder, and warn of what may have been meant and was not."""

    def gathered(name: str) -> list[Any]:
        return list(dict.fromkeys(x for source in sources for x in getattr(source, name)))

    read = set(files.values())
    rest = [x.name for x in members(folder) if x not in read and not x.name.startswith(".")]
    if doubtful := [
        x for x in rest if not x.lower().startswith(_ASIDE) and not x.endswith(_NO_DATA)
    ]:
        Note.LEFT_OUT.warn(
            f"The folder's {enumerated(doubtful, 'item', 8)} were left out, because their names "
            f"are not those of tables. If they are observations, save them as the others are."
        )
    extent = f"{counted(len(files), 'file')}, {counted(lines, 'line')}"
    left_out = [f"{each}, in some files" for each in gathered("left_out")[:5]]
    source = Source("", extent, gathered("columns"), gathered("spare"), left_out)
    return source.without(rest, "other file")
