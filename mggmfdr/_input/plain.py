"""From a plain table, with a line for each subject, to a `Cube`."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mggmfdr._input.columns import is_blank, line_labels, other_columns, read_values
from mggmfdr._input.cube import Cube
from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import Layout
from mggmfdr._input.plausibility import totals_among
from mggmfdr._input.table import Table
from mggmfdr._messages.labels import folded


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
