"""Files of arrays: NumPy's npy and npz, and MATLAB's mat."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mggmfdr._input.files.damage import require_room, verify_zip
from mggmfdr._messages.kinds import Refusal
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array

Arrays = dict[str, Array]


def read_npy(path: Path, file: Any) -> Arrays:
    """Return the array under the name "data". It is mapped, unless it was compressed."""
    array = np.load(file, mmap_mode="r" if file is path else None)
    if file is path and array.offset + array.nbytes != path.stat().st_size:
        raise Refusal.DAMAGED_FILE("its header does not match its size")
    return {"data": array}


def read_npz(path: Path, file: Any) -> Arrays:
    """Return the arrays by name. NumPy refuses pickles, which are unsafe."""
    verify_zip(path, file)
    with np.lib.npyio.NpzFile(file) as archive:
        return {name: np.asarray(array) for name, array in archive.items()}


def read_matlab(path: Path, file: Any) -> Arrays:
    """Return the variables by name. A cell array of matrices becomes an object array."""
    from scipy import io

    file = str(file) if file is path else file
    if io.matlab.matfile_version(file, appendmat=False)[0] == 2:
        return _read_matlab_hdf5(path, file)
    require_room(path, sum(8 * math.prod(x[1]) for x in io.whosmat(file, appendmat=False)))
    contents = io.loadmat(file, appendmat=False)
    return dict(pair for name, value in contents.items() for pair in _flattened(name, value))


def _object_array(items: Sequence[Any]) -> Array:
    """Return a 1-D array of the items. ``np.array`` would stack those of equal shape."""
    cells = np.empty(len(items), dtype=object)
    for k, item in enumerate(items):
        cells[k] = item
    return cells


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield a MATLAB variable as (name, array) pairs, with "struct.field" for a struct's fields."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype.names:  # D(i).data is read as the cell array D.data
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field])
    elif value.dtype == object:
        items = [np.asarray(item) for item in value.ravel(order="F")]
        if any(item.dtype.kind not in NUMERIC + "U" for item in items):
            return  # structs and the like are not data
        if all(item.size == 1 for item in items):
            yield name, np.array([item.item() for item in items])
        elif all(item.ndim == 2 and item.size for item in items):
            yield name, _object_array(items)
    elif value.dtype.kind == "U":  # the lines of a character matrix are padded
        yield name, np.char.rstrip(value)
    elif value.ndim == 2 and 1 in value.shape:
        # MATLAB stores a vector as a matrix, and by default even whole numbers as floats.
        whole = value.dtype.kind == "f" and np.isfinite(value).all() and not (value % 1).any()
        yield name, value.ravel().astype(np.int64) if whole else value.ravel()
    else:
        yield name, value


def _read_matlab_hdf5(path: Path, file: Any) -> Arrays:
    """Read the format of ``save -v7.3``, which stores every array transposed."""
    h5py = checks.optional_module("h5py", extra="matlab", purpose="Reading MATLAB's format 7.3")

    def read(item: Any) -> Array:
        if isinstance(item, h5py.Group):  # a struct in a cell
            return np.empty(0, dtype=object)
        if item.attrs.get("MATLAB_empty"):  # its values are then its shape
            return np.empty((0, 0))
        values = item[()].T
        if h5py.check_ref_dtype(item.dtype):
            return _object_array([read(item.file[ref]) for ref in values.ravel(order="F")])
        if item.attrs.get("MATLAB_class") == b"char":
            return np.array([line.astype("<u2").tobytes().decode("utf-16-le") for line in values])
        return values

    sizes: dict[str, int] = {}  # in bytes, and 0 for a group
    with h5py.File(file, "r") as root:
        root.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
        require_room(path, sum(sizes.values()))
        # The group "#refs#" holds the contents of cell arrays, which `read` reaches by reference.
        names = [name for name, size in sizes.items() if size and not name.startswith("#")]
        return dict(pair for x in names for pair in _flattened(x.replace("/", "."), read(root[x])))
