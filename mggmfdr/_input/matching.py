"""Aligning the values of `groups`, `exog` or `by` with the observations.

Values with labels are aligned by label. A table's observations are sorted, so values without labels
may be meant in the sorted order or in the table's order. If the two alignments differ, and the
values are not simply one of the table's columns, a warning says which was used.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, label_text, label_texts, listed
from mggmfdr._typing import Array

# The possible alignments, as messages describe them.
_SORTED = "by position, in the sorted order of the observations"
_INPUT = "by position, in the order in which the input has the observations"
_LABELS = "by its labels, taken as those of the observations"
_LINES = "by its labels, taken as those of the table's rows"


def matched(
    option: str,
    table: pd.DataFrame,
    labels: pd.Index | None,
    data: Observed,
    known: Mapping[Hashable, Any],
    *,
    from_r: bool = False,
) -> pd.DataFrame:
    """Return `table` with one line for each observation, in the order of ``data.obs``.

    `table` holds the values of `option`, for each observation or for each line of the data's table.
    `labels` label its lines, or are None. `known` are the data's keys and attributes by name.
    """
    count, lines = len(data.obs), data.lines
    same_keys = labels is not None and set(labels.names) == set(data.obs.names) - {None}
    if lines is not None and lines.kept is not None and len(table) == len(lines.kept):
        table, labels = table[lines.kept], None if labels is None else labels[lines.kept]
    # Where an observation has several lines, the values may be given for each line.
    per_line = lines is not None and len(table) == len(lines.index)
    if lines is not None and len(lines.index) > count and (per_line or not same_keys):
        positions = None if labels is None else _label_positions(labels, lines.index, strictly=True)
        if positions is None and per_line:
            unlabelled = labels is None or (from_r and _label_positions(labels, data.obs) is None)
            positions = np.arange(len(table)) if unlabelled else None
        if positions is not None:
            by_line = table.iloc[positions].set_axis(lines.index)
            columns = {k: lines.attribute(by_line.iloc[:, k]) for k in range(table.shape[1])}
            return pd.DataFrame(columns, range(count)).set_axis(table.columns, axis=1)

    candidates = _alignments(option, len(table), labels, data, same_keys, from_r)
    tables = {how: table.iloc[positions] for how, positions in candidates.items()}
    (how, chosen), *rest = tables.items()
    rest = [(name, other) for name, other in rest if (candidates[name] != candidates[how]).any()]
    conflicting = [name for name, other in rest if not _equivalent(option, chosen, other)]
    if not conflicting:
        return chosen
    # An alignment that reproduces one of the data's own columns must be the one meant.
    copies = [aligned for aligned in tables.values() if _shares_a_column(aligned, known)]
    if copies and all(_equivalent(option, copies[0], aligned) for aligned in copies):
        return copies[0]
    if _LINES in tables and not from_r and all(name in known for name in table.columns):
        return tables[_LINES]  # it was computed from the table's own columns
    order = data.obs[data.source.orders.get(0, slice(None))]
    Note.ASSUMED_ORDER.warn(
        f"{option} was matched {how}. It could also be meant {conflicting[0]}, which would give "
        f"other results. The observations are {listed(data.obs, most=4)}, and in the input they "
        f"come as {listed(order, most=4)}.",
        "To say which is which, name a column of the table, or {by_label}.",
    )
    return chosen


def warn_of_sorted_order(
    option: str, noun: str, labels: pd.Index, order: Array, advice: str, axis: Hashable = None
) -> None:
    """Warn that a plain list follows the sorted `labels`, if the input has another `order`."""
    if (np.diff(order) < 0).any():
        Note.ASSUMED_ORDER.warn(
            f"{option} was matched by position, in the sorted order of the {noun}s: "
            f"{listed(labels, most=4)}. In the input they come as {listed(labels[order], most=4)}, "
            "which would give other results.",
            f"To say which is which, {advice}.",
            axis=axis,
        )


def _alignments(
    option: str, size: int, labels: pd.Index | None, data: Observed, same_keys: bool, from_r: bool
) -> dict[str, Array]:
    """Return the possible alignments of `size` values, the preferred one first.

    Each maps a description to the (n,) positions of the observations' values. `same_keys` says
    that the levels of `labels` are named like the keys of the observations.
    """
    count, lines = len(data.obs), data.lines
    by_line = lines is not None and len(lines.index) == count
    input_order = np.argsort(data.source.orders.get(0, np.arange(count)))
    by_position = {_SORTED: np.arange(count), _INPUT: input_order} if size == count else {}
    if from_r and by_line:  # in R, a vector is expected to follow the table's lines
        by_position = dict(reversed(by_position.items()))
    if labels is None:
        if not by_position:
            raise Refusal.NOT_ALIGNED(
                f"{option} has {counted(size, 'value')} for {counted(count, data.noun)}. "
                f"Give one for each {data.noun}, counted before any dropping or differencing."
            )
        return by_position

    by_label = {_LABELS: _label_positions(labels, data.obs)}
    if lines is not None and by_line and not (same_keys and by_label[_LABELS] is not None):
        line_positions = _label_positions(labels, lines.index, strictly=True)
        by_label[_LINES] = None if line_positions is None else line_positions[input_order]
    candidates = {how: indexer for how, indexer in by_label.items() if indexer is not None}
    # A default index, 0, 1, ... in pandas and 1, 2, ... in R, may not be meant as labels.
    default_index = not same_keys and labels.equals(pd.RangeIndex(size) + from_r)
    if candidates and size == count and default_index:
        candidates.setdefault(_INPUT, input_order)
    if not from_r or not by_position:
        return candidates or _refuse_labels(option, labels, data.obs)
    # R's names may be left over from other work, so position is a fallback.
    if data.positional and isinstance(data.obs, pd.RangeIndex):  # the data have no labels
        return by_position | {how: indexer for how, indexer in candidates.items() if how == _LABELS}
    if candidates or not by_line:
        return candidates or _refuse_labels(option, labels, data.obs)
    if labels.is_unique:
        if not set(map(label_text, labels)).isdisjoint(map(label_text, data.obs)):
            _refuse_labels(option, labels, data.obs)
        Note.ASSUMED_ORDER.warn(
            f"{option} was matched {_INPUT}, because its names, {listed(labels, most=4)}, are not "
            f"those of the observations, {listed(data.obs, most=4)}.",
            "To say which is which, {by_label}.",
        )
        return {_INPUT: input_order}
    return by_position


def _label_positions(labels: pd.Index, wanted: pd.Index, *, strictly: bool = False) -> Array | None:
    """Return the positions in `labels` of the `wanted` labels, or None unless each is there once.

    If none matches, the labels are compared as text, unless `strictly`.
    """
    if labels.nlevels > 1 and set(labels.names) == set(wanted.names) - {None}:
        labels = labels.reorder_levels(wanted.names)
    if labels.equals(wanted):
        return np.arange(len(wanted))
    if labels.has_duplicates or len(labels) < len(wanted) or wanted.has_duplicates:
        return None
    positions = labels.to_flat_index().get_indexer(wanted.to_flat_index())
    if (positions < 0).all() and not strictly:  # labels that went through a file, or R, are text
        positions = pd.Index(label_texts(labels)).get_indexer(list(map(label_text, wanted)))
    return None if (positions < 0).any() else positions


def _refuse_labels(option: str, labels: pd.Index, obs: pd.Index) -> NoReturn:
    """Refuse `labels` that have duplicates or lack some of the observations."""
    if labels.has_duplicates:
        raise Refusal.NOT_ALIGNED(
            f"The index of {option} repeats {listed(labels[labels.duplicated()][:1])}, so it "
            "cannot be aligned with the observations. Give each observation one row."
        )
    texts = set(map(label_text, labels))
    raise Refusal.NOT_ALIGNED(
        f"{option} is aligned by label, and lacks the observations "
        f"{listed([x for x in obs if label_text(x) not in texts] or obs, most=4)}; its own labels "
        f"are {listed(labels, most=4)}.",
        "To go by position, {by_position}.",
    )


def _equal_values(one: Any, other: Any) -> bool:
    """Say whether two sequences have the same values and missing entries, whatever their dtypes."""
    one, other = (pd.Series(x).astype(object).reset_index(drop=True) for x in (one, other))
    present = one.notna()
    return present.equals(other.notna()) and one[present].tolist() == other[present].tolist()


def _equivalent(option: str, one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Say whether two aligned tables give the same fit. Groups need only be the same partition."""
    columns = [[table.iloc[:, k] for k in range(table.shape[1])] for table in (one, other)]
    if option == "groups":
        columns = [[pd.factorize(x.astype(str))[0] for x in side] for side in columns]
    return all(map(_equal_values, *columns))


def _shares_a_column(table: pd.DataFrame, known: Mapping[Hashable, Any]) -> bool:
    """Say whether a non-constant column of `table` equals one of the `known` columns."""
    varying = (x for _, x in table.items() if x.astype(str).nunique() > 1)
    columns = [column for column in known.values() if not isinstance(column, Exception)]
    return any(_equal_values(x, column) for x in varying for column in columns)
