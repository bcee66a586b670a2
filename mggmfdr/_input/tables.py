"""From a long or a wide table to a `Cube`, by its keys and its header."""

import math
import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.columns import (
    YEAR,
    is_blank,
    line_labels,
    other_columns,
    read_values,
    split_names,
)
from mggmfdr._input.cube import Cube, totals_among, warn_of_totals
from mggmfdr._input.labelled import Observed, require_usable_shape, spelled_shape
from mggmfdr._input.layout import Layout
from mggmfdr._input.table import Table, natural_order, typed_labels, worded
from mggmfdr._input.times import are_words, coordinates, timeline
from mggmfdr._input.values import is_ordered, warn_if_alphabetical
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array
from mggmfdr.labels import counted, folded, listed, quoted
from mggmfdr.messages import MGGMValueError, Refusal

Keyed = tuple[Array, pd.Index]
"""The position of each line or column among some labels, and those labels."""


def keyed(columns: Sequence[pd.Series], table: Table | None = None) -> Keyed:
    """Factorize some key columns, of a `table` if its cells may be text. The labels are sorted.

    With no column there is one label, and the single code 0 broadcasts over the lines.
    """
    codes, levels = np.zeros(1, dtype=int), list[pd.Index]()
    for column in columns:
        inner, labels = pd.factorize(column)
        if table is not None and table.is_text:
            merged, labels = pd.factorize(typed_labels(labels.to_series(), table.decimal))
            inner = np.append(merged, -1)[inner]
        if inner.min(initial=0) < 0:
            raise Refusal.BAD_TABLE(
                f"The key {quoted(column.name)} is missing on {counted((inner < 0).sum(), 'line')} "
                f"with values, first on line {quoted(column.index[inner.argmin()])}.",
                "Fill it in (merged cells leave it empty), or remove those lines. If "
                "{table_library} took a label such as NA for missing, use {from_file}.",
            )
        is_text = labels.dtype.kind == "O" and labels.dtype.name in ("object", "str", "string")
        order = natural_order(labels) if is_text else labels.argsort()
        inner, labels = np.argsort(order)[inner], labels[order].rename(column.name)
        if isinstance(labels, pd.CategoricalIndex) and not labels.ordered:
            labels = labels.astype(labels.categories.dtype)
        if levels:
            inner, present = pd.factorize(codes * len(labels) + inner, sort=True)
            outer, own = np.divmod(present, max(len(labels), 1))
            levels, labels = [level[outer] for level in levels], labels[own]
        codes, levels = inner, [*levels, labels]
    return codes, _joined(levels)


def _joined(levels: Sequence[pd.Index]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels)
    return levels[0] if levels else pd.RangeIndex(1)


def _levels(labels: pd.Index) -> list[pd.Index]:
    return [labels.get_level_values(k) for k in range(labels.nlevels)]


def _header_keys(names: list[Hashable], layout: Layout, title: Any) -> dict[int, Keyed]:
    """Return the columns' labels on each dimension that the header has. `title` is its own name."""
    if not layout.across:
        is_panel = not layout.keys[-1]
        return {len(layout.keys) - 1: (np.arange(len(names)), pd.Index(names))} if is_panel else {}
    parts = [name if isinstance(name, tuple) else (name,) for name in names]
    if layout.template:
        split = split_names(names, layout)
        if misfits := [name for name in names if name not in split]:
            raise Refusal.BAD_TABLE(
                f"The column {listed(misfits)} does not fit {layout.template!r}."
            )
        parts = list(split.values())
    dims = [*layout.across] * (len(parts[0]) if len(layout.across) == 1 else 1)
    if any(len(part) != len(dims) for part in parts):
        raise Refusal.BAD_OPTION(
            f"wide names {len(dims)} axes, so the header needs as many levels. For names such as "
            "liver_mouse1, give a pattern such as '{col}_{obs}' instead."
        )
    titles = title if isinstance(title, tuple) else [None if layout.template else title] * len(dims)
    columns: dict[int, list[pd.Series]] = {}
    for dim, level, name in zip(dims, zip(*parts, strict=True), titles, strict=True):
        column = _header_labels(level, name or ("obs", "row", "col")[dim])
        if layout.series and dim == 1:
            column = _waves(column)
        elif dims == [dim] != [0] and column.dtype.kind == "O":  # variables keep their order
            column = column.astype(pd.CategoricalDtype(column.unique()))
        columns.setdefault(dim, []).append(column)
    return {dim: keyed(levels) for dim, levels in columns.items()}


