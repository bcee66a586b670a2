"""Plain tables, with a row for each subject and a column for each variable.

They become observations with a single row, which keep the order of the table's lines and columns.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import TABLE_KEY, TABLE_NOUN, Axis, Labelled, require_usable_shape
from mggmfdr._input.layout import SEARCHED_LINES, Layout
from mggmfdr._input.lines import Lines
from mggmfdr._input.long import column_of
from mggmfdr._input.numbers import numbers_of
from mggmfdr._input.source import Source
from mggmfdr._input.value_labels import VALUE_LABELS, worded
from mggmfdr._messages.labels import folded, listed
from mggmfdr._stack.stack import LocalStack

_MOST_SETS = 20  # values of a variable that may be named as the sets of a comparison
_NO_ANSWER = re.compile(
    r"(?i)refus|declin|missing|skipped|no (answer|response)|not (applicable|answered|asked)"
    r"|(do ?n[o'\u2019]?t|not) know|prefer not|^\W*(n/?a|dk)\W*$"
)


def table_axes(labels: pd.Index) -> tuple[Axis, Axis]:
    """Return the single row, and the axis of the variables."""
    return Axis("rows", "row", pd.RangeIndex(1)), Axis(
        TABLE_KEY, TABLE_NOUN, labels, graph="network"
    )


def from_lines(frame: pd.DataFrame, layout: Layout, source: Source) -> Labelled:
    """Return a table's lines as observations. They are labelled by its ID column, or its index."""
    require_usable_shape((len(frame), 1, len(layout.value)))
    values = np.empty((len(frame), 1, len(layout.value)))
    for position, name in enumerate(layout.value):
        values[:, 0, position] = numbers_of(column_of(frame, name))
    names = frame.columns[~frame.columns.duplicated(keep=False)].drop(layout.keys)
    metadata = {name: column_of(frame, name).array for name in [*names, *layout.metadata]}
    for name in layout.value:
        column, labels = frame[name], frame.attrs.get(VALUE_LABELS, {}).get(name, {})
        if labels or column.head(SEARCHED_LINES).nunique() <= _MOST_SETS:
            metadata[name] = worded(layout.codes.masked(column), labels).array
    _warn_of_answers_not_given(frame, layout)
    obs, ids = frame.index, None
    if layout.identifier is not None:
        ids = pd.Index(column_of(frame, layout.identifier).astype(object)).infer_objects()
    if ids is not None and ids.dropna().has_duplicates:
        source = replace(source, repeated_id=ids.name)
    elif ids is not None and not ids.hasnans:
        obs = ids
    source = replace(source, times=_dates(frame[names.drop(layout.value, errors="ignore")]))
    return Labelled(
        LocalStack.of(values),
        table_axes(pd.Index(layout.value)),
        obs=obs,
        positional=True,
        metadata=metadata,
        lines=Lines(frame.index, np.arange(len(obs)), obs),
        source=source,
    )


def _dates(others: pd.DataFrame) -> pd.Index | None:
    """Return a column among the `others` that gives each line a date of its own, if one does."""
    for name, column in others.items():
        is_dated = column.dtype.kind == "M" or folded(name) == "date"
        if is_dated and column.is_unique and not column.hasnans:
            return pd.Index(column)
    return None


def _warn_of_answers_not_given(frame: pd.DataFrame, layout: Layout) -> None:
    """Warn of values whose labels, as in an SPSS file, say that they are no answer."""
    labels: Mapping[Hashable, Mapping[Any, str]] = frame.attrs.get(VALUE_LABELS, {})
    used = [
        (name, code, text)
        for name in layout.value
        for code, text in labels.get(name, {}).items()
        if _NO_ANSWER.search(str(text)) and (layout.codes.masked(frame[name]) == code).any()
    ]
    if used:
        names, codes, texts = (dict.fromkeys(x) for x in zip(*used, strict=True))
        layout.codes.doubt(
            f"The values {', '.join(f'{x:g}' for x in codes)} of {listed(names, most=4)} have the "
            f"labels {listed(texts, most=4)}.",
            "If they stand for a missing value, add them to {na_values}.",
        )


def as_table_of_variables(data: Labelled) -> Labelled:
    """Give observations with a single row the axes of a plain table."""
    return replace(data, axes=table_axes(data.axes[-1].labels))
