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
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.wording import Advice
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
    obs = _line_labels(frame, layout)
    return Labelled(
        LocalStack.of(values),
        table_axes(pd.Index(layout.value)),
        obs=obs,
        positional=True,
        metadata=metadata,
        lines=Lines(frame.index, np.arange(len(obs)), obs),
        source=source,
    )


def _line_labels(frame: pd.DataFrame, layout: Layout) -> pd.Index:
    """Return the IDs if each line has its own. Warn if they repeat, as they do in a long table."""
    if layout.identifier is None:
        return frame.index
    ids = pd.Index(column_of(frame, layout.identifier).astype(object)).infer_objects()
    if (repeats := ids.dropna().duplicated()).any():
        Note.REPEATED_IDS.warn(
            f"The column {quoted(ids.name)} looks like an ID, and {repeats.sum():,} rows repeat "
            f"one, such as {quoted(ids.dropna()[repeats][0])}. They were taken as independent.",
            "If they belong to one subject, pass {}; or, for many occasions, use {series_model}.",
            Advice("groups", ids.name),
        )
    return frame.index if repeats.any() or ids.hasnans else ids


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
        Note.MISSING_CODE.warn(
            f"The values {', '.join(f'{x:g}' for x in codes)} of {listed(names, most=4)} have the "
            f"labels {listed(texts, most=4)}, and were taken as answers.",
            "If they stand for a missing value, every result is wrong: add them to {na_values}.",
        )


def as_table_of_variables(data: Labelled) -> Labelled:
    """Give observations with a single row the axes of a plain table."""
    return replace(data, axes=table_axes(data.axes[-1].labels))
