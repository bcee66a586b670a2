"""From a `Cube` to the labelled observations of a plain table, of matrices or of tensors."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import plausibility
from mggmfdr._input.containers import unpack, unpack_one
from mggmfdr._input.cube import Cube
from mggmfdr._input.labelled import (
    MATRIX_NOUNS,
    TABLE_KEY,
    TABLE_NOUN,
    Axis,
    Labelled,
    cell_name,
    require_usable_shape,
    shown,
    title_of,
)
from mggmfdr._input.layout import Layout
from mggmfdr._input.nodes import numeric_cells, with_nodes
from mggmfdr._input.plain import plain
from mggmfdr._input.table import Table, as_frame, is_instance
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import label_text, listed, quoted
from mggmfdr._messages.wording import TO_SERIES, TO_TABLE
from mggmfdr._stack.stack import LocalStack, Stack
from mggmfdr._typing import NUMERIC


def as_vectors(data: Any, layout: Layout, node_names: Any) -> Labelled:
    """Return subjects × variables as observations with a single row."""
    if is_instance(data, "xarray", "DataArray") and data.ndim == 2:
        data = data.to_pandas()
    frame = pd.DataFrame(data) if isinstance(data, Mapping) else as_frame(data)
    if frame is not None or isinstance(data, Table):
        data = plain(Table.of(data if frame is None else frame), layout)
    cube = unpack_one(data, layout)
    if len(cube.labels) != 2:
        advice = "For a matrix of each subject, use {matrix_model} or {series_model}."
        raise Refusal.BAD_SHAPE(
            "data must be a table, or a 2-D array with a row for each subject.",
            advice if cube.labels else "To read a file, use {table_from_file}.",
        )
    variables = Axis(TABLE_KEY, TABLE_NOUN, cube.labels_of(1), graph="network")
    axes = Axis("rows", "row", pd.RangeIndex(1)), variables
    return _labelled(with_one_row(cube), axes, [node_names], layout)


def with_one_row(cube: Cube) -> Cube:
    """Return observations that are vectors as matrices of one row."""
    dims = [cube.dims[0], None, cube.dims[1]] if cube.dims else ()
    labels = [cube.labels[0], None, cube.labels[1]]
    return replace(cube, values=cube.values[:, None, :], labels=labels, dims=dims)


def as_matrices(
    data: Any, layout: Layout, obs_axis: int | None, names: Sequence[Any], pad: bool
) -> Labelled:
    """Return n matrices. With `pad`, those that differ in length end in missing values."""
    cube = unpack(data, layout) if as_frame(data) is None else _refuse_table(as_frame(data))
    is_dataset = is_instance(data, "xarray", "Dataset")
    cube = with_one_row(cube) if is_dataset and len(cube.labels) == 2 else cube
    if len(cube.labels) > 3:
        cause = f"data must be 3-D, n matrices of p × q, but it has the shape {cube.shape}."
        raise Refusal.TENSOR(cause, "For observations with three or more axes, use {tensor_model}.")
    usual, cube = cube.usual_axis, _observations(cube, obs_axis, pad)
    if obs_axis is None and not isinstance(cube.values, list) and cube.observed is None:
        plausibility.warn_of_obs_axis(cube, usual, is_dataset)
    labels = [cube.labels_of(1), cube.labels_of(2)]
    titles = [[dim] for dim in cube.dims[1:]] or [index.names for index in labels]
    axes = list(map(Axis, MATRIX_NOUNS, MATRIX_NOUNS.values(), labels, map(title_of, titles)))
    return _labelled(cube, axes, names, layout)


def as_tensors(data: Any, layout: Layout, obs_axis: int | None, names: Any) -> Labelled:
    """Return n arrays. `names` has a new key for every axis, or maps keys to labels."""
    cube = unpack(data, layout) if as_frame(data) is None else _refuse_table(as_frame(data))
    cube = _observations(cube, obs_axis, False)
    labels = [cube.labels_of(dim) for dim in range(1, len(cube.labels))]
    dims = cube.dims[1:] or [index.name for index in labels]
    keys: list[Hashable] = [
        x if cube.observed and cube.dims else title_of([x]) or k for k, x in enumerate(dims)
    ]
    if names is not None and not pd.api.types.is_list_like(names, allow_sets=False):
        advice = "{names} must give each axis's name, or map each name to its labels, not {}."
        raise Refusal.WRONG_TYPE("", advice, repr(names))
    given = (
        dict(names) if isinstance(names, Mapping) else dict.fromkeys(() if names is None else names)
    )
    if not set(given) <= set(keys):
        if len(given) != len(keys) or any(x in keys and keys[k] != x for k, x in enumerate(given)):
            raise Refusal.BAD_LABELS(
                "",
                "{names} has {}, and the axes are {}. Name every axis, in their order, or use "
                "only their present names.",
                listed(given),
                listed(keys),
            )
        keys = list(given)
    if len(set(map(label_text, keys))) < len(keys):
        raise Refusal.BAD_LABELS(f"The axes' names must differ, and are {listed(keys)}.")
    axes = [
        Axis(key, f"axis-{key} node", index, graph=f"axis {key}")
        if label_text(key).isdecimal()
        else Axis(key, f"{quoted(key)} node", index, graph=label_text(key))
        for key, index in zip(keys, labels, strict=True)
    ]
    return _labelled(cube, axes, list(map(given.get, keys)), layout)


def _refuse_table(frame: Any) -> Cube:
    plausibility.refuse_correlations(frame)
    raise Refusal.BAD_SHAPE(
        "A DataFrame is 2-D, and data must hold n matrices.",
        f"{TO_TABLE} For a table with one value per row, use MatrixGGM.from_long.",
    )


def _observations(cube: Cube, obs_axis: int | None, pad: bool) -> Cube:
    """Put the observations first, and give those of a list the same labels and shape."""
    if len(cube.labels) < 3:
        plausibility.refuse_correlations(cube.values)
        cause = f"data must hold n matrices, but it has the shape {cube.shape}."
        raise Refusal.BAD_SHAPE(cause, TO_TABLE if len(cube.labels) == 2 else "")
    cube = cube.moved("obs_axis", obs_axis)
    if not isinstance(cube.values, list) or not cube.values:
        return cube
    for dim in range(1, len(cube.labels)):
        cube = cube.aligned(dim, "Observation")
    shapes, names = np.array([x.shape for x in cube.values]), cube.labels_of(0)
    if not (differs := shapes != shapes[0]).any():
        return cube
    in_length_only = differs.any(axis=0).tolist() in ([True, False], [False, True])
    if not (pad and in_length_only):
        odd = differs.any(axis=1).argmax()
        raise Refusal.BAD_SHAPE(
            f"The list is ragged: observation {quoted(names[odd])} has shape "
            f"{cube.values[odd].shape}, and the first has shape {cube.shape[1:]}.",
            "If they are series of unequal length that start together, pass {missing:em}, which "
            f"takes their ends as missing; or else give them labels. {TO_SERIES}"
            if in_length_only
            else "",
        )
    padded = [np.ma.array(np.zeros(shapes.max(axis=0), x.dtype), mask=True) for x in cube.values]
    for target, matrix in zip(padded, cube.values, strict=True):
        target[: len(matrix), : matrix.shape[1]] = matrix
    return replace(cube, values=padded)


def _labelled(cube: Cube, axes: Sequence[Axis], names: Sequence[Any], layout: Layout) -> Labelled:
    """Choose the nodes of the `axes` that the user knows of, and wrap their values as a stack."""
    if len(cube.values) < 2 or (layout.nodes is None and layout.exclude is None):
        require_usable_shape(cube.shape)
    values, chosen, source = with_nodes(cube, shown(axes), names, layout)
    axes = (*axes[: -len(chosen)], *chosen)
    require_usable_shape((len(values), *(axis.size for axis in axes)))
    observed = replace(replace(cube, source=source).first(), codes=layout.codes)
    stack: Stack
    if is_instance(values, "dask.array", "Array") and values.dtype.kind in NUMERIC:
        from mggmfdr._stack.dask_stack import DaskStack

        stack = DaskStack.of(values)
    elif isinstance(values, np.ndarray):
        stack = LocalStack.of(
            numeric_cells(values, layout.codes, lambda at: cell_name(observed.obs, axes, at))
        )
    else:

        def numbers(k: int, cells: Any) -> Any:
            cells = cells if isinstance(cells, np.ndarray) else np.asarray(cells)
            return numeric_cells(
                cells, layout.codes, lambda at: cell_name(observed.obs, axes, (k, *at))
            )

        stack = LocalStack.of([numbers(k, cells) for k, cells in enumerate(values)])
    return Labelled(stack, axes, **vars(observed))
