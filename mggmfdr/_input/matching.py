"""Which value goes with which observation.

Labels decide, where there are any. A table's observations are sorted, so values without labels may
be meant in that order or in the table's own. If the two readings differ, and the values are not
simply one of the table's columns, the user is told which was used.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, label_text, label_texts, listed
from mggmfdr._typing import Array

_SORTED = "by position, in the sorted order of the observations"
_INPUT = "by position, in the order in which the input has the observations"
_LABELS = "by its labels, taken as those of the observations"
_LINES = "by its labels, taken as those of the table's lines"


def matched(
    option: str,
    table: pd.DataFrame,
    labels: pd.Index | None,
    data: Observed,
    known: Mapping[Hashable, Any],
    *,
    from_r: bool = False,
) -> pd.DataFrame:
    """Return a line of `table` for each observation. `known` are the data's own columns."""
    count, lines = len(data.obs), data.lines
    named = labels is not None and set(labels.names) == set(data.obs.names) - {None}
    if (
        lines is not None
        and len(lines.index) > count
        and not (named and len(table) != len(lines.index))
    ):
        places = None if labels is None else _places(labels, lines.index, strictly=True)
        if (
            places is None
            and len(table) == len(lines.index)
            and (labels is None or (from_r and _places(labels, data.obs) is None))
        ):
            places = np.arange(len(table))
        if places is not None:
            by_line = table.iloc[places].set_axis(lines.index)
            columns = {k: lines.trait(by_line.iloc[:, k]) for k in range(table.shape[1])}
            return pd.DataFrame(columns, range(count)).set_axis(table.columns, axis=1)

    readings = _readings(option, len(table), labels, data, named, from_r)
    tables = {how: table.iloc[places] for how, places in readings.items()}
    (how, chosen), *rest = tables.items()
    rivals = [(other, each) for other, each in rest if not _same(option, chosen, each)]
    if not rivals:
        return chosen
    copies = [each for each in tables.values() if _has_own_column(each, known)]
    if copies and all(_same(option, copies[0], each) for each in copies):
        return copies[0]
    if _LINES in tables and not from_r and all(name in known for name in table.columns):
        return tables[_LINES]  # it was computed from the table's own columns
    order = data.obs[data.source.orders.get(0, slice(None))]
    Note.ASSUMED_ORDER.warn(
        f"{option} was matched {how}. It could also be meant {rivals[0][0]}, which would give "
        f"other results. The observations are {listed(data.obs, most=4)}, and in the input they "
        f"come as {listed(order, most=4)}.",
        "To say which is which, name a column of the table, or {by_label}.",
    )
    return chosen


def _readings(
    option: str, size: int, labels: pd.Index | None, data: Observed, named: bool, from_r: bool
) -> dict[str, Array]:
    """Return the ways to find each observation's value, the one to be preferred first."""
    count, lines = len(data.obs), data.lines
    by_line = lines is not None and len(lines.index) == count
    in_input = np.argsort(data.source.orders.get(0, np.arange(count)))
    positions = {_SORTED: np.arange(count), _INPUT: in_input} if size == count else {}
    if from_r and by_line:
        positions = dict(reversed(positions.items()))
    if labels is None:
        if not positions:
            raise Refusal.NOT_ALIGNED(
                f"{option} has {counted(size, 'value')} for {counted(count, data.noun)}. "
                f"Give one for each {data.noun}, counted before any dropping or differencing."
            )
        return positions

    found = {_LABELS: _places(labels, data.obs)}
    if lines is not None and by_line and not (named and found[_LABELS] is not None):
        own = _places(labels, lines.index, strictly=True)
        found[_LINES] = None if own is None else own[in_input]
    readings = {how: places for how, places in found.items() if places is not None}
    if readings and size == count and not named and labels.equals(pd.RangeIndex(size) + from_r):
        readings.setdefault(_INPUT, in_input)  # those are the labels of something that has none
    if not from_r or not positions:
        return readings or _refuse(option, labels, data.obs)
    if data.positional and isinstance(data.obs, pd.RangeIndex):  # names have nothing to meet
        return positions | {how: places for how, places in readings.items() if how == _LABELS}
    if readings or not by_line:
        return readings or _refuse(option, labels, data.obs)
    if labels.is_unique:
        if not set(map(label_text, labels)).isdisjoint(map(label_text, data.obs)):
            _refuse(option, labels, data.obs)
        Note.ASSUMED_ORDER.warn(
            f"{option} was matched {_INPUT}, because its names, {listed(labels, most=4)}, are not "
            f"those of the observations, {listed(data.obs, most=4)}.",
            "To say which is which, {by_label}.",
        )
        return {_INPUT: in_input}
    return positions


def _places(labels: pd.Index, wanted: pd.Index, *, strictly: bool = False) -> Array | None:
    """Return where each of the `wanted` labels is, or None unless all are there, and only once."""
    if labels.nlevels > 1 and set(labels.names) == set(wanted.names) - {None}:
        labels = labels.reorder_levels(wanted.names)
    if labels.equals(wanted):
        return np.arange(len(wanted))
    if labels.has_duplicates or len(labels) < len(wanted) or wanted.has_duplicates:
        return None
    places = labels.to_flat_index().get_indexer(wanted.to_flat_index())
    if (places < 0).all() and not strictly:  # labels that went through a file, or R, are text
        places = pd.Index(label_texts(labels)).get_indexer(list(map(label_text, wanted)))
    return None if (places < 0).any() else places


def _refuse(option: str, labels: pd.Index, obs: pd.Index) -> NoReturn:
    if labels.has_duplicates:
        raise Refusal.NOT_ALIGNED(
            f"The index of {option} repeats {listed(labels[labels.duplicated()][:1])}, so it "
            "cannot be aligned with the observations. Give each observation one line."
        )
    texts = set(map(label_text, labels))
    raise Refusal.NOT_ALIGNED(
        f"{option} is aligned by label, and lacks the observations "
        f"{listed([x for x in obs if label_text(x) not in texts] or obs, most=4)}; its own labels "
        f"are {listed(labels, most=4)}.",
        "To go by position, {by_position}.",
    )


def _equal(one: Any, other: Any) -> bool:
    one, other = (pd.Series(each).astype(object).reset_index(drop=True) for each in (one, other))
    present = one.notna()
    return present.equals(other.notna()) and one[present].tolist() == other[present].tolist()


def _same(option: str, one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Say whether two readings come to the same. What groups are called does not matter."""
    columns = [[each.iloc[:, k] for k in range(each.shape[1])] for each in (one, other)]
    if option == "groups":
        columns = [[pd.factorize(x.astype(str))[0] for x in each] for each in columns]
    return all(map(_equal, *columns))


def _has_own_column(table: pd.DataFrame, known: Mapping[Hashable, Any]) -> bool:
    varying = (x for _, x in table.items() if x.astype(str).nunique() > 1)
    columns = [each for each in known.values() if not isinstance(each, Exception)]
    return any(_equal(x, each) for x in varying for each in columns)
