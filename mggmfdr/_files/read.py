"""The one reader, for Python and the command line."""

import os
import zipfile
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr import _checks
from mggmfdr._data.labelled import Labelled, as_labelled
from mggmfdr._data.long import Columns, Layout, from_long
from mggmfdr._files.damage import read_member, refusing_damage
from mggmfdr._files.delimited import read_delimited
from mggmfdr._files.workbook import read_workbook
from mggmfdr._labels import listed
from mggmfdr._warnings import collected

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "compressed with gzip",
}


def read_file(
    path: str | os.PathLike[str],
    columns: tuple[Columns, Columns, Columns, Columns],
    traits: list[Hashable],
    covariates: list[Hashable],
    *,
    obs_axis: int,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Labelled:
    """Read a table or an array. The format is told from the contents, not from the name."""
    path = Path(path).expanduser()
    with path.open("rb") as file:
        start = file.read(6)
    for signature, kind in _FOREIGN.items():
        if start.startswith(signature):
            raise ValueError(f"{path} is {kind}. Save it as CSV, xlsx, npy or npz.")
    if not start:
        raise ValueError(f"{path} is empty.")
    members = _zip_members(path) if start.startswith(b"PK\x03\x04") else None

    if start == b"\x93NUMPY" or (members and all(name.endswith(".npy") for name in members)):
        if any(each is not None for each in (*columns, sep, decimal, encoding, sheet)):
            raise ValueError(
                f"{path} holds an array, not a table: leave out obs, row, col, value, sep, "
                "decimal, encoding and sheet."
            )
        return _read_arrays(path, obs_axis, zipped=members is not None)

    layout = Layout.checked(*columns, traits, covariates)
    if obs_axis != 0:
        raise ValueError(f"obs_axis applies to arrays, and {path} is a table.")
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    if members is None:
        read = partial(read_delimited, path, sep=sep, decimal=decimal, encoding=encoding)
    elif "xl/workbook.xml" in members:
        read = partial(read_workbook, path, decimal=decimal, sheet=sheet)
    else:
        raise ValueError(f"{path} is an archive, but not xlsx or npz. Unpack it, or save as CSV.")
    later = partial(_read_traits, read, layout, path, _signature(path))
    # Line numbers mean nothing to the caller, so no option may be aligned with them.
    return replace(from_long(read(layout), layout), lines=None, read_traits=later)


def _signature(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _read_traits(
    read: Callable[[Layout], pd.DataFrame],
    layout: Layout,
    path: Path,
    signature: tuple[int, int] | None,
    names: list[Hashable],
) -> Mapping[Hashable, Any]:
    """Read the table again, for columns that were not asked for the first time."""
    if _signature(path) != signature:
        raise ValueError(
            f"The column {listed(names)} must be read from {path}, which has changed or gone since "
            "the model was built. Build the model again."
        )
    layout = replace(layout, traits=names, covariates=[])
    with collected():  # the same warnings as the first time
        return from_long(read(layout), layout).traits


def _zip_members(path: Path) -> list[str]:
    damaged = f"{path} is truncated or damaged"
    with refusing_damage(damaged, "Copy or save it again."), zipfile.ZipFile(path) as archive:
        return archive.namelist()


def _read_arrays(path: Path, obs_axis: int, *, zipped: bool) -> Labelled:
    """Map an npy file, or load an npz file's `data` and its `obs`, `rows` and `cols`."""
    with refusing_damage(
        f"{path} is damaged, or holds Python objects, which are unsafe to load",
        "Save it again, with numbers as floats and labels as str.",
    ):
        arrays = _load(path, zipped)
    cubes = ["data"] if "data" in arrays else [name for name in arrays if arrays[name].ndim == 3]
    if len(cubes) != 1:
        raise ValueError(
            f"{path} must hold one 3-D array, or one named 'data'. It holds {listed(arrays)}."
        )
    obs, rows, cols = (
        None if name not in arrays else _labels(arrays[name]) for name in ("obs", "rows", "cols")
    )
    data = as_labelled(arrays[cubes[0]], obs_axis, rows, cols, obs)
    traits: dict[Hashable, Any] = {
        name: _labels(array)
        for name, array in arrays.items()
        if array.shape == data.obs.shape and name not in ("rows", "cols")
    }
    return replace(data, traits=traits)


def _load(path: Path, zipped: bool) -> dict[str, Any]:
    if not zipped:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        if array.offset + array.nbytes != path.stat().st_size:
            raise ValueError("its header does not match its size")
        return {"data": array}
    with zipfile.ZipFile(path) as archive:
        return {name[: -len(".npy")]: read_member(archive, name) for name in archive.namelist()}


def _labels(array: Any) -> pd.Index:
    return pd.Index(np.char.decode(array) if array.dtype.kind == "S" else array)
