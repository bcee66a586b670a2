"""Whatever holds n matrices, as a stack with labels on its three axes."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr import _checks
from mggmfdr._data import plausibility
from mggmfdr._data.containers import (
    as_frame,
    column_names,
    dimensions_of,
    is_instance,
    stacked_variables,
    without_arrow,
)
from mggmfdr._data.epochs import is_epochs, unpacked_epochs
from mggmfdr._data.matrices import VECTOR_ADVICE, from_matrices
from mggmfdr._data.memory import require_memory
from mggmfdr._data.stack import LocalStack, Stack
from mggmfdr._data.traits import Lines
from mggmfdr._labels import counted, listed, quoted
from mggmfdr._typing import Array

_SQUARE_MATRICES = 10  # of each axis, at the peak of a fit
_NO_TITLE = re.compile(r"(?i)\(?(rows?|cols?|columns?|index|dim_\d|Var\d|)\)?_*")


@dataclass(frozen=True, eq=False)
class Labelled:
    """Observations and their labels. `positional` says that the user gave them in this order.

    `traits` are the named values, one for each observation, that came with the data. A table
    in memory also leaves its `lines`, and a file the way to `read_traits` that were not asked for.
    `titles` are what the user calls the rows and the columns.
    """

    stack: Stack
    obs: pd.Index
    rows: pd.Index
    cols: pd.Index
    positional: bool = False
    traits: Mapping[Hashable, Any] = field(default_factory=dict)
    titles: tuple[str | None, str | None] = (None, None)
    lines: Lines | None = None
    read_traits: Callable[[list[Hashable]], Mapping[Hashable, Any]] | None = None

    def cell(self, k: int, i: int, j: int) -> str:
        """Name a cell for a message."""
        return _cell((self.obs, self.rows, self.cols), (k, i, j))


def _cell(labels: Sequence[Any], at: Sequence[int]) -> str:
    obs, row, col = (quoted(axis[k]) for axis, k in zip(labels, at, strict=True))
    return f"observation {obs}, row {row}, column {col}"


def as_labelled(
    data: Any,
    obs_axis: int,
    row_names: Any,
    col_names: Any,
    obs_names: Any = None,
    *,
    pad: bool = False,
    missing_texts: Sequence[str] = (),
) -> Labelled:
    """Bring any supported container into one form. Names given here replace the container's.

    With `pad`, matrices that differ in length are filled up with missing values.
    """
    if _checks.integer("obs_axis", obs_axis, least=-3) > 2:
        raise ValueError(f"obs_axis must be 0, 1 or 2, not {obs_axis}.")
    if is_instance(data, "xarray", "Dataset"):
        data = stacked_variables(data)
        data = data.expand_dims("row", 1) if data.ndim == 2 else data
        plausibility.doubt_dimension(obs_axis, data)
    if isinstance(data, Labelled | Sequence | Mapping) and obs_axis % 3 != 0:
        raise ValueError("obs_axis applies to a 3-D array; in a list, each item is an observation.")
    if isinstance(data, Labelled):
        _, p, q = data.stack.shape
        return replace(
            data,
            rows=_names("row_names", row_names, data.rows, p),
            cols=_names("col_names", col_names, data.cols, q),
        )

    traits: dict[Hashable, Any] = {}
    if is_epochs(data):
        if obs_axis % 3 != 0:
            raise ValueError("obs_axis applies to a 3-D array; of Epochs, each is an observation.")
        values, (obs, rows, cols), traits = unpacked_epochs(data)
    else:
        values, (obs, rows, cols) = _unpack(data, obs_axis % 3, pad)
    count = len(values)
    shape = (count, *(values[0].shape if count else (0, 0)))
    require_usable_shape(shape)
    if not isinstance(data, Sequence | Mapping) and not is_epochs(data):
        plausibility.doubt_obs_axis(obs_axis, shape, [obs, rows, cols])
    obs = obs if obs_names is None else obs_names
    if obs is not None and len(obs) != count:
        raise ValueError(f"There are {len(obs)} labels for {count} observations. Check obs_axis.")
    labels = (
        pd.RangeIndex(count) if obs is None else without_arrow(obs),
        _names("row_names", row_names, rows, shape[1]),
        _names("col_names", col_names, cols, shape[2]),
    )
    dims = dimensions_of(
        list(data.values())
        if isinstance(data, Mapping)
        else data
        if isinstance(data, Sequence)
        else []
    )
    if is_instance(data, "xarray", "DataArray"):
        along = (data.dims[obs_axis],)
        dims = tuple(dim for dim in data.dims if dim not in along)
        traits = {name: each.to_numpy() for name, each in data.coords.items() if each.dims == along}
    stack, titles = _stack(values, labels, missing_texts), titles_of(*labels[1:], dims)
    return Labelled(stack, *labels, positional=True, traits=traits, titles=titles)


def titles_of(
    rows: pd.Index, cols: pd.Index, dims: Sequence[Any] = ()
) -> tuple[str | None, str | None]:
    """Return the names of the two axes, if they say more than "row" and "column" do."""
    named = [[dim] for dim in dims] if len(dims) == 2 else [rows.names, cols.names]
    row, col = (
        ", ".join(str(x) for x in names if x is not None and not _NO_TITLE.fullmatch(str(x)))
        or None
        for names in named
    )
    return row, col


def require_usable_shape(shape: tuple[int, ...]) -> None:
    """Refuse sizes (n, p, q) that are too small to analyse, or too large for the memory."""
    count, rows, cols = shape
    if count < 2:
        raise ValueError(f"At least 2 observations are needed, and there is {count or 'none'}.")
    if rows == 0 or cols == 0:
        raise ValueError(f"The matrices are empty: they are {rows} × {cols}.")
    require_memory(
        _SQUARE_MATRICES * (rows**2 + cols**2),
        f"A fit with {rows:,} rows and {cols:,} columns",
        "Check that obs_axis is the axis of the observations, or keep fewer rows or columns.",
    )


def _unpack(data: Any, obs_axis: int, pad: bool) -> tuple[Any, list[pd.Index | None]]:
    """Return the values, observations first, and the labels that came with them."""
    if column_names(data) is not None:
        plausibility.refuse_correlations(as_frame(data, 0, ()))
        raise ValueError(
            "A DataFrame is 2-D, and data must hold n matrices. For a table with one cell a line "
            f"use MatrixGGM.from_long. {VECTOR_ADVICE}"
        )
    if isinstance(data, Mapping) and not isinstance(data, np.lib.npyio.NpzFile):
        values, (_, rows, cols) = from_matrices(list(data.values()), list(data), pad)
        return values, [pd.Index(list(data)), rows, cols]
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return from_matrices(data, range(len(data)), pad)

    labels: list[pd.Index | None] = [None] * 3
    if is_instance(data, "xarray", "DataArray"):
        labels = [data.indexes.get(dim) for dim in data.dims]
        data = data.data
    if not is_instance(data, "dask.array", "Array"):
        if not hasattr(data, "__array__"):
            raise TypeError(
                "data must be a 3-D array, a list of matrices or an xarray.DataArray, not "
                f"{type(data).__name__}. To read a file, use MatrixGGM.from_file."
            )
        data = np.asanyarray(data)
    elif np.isnan(data.shape).any():
        raise ValueError("The Dask array's size is unknown: call compute_chunk_sizes() first.")
    if data.ndim != 3:
        if data.ndim == 2 and data.shape[0] == data.shape[1]:
            plausibility.refuse_correlations(data)
        raise ValueError(
            f"data must be 3-D, n matrices of p × q, but it is {data.ndim}-D with shape "
            f"{data.shape}. {VECTOR_ADVICE if data.ndim == 2 else ''}".rstrip()
        )
    order = (obs_axis, *(axis for axis in range(3) if axis != obs_axis))
    return data.transpose(order), [labels[axis] for axis in order]


def _names(option: str, given: Any, own: pd.Index | None, size: int) -> pd.Index:
    if given is None:
        names = pd.RangeIndex(size) if own is None else own
    elif isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise TypeError(f"{option} must be a sequence of labels, not {given!r}.")
    else:
        names = pd.Index(given if isinstance(given, pd.Series) else list(given))
        names = given if isinstance(given, pd.Index) else names
    axis = "row" if option == "row_names" else "column"
    if len(names) != size:
        raise ValueError(
            f"{option} has {counted(len(names), 'name')} for {counted(size, axis)}: "
            f"{listed(names, most=4)}. Check the names, and obs_axis."
        )
    if not all(pd.api.types.is_hashable(name) for name in names):
        raise TypeError(f"{option} must hold labels such as text, numbers or tuples, not lists.")
    if names.has_duplicates:
        raise ValueError(
            f"The {axis} names repeat {listed(names[names.duplicated()].unique())}; "
            "each must be unique."
        )
    if not isinstance(names, pd.MultiIndex) and names.hasnans:
        raise ValueError(f"The {axis} name at position {names.isna().argmax()} is missing.")
    return names.copy(deep=True)


def _stack(values: Any, labels: Sequence[pd.Index], missing_texts: Sequence[str]) -> Stack:
    if is_instance(values, "dask.array", "Array"):
        from mggmfdr._data.dask_stack import DaskStack

        if values.dtype.kind not in "biuf":
            raise TypeError(f"data must hold real numbers, not values of type {values.dtype}.")
        return DaskStack.of(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return LocalStack.of(values)
    return LocalStack.of(
        [_numeric(matrix, k, labels, missing_texts) for k, matrix in enumerate(values)]
    )


def _numeric(
    matrix: Array, k: int, labels: Sequence[pd.Index], missing_texts: Sequence[str]
) -> Array:
    """Return a matrix of real numbers, or name the first cell that is something else."""
    if matrix.dtype.kind in "biuf":
        return matrix
    numbers = np.full(matrix.shape, np.nan)
    for (i, j), value in np.ndenumerate(np.asarray(matrix)):
        if np.ma.is_masked(matrix[i, j]) or value is None or value is pd.NA:
            continue
        if isinstance(value, str) and value.strip() in missing_texts:
            continue
        if isinstance(value, np.timedelta64) or not isinstance(value, Real | Decimal | np.bool_):
            kind = "text" if isinstance(value, str | bytes) else type(value).__name__
            raise TypeError(
                f"data must hold real numbers, but {_cell(labels, (k, i, j))} holds the {kind} "
                f"value {quoted(value)}. Convert the values to real numbers first."
            )
        numbers[i, j] = value
    return numbers
