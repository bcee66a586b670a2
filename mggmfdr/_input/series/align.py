"""How `groups`, `exog` and `by` meet series: with a value for each subject, or each occasion."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._input.per_observation import FromR, covariate_table, names_in, per_observation
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, label_text, listed, quoted
from mggmfdr._messages.message import error_context
from mggmfdr._typing import Array


class Aligned(NamedTuple):
    """The columns that are constant in each subject, and those that change over time."""

    per_subject: pd.DataFrame
    per_occasion: pd.DataFrame


def align_option(option: str, given: Any, data: Recordings) -> Aligned:
    """Read an option. The lines are in the order of the subjects, and then of time."""
    count, total = len(data.series), int(data.starts[-1])
    parts = [("", given)] * (given is not None)
    if isinstance(given, Mapping) and not _by_subject(given, data) and option == "exog":
        parts = list(given.items())
    own, timed = [pd.DataFrame(index=range(count))], [pd.DataFrame(index=range(total))]
    for name, part in parts:
        table, changes = _table(option, part, data)
        if name != "":
            numbered = [f"{label_text(name)} {x}" for x in table.columns]
            table = table.set_axis([name] if table.shape[1] == 1 else numbered, axis=1)
        elif isinstance(table.columns, pd.RangeIndex) and option == "exog":
            table = table.set_axis([f"x{k + 1}" for k in table.columns], axis=1)
        if changes:
            by_subject = table.groupby(np.repeat(np.arange(count), np.diff(data.starts)))
            changing = (by_subject.nunique() > 1).any().to_numpy()
            timed.append(table.loc[:, changing])
            table = by_subject.first().loc[:, ~changing].reindex(range(count))
        own.append(table)
    return Aligned(pd.concat(own, axis=1), pd.concat(timed, axis=1))


def _by_subject(given: Mapping[Any, Any], data: Recordings) -> bool:
    return {*map(label_text, data.subjects.obs)} <= {*map(label_text, given)}


def _size(given: Any) -> int:
    given = given.table if isinstance(given, FromR) else given
    return len(given) if pd.api.types.is_list_like(given) or getattr(given, "shape", ()) else -1


def _table(option: str, given: Any, data: Recordings) -> tuple[pd.DataFrame, bool]:
    """Return the values, and whether they have a line for each occasion."""
    count, total = len(data.series), int(data.starts[-1])
    read = covariate_table if option == "exog" else partial(per_observation, option)
    if (items := _items(given, data)) is not None:
        tables = map(partial(_one_subject, option, read, data), range(count), items)
        return _joined(option, list(tables), data), True
    names = names_in(given)
    if data.table is not None and data.in_table is not None:
        known = {*data.table.traits, *data.table.obs.names, *data.table.source.columns}
        named = bool(names) and (len(names) != count or set(names) <= known)
        if named or _size(given) >= max(total, count + 1):
            table = read(given, replace(data.table, codes=data.subjects.codes))
            return table.iloc[data.in_table].reset_index(drop=True), True
    elif _size(given) == total > count and not names:  # one after another, as for a single subject
        if count == 1:
            return _one_subject(option, read, data, 0, given), True
        return read(_bare(given), _numbered(total, data)).iloc[_input_order(data)].reset_index(
            drop=True
        ), True
    return read(given, data.subjects), False


def _numbered(count: int, data: Recordings) -> Observed:
    return replace(
        data.subjects,
        obs=pd.RangeIndex(count),
        traits={},
        lines=None,
        source=Source(),
        noun="occasion",
        positional=True,
    )


def _bare(given: Any) -> Any:
    return given.reset_index(drop=True) if isinstance(given, pd.Series | pd.DataFrame) else given


def _input_order(data: Recordings) -> Array:
    return np.concatenate(
        [
            start + (np.arange(len(each.labels)) if each.order is None else each.order)
            for start, each in zip(data.starts, data.series, strict=False)
        ]
    )


def _items(given: Any, data: Recordings) -> Sequence[Any] | None:
    """Return each subject's own values over time, if that is what an option holds."""
    if keyed := isinstance(given, Mapping) and _by_subject(given, data):
        texts = {label_text(subject): item for subject, item in given.items()}
        given = [texts[label_text(subject)] for subject in data.subjects.obs]
    elif not isinstance(given, list | tuple | np.ndarray) or _size(given) < 0:
        return None
    sizes = [*map(_size, given)] if len(given) == len(data.series) else [-1]
    if min(sizes) < 0:
        return None
    flat = all(getattr(x, "ndim", 1) == 1 and not isinstance(x, pd.Series | FromR) for x in given)
    # Short rows of one length are several traits of each subject.
    if flat and len(set(sizes)) == 1 and sizes[0] != len(data.series[0].labels):
        return None
    if not keyed and (np.diff(data.subjects.source.orders.get(0, [])) < 0).any():
        raise Refusal.AMBIGUOUS(
            "A list with an item for each subject could follow the subjects' sorted order, or the "
            "order in which the table has them. Add its values to the table as columns."
        )
    return list(given)


def _one_subject(
    option: str, read: Callable[..., pd.DataFrame], data: Recordings, subject: int, given: Any
) -> pd.DataFrame:
    own = data.series[subject]
    labels = getattr(given, "index", None)
    with error_context(f"For subject {quoted(data.subjects.obs[subject])}"):
        if isinstance(labels, pd.Index) and not any(
            isinstance(x, pd.RangeIndex) for x in (labels, own.labels)
        ):
            return read(given, replace(_numbered(0, data), obs=own.labels))
        table = (
            read(_bare(given), _numbered(len(own.labels), data))
            if _size(given) == len(own.labels)
            else None
        )
        if table is None:
            raise Refusal.NOT_ALIGNED(
                f"{option} has {counted(_size(given), 'value')}, and the series has "
                f"{counted(len(own.labels), 'occasion')}."
            )
    return table if own.order is None else table.iloc[own.order].reset_index(drop=True)


def _joined(option: str, tables: list[pd.DataFrame], data: Recordings) -> pd.DataFrame:
    names = tables[0].columns
    for subject, table in zip(data.subjects.obs, tables, strict=True):
        if len(odd := table.columns.symmetric_difference(names)):
            raise Refusal.NOT_ALIGNED(
                f"{option} has the columns {listed(odd)} for only one of the subjects "
                f"{listed([data.subjects.obs[0], subject])}. Give every subject the same."
            )
    joined = pd.concat(tables, ignore_index=True).set_axis(names, axis=1)
    return joined.astype(
        {name: "category" for name in names if tables[0][name].dtype == "category"}
    )
