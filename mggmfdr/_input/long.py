"""Reshaping a long table (one value per row) or a panel into labelled observations."""

import contextlib
import math
import re
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.containers import without_arrow
from mggmfdr._input.labelled import (
    Labelled,
    matrix_axes,
    require_usable_shape,
    spelled_shape,
    tensor_axes,
)
from mggmfdr._input.layout import Layout
from mggmfdr._input.lines import Lines
from mggmfdr._input.numbers import numbers_of
from mggmfdr._input.source import Source
from mggmfdr._input.time_order import timeline
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed, quoted
from mggmfdr._stack.stack import LocalStack
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array


def from_long(frame: pd.DataFrame, layout: Layout) -> Labelled:
    """Pivot a table into an (n, p, q, ...) stack, with NaN for the cells that no line gives.

    Labels are sorted, and the observations are put in time order if their labels are times. Without
    a `col` key, the value columns make the last axis.
    """
    roles = layout.obs, layout.row, *layout.middle, layout.col
    (obs_codes, *codes), (obs, *labels) = zip(*(keyed_axis(frame, x) for x in roles), strict=True)
    requested = {name: column_of(frame, name) for name in layout.metadata}
    values = [numbers_of(column_of(frame, name)) for name in layout.value]
    if layout.col:  # the value column's name is lost below, so apply the codes declared for it
        na_codes = replace(layout.codes, numbers=(), texts=())
        value_column = pd.Series(values[0], name=layout.value[0], copy=False)
        values = [na_codes.masked(value_column).to_numpy()]
    # Labels need not be times, unless they are differenced.
    with contextlib.suppress(MGGMValueError):
        order = np.argsort(timeline(obs).steps) if len(obs) > 1 else np.arange(len(obs))
        obs_codes, obs = np.argsort(order)[obs_codes], obs[order]

    key_sizes = len(obs), *map(len, labels)
    labels[-1] = labels[-1] if layout.col else pd.Index(layout.value)
    shape = len(obs), *map(len, labels)
    require_memory(
        2 * math.prod(shape),
        f"A table of {counted(len(frame), 'line')} that spans {spelled_shape(shape)} cells",
        "Check that obs, row and col name keys, not measurements.",
    )
    require_usable_shape(shape)
    flat_positions = obs_codes
    for axis_codes, size in zip(codes, key_sizes[1:], strict=True):
        flat_positions = flat_positions * size + axis_codes
    filled = np.zeros(math.prod(key_sizes), dtype=bool)
    filled[flat_positions] = True
    if np.count_nonzero(filled) < len(frame):
        raise _repeated_cells_error(frame, layout, flat_positions)
    cells = np.full((len(filled), len(values)), np.nan)
    for position, column in enumerate(values):
        cells[:, position][flat_positions] = column
    lines = Lines(frame.index, obs_codes.astype(np.min_scalar_type(len(obs))), obs)
    unique_names = frame.columns[~frame.columns.duplicated(keep=False)]
    # Any other column may be named later, as in compare(), so it is kept too.
    attributes = {
        name: lines.attribute_or_error(column_of(frame, name))
        for name in unique_names
        if name not in requested and name not in layout.value + layout.obs
    } | {name: lines.attribute(column) for name, column in requested.items()}
    stack = LocalStack.of(cells.reshape(shape))
    all_codes = obs_codes, *codes
    source = Source(
        orders={k: _first_seen(all_codes[k], size) for k, size in enumerate(key_sizes) if size > 1}
    )
    axes = tensor_axes(labels, range(len(labels))) if layout.middle else matrix_axes(labels)
    ranks = {k - 1: np.argsort(x) for k, x in source.orders.items() if (np.diff(x) < 0).any()}
    axes = tuple(replace(axis, input_rank=ranks.get(k)) for k, axis in enumerate(axes))
    return Labelled(stack, axes, obs=obs, metadata=attributes, lines=lines, source=source)


