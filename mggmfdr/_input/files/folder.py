"""A folder with one table for each observation."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mggmfdr._input.cells import typed_labels
from mggmfdr._input.frames import Table
from mggmfdr._input.layout import Layout, Wide
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import blaming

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


def _tables(folder: Path) -> dict[str, Path]:
    """Return the files that may be tables, by their names less the suffixes."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        bare = Path(path.stem if path.suffix.lower() in _PACKED else path.name)
        aside = path.name.lower().startswith((".", "~$", "readme", "license", "licence"))
        if path.is_file() and bare.suffix.lower() in _TABLES and not aside:
            if bare.stem in found:
                raise Refusal.AMBIGUOUS(
                    f"{folder} has both {found[bare.stem].name} and {path.name}, which would be "
                    "one observation twice. Keep one."
                )
            found[bare.stem] = path
    if not found:
        raise Refusal.FOREIGN_FILE(
            f"{folder} is a folder with no tables in it. It needs a file for each observation, "
            f"whose name ends in {', '.join(_TABLES[:2])} or another suffix of a table."
        )
    return found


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
    files, frames, first = _tables(folder), [], None
    for path in files.values():
        with blaming(path.name):
            frame, found = read(path, own).long()
        first = first or found
        if len(found.keys) != len(first.keys):
            raise Refusal.BAD_TABLE(
                f"{path.name} has the keys {listed(found.keys)}, unlike the first file."
            )
        frame = frame.reset_index() if any(frame.index.names) else frame
        frame = frame[found.labels + found.value].set_axis(first.labels + first.value, axis=1)
        frames.append(frame.set_axis([f"{line} of {path.name}" for line in frame.index]))
    assert first is not None
    joined = pd.concat(frames)
    for name in first.labels:  # a file's categories are only those that it has
        if not all(each[name].dtype == frames[0][name].dtype for each in frames):
            joined[name] = joined[name].astype(object).infer_objects()
    joined[FILE] = typed_labels(list(files)).repeat([len(each) for each in frames])
    obs = first.obs if layout.obs and FILE not in layout.obs else [FILE, *first.obs]
    return Table(joined, replace(first, obs=obs, traits=layout.traits, folder=False))
