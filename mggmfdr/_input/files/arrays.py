"""The readers of files of arrays: NumPy's npy and npz, and MATLAB's mat."""

import math
import zipfile
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.files.damage import read_member, refusing_damage, require_room
from mggmfdr._input.files.reading import ReadOptions
from mggmfdr._input.labelled import Labelled, spelled_shape
from mggmfdr._input.layout import Wide
from mggmfdr._input.observations import as_labelled, unpacked_container
from mggmfdr._input.plausibility import FIRST_AXIS, ask_for_obs_axis, refuse_correlations
from mggmfdr._input.source import Source
from mggmfdr._input.tensors import from_unpacked
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array

_LABEL_NAMES = ("obs", "rows", "cols")  # the variables of a file that label the three axes


def load_arrays(path: Path, kind: str) -> dict[str, Array]:
    """Return a file's arrays by name. An npy file is memory-mapped, under the name "data"."""
    if kind == "MATLAB":
        return _load_matlab(path)
    with refusing_damage(
        f"{path} is damaged, or holds Python objects, which are unsafe to load",
        "Save it again, with numbers as floats and labels as str.",
    ):
        if kind == "npz":
            with zipfile.ZipFile(path) as archive:
                return {x.removesuffix(".npy"): read_member(archive, x) for x in archive.namelist()}
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        if array.offset + array.nbytes != path.stat().st_size:
            raise Refusal.DAMAGED_FILE("its header does not match its size")
        return {"data": array}


def labelled_arrays(
    path: Path, kind: str, arrays: dict[str, Array], wide: Wide | None, reading: ReadOptions
) -> Labelled:
    """Return the data array among a file's `arrays` as labelled observations.

    Vectors named "obs", "rows" and "cols" label the axes. Any other vector with one value per
    observation is kept as metadata.
    """
    name = chosen_array(path, arrays, reading.variable)
    values: Any = arrays[name]
    obs_axis, (obs, rows, cols) = reading.obs_axis, stored_labels(arrays)
    if reading.tensor:
        return _labelled_tensors(kind, arrays, name, obs_axis)
    if values.ndim == 2 or wide is not None:
        values = _as_vectors(path, values, wide)
    elif values.dtype == object:  # a cell array, as FieldTrip's trials are
        same_shape = len({matrix.shape for matrix in values}) == 1
        values = np.stack(values) if same_shape and obs_axis else list(values)
    elif kind == "MATLAB" and obs_axis is FIRST_AXIS and values.ndim == 3:
        obs_axis = 2 if _is_eeglab(arrays, name) else _matlab_axis(values.shape, [obs, rows, cols])
    data = as_labelled(values, obs_axis, (obs, rows, cols), pad=reading.pad)
    metadata, source = metadata_and_source(kind, arrays, name, len(data.obs))
    return replace(data, metadata=metadata, source=source)


def _labelled_tensors(kind: str, arrays: dict[str, Array], name: str, obs_axis: int) -> Labelled:
    """Return the array `name` as observations with any number of axes.

    An axis takes its name and labels from a vector of distinct values, if that vector and that axis
    are the only ones of their length.
    """
    unpacked = unpacked_container(arrays[name], obs_axis, False, tensor=True)
    shape, obs = unpacked.values.shape, stored_labels(arrays)[0]
    vectors = {
        x: _labels(array)
        for x, array in arrays.items()
        if array.ndim == 1 and array.dtype != object
    }
    labels: list[pd.Index | None] = [obs if obs is not None and len(obs) == shape[0] else None]
    for size in shape[1:]:
        fitting = [
            index.rename(x)
            for x, index in vectors.items()
            if len(index) == size and index.is_unique
        ]
        labels.append(fitting[0] if len(fitting) == shape.count(size) == 1 else None)
    used = [index.name for index in labels[1:] if index is not None]
    metadata, source = metadata_and_source(kind, arrays, name, shape[0])
    source = source.without([x for x in vectors if x not in [*used, *metadata]], "other vector")
    return from_unpacked(replace(unpacked, labels=labels, metadata=metadata, source=source))


def metadata_and_source(
    kind: str, arrays: dict[str, Array], name: str, count: int
) -> tuple[dict[Hashable, Any], Source]:
    """Return the vectors of length `count` by name, and a `Source` that lists the unused arrays.

    `name` is that of the data array, and `count` is its number of observations.
    """
    metadata: dict[Hashable, Any] = {
        key: _labels(array)
        for key, array in arrays.items()
        if array.shape == (count,) and array.dtype != object and key not in ("rows", "cols")
    }
    unused = [key for key, x in arrays.items() if key != name and (x.ndim > 1 or x.dtype == object)]
    source = Source(extent="" if kind == "npy" else f"variable {quoted(name)}")
    return metadata, source.without(unused, "other array")


def stored_labels(arrays: dict[str, Array]) -> list[pd.Index | None]:
    """Return the labels of the observations, rows and columns, with None for any not stored."""
    return [_labels(arrays[name]) if name in arrays else None for name in _LABEL_NAMES]


