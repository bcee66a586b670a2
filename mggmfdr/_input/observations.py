"""From a `Cube` to the labelled observations of a plain table, of matrices or of tensors."""

import tempfile
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._compute.stack import LocalStack, Stack, as_float, may_load
from mggmfdr._input import cube as plausibility
from mggmfdr._input.containers import unpack, unpack_one
from mggmfdr._input.cube import Cube
from mggmfdr._input.labelled import (
    MATRIX_NOUNS,
    TABLE_KEY,
    TABLE_NOUN,
    Axis,
    Labelled,
    cell_name,
    positions_of,
    require_usable_shape,
    shown,
    title_of,
)
from mggmfdr._input.layout import Layout
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.table import Source, Table, as_frame, is_instance
from mggmfdr._input.tables import plain
from mggmfdr._input.values import is_number
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import as_list, counted, label_text, listed, quoted
from mggmfdr.messages import TO_SERIES, TO_TABLE, Advice, Refusal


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
        from mggmfdr._compute.dask_stack import DaskStack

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


# --------------------------------------------------------------------------------------------------
# Naming and choosing the nodes of any model's axes, and taking their values.


def with_nodes(
    cube: Cube, axes: Sequence[Axis], names: Sequence[Any], layout: Layout
) -> tuple[Any, list[Axis], Source]:
    """Apply new `names`, and the options `nodes` and `exclude`, to the cube's last dimensions.

    Return its values, those `axes`, and its source. New names may be given for all of an axis's
    nodes, and the options may then use them; or for those that are chosen.
    """
    first, source = len(cube.labels) - len(axes), cube.source
    names = [
        _in_sorted_order(cube, k, *pair)
        for k, pair in enumerate(zip(axes, names, strict=True), first)
    ]
    ranks = [cube.orders.get(k) for k in range(first, len(cube.labels))]
    axes = [
        x if y is None else replace(x, input_rank=np.argsort(y))
        for x, y in zip(axes, ranks, strict=True)
    ]
    covers = [
        _is_mapping(y, x) or len(as_list(y)) in (0, x.size)
        for x, y in zip(axes, names, strict=True)
    ]
    whole = [_renamed(x, y) if z else x for x, y, z in zip(axes, names, covers, strict=True)]
    chosen, excluded = (
        _named_nodes(option, getattr(layout, option), axes, whole, source)
        for option in ("nodes", "exclude")
    )
    kept, final = list[Array | None](), list[Axis]()
    for k, axis in enumerate(whole):
        at = np.array(chosen[k] or range(axis.size), dtype=int)
        at = at[~np.isin(at, excluded[k])]
        if not len(at):
            raise Refusal.BAD_OPTION("", "{exclude} leaves no {}.", axis.noun, axis=axis.key)
        source = source.without(axis.labels.delete(at), axis.noun, "as asked")
        kept.append(None if np.array_equal(at, range(axis.size)) else at)
        axis = axis if kept[-1] is None else axis.take(at)
        final.append(axis if covers[k] else _renamed(axis, names[k]))
    return _taken(cube.values, [None] * (first - 1) + kept), final, source


def _named_nodes(
    option: str, given: Any, axes: Sequence[Axis], renamed: Sequence[Axis], source: Source
) -> list[list[int]]:
    """Return for each axis the positions of the nodes that an option names, by either label."""
    found: list[list[int]] = [[] for _ in axes]
    if given is None:
        return found
    known = [
        {
            key: k
            for x in pair
            for k, label in enumerate(x.labels)
            for key in (label_text(label), label)
        }
        for pair in zip(renamed, axes, strict=True)
    ]
    requests = [(list(range(len(axes))), given)]
    if isinstance(given, Mapping):
        requests = [(positions_of(option, key, axes), labels) for key, labels in given.items()]
    # A table's columns have been chosen already.
    header = set(source.columns) - set(source.unused_columns if option == "nodes" else ())
    for candidates, label in ((x, y) for x, labels in requests for y in as_list(labels)):
        matches = [k for k in candidates if label in known[k]]
        if len(matches) > 1:
            raise Refusal.AMBIGUOUS(
                f"{option} names {quoted(label)}, which is a label on more than one axis.",
                "Give the labels by axis, as in {}.",
                Advice(option, {axes[matches[-1]].key: [label]}),
            )
        if matches:
            found[matches[0]].append(known[matches[0]][label])
        elif label not in header:
            nodes = "; ".join(renamed[k].named(slice(None)) for k in candidates)
            raise Refusal.UNKNOWN_NAME(
                f"{option} names {quoted(label)}, which is no label of the {nodes}."
            )
    if option == "nodes" and (not as_list(given) or any(len(set(x)) < len(x) for x in found)):
        raise Refusal.BAD_OPTION("", "{nodes} must name some nodes, each once.")
    return found


def _is_mapping(given: Any, axis: Axis) -> bool:
    """Say whether `given` is a dict or Series from the axis's present labels to new ones."""
    present = map(label_text, axis.labels)
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        covers_axis = set(present) <= set(map(label_text, given.index))
        return covers_axis and not isinstance(axis.labels, pd.RangeIndex)
    return isinstance(given, Mapping) and not set(present).isdisjoint(map(label_text, given))


