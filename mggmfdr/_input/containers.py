"""From anything in memory to a `Cube`, without importing the library that it belongs to."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cube import Cube
from mggmfdr._input.layout import Layout, all_labels
from mggmfdr._input.table import Source, Table, as_frame, is_instance, refuse_wrapped
from mggmfdr._input.values import values_of
from mggmfdr._typing import NUMERIC
from mggmfdr.labels import listed, quoted
from mggmfdr.messages import Note, Refusal, error_context


def unpack(data: Any, layout: Layout) -> Cube:
    """Return any container's values and labels. A list or a dict has an item for each entry."""
    if all(hasattr(data, name) for name in ("get_data", "ch_names", "times")):
        return _from_epochs(data)
    if is_instance(data, "xarray", "Dataset"):
        return unpack_one(data, layout)
    if isinstance(data, Mapping) and not isinstance(data, np.lib.npyio.NpzFile):
        return from_items(list(data.values()), pd.Index(list(data)), layout)
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return from_items(data, pd.RangeIndex(len(data)), layout)
    if not isinstance(data, Cube) and not hasattr(data, "__array__") and as_frame(data) is None:
        refuse_wrapped(data)
        raise Refusal.WRONG_TYPE(
            f"data must be an array, a table or a list of them, not {type(data).__name__}.",
            "To read a file, use {from_file}, or the same method of another model.",
        )
    return unpack_one(data, layout)


def from_items(items: Sequence[Any], names: pd.Index, layout: Layout) -> Cube:
    """Return a list of arrays or tables, whose dimensions are put in one order by their names."""
    cubes = list[Cube]()
    for name, item in zip(names, items, strict=True):
        with error_context(f"In item {quoted(name)}"):
            cube = unpack_one(item, layout)
        if cube.dims:
            cube = replace(cube, labels=[*map(cube.labels_of, range(len(cube.dims)))])
        first = cubes[0] if cubes else cube
        if len(cube.labels) != len(first.labels):
            raise Refusal.BAD_SHAPE(
                f"The list is ragged: item {quoted(name)} is {len(cube.labels)}-D."
            )
        if cube.dims and first.dims and set(cube.dims) != set(first.dims):
            raise Refusal.NOT_ALIGNED(
                f"Observation {quoted(name)} has the dimensions {listed(cube.dims)}, and the first "
                f"has {listed(first.dims)}, so they cannot be aligned. Give them the same names."
            )
        for dim in reversed(first.dims) if cube.dims and cube.dims != first.dims else ():
            cube = cube.moved("", cube.dims.index(dim))
        cubes.append(cube)
    first = cubes[0] if cubes else Cube(None, [None, None])
    doubts = {x.code: x for cube in cubes for x in cube.source.doubts}
    source = replace(first.source, origin="a list", doubts=list(doubts.values()))
    return Cube(
        [cube.values for cube in cubes],
        [names, *[None] * len(first.labels)],
        [None, *first.dims] if first.dims else (),
        source,
        own=[cube.labels for cube in cubes],
    )


def unpack_one(item: Any, layout: Layout) -> Cube:
    """Return one array or table. A dict holds its columns, and a list its rows."""
    if isinstance(item, Cube):
        return item
    refuse_wrapped(item)
    if is_instance(item, "xarray", "Dataset"):
        item = _stacked_variables(item)
    if is_instance(item, "xarray", "DataArray"):
        return _from_xarray(item)
    if isinstance(item, Mapping):
        item = pd.DataFrame({name: _as_series(column) for name, column in item.items()})
    elif isinstance(item, Sequence) and any(map(_has_labels, item)):
        if not all(map(_has_labels, item)):
            raise Refusal.WRONG_TYPE("Only some of the rows have labels.")
        rows = list(map(_as_series, item))
        item = pd.DataFrame(rows, range(len(rows)) if any(x.name is None for x in rows) else None)
    if (frame := as_frame(item)) is not None:
        return _from_frame(frame, layout)
    if is_instance(item, "dask.array", "Array"):
        if np.isnan(item.shape).any():
            raise Refusal.BAD_SHAPE("The Dask array's size is unknown: call compute_chunk_sizes().")
        return Cube(item, [None] * item.ndim)
    try:
        values = item if isinstance(item, np.ma.MaskedArray) else np.asarray(item)
    except ValueError:
        raise Refusal.BAD_SHAPE("The data are ragged: their rows differ in length.") from None
    # NumPy would turn a whole matrix into text for the sake of one cell.
    values = np.asarray(item, dtype=object) if values.dtype.kind in "US" else values
    return Cube(values, [None] * values.ndim)


