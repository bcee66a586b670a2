"""Converting containers of observations with any number of named axes to labelled form."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.containers import (
    Unpacked,
    coordinate,
    dimensions_of,
    is_epochs,
    is_instance,
    stacked_variables,
    without_arrow,
)
from mggmfdr._input.labelled import Labelled, require_usable_shape, tensor_axes, title_of
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.observations import attach_labels, new_names, renamed_axis, unpacked_container
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, listed, quoted
from mggmfdr._support import checks


def as_tensors(data: Any, obs_axis: int, names: Any, codes: MissingCodes) -> Labelled:
    """Convert any supported container of n tensors to labelled observations, and apply `names`."""
    checks.integer("obs_axis", obs_axis, least=-32)
    if not isinstance(data, Labelled):
        if is_instance(data, "xarray", "Dataset"):
            data = stacked_variables(data, tensor=True)
        data = from_unpacked(_unpack_tensors(data, obs_axis), codes)
    return data if names is None else _apply_names(data, names)


def from_unpacked(unpacked: Unpacked, codes: MissingCodes = NO_CODES) -> Labelled:
    """Return labelled tensors whose axes are keyed by dimension name, or else by number."""
    shape = (len(unpacked.values), *(unpacked.values[0].shape if len(unpacked.values) else (0,)))
    require_usable_shape(shape)
    obs, *labels = unpacked.labels_or_positions(shape)
    dims = unpacked.dims or [index.name for index in labels]
    keys = [title_of([dim]) or k for k, dim in enumerate(dims)]
    axes = tuple(renamed_axis(axis, None) for axis in tensor_axes(labels, keys))
    return attach_labels(unpacked, without_arrow(obs), axes, codes)


def _unpack_tensors(data: Any, obs_axis: int) -> Unpacked:
    """Take the values and labels out of a container, aligning a list of DataArrays by label."""
    text_or_file = isinstance(data, str | np.lib.npyio.NpzFile)
    is_collection = isinstance(data, Sequence | Mapping) and not text_or_file
    if (is_collection or is_epochs(data)) and obs_axis != 0:
        raise Refusal.BAD_OPTION(
            "", "{obs_axis} applies to an array; in a list, each item is an observation."
        )
    items = list(data.values() if isinstance(data, Mapping) else data) if is_collection else []
    if not items or np.ndim(items[0]) < 3:
        return unpacked_container(data, obs_axis, False, tensor=True)
    obs = pd.Index(list(data)) if isinstance(data, Mapping) else pd.RangeIndex(len(items))
    dims, labels = dimensions_of(items), [None] * np.ndim(items[0])
    if dims:
        mismatched = (k for k, x in enumerate(items) if set(getattr(x, "dims", ())) != set(dims))
        if (k := next(mismatched, None)) is not None:
            raise Refusal.NOT_ALIGNED(
                f"Observation {quoted(obs[k])} lacks the dimensions {listed(dims)}, so it cannot "
                "be aligned."
            )
        items = [x.transpose(*dims) for x in sys.modules["xarray"].align(*items, join="outer")]
        labels = [coordinate(items[0], dim) for dim in dims]
    arrays = [np.asanyarray(item) for item in items]
    for name, array in zip(obs, arrays, strict=True):
        if array.shape != arrays[0].shape:
            raise Refusal.BAD_SHAPE(
                f"The list is ragged: observation {quoted(name)} has shape {array.shape}, and "
                f"observation {quoted(obs[0])} has shape {arrays[0].shape}."
            )
    return Unpacked(arrays, [obs, *labels], dims, {}, Source("a list of arrays"))


def _apply_names(data: Labelled, names: Any) -> Labelled:
    """Apply the option `names`: a new key for every axis, or a mapping from keys to labels."""
    if isinstance(names, str) or not pd.api.types.is_list_like(names, allow_sets=False):
        raise Refusal.WRONG_TYPE(
            "",
            "{names} must give each axis's name, or map each name to its labels, not {}.",
            repr(names),
        )
    given = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    keys = [axis.key for axis in data.axes]
    if not set(given) <= set(keys):
        moved = [name for k, name in enumerate(given) if name in keys and keys.index(name) != k]
        if len(given) != len(keys) or moved:
            raise Refusal.BAD_LABELS(
                "",
                "{names} has {}, and the axes are {}. Name every axis, in their order, or use "
                "only their present names.",
                listed(given),
                listed(keys),
            )
        keys = list(given)
    axes = tensor_axes(data.axes, keys)
    data = replace(data, axes=axes)
    labels = (new_names(data, k, given.get(axis.key)) for k, axis in enumerate(axes))
    return replace(data, axes=tuple(map(renamed_axis, axes, labels)))


def keyed_by_columns(data: Labelled, keys: Sequence[list[Hashable]]) -> Labelled:
    """Name a table's axes after their key columns. An axis of value columns is "variable"."""
    names = [key[0] if len(key) == 1 else ", ".join(map(label_text, key)) for key in keys]
    names += ["variable"] * (len(data.axes) - len(keys))
    return replace(data, axes=tensor_axes(data.axes, names))
