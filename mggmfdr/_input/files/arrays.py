"""Files of arrays: NumPy's npy and npz, and MATLAB's mat."""

import zipfile
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.files.damage import read_member, refusing_damage
from mggmfdr._input.files.matlab import load_matlab
from mggmfdr._input.files.reading import Reading
from mggmfdr._input.labelled import Labelled, spelled_shape
from mggmfdr._input.layout import Wide
from mggmfdr._input.observations import as_labelled, unpacked_container
from mggmfdr._input.plausibility import FIRST_AXIS, ask_for_obs_axis, refuse_correlations
from mggmfdr._input.source import Source
from mggmfdr._input.tensors import from_unpacked
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._typing import Array

_LABELS = ("obs", "rows", "cols")


def load_arrays(path: Path, kind: str) -> dict[str, Array]:
    """Return a file's arrays by name. An npy file is mapped, and not loaded."""
    if kind == "MATLAB":
        return load_matlab(path)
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
    path: Path, kind: str, arrays: dict[str, Array], wide: Wide | None, reading: Reading
) -> Labelled:
    """Choose the array, and take `obs`, `rows`, `cols` and other vectors as its labels."""
    name = chosen_array(path, arrays, reading.variable)
    values: Any = arrays[name]
    obs_axis, (obs, rows, cols) = reading.obs_axis, stored_labels(arrays)
    if reading.tensor:
        return _tensors(kind, arrays, name, obs_axis)
    if values.ndim == 2 or wide is not None:
        values = _vectors(path, values, wide)
    elif values.dtype == object:  # a cell array, as FieldTrip's trials are
        alike = len({each.shape for each in values}) == 1
        values = np.stack(values) if alike and obs_axis else list(values)
    elif kind == "MATLAB" and obs_axis is FIRST_AXIS and values.ndim == 3:
        obs_axis = 2 if _is_eeglab(arrays, name) else _matlab_axis(values.shape, [obs, rows, cols])
    data = as_labelled(values, obs_axis, (obs, rows, cols), pad=reading.pad)
    traits, source = beside(kind, arrays, name, len(data.obs))
    return replace(data, traits=traits, source=source)


def _tensors(kind: str, arrays: dict[str, Array], name: str, obs_axis: int) -> Labelled:
    """Name each axis after the one vector of distinct labels that only it fits."""
    found = unpacked_container(arrays[name], obs_axis, False, tensor=True)
    shape, obs = found.values.shape, stored_labels(arrays)[0]
    vectors = {
        x: _labels(array)
        for x, array in arrays.items()
        if array.ndim == 1 and array.dtype != object
    }
    labels: list[pd.Index | None] = [obs if obs is not None and len(obs) == shape[0] else None]
    for size in shape[1:]:
        fitting = [
            own.rename(x) for x, own in vectors.items() if len(own) == size and own.is_unique
        ]
        labels.append(fitting[0] if len(fitting) == shape.count(size) == 1 else None)
    used = [own.name for own in labels[1:] if own is not None]
    traits, source = beside(kind, arrays, name, shape[0])
    source = source.without([x for x in vectors if x not in [*used, *traits]], "other vector")
    return from_unpacked(replace(found, labels=labels, traits=traits, source=source))


def beside(
    kind: str, arrays: dict[str, Array], name: str, count: int
) -> tuple[dict[Hashable, Any], Source]:
    """Return the vectors that describe `count` observations, and the record of the other arrays."""
    traits: dict[Hashable, Any] = {
        each: _labels(array)
        for each, array in arrays.items()
        if array.shape == (count,) and array.dtype != object and each not in ("rows", "cols")
    }
    spare = [
        each for each, x in arrays.items() if each != name and (x.ndim > 1 or x.dtype == object)
    ]
    source = Source(extent=f"variable {quoted(name)}" * (kind != "npy"))
    return traits, source.without(spare, "other array")


def stored_labels(arrays: dict[str, Array]) -> list[pd.Index | None]:
    """Return the labels of the observations, rows and columns, as far as a file has them."""
    return [_labels(arrays[each]) if each in arrays else None for each in _LABELS]


def chosen_array(path: Path, arrays: dict[str, Array], variable: str | None) -> str:
    """Name the array that holds the data."""
    cubes = [name for name, array in arrays.items() if array.ndim >= 3 or array.dtype == object]
    cubes = ["data"] if "data" in arrays else cubes or [x for x in arrays if arrays[x].ndim == 2]
    if variable is not None and variable not in arrays:
        raise Refusal.UNKNOWN_NAME(
            f"{path} has no variable {quoted(variable)}. It holds {listed(arrays)}."
        )
    if variable is None and len(cubes) != 1:
        raise Refusal.AMBIGUOUS(
            f"{path} must hold one 3-D array, or one named 'data'. It holds {listed(arrays)}.",
            "Choose one with {option:variable}." * (len(cubes) > 1),
        )
    return variable or cubes[0]


def _vectors(path: Path, matrix: Array, wide: Wide | None) -> Array:
    """Read a single matrix as a table of vectors, if the user has said which way round it is."""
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
    """Say whether the fields beside an array show it to be channels × points × trials."""
    struct = name[: name.rfind(".") + 1]
    sizes = [arrays.get(struct + field, np.empty(0)).tolist() for field in ("pnts", "trials")]
    return sizes == [[size] for size in arrays[name].shape[1:]]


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
