"""Taking values and labels out of other libraries' containers.

xarray, polars, Arrow, Dask, AnnData and MNE objects are recognised without importing the library.
"""

import sys
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._typing import NUMERIC


@dataclass(frozen=True, eq=False)
class Unpacked:
    """The values and labels of a container, before they are checked.

    - `values`: an array with the observations first, or a list with an array for each observation.
    - `labels`: an index, or None, for each dimension, starting with the observations.
    - `dims`: the names of the dimensions after the first, if the container has any.
    - `metadata`: attributes of the observations by name, such as the condition of each epoch.
    - `source`: where the data came from.
    - `indexed`: False if the observations' labels were taken from a coordinate that is not an
      index.
    """

    values: Any
    labels: Sequence[pd.Index | None]
    dims: Sequence[Any] = ()
    metadata: Mapping[Hashable, Any] = field(default_factory=dict)
    source: Source = field(default_factory=Source)
    indexed: bool = True

    def labels_or_positions(self, shape: tuple[int, ...]) -> list[pd.Index]:
        """Return the labels of each dimension, with 0, 1, ... for those that have none."""
        pairs = zip(self.labels, shape, strict=True)
        return [pd.RangeIndex(size) if index is None else index for index, size in pairs]


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for an optional library's class without importing the library."""
    # If the library was never imported, no value can be an instance of its class.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def refuse_wrapped(data: Any) -> None:
    """Refuse AnnData and lists of MNE objects, and advise how to extract their data."""
    if is_instance(data, "anndata", "AnnData"):
        raise Refusal.WRONG_TYPE(
            "data is an AnnData object. For a network of its variables, use "
            'MatrixGGM.from_long(adata.to_df(), wide="col"). Columns of adata.obs can then be '
            "given as groups or covariates."
        )
    items = list(data.values()) if isinstance(data, dict) else data
    if isinstance(items, list | tuple) and items and hasattr(items[0], "ch_names"):
        call = "mne.concatenate_epochs(items)"
        if not hasattr(items[0], "events"):
            call = '[each.to_data_frame(index="time").T for each in items]'
        raise Refusal.WRONG_TYPE(
            f"data is a list of MNE's {type(items[0]).__name__} objects. Pass {call} instead.",
            "If each has several observations of one subject, say whose they are with "
            "{option:groups}.",
        )


def without_arrow(values: Any) -> Any:
    """Convert an Arrow-backed Series or Index to the matching NumPy or pandas dtype."""
    if isinstance(values, pd.MultiIndex):
        levels = [values.get_level_values(level) for level in range(values.nlevels)]
        arrow = any(isinstance(level.dtype, pd.ArrowDtype) for level in levels)
        return pd.MultiIndex.from_arrays(list(map(without_arrow, levels))) if arrow else values
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    plain = values.array.__arrow_array__().to_pandas()
    if isinstance(plain.dtype, pd.CategoricalDtype) and not plain.cat.ordered:
        plain = plain.astype(object).infer_objects()  # a dictionary's order is an accident
    if isinstance(values, pd.Index):
        return pd.Index(plain, name=values.name)
    return plain.set_axis(values.index).rename(values.name)


def column_names(table: Any) -> list[Any] | None:
    """Return the names of the columns of any library's table, or None for something else."""
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names and table.ndim == 1 else None
    names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    return None if names is None or hasattr(table, "dims") else list(names)


def as_frame(item: Any, name: Any, dims: Sequence[Any]) -> pd.DataFrame | None:
    """Return one observation as a DataFrame, or None if it has no labels of any kind.

    `name` identifies the observation in messages. `dims` are the two dimensions that an xarray
    object must have, in the order of rows and columns.
    """
    if isinstance(item, pd.DataFrame):
        return item
    if is_instance(item, "xarray", "Dataset"):
        item = stacked_variables(item)
    if is_instance(item, "xarray", "DataArray") and item.ndim == 2:
        if set(item.dims) != set(dims):
            raise Refusal.NOT_ALIGNED(
                f"Observation {quoted(name)} has the dimensions {listed(item.dims)}, and the first "
                f"has {listed(dims)}, so they cannot be aligned. Give them the same names."
            )
        item = item.transpose(*dims)
        return pd.DataFrame(item.to_numpy(), *(coordinate(item, dim) for dim in dims))
    if isinstance(item, Mapping):
        return pd.DataFrame({key: _as_series(column) for key, column in item.items()})
    if isinstance(item, Sequence) and any(map(_has_labels, item)):
        if not all(map(_has_labels, item)):
            raise Refusal.WRONG_TYPE(f"Only some rows of observation {quoted(name)} have labels.")
        rows = [_as_series(row) for row in item]
        named = all(row.name is not None for row in rows)
        return pd.DataFrame(rows, None if named else range(len(rows)))
    if is_instance(item, "polars", "LazyFrame"):
        item = item.collect()
    if (names := column_names(item)) is not None:
        if hasattr(item, "compute"):  # Dask
            return item.compute()
        index: Any = getattr(item, "index", None)
        columns = pd.DataFrame({k: np.asarray(item[key]) for k, key in enumerate(names)})
        columns = columns.set_axis(names, axis=1)
        return columns.set_axis(list(index)) if pd.api.types.is_list_like(index) else columns
    return None


