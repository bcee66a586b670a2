"""Files of arrays: NumPy's npy and npz, and MATLAB's mat."""

import math
import zipfile
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.files.damage import read_member, refusing_damage, require_room
from mggmfdr._input.labelled import Labelled, spelled_shape
from mggmfdr._input.observations import as_labelled
from mggmfdr._input.plausibility import FIRST_AXIS, ask_for_obs_axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._support import checks
from mggmfdr._typing import Array

_LABELS = ("obs", "rows", "cols")


def load_arrays(path: Path, kind: str) -> dict[str, Array]:
    """Return a file's arrays by name. An npy file is mapped, and not loaded."""
    if kind == "MATLAB":
        return _matlab(path)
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
    path: Path, kind: str, arrays: dict[str, Array], obs_axis: int, variable: str | None
) -> Labelled:
    """Choose the 3-D array, and take `obs`, `rows`, `cols` and other vectors as its labels."""
    cubes = ["data"] if "data" in arrays else [name for name in arrays if arrays[name].ndim == 3]
    if variable is not None and variable not in arrays:
        raise Refusal.UNKNOWN_NAME(
            f"{path} has no variable {quoted(variable)}. It holds {listed(arrays)}."
        )
    if variable is None and len(cubes) != 1:
        raise Refusal.AMBIGUOUS(
            f"{path} must hold one 3-D array, or one named 'data'. It holds {listed(arrays)}.",
            "Choose one with {option:variable}." * (len(cubes) > 1),
        )
    values = arrays[variable or cubes[0]]
    obs, rows, cols = (_labels(arrays[name]) if name in arrays else None for name in _LABELS)
    if kind == "MATLAB" and obs_axis is FIRST_AXIS and values.ndim == 3:
        obs_axis = _matlab_axis(values.shape, [obs, rows, cols])
    data = as_labelled(values, obs_axis, (obs, rows, cols))
    traits: dict[Hashable, Any] = {
        name: _labels(array)
        for name, array in arrays.items()
        if array.shape == data.obs.shape and name not in ("rows", "cols")
    }
    return replace(data, traits=traits)


def _labels(array: Array) -> pd.Index:
    if array.ndim != 1:
        raise Refusal.BAD_LABELS(f"Labels must be a vector, not an array of shape {array.shape}.")
    return pd.Index(np.char.decode(array) if array.dtype.kind == "S" else array)


def _matlab_axis(shape: tuple[int, ...], labels: list[pd.Index | None]) -> int:
    """MATLAB users often put the trials last. Follow the labels, or warn if that is likely."""
    fits = [
        all(each is None or len(each) == size for each, size in zip(labels, sizes, strict=True))
        for sizes in (shape, (shape[2], *shape[:2]))
    ]
    if all(fits) and shape[2] > shape[0]:
        doubt = (
            f"The array was taken as {shape[0]} observations of {spelled_shape(shape[1:])}. If its "
            "last dimension counts the observations, as is common in MATLAB,"
        )
        ask_for_obs_axis(doubt, 0, 2)
    return 2 if fits == [False, True] else 0


def _matlab(path: Path) -> dict[str, Array]:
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


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield a variable as plain arrays: a struct by its fields, and a cell array stacked."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype == object:
        items = [np.asarray(item) for item in value.ravel(order="F")]
        if all(item.size == 1 for item in items):
            yield name, np.array([item.item() for item in items])
        elif all(item.ndim == 2 and item.shape == items[0].shape for item in items):
            yield name, np.stack(items)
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
        values = item[()].T
        if h5py.check_ref_dtype(item.dtype):
            cells = np.empty(values.size, dtype=object)
            for k, reference in enumerate(values.ravel(order="F")):
                cells[k] = read(item.file[reference])
            return cells
        if item.attrs.get("MATLAB_class") == b"char":
            return np.array([line.astype("<u2").tobytes().decode("utf-16-le") for line in values])
        return values

    with refusing_damage(*damaged), h5py.File(path, "r") as file:
        names = [name for name, size in found.items() if size and not name.startswith("#")]
        return dict(pair for x in names for pair in _flattened(x.replace("/", "."), read(file[x])))