def _header_labels(labels: Sequence[Any], name: Hashable) -> pd.Series:
    """Return one level of a header without what programs add to numbers, as R's X in X1990."""
    if not all(isinstance(label, str) for label in labels):
        return pd.Series(labels, name=name)
    if all(years := [YEAR.fullmatch(label) for label in labels]):
        name = "year" if name in ("obs", "row", "col") else name
        return pd.Series([int(year[1]) for year in years if year], name=name)
    cut = all(re.match(r"X\d", label) for label in labels)
    return typed_labels(pd.Series([label[cut:] for label in labels], name=name, dtype=object))


def _waves(column: pd.Series) -> pd.Series:
    """Return a header's waves. Where their names give no order, they keep the header's."""
    waves = pd.Index(column.unique())
    if are_words(waves):
        warn_if_alphabetical(waves, "The header's waves")
        return column.astype(pd.CategoricalDtype(waves)).rename("wave")
    times = coordinates(waves)
    ranks, count = times.argsort().argsort(), len(waves)
    steps = set(np.diff(ranks) % count)
    # Two-digit years, months and hours start again, whereas dates and the waves 1, 2, 3 do not.
    may_wrap = times.max() < 100 and (np.ptp(times) >= count or count >= 12)
    if may_wrap and steps in ({1}, {count - 1}) and len(set(np.diff(ranks))) > 1:
        raise Refusal.TIME_ORDER(
            f"The header has the waves in the order {listed(waves)}, and their names give the "
            f"order {listed(waves[times.argsort()])}. Rename them, as 1, 2, 3 or with full years."
        )
    return column.rename("wave")


def pivot(table: Table, layout: Layout) -> Cube:
    """Return a long or a wide table's values by its keys, with NaN where no line gives one.

    Labels are sorted, and the observations are put in time order if their labels are times.
    """
    layout.check()
    index, position = table.frame.index, None
    keys = [list(map(table.column, names)) for names in layout.keys]
    if not layout.key_columns:
        dim = next((dim for dim in (0, 2, 1) if dim not in layout.across), 1)
        position, keys[dim] = _default_key(table, layout)
    for key in keys[0]:
        if layout.series and key.name in layout.series.time and is_ordered(key):
            warn_if_alphabetical(key.cat.categories, f"The levels of {quoted(key.name)}")
    names, values, source = read_values(table, layout, [position], are_alike=True, keep_empty=False)
    totals = totals_among(index, keys[0])
    kept = ~totals & ~_spare_lines(values, [key for own in keys for key in own], table)
    source = source.without(index[~kept & ~totals], "line", "with no values")
    source = source.without(index[totals], "line", "of totals")
    if not kept.all():
        keys, values = [[key[kept] for key in own] for own in keys], values[kept]
    by_line = [keyed(own, table) for own in keys]
    by_column = _header_keys(names, layout, table.frame.columns.name)
    cells = _scattered(values, by_line, by_column, [key for own in keys for key in own])
    labels, orders = map(
        list,
        zip(
            *(_crossed(by_line[k], by_column.get(k), bool(x)) for k, x in enumerate(keys)),
            strict=True,
        ),
    )
    lines = np.full(len(index), -1, np.int32)
    lines[kept] = by_line[0][0]
    with suppress(MGGMValueError):  # labels need not be times, unless they are differenced
        if (np.diff(order := np.argsort(timeline(labels[0]).steps)) != 1).any():
            ranks, cells, labels[0] = (
                np.append(np.argsort(order), -1),
                cells[order],
                labels[0][order],
            )
            orders[0], lines = ranks[orders[0]], ranks[lines]
    if any(table.value_labels.get(name) for name in labels[0].names):
        source = replace(source, times=labels[0])  # the codes give the order, and not their words
    labels = [_worded(own, table, ordered=dim == 0) for dim, own in enumerate(labels)]
    if layout.across:
        warn_of_totals(labels, layout)
    moved = {dim: order for dim, order in enumerate(orders) if (np.diff(order) < 0).any()}
    observed = Observed(obs=labels[0], order=moved.get(0))
    if 0 not in layout.across:
        others = other_columns(table, names)
        observed = replace(observed, table=others, lines=lines, index=table.known_index)
    cube = Cube(cells, labels, source=source, observed=observed, series=layout.series)
    return replace(cube, orders=moved, across=list(by_column))


