"""From a path to a `Cube`: a table, a file of arrays, or a folder with a file for each entry."""

from dataclasses import replace
from pathlib import Path

from mggmfdr._input.arrays import from_arrays
from mggmfdr._input.cube import Cube
from mggmfdr._input.files.folder import Folder, is_folder, one_table
from mggmfdr._input.files.options import FileOptions
from mggmfdr._input.files.read import read, unpacked_name
from mggmfdr._input.folders import alike, from_series, joined
from mggmfdr._input.layout import Layout, all_labels
from mggmfdr._input.missing import MISSING
from mggmfdr._input.plain import plain
from mggmfdr._input.source import Source
from mggmfdr._input.table import Table
from mggmfdr._input.tables import pivot
from mggmfdr._messages.kinds import Refusal


def _told(options: FileOptions, layout: Layout) -> FileOptions:
    """Return the options with what the layout says about the file's columns."""
    return replace(
        options,
        labels=[*layout.key_columns, *layout.described, *all_labels(layout.exclude)],
        values=[*layout.value, *all_labels(layout.nodes)],
        only_those=bool(layout.value and layout.key_columns),
        gaps=[""] if layout.codes.are_real else MISSING,
    )


def _named(table: Table, path: Path) -> Table:
    return replace(table, source=replace(table.source, origin=path.resolve().name))


def read_plain(path: Path, layout: Layout, options: FileOptions) -> Cube:
    """Read a file with a line for each subject."""
    if is_folder(path):
        raise Refusal.BAD_TABLE(
            f"{path} is a folder or a pattern, and the table must be one file.",
            "For a file of each subject, use {series_model} or {matrix_model}.",
        )
    return plain(_named(one_table(path, _told(options, layout)), path), layout)


def read_cube(
    path: Path, layout: Layout, options: FileOptions, axis: int | None, tensor: bool = False
) -> Cube:
    """Read a file or a folder. `axis` is the user's `obs_axis` or `subject_axis`."""
    options, keys = _told(options, layout), layout.series
    # A file that has no key of the subjects or of the nodes holds one subject's series.
    is_series = keys is not None and not (keys.subject or layout.keys[-1] or layout.template)
    if is_folder(path):
        folder = Folder.of(path)
        if is_series:
            return from_series(alike(folder, options, layout), folder, layout)
        return pivot(*joined(alike(folder, options, layout), folder, layout))
    found = read(path, options)
    if not isinstance(found, Table):
        return from_arrays(path, found, layout, options.variable, axis, tensor)
    if is_series and not layout.key_columns:
        folder = Folder({unpacked_name(path).stem: path}, Source(path.name))
        return from_series(iter([(next(iter(folder.files)), found)]), folder, layout)
    return pivot(_named(found, path), layout)