def _from_frame(frame: pd.DataFrame, layout: Layout) -> Cube:
    """Return a table whose columns are all values, but for any others that are not wanted."""
    table = Table(frame, Source("a table", columns=frame.columns.tolist()))
    if all(isinstance(dtype, np.dtype) and dtype.kind in NUMERIC for dtype in frame.dtypes):
        return Cube(frame.to_numpy(dtype=float), [frame.index, frame.columns], source=table.source)
    wanted = frame.columns.isin(all_labels(layout.nodes))
    kept = (wanted if wanted.any() else True) & ~frame.columns.isin(all_labels(layout.exclude))
    values, source = values_of(table, list(frame.columns[kept]), layout)
    source = replace(source, unused_columns=list(frame.columns[~kept]))
    return Cube(values, [frame.index, frame.columns[kept]], source=source)


def _has_labels(row: Any) -> bool:
    return isinstance(row, pd.Series | Mapping) or is_instance(row, "xarray", "DataArray")


def _as_series(values: Any) -> pd.Series:
    if is_instance(values, "xarray", "DataArray"):
        return pd.Series(values.to_numpy(), _from_xarray(values).labels[0], name=values.name)
    return pd.Series(values)


def _from_xarray(array: Any) -> Cube:
    """Return a DataArray. A dimension with no index takes a coordinate that could be one."""
    labels, attributes = [], dict[int, dict[Hashable, Any]]()
    for k, dim in enumerate(array.dims):
        attributes[k] = {name: x.to_numpy() for name, x in array.coords.items() if x.dims == (dim,)}
        candidates = (pd.Index(values, name=name) for name, values in attributes[k].items())
        unique = [index for index in candidates if index.is_unique and not index.hasnans]
        best = min(unique, key=lambda index: index.dtype.kind in NUMERIC, default=None)
        labels.append(array.indexes.get(dim, best))
    loose = [k for k, dim in enumerate(array.dims) if dim not in array.indexes]
    values = unpack_one(array.data, Layout()).values
    return Cube(values, labels, list(array.dims), Source("a DataArray"), 0, attributes, loose)


def _stacked_variables(dataset: Any) -> Any:
    """Return a Dataset with its variables on a last dimension, or its one array of matrices."""
    variables = dict(dataset.data_vars)
    if not variables:
        raise Refusal.BAD_SHAPE("The Dataset has no variables.")
    dims = max((variable.dims for variable in variables.values()), key=len)
    if odd := [name for name, variable in variables.items() if set(variable.dims) != set(dims)]:
        raise Refusal.BAD_SHAPE(
            f"The Dataset's variables {listed(odd)} do not have the dimensions {listed(dims)}, as "
            "the others do. Select the variables to analyse, as in dataset[['a', 'b']]."
        )
    if len(dims) >= 3 and len(variables) == 1:
        return next(iter(variables.values()))
    return dataset.to_dataarray("variable").transpose(*dims, "variable")


def _from_epochs(epochs: Any) -> Cube:
    """Return the (epochs, channels, times) of MNE's Epochs, without bad and non-data channels."""
    if not getattr(epochs, "preload", True):
        epochs = epochs.copy()  # loading drops the bad epochs from the object itself
    values, channels = np.asarray(epochs.get_data()), pd.Index(epochs.ch_names, name="channel")
    if values.ndim != 3:
        raise Refusal.BAD_SHAPE(
            f"data must be epochs × channels × times, and this {type(epochs).__name__} has the "
            f"shape {values.shape}. Cut a recording into epochs first, and do not average them."
        )
    drop = channels.isin(getattr(epochs, "info", {}).get("bads", []))
    with suppress(AttributeError, ValueError):  # if there are no data channels, the rest must do
        if data_types := epochs.get_channel_types(only_data_chs=True):
            drop |= ~np.isin(epochs.get_channel_types(), data_types)
    source = Source("MNE's epochs").without(channels[drop], "channel")
    if drop.any():
        Note.LEFT_OUT.warn(
            f"The channels {listed(channels[drop])} are marked bad or are not brain signals, and "
            "were left out. To choose the channels yourself, pass epochs.get_data(picks=...).",
            axis="rows",
        )
        values, channels = values[:, ~drop], channels[~drop]
    attributes: dict[Hashable, Any] = {}
    if hasattr(epochs, "event_id"):
        conditions = {code: name for name, code in epochs.event_id.items()}
        attributes["condition"] = [conditions.get(x, str(x)) for x in epochs.events[:, 2]]
    if (metadata := getattr(epochs, "metadata", None)) is not None:
        attributes |= {name: column.array for name, column in metadata.items()}
    numbers = pd.Index(getattr(epochs, "selection", range(len(values))), name="epoch")
    times = pd.Index(np.round(epochs.times, 9), name="time")
    return Cube(values, [numbers, channels, times], source=source, attributes={0: attributes})