def _spare_lines(values: Array, keys: Sequence[pd.Series], table: Table) -> Array:
    """Return a mask of the lines with no values that also lack a key, or repeat another's.

    An unanswered prompt leaves such a line.
    """
    if not (empty := np.asarray(np.isnan(values).all(axis=1))).any():
        return empty
    codes = pd.DataFrame({k: pd.factorize(table.labels(key))[0] for k, key in enumerate(keys)})
    repeats = codes.iloc[np.argsort(empty, kind="stable")].duplicated().sort_index()
    return empty & (repeats | (codes < 0).any(axis=1)).to_numpy()


def _crossed(by_line: Keyed, by_column: Keyed | None, has_keys: bool) -> tuple[pd.Index, Array]:
    """Return a dimension's labels, and their positions in the order in which the table has them.

    If both the keys and the header have labels for it, it has their product.
    """
    order, labels = pd.unique(by_line[0]), by_line[1]
    if by_column is None:
        return labels, order
    codes, own = by_column
    outer = _levels(labels.repeat(len(own))) if has_keys else []
    inner = _levels(own[np.tile(np.arange(len(own)), len(labels))])
    return _joined([*outer, *inner]), np.ravel(order[:, None] * len(own) + pd.unique(codes))


def _default_key(table: Table, layout: Layout) -> tuple[int | None, list[pd.Series]]:
    """Return the position of a wide table's key if that is a column, and the key itself."""
    index = table.frame.index
    if index.name is not None or not (isinstance(index, pd.RangeIndex) or table.is_text):
        return None, [index.to_flat_index().to_series(index)]
    position = line_labels(table, layout, may_recur=True, of_any_text=True)
    if position is None:
        filled = table.frame.notna().any(axis=1) | (not table.is_text)
        return None, [
            (filled.cumsum() - 1).where(filled).astype("int64" if filled.all() else float)
        ]
    key = table.frame.iloc[:, position]
    return position, [key.rename(None) if is_blank(key.name) else table.column(key.name)]


def _worded(labels: pd.Index, table: Table, ordered: bool) -> pd.Index:
    """Replace codes by their value labels. Those of the observations keep the codes' order."""

    def of_key(key: pd.Index) -> pd.Index:
        if key.name not in table.value_labels:
            return key
        words = worded(key.to_series(), table.value_labels[key.name], ordered=True)
        return pd.Index(words if ordered else words.astype(object).infer_objects())

    return _joined(list(map(of_key, _levels(labels)))) if table.value_labels else labels


