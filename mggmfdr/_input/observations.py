"""Converting data in memory, in any container of n matrices, to labelled observations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import plausibility
from mggmfdr._input.containers import (
    Unpacked,
    as_frame,
    column_names,
    coordinate,
    is_epochs,
    is_instance,
    refuse_wrapped,
    stacked_variables,
    unpacked_epochs,
    without_arrow,
)
from mggmfdr._input.labelled import Axis, Labelled, cell_name, matrix_axes, require_usable_shape
from mggmfdr._input.lines import Lines
from mggmfdr._input.matrices import from_matrices
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.numbers import numeric_cells
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, label_text, listed, quoted
from mggmfdr._messages.wording import TO_TABLE, Advice
from mggmfdr._stack.blocks import others
from mggmfdr._stack.stack import LocalStack, Stack
from mggmfdr._support import checks
from mggmfdr._typing import NUMERIC, Array


def as_labelled(
    data: Any,
    obs_axis: int,
    names: Sequence[Any] = (None, None, None),
    *,
    dims: Sequence[Any] = (),
    pad: bool = False,
    codes: MissingCodes = NO_CODES,
) -> Labelled:
    """Convert any supported container of n matrices to labelled observations.

    `names` replace the container's labels of the observations, rows and columns, and `dims` replace
    its titles of the rows and columns. With `pad`, matrices that differ in length are filled out
    with missing values.
    """
    if checks.integer("obs_axis", obs_axis, least=-3) > 2:
        raise Refusal.BAD_OPTION("", "{obs_axis} must be 0, 1 or 2, not {}.", obs_axis)
    if is_instance(data, "xarray", "Dataset"):
        data = stacked_variables(data)
        data = data.expand_dims("row", 1) if data.ndim == 2 else data
        plausibility.warn_if_time_is_second(obs_axis, data)
    is_collection = isinstance(data, Labelled | Sequence | Mapping) or is_epochs(data)
    if is_collection and obs_axis % 3 != 0:
        raise Refusal.BAD_OPTION(
            "",
            "{obs_axis} applies to a 3-D array; in a list or Epochs, each item is an observation.",
        )
    if isinstance(data, Labelled):
        names = [new_names(data, k, names[1 + k]) for k in range(len(data.axes))]
        return replace(data, axes=tuple(map(renamed_axis, data.axes, names)))

    unpacked = unpacked_container(data, obs_axis, pad)
    count = len(unpacked.values)
    shape = (count, *(unpacked.values[0].shape if count else (0, 0)))
    require_usable_shape(shape)
    if not is_collection:
        plausibility.warn_if_obs_axis_unlikely(obs_axis, shape, unpacked.labels)
    obs, *labels = unpacked.labels_or_positions(shape)
    obs = without_arrow(obs if names[0] is None else names[0])
    if len(obs) != count:
        raise Refusal.BAD_LABELS(
            f"There are {len(obs)} labels for {count} observations.", "Check {obs_axis}."
        )
    renamed = map(renamed_axis, matrix_axes(labels), names[1:])
    axes = matrix_axes([axis.labels for axis in renamed], dims or unpacked.dims)
    return attach_labels(unpacked, obs, axes, codes)


def attach_labels(
    unpacked: Unpacked, obs: pd.Index, axes: tuple[Axis, ...], codes: MissingCodes
) -> Labelled:
    """Combine a container's values with the final labels of the observations and the axes."""
    values, count = unpacked.values, len(obs)
    # Labels that are not the container's index leave a plain Series to go by position.
    lines = None if unpacked.indexed else Lines(pd.RangeIndex(count), np.arange(count), obs)
    labels_give_time = unpacked.indexed or isinstance(obs, pd.DatetimeIndex)
    source = replace(unpacked.source, times=None if labels_give_time else pd.RangeIndex(count))
    stack = _as_stack(values, obs, axes, codes)
    return Labelled(
        stack,
        axes,
        obs=obs,
        positional=True,
        metadata=unpacked.metadata,
        lines=lines,
        source=source,
    )


def unpacked_container(data: Any, obs_axis: int, pad: bool, tensor: bool = False) -> Unpacked:
    """Take the values and labels out of any container, with `obs_axis` moved to the front.

    `pad` is as in `as_labelled`. Arrays of more than three dimensions need `tensor`.
    """
    refuse_wrapped(data)
    if is_epochs(data):
        return unpacked_epochs(data)
    if column_names(data) is not None:
        plausibility.refuse_correlations(as_frame(data, 0, ()))
        raise Refusal.BAD_SHAPE(
            "A DataFrame is 2-D, and data must hold n matrices.",
            f"{TO_TABLE} For a table with one value per row, use MatrixGGM.from_long.",
        )
    if isinstance(data, Mapping) and not isinstance(data, np.lib.npyio.NpzFile):
        return from_matrices(list(data.values()), pd.Index(list(data)), pad)
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return from_matrices(data, pd.RangeIndex(len(data)), pad)

    is_xarray = is_instance(data, "xarray", "DataArray")
    values = _checked_array(data.data if is_xarray else data, tensor)
    if not -values.ndim <= obs_axis < values.ndim:
        raise Refusal.BAD_OPTION(
            "", "{} is beyond the data's {} axes.", Advice("obs_axis", obs_axis), values.ndim
        )
    order = (obs_axis % values.ndim, *others(range(values.ndim), obs_axis % values.ndim))
    if not is_xarray:
        return Unpacked(values.transpose(order), [None] * values.ndim)
    values, dims = values.transpose(order), [data.dims[k] for k in order]
    attributes = {name: x.to_numpy() for name, x in data.coords.items() if x.dims == (dims[0],)}
    labels: list[Any] = [coordinate(data, dim) for dim in dims]
    indexed = dims[0] in data.indexes or labels[0] is None
    if not indexed and labels[0].dtype.kind in NUMERIC:  # a covariate, such as age
        labels[0], indexed = None, True
    return Unpacked(values, labels, dims[1:], attributes, Source("a DataArray"), indexed)