def as_table(table: Any) -> pd.DataFrame:
    """Return a pandas, polars or Arrow table as a DataFrame."""
    if isinstance(table, pd.DataFrame):
        return table
    if is_instance(table, "polars", "LazyFrame"):
        table = table.collect()
    if is_instance(table, "polars", "DataFrame"):
        return pd.DataFrame({column.name: from_polars(column) for column in table.get_columns()})
    if is_instance(table, "pyarrow", "Table"):
        return table.to_pandas(types_mapper=pd.ArrowDtype)
    refuse_wrapped(table)
    kind = f"{type(table).__module__.partition('.')[0]}.{type(table).__name__}"
    raise Refusal.WRONG_TYPE(f"frame must be a pandas or polars DataFrame, not {kind}.")


def from_polars(column: Any) -> pd.Series:
    """Convert a polars Series. Its own ``to_pandas`` would need pyarrow."""
    kind, values = column.dtype, pd.Series(column.to_numpy())
    if type(kind).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(kind.categories.to_list(), ordered=True))
    if zone := getattr(kind, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values


def dimensions_of(items: Sequence[Any]) -> tuple[Any, ...]:
    """Return the dimension names of the first xarray object among `items`, or () if none is."""
    for item in items:
        if is_instance(item, "xarray", "Dataset"):
            return stacked_variables(item).dims
        if is_instance(item, "xarray", "DataArray"):
            return item.dims
    return ()


def _has_labels(row: Any) -> bool:
    return isinstance(row, pd.Series | Mapping) or is_instance(row, "xarray", "DataArray")


def _as_series(values: Any) -> pd.Series:
    if is_instance(values, "xarray", "DataArray"):
        return pd.Series(values.to_numpy(), coordinate(values, values.dims[0]), name=values.name)
    return pd.Series(values)


def coordinate(array: Any, dim: Any) -> pd.Index | None:
    """Return the labels of a DataArray's dimension, or None if it has none.

    They are its index, or else a coordinate with unique values, preferably not a numeric one.
    """
    if dim in array.indexes:
        return array.indexes[dim]
    candidates = (
        pd.Index(coord, name=name) for name, coord in array.coords.items() if coord.dims == (dim,)
    )
    unique = (index for index in candidates if index.is_unique and not index.hasnans)
    return min(unique, key=lambda index: index.dtype.kind in NUMERIC, default=None)


def stacked_variables(dataset: Any, tensor: bool = False) -> Any:
    """Return an xarray Dataset as a DataArray whose last dimension holds the variables.

    A lone variable of three or more dimensions is returned as it is. Several such variables are
    refused, unless the caller accepts a `tensor`.
    """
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
    if len(dims) > 2 and not tensor:
        raise Refusal.TENSOR(
            f"The Dataset's variables {listed(variables)} each have the dimensions {listed(dims)}, "
            "which makes more than three in all. Select one variable, or stack two dimensions;",
            "or use {tensor_model}.",
        )
    return dataset.to_dataarray("variable").transpose(*dims, "variable")


def is_epochs(value: Any) -> bool:
    """Say whether something looks like ``mne.Epochs``."""
    return all(hasattr(value, name) for name in ("get_data", "ch_names", "times"))


def unpacked_epochs(epochs: Any) -> Unpacked:
    """Return the (epochs, channels, times) values of MNE Epochs, with labels and metadata.

    Bad channels, and those that MNE does not count as data, are left out with a warning.
    """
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
        attributes["condition"] = np.array([conditions.get(x, str(x)) for x in epochs.events[:, 2]])
    if (metadata := getattr(epochs, "metadata", None)) is not None:
        attributes |= {name: column.array.copy() for name, column in metadata.items()}
    epoch_numbers = pd.Index(getattr(epochs, "selection", range(len(values))), name="epoch")
    times = pd.Index(np.round(epochs.times, 9), name="time")
    return Unpacked(values, [epoch_numbers, channels, times], (), attributes, source)