def _first_seen(codes: Array, count: int) -> Array:
    """Return the `count` distinct codes in order of first appearance."""
    # In chunks, since all the codes often appear in the first lines of a large table.
    seen, step = codes[:0], max(count, 2**16)
    for start in range(0, len(codes), step):
        seen = pd.unique(np.concatenate([seen, codes[start : start + step]]))
        if len(seen) == count:
            break
    return seen


def column_of(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the column or index level of that name. Refuse one that is absent or repeated."""
    if name in frame.columns:
        if isinstance(frame[name], pd.DataFrame):
            raise Refusal.BAD_TABLE(f"The table has more than one column named {quoted(name)}.")
        return without_arrow(frame[name])
    if name is not None and name in frame.index.names:
        return pd.Series(
            without_arrow(frame.index.get_level_values(name)), index=frame.index, name=name
        )
    raise Refusal.UNKNOWN_NAME(
        f"The table has no column {quoted(name)}. Its columns are {listed(frame.columns, most=30)}."
    )


def natural_order(labels: pd.Index) -> Array:
    """Return the positions that sort labels: numbers by size, even as text, and x9 before x10."""
    keys = [_natural_sort_key(label) for label in labels]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def _natural_sort_key(label: Any) -> tuple[Any, ...]:
    text = str(label)
    if isinstance(label, Real) or re.fullmatch(r"-?\d+(\.\d+)?", text):
        return 0, float(label), text
    pieces = re.split(r"(\d+)", text)
    return 1, [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], text


def _factorize_key(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return each line's position among the sorted labels, and those labels."""
    textual = column.dtype == object or isinstance(column.dtype, pd.StringDtype)
    codes, labels = pd.factorize(column, sort=not textual)
    if codes.min(initial=0) < 0:
        raise Refusal.BAD_TABLE(
            f"The key {quoted(column.name)} is missing on {counted((codes < 0).sum(), 'line')}, "
            f"first on line {quoted(column.index[codes.argmin()])}.",
            "Fill it in, or remove those rows. If {table_library} took a label such as NA for "
            "missing, use {from_file}.",
        )
    if textual:
        order = natural_order(labels)
        codes, labels = np.argsort(order)[codes], labels[order]
    elif isinstance(labels, pd.CategoricalIndex) and not labels.ordered:
        labels = labels.astype(labels.categories.dtype)
    return codes, labels.rename(column.name)


def keyed_axis(frame: pd.DataFrame, names: list[Hashable]) -> tuple[Array, pd.Index]:
    """Factorize one or more key columns.

    Return each line's code, and the sorted combinations of labels that occur. With no keys the axis
    has one entry, and the single code 0 broadcasts over the lines.
    """
    if not names:
        return np.zeros(1, dtype=int), pd.RangeIndex(1)
    codes, labels = _factorize_key(column_of(frame, names[0]))
    levels = [labels]
    for name in names[1:]:
        inner, labels = _factorize_key(column_of(frame, name))
        codes, present = pd.factorize(codes * len(labels) + inner, sort=True)
        outer, inner = np.divmod(present, max(len(labels), 1))
        levels = [*(level[outer] for level in levels), labels[inner]]
    return codes, levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _repeated_cells_error(frame: pd.DataFrame, layout: Layout, flat_positions: Array) -> Exception:
    """Return the refusal for a table in which several lines give the same cell."""
    repeats = pd.Index(flat_positions).duplicated()
    lines = np.flatnonzero(flat_positions == flat_positions[repeats.argmax()])
    cell = ", ".join(
        f"{name} = {quoted(column_of(frame, name).iloc[lines[0]])}" for name in layout.keys
    )
    return Refusal.REPEATED_CELLS(
        f"The table has {counted(repeats.sum(), 'repeated cell')}: for example, lines "
        f"{listed(frame.index[lines], most=3)} all have {cell}. Add the column that tells them "
        "apart to the keys, or keep only one of them."
    )