def _checked_array(data: Any, tensor: bool) -> Any:
    """Return data as a NumPy or Dask array of three dimensions, or more for a `tensor`."""
    if not is_instance(data, "dask.array", "Array"):
        if not hasattr(data, "__array__"):
            raise Refusal.WRONG_TYPE(
                "data must be a 3-D array, a list of matrices or an xarray.DataArray, not "
                f"{type(data).__name__}.",
                "To read a file, use {from_file}.",
            )
        data = np.asanyarray(data)
    elif np.isnan(data.shape).any():
        raise Refusal.BAD_SHAPE(
            "The Dask array's size is unknown: call compute_chunk_sizes() first."
        )
    if data.ndim > 3 and not tensor:
        raise Refusal.TENSOR(
            f"data must be 3-D, n matrices of p × q, but it is {data.ndim}-D with shape "
            f"{data.shape}.",
            "For observations with three or more axes, use {tensor_model}.",
        )
    if data.ndim < 3:
        if data.ndim == 2 and data.shape[0] == data.shape[1]:
            plausibility.refuse_correlations(data)
        raise Refusal.BAD_SHAPE(
            f"data must be 3-D, n matrices of p × q, but it is {data.ndim}-D with shape "
            f"{data.shape}.",
            TO_TABLE if data.ndim == 2 else "",
        )
    return data


def _is_mapping(given: Any, axis: Axis) -> bool:
    """Say whether `given` is a dict or Series from the axis's present labels to new ones."""
    present = map(label_text, axis.labels)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        covers_axis = set(present) <= set(map(label_text, given.index))
        return covers_axis and not isinstance(axis.labels, pd.RangeIndex)
    return isinstance(given, Mapping) and not set(present).isdisjoint(map(label_text, given))


def new_names(data: Labelled, index: int, given: Any) -> Any:
    """Return the `given` names for axis `index` in the order of its sorted labels.

    A list follows the header for an axis that came from the header. Otherwise it follows the sorted
    labels, with a warning if the table has them in another order.
    """
    axis, order = data.axes[index], data.source.orders.get(1 + index)
    if given is None or order is None or (np.diff(order) > 0).all() or _is_mapping(given, axis):
        return given
    names = renamed_axis(axis, given).labels
    if 1 + index in data.source.across:
        return names[np.argsort(order)]
    if not names.equals(axis.labels):
        Note.ASSUMED_ORDER.warn(
            f"The new names were given to the {axis.noun}s in sorted order, so that "
            f"{quoted(axis.labels[order[0]])} became {quoted(names[order[0]])}. The table has them "
            f"in another order: {listed(axis.labels[order], most=4)}.",
            "To say which is which, {by_old_names}.",
            axis=axis.key,
        )
    return names


def renamed_axis(axis: Axis, given: Any) -> Axis:
    """Return the axis with the `given` labels, if any. Refuse missing or repeated labels."""
    # The option to name in messages: row_names, col_names, or a tensor's names.
    names, option = axis.labels, "names" if axis.graph else f"{axis.noun.removesuffix('umn')}_names"
    option = "node_names" if axis.of_table else option
    if _is_mapping(given, axis):
        new = {label_text(old): name for old, name in given.items()}
        given = [new.get(label_text(label), label) for label in names]
    if given is not None:
        if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
            raise Refusal.WRONG_TYPE(f"{option} must be a sequence of labels, not {given!r}.")
        names = pd.Index(given if isinstance(given, pd.Series) else list(given))
        names = given if isinstance(given, pd.Index) else names
    if len(names) != axis.size:
        raise Refusal.BAD_LABELS(
            f"{option} has {counted(len(names), 'name')} for {counted(axis.size, axis.noun)}:",
            "{}. Check the names, and {}.",
            listed(names, most=4),
            Advice("time_axis" if axis.key == "nodes" else "obs_axis"),
            axis=axis.key,
        )
    if not all(pd.api.types.is_hashable(name) for name in names):
        raise Refusal.WRONG_TYPE(
            f"{option} must hold labels such as text, numbers or tuples, not lists."
        )
    if names.has_duplicates:
        raise Refusal.BAD_LABELS(
            f"The {axis.noun} names repeat {listed(names[names.duplicated()].unique())};",
            "each must be unique.",
            axis=axis.key,
        )
    if not isinstance(names, pd.MultiIndex) and names.hasnans:
        raise Refusal.BAD_LABELS(
            f"The {axis.noun} name at position {names.isna().argmax()} is missing.", axis=axis.key
        )
    return replace(axis, labels=names.copy(deep=True))


def _as_stack(values: Any, obs: pd.Index, axes: Sequence[Axis], codes: MissingCodes) -> Stack:
    """Wrap an array or a list of arrays as a `Stack`, converting cells that are not numeric."""
    if is_instance(values, "dask.array", "Array"):
        from mggmfdr._stack.dask_stack import DaskStack

        if values.dtype.kind not in NUMERIC:
            raise Refusal.WRONG_TYPE(
                f"data must hold real numbers, not values of type {values.dtype}."
            )
        return DaskStack.of(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in NUMERIC:
        return LocalStack.of(values)

    def numbers(k: int, cells: Array) -> Array:
        return numeric_cells(cells, codes, lambda at: cell_name(obs, axes, (k, *at)))

    return LocalStack.of([numbers(k, cells) for k, cells in enumerate(values)])
