"""MATLAB's files, as plain arrays by name."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mggmfdr._input.files.damage import refusing_damage, require_room
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array


def load_matlab(path: Path) -> dict[str, Array]:
    """Return the variables. A cell array of matrices becomes a vector of objects."""
    from scipy import io

    damaged = f"{path} is a damaged MATLAB file", "Copy it again, or save it with -v7."
    with refusing_damage(*damaged):
        hierarchical = io.matlab.matfile_version(path, appendmat=False)[0] == 2
        shapes = (
            [] if hierarchical else [shape for _, shape, _ in io.whosmat(path, appendmat=False)]
        )
    if hierarchical:
        return _matlab_hdf5(path, damaged)
    require_room(path, 8 * sum(map(math.prod, shapes)))
    with refusing_damage(*damaged):
        contents = io.loadmat(path, appendmat=False)
        return dict(
            pair
            for name in contents
            if name[:2] != "__"
            for pair in _flattened(name, contents[name])
        )


def _cells(items: Sequence[Any]) -> Array:
    cells = np.empty(len(items), dtype=object)
    for k, item in enumerate(items):
        cells[k] = item
    return cells


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield a variable as plain arrays: a struct by its fields."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype == object:
        items = [np.asarray(item) for item in value.ravel(order="F")]
        if any(item.dtype.kind not in NUMERIC + "U" for item in items):
            return  # structs and the like are not data
        if all(item.size == 1 for item in items):
            yield name, np.array([item.item() for item in items])
        elif all(item.ndim == 2 and item.size for item in items):
            yield name, _cells(items)
    elif value.dtype.kind == "U":  # the lines of a character matrix are padded
        yield name, np.char.rstrip(value)
    elif value.ndim == 2 and 1 in value.shape:
        whole = value.dtype.kind == "f" and np.isfinite(value).all() and not (value % 1).any()
        yield name, value.ravel().astype(np.int64) if whole else value.ravel()
    else:
        yield name, value


def _matlab_hdf5(path: Path, damaged: tuple[str, str]) -> dict[str, Array]:
    """Read the format of ``save -v7.3``, which stores every array transposed."""
    h5py = checks.optional_module("h5py", extra="matlab", purpose="Reading MATLAB's format 7.3")
    found: dict[str, Any] = {}
    with refusing_damage(*damaged), h5py.File(path, "r") as file:
        file.visititems(lambda name, item: found.update({name: getattr(item, "nbytes", None)}))
    require_room(path, sum(filter(None, found.values())))

    def read(item: Any) -> Array:
        if isinstance(item, h5py.Group):  # a struct in a cell
            return np.empty(0, dtype=object)
        if item.attrs.get("MATLAB_empty"):  # its values are then its shape
            return np.empty((0, 0))
        values = item[()].T
        if h5py.check_ref_dtype(item.dtype):
            return _cells([read(item.file[each]) for each in values.ravel(order="F")])
        if item.attrs.get("MATLAB_class") == b"char":
            return np.array([line.astype("<u2").tobytes().decode("utf-16-le") for line in values])
        return values

    with refusing_damage(*damaged), h5py.File(path, "r") as file:
        names = [name for name, size in found.items() if size and not name.startswith("#")]
        return dict(pair for x in names for pair in _flattened(x.replace("/", "."), read(file[x])))
