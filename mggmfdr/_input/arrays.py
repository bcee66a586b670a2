"""From the arrays in a file to a `Cube`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cube import Cube, checked_axis
from mggmfdr._input.files.arrays import Arrays
from mggmfdr._input.files.read import MATLAB, unpacked_name
from mggmfdr._input.labelled import spelled_shape
from mggmfdr._input.layout import Layout
from mggmfdr._input.plausibility import ask_for_obs_axis, refuse_correlations
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._stack.blocks import others

_LABELS = ("obs", "rows", "cols")  # the vectors in a file of arrays that label the three axes


def from_arrays(
    path: Path, arrays: Arrays, layout: Layout, variable: str | None, axis: int | None, tensor: bool
) -> Cube:
    """Return the data among a file's arrays, with the vectors that label or describe it.

    In a `tensor`, a vector of distinct values names the one axis that is as long as it is.
    """
    if layout.key_columns or layout.value:
        raise Refusal.BAD_OPTION(
            f"{path} holds an array, not a table, so it has no columns to name."
        )
    name = _data_array(path, arrays, variable)
    vectors = {
        key: pd.Index(np.char.decode(x) if x.dtype.kind == "S" else x)
        for key, x in arrays.items()
        if x.ndim == 1 and x.dtype != object
    }
    values: Any = arrays[name]
    labels, usual = list(map(vectors.get, _LABELS)), 0
    if values.dtype == object:  # a cell array, as FieldTrip's trials are
        values = list(values)
    elif values.ndim == 2 and layout.series is not None:
        values, labels[0] = [values], None
    elif values.ndim == 2 and not tensor:
        refuse_correlations(values)
        if layout.across not in ([0], [2]):
            raise Refusal.BAD_SHAPE(
                f"{path} holds a 2-D array of {spelled_shape(values.shape)}, not n matrices.",
                "If each of its rows is one observation of some variables, pass {wide:col}. If "
                "each column is, pass {wide:obs}.",
            )
        values = (values if layout.across == [2] else values.T)[:, None, :]
    elif layout.across and layout.series is None:
        raise Refusal.BAD_OPTION(f"{path} holds an array, not a table:", "leave out {wide}.")
    elif values.ndim == 3 and axis is None and not (tensor or layout.series):
        usual = _matlab_axis(arrays, name, labels) if unpacked_name(path).suffix in MATLAB else 0
    shape = Cube(values, ()).shape
    front = checked_axis("subject_axis" if layout.series else "obs_axis", axis, len(shape), usual)
    described: dict[Any, pd.Index] = {
        x: y for x, y in vectors.items() if len(y) == shape[front] and x not in _LABELS[1:]
    }
    source = Source(path.name, "" if path.suffix == ".npy" else f"variable {quoted(name)}")
    source = source.without([x for x in arrays if x != name and x not in vectors], "other array")
    if tensor or len(shape) != 3:
        labels = [described.get("obs")]
        for size in others(shape, front):
            fitting = [y.rename(x) for x, y in vectors.items() if len(y) == size and y.is_unique]
            labels.append(fitting[0] if len(fitting) == shape.count(size) == 1 else None)
        used = [*described, *(index.name for index in labels[1:] if index is not None)]
        source = source.without([x for x in vectors if x not in used], "other vector")
    labels.insert(front, labels.pop(0))
    return Cube(values, labels, source=source, usual_axis=usual, attributes={front: described})


def _data_array(path: Path, arrays: Arrays, variable: str | None) -> str:
    """Return the name of the array that holds the data.

    In order of preference: the user's `variable`, "data", the only cell array or array of three or
    more dimensions, and the only matrix.
    """
    names = [name for name, array in arrays.items() if array.ndim >= 3 or array.dtype == object]
    names = ["data"] if "data" in arrays else names or [x for x in arrays if arrays[x].ndim == 2]
    if variable is not None and variable not in arrays:
        cause = f"{path} has no variable {quoted(variable)}. It holds {listed(arrays)}."
        raise Refusal.UNKNOWN_NAME(cause)
    if variable is None and len(names) != 1:
        raise Refusal.AMBIGUOUS(
            f"{path} must hold one 3-D array, or one named 'data'. It holds {listed(arrays)}.",
            "Choose one with {option:variable}." if len(names) > 1 else "",
        )
    return variable or names[0]


def _matlab_axis(arrays: Arrays, name: str, labels: Sequence[pd.Index | None]) -> int:
    """Return the axis of the trials: the last if EEGLAB's fields or the labels say so, else 0.

    MATLAB's users often put them last, so warn if both fit and the last axis is the longer.
    """
    shape, struct = arrays[name].shape, name[: name.rfind(".") + 1]
    sizes = [arrays.get(struct + field, np.empty(0)).tolist() for field in ("pnts", "trials")]
    fits = [
        all(index is None or len(index) == size for index, size in zip(labels, order, strict=True))
        for order in (shape, (shape[2], *shape[:2]))
    ]
    if sizes == [[size] for size in shape[1:]] or fits == [False, True]:
        return 2
    if all(fits) and shape[2] > shape[0]:
        cause = (
            f"The array was taken as {shape[0]} observations of {spelled_shape(shape[1:])}. If its "
            "last dimension counts the observations, as is common in MATLAB,"
        )
        ask_for_obs_axis(cause, 0, 2)
    return 0