def _in_sorted_order(cube: Cube, dim: int, axis: Axis, given: Any) -> Any:
    """Return new names in the order of an axis that was sorted. A list follows any header."""
    if given is None or (order := cube.orders.get(dim)) is None or _is_mapping(given, axis):
        return given
    names = _renamed(axis, given).labels
    if dim in cube.across:
        return names[np.argsort(order)]
    if not names.equals(axis.labels):
        raise unclear_order(
            "The list of new names", axis.noun, axis.labels, order, "{by_old_names}"
        )
    return names


def unclear_order(
    subject: str, noun: str, labels: pd.Index, order: Array, advice: str
) -> Exception:
    """Return the refusal of a plain list, for `labels` that the input has in another order."""
    return Refusal.UNCLEAR_ORDER(
        f"{subject} may follow the sorted order of the {noun}s, {listed(labels, most=4)}, or that "
        f"of the input, {listed(labels[order], most=4)}, which would give other results.",
        f"To say which is which, {advice}.",
    )


def _renamed(axis: Axis, given: Any) -> Axis:
    """Return the axis with the `given` labels, if any. Refuse missing or repeated labels."""
    # The option to name in messages: row_names, col_names, node_names or a tensor's names.
    names, option = axis.labels, "names" if axis.graph else f"{axis.noun.removesuffix('umn')}_names"
    option = "node_names" if axis.of_table else option
    if _is_mapping(given, axis):
        new = {label_text(old): name for old, name in given.items()}
        given = [new.get(label_text(label), label) for label in names]
    if given is not None:
        is_sequence = pd.api.types.is_list_like(given, allow_sets=False)
        if not is_sequence or not all(map(pd.api.types.is_hashable, labels := list(given))):
            raise Refusal.WRONG_TYPE(f"{option} must be a sequence of labels, not {given!r:.80}.")
        names = (
            given
            if isinstance(given, pd.Index)
            else pd.Index(labels, name=getattr(given, "name", None))
        )
    if len(names) != axis.size:
        raise Refusal.BAD_LABELS(
            f"{option} has {counted(len(names), 'name')} for {counted(axis.size, axis.noun)}:",
            "{}. Check the names, and {}.",
            listed(names, most=4),
            Advice("time_axis" if axis.key == "nodes" else "obs_axis"),
            axis=axis.key,
        )
    if names.has_duplicates:
        twice = listed(names[names.duplicated()].unique())
        cause = f"The {axis.noun} names repeat {twice}; each must be unique."
        raise Refusal.BAD_LABELS(cause, axis=axis.key)
    if names.nlevels == 1 and names.hasnans:
        cause = f"The {axis.noun} name at position {names.isna().argmax()} is missing."
        raise Refusal.BAD_LABELS(cause, axis=axis.key)
    return replace(axis, labels=names.copy(deep=True))


def _taken(values: Any, kept: Sequence[Array | None]) -> Any:
    """Return the values at the positions `kept` of each dimension but the first, or at all."""

    def of(array: Any, first: int) -> Any:
        for dim, at in enumerate(kept, first):
            array = array if at is None else array[(*[slice(None)] * dim, at)]
        return array

    if all(at is None for at in kept):
        return values
    is_mapped = isinstance(values[0], np.ndarray) and not may_load(
        values, len(values) * values[0].size
    )
    if is_mapped or isinstance(values, list):
        return (spooled if is_mapped else list)(of(item, 0) for item in values)
    return of(values, 1)


def spooled(arrays: Iterable[Array]) -> list[Array]:
    """Write arrays to a temporary file, so that only those in use need memory.

    Return them as views of a memory map, which outlives the closed file.
    """
    with tempfile.TemporaryFile() as file:
        shapes = []
        for values in arrays:
            file.write(as_float(values).tobytes())
            shapes.append(values.shape)
        file.flush()
        flat = np.memmap(file, np.float64, "r") if file.tell() else np.empty(0)
    parts = np.split(flat, np.cumsum([prod(shape) for shape in shapes])[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def numeric_cells(cells: Any, codes: MissingCodes, place: Callable[[Any], str]) -> Any:
    """Convert an array of any dtype to numbers. ``place(indices)`` names a cell for a message."""
    if cells.dtype.kind in NUMERIC:
        return cells
    numbers, words = np.full(cells.shape, np.nan), {*codes.codes, *codes.words}
    for at, cell in np.ma.ndenumerate(np.asanyarray(cells)):
        if is_number(cell):
            numbers[at] = cell
        elif not (cell.strip() in words if isinstance(cell, str) else pd.isna(cell) is True):
            kind = "text" if isinstance(cell, str | bytes) else type(cell).__name__
            raise Refusal.WRONG_TYPE(
                f"data must hold real numbers, but {place(at)} holds the {kind} value "
                f"{quoted(cell)}.",
                "If it is a code for a missing value, declare it with {option:na_values}.",
            )
    return numbers