def _scattered(
    values: Array, by_line: Sequence[Keyed], by_column: dict[int, Keyed], keys: Sequence[pd.Series]
) -> Array:
    """Return the array of all the cells. Refuse lines that give the same ones."""
    header = [by_column.get(dim, keyed([])) for dim in range(len(by_line))]
    sizes = [[len(labels) for _, labels in side] for side in (by_line, header)]
    shape = tuple(a * b for a, b in zip(*sizes, strict=True))
    require_memory(
        2 * math.prod(shape),
        f"A table of {counted(len(values), 'line')} that spans {spelled_shape(shape)} cells",
        "Check that the columns which you named as keys hold labels, and not measurements.",
    )
    require_usable_shape(shape)
    places, columns = (
        np.ravel_multi_index([codes for codes, _ in side], size)
        for side, size in zip((by_line, header), sizes, strict=True)
    )
    if len(set(columns)) < values.shape[1]:
        raise Refusal.BAD_TABLE("Two names in the header give the same label. Rename one of them.")
    if np.bincount(places).max() > 1:
        repeats = pd.Index(places).duplicated()
        same = np.flatnonzero(places == places[repeats.argmax()])
        cell = ", ".join(f"{key.name} = {quoted(key.iloc[same[0]])}" for key in keys)
        raise Refusal.REPEATED_CELLS(
            f"The table has {counted(repeats.sum() * len(columns), 'repeated cell')}: for example, "
            f"lines {listed(keys[0].index[same], most=3)} all have {cell}. Add the column that "
            "tells them apart to the keys, or keep only one of them."
        )
    grid = np.full([math.prod(size) for size in sizes], np.nan)
    grid[np.ix_(places, columns)] = values
    interleaved = np.arange(2 * len(shape)).reshape(2, -1).T.ravel()
    cells = grid.reshape(*sizes[0], *sizes[1]).transpose(interleaved)
    return np.ascontiguousarray(cells).reshape(shape)


# --------------------------------------------------------------------------------------------------
# From a plain table, with a line for each subject, to a `Cube`.


def plain(table: Table, layout: Layout) -> Cube:
    """Return a table's lines as observations, which its IDs or else its index label."""
    if table.is_text and (empty := table.frame.isna().all(axis=1)).any():
        source = table.source.without(table.frame.index[empty], "line", "with no values")
        table = replace(table, frame=table.frame[~empty], source=source)
    frame, position = table.frame, line_labels(table, layout, may_recur=True, of_any_text=False)
    dated = _date_column(table)
    names, values, source = read_values(
        table, layout, [position, dated], are_alike=False, keep_empty=False
    )
    ids = None if position is None else table.column(frame.columns[position])
    kept = ~totals_among(frame.index, [frame.index.to_series() if ids is None else ids], values)
    source = source.without(frame.index[~kept], "line", "of totals")
    obs = frame.index[kept] if not kept.all() else frame.index
    if ids is not None:
        labels = pd.Index(table.labels(ids[kept]).astype(object)).infer_objects()
        labels = labels.rename("ID") if is_blank(labels.name) else labels
        if labels.dropna().has_duplicates:
            source = replace(source, repeated_id=ids.name)
        elif not labels.hasnans:
            obs = labels
    if dated is not None:
        source = replace(source, times=pd.Index(table.labels(frame.iloc[kept, dated])))
    # A variable may be named later too, as the groups of a comparison.
    others = other_columns(table, names).frame
    numbers = pd.DataFrame(values, frame.index, pd.Index(names, tupleize_cols=False), copy=False)
    more = partial(_variable, Table(numbers, table.source, table.value_labels), table.more)
    observed = Observed(
        obs=obs,
        positional=True,
        table=replace(table, frame=others, more=more),
        lines=np.where(kept, kept.cumsum() - 1, -1),
        index=table.known_index,
    )
    values = values if kept.all() else values[kept]
    return Cube(values, [obs, pd.Index(names)], source=source, observed=observed)


def _variable(numbers: Table, more: Callable[[Hashable], Table] | None, name: Hashable) -> Table:
    """Return the table of `numbers`, or the one that `more` reads if they lack the column."""
    return more(name) if more and name not in numbers.frame else numbers


def _date_column(table: Table) -> int | None:
    """Return the position of a column that gives each line a date of its own, if one does."""
    for k, (name, dtype) in enumerate(zip(table.frame.columns, table.frame.dtypes, strict=True)):
        if dtype.kind == "M" or (dtype.kind == "O" and folded(name) == "date"):
            column = table.frame.iloc[:, k]
            if column.is_unique and not column.hasnans:
                return k
    return None