def chosen_array(path: Path, arrays: dict[str, Array], variable: str | None) -> str:
    """Return the name of the array that holds the data.

    In order of preference: the user's `variable`, "data", the only cell array or array of three or
    more dimensions, and the only matrix.
    """
    names = [name for name, array in arrays.items() if array.ndim >= 3 or array.dtype == object]
    names = ["data"] if "data" in arrays else names or [x for x in arrays if arrays[x].ndim == 2]
    if variable is not None and variable not in arrays:
        raise Refusal.UNKNOWN_NAME(
            f"{path} has no variable {quoted(variable)}. It holds {listed(arrays)}."
        )
    if variable is None and len(names) != 1:
        raise Refusal.AMBIGUOUS(
            f"{path} must hold one 3-D array, or one named 'data'. It holds {listed(arrays)}.",
            "Choose one with {option:variable}." if len(names) > 1 else "",
        )
    return variable or names[0]


def _as_vectors(path: Path, matrix: Array, wide: Wide | None) -> Array:
    """Return a matrix as n observations of q variables, shape (n, 1, q). `wide` says which way."""
    if matrix.ndim != 2:
        raise Refusal.BAD_OPTION(f"{path} holds an array, not a table:", "leave out {wide}.")
    refuse_correlations(matrix)
    if wide not in (Wide(("col",)), Wide(("obs",))):
        raise Refusal.BAD_SHAPE(
            f"{path} holds a 2-D array of {spelled_shape(matrix.shape)}, not n matrices.",
            "If each of its rows is one observation of some variables, pass {wide:col}. If each "
            "column is, pass {wide:obs}.",
        )
    return (matrix if wide == Wide(("col",)) else matrix.T)[:, None, :]


def _is_eeglab(arrays: dict[str, Array], name: str) -> bool:
    """Return whether the array's struct has EEGLAB's fields for channels × points × trials."""
    struct = name[: name.rfind(".") + 1]
    sizes = [arrays.get(struct + field, np.empty(0)).tolist() for field in ("pnts", "trials")]
    return sizes == [[size] for size in arrays[name].shape[1:]]


def _labels(array: Array) -> pd.Index:
    """Return a vector as an Index, with any bytes decoded."""
    if array.ndim != 1:
        raise Refusal.BAD_LABELS(f"Labels must be a vector, not an array of shape {array.shape}.")
    return pd.Index(np.char.decode(array) if array.dtype.kind == "S" else array)


def _matlab_axis(shape: tuple[int, ...], labels: list[pd.Index | None]) -> int:
    """Return the axis of the observations in a 3-D array: 2 if only that fits the labels, else 0.

    MATLAB users often put the trials last, so warn if both fit and the last axis is the longer.
    """
    fits = [
        all(index is None or len(index) == size for index, size in zip(labels, sizes, strict=True))
        for sizes in (shape, (shape[2], *shape[:2]))
    ]
    if all(fits) and shape[2] > shape[0]:
        note = (
            f"The array was taken as {shape[0]} observations of {spelled_shape(shape[1:])}. If its "
            "last dimension counts the observations, as is common in MATLAB,"
        )
        ask_for_obs_axis(note, 0, 2)
    return 2 if fits == [False, True] else 0


def _load_matlab(path: Path) -> dict[str, Array]:
    """Return a mat file's variables by name. A cell array of matrices becomes an object array."""
    from scipy import io

    damaged = f"{path} is a damaged MATLAB file", "Copy it again, or save it with -v7."
    with refusing_damage(*damaged):
        is_hdf5 = io.matlab.matfile_version(path, appendmat=False)[0] == 2  # MATLAB's -v7.3
        shapes = [] if is_hdf5 else [shape for _, shape, _ in io.whosmat(path, appendmat=False)]
    if is_hdf5:
        return _load_matlab_hdf5(path, damaged)
    require_room(path, 8 * sum(map(math.prod, shapes)))
    with refusing_damage(*damaged):
        contents = io.loadmat(path, appendmat=False)
        return dict(
            pair
            for name in contents
            if name[:2] != "__"  # loadmat adds __header__ and the like
            for pair in _flattened(name, contents[name])
        )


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


def _load_matlab_hdf5(path: Path, damaged: tuple[str, str]) -> dict[str, Array]:
    """Read the format of ``save -v7.3``, which stores every array transposed."""
    h5py = checks.optional_module("h5py", extra="matlab", purpose="Reading MATLAB's format 7.3")
    nbytes: dict[str, Any] = {}  # None for a group
    with refusing_damage(*damaged), h5py.File(path, "r") as file:
        file.visititems(lambda name, item: nbytes.update({name: getattr(item, "nbytes", None)}))
    require_room(path, sum(filter(None, nbytes.values())))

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

    with refusing_damage(*damaged), h5py.File(path, "r") as file:
        # The group "#refs#" holds the contents of cell arrays, which `read` reaches by reference.
        names = [name for name, size in nbytes.items() if size and not name.startswith("#")]
        return dict(pair for x in names for pair in _flattened(x.replace("/", "."), read(file[x])))
