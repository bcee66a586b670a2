"""Naming and choosing the nodes of any model's axes, and taking their values."""

import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.cube import Cube
from mggmfdr._input.labelled import Axis, positions_of
from mggmfdr._input.layout import Layout, as_list
from mggmfdr._input.missing import MissingCodes
from mggmfdr._input.numbers import is_number
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, label_text, listed, quoted
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.stack import as_float, may_load
from mggmfdr._typing import NUMERIC, Array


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
