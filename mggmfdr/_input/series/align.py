"""Aligning the options `groups`, `exog` and `by` with the subjects or the occasions of series."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._input.matching import warn_of_sorted_order
from mggmfdr._input.per_observation import COVARIATES, FromR, columns_named, read_option
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, label_text, listed, quoted
from mggmfdr._messages.message import error_context
from mggmfdr._typing import NUMERIC, Array

_UNSHARED = (
    "mggmfdr_unshared"  # the key, in a table's `attrs`, of the columns that some subjects lack
)
_MOST_ATTRIBUTES = (
    9  # in unnamed rows, beyond which they are more likely series of the wrong length
)


class Aligned(NamedTuple):
    """The columns of an option, split by whether they vary within subjects.

    Attributes
    ----------
    per_subject
        The columns that are constant within every subject, with one row per subject.
    per_occasion
        The other columns, with one row per occasion, sorted by subject and then by time.
    order
        The positions of the columns as they were given, among those of both tables in turn.
    unshared
        A mask of the columns of `per_occasion` that some subjects lack. For those they are zero.
    """

    per_subject: pd.DataFrame
    per_occasion: pd.DataFrame
    order: Array
    unshared: Array


def align_option(option: str, given: Any, data: Recordings) -> Aligned:
    """Align the value `given` for an `option` with `data`. None gives tables with no columns."""
    count, total = len(data.series), int(data.starts[-1])
    parts = [] if given is None else [("", given)]
    keyed = isinstance(given, Mapping) and {*map(label_text, data.subject_names)} <= {
        *map(label_text, given)
    }
    if (
        isinstance(given, Mapping)
        and not (keyed or _keyed_by_subject(given, data))
        and option in COVARIATES
    ):
        parts = list(given.items())  # the keys are the names of covariates
    constant, varying = [pd.DataFrame(index=range(count))], [pd.DataFrame(index=range(total))]
    changes, unshared = list[bool](), list[bool]()
    for name, part in parts:
        table, per_occasion = _as_table(option, part, data)
        lacking = table.columns.isin(table.attrs.get(_UNSHARED, []))
        if name != "":
            numbered = [f"{label_text(name)} {x}" for x in table.columns]
            table = table.set_axis([name] if table.shape[1] == 1 else numbered, axis=1)
        elif isinstance(table.columns, pd.RangeIndex) and option in COVARIATES:
            table = table.set_axis([f"x{k + 1}" for k in table.columns], axis=1)
        changing = np.zeros(table.shape[1], dtype=bool)
        if per_occasion:
            by_subject = table.groupby(np.repeat(np.arange(count), np.diff(data.starts)))
            changing = (by_subject.nunique() > 1).any().to_numpy()
            varying.append(table.loc[:, changing])
            table = by_subject.first().loc[:, ~changing].reindex(range(count))
        constant.append(table)
        changes += list(changing)
        unshared += list(lacking[changing])
    order = np.argsort(np.argsort(changes, kind="stable"))
    tables = pd.concat(constant, axis=1), pd.concat(varying, axis=1)
    return Aligned(*tables, order, np.array(unshared, dtype=bool))


def _keyed_by_subject(given: Mapping[Any, Any], data: Recordings) -> bool:
    """Return whether every subject is a key of the mapping. Labels are compared as text."""
    return {*map(label_text, data.subjects.obs)} <= {*map(label_text, given)}


def _size(given: Any) -> int:
    """Return the length of a sequence or a table, or -1 for a scalar or a string."""
    given = given.table if isinstance(given, FromR) else given
    return len(given) if pd.api.types.is_list_like(given) or getattr(given, "shape", ()) else -1


def _as_table(option: str, given: Any, data: Recordings) -> tuple[pd.DataFrame, bool]:
    """Return the values as a table, and whether its rows are occasions (True) or subjects."""
    count, total = len(data.series), int(data.starts[-1])
    read = partial(read_option, option)
    if (items := _subject_items(option, given, data)) is not None:
        tables = map(partial(_align_subject, option, read, data), range(count), items)
        return _concat_subjects(option, list(tables), data), True
    names = [name for group in columns_named(given) for name in group]
    if data.people is not None and not names and _is_by_person(given, data):
        table = read(given, replace(data.people, codes=data.subjects.codes))
        return table.iloc[data.subject_codes].reset_index(drop=True), False
    if data.table is not None and data.in_table is not None:
        known = {*data.table.metadata, *data.table.obs.names, *data.table.source.columns}
        # As many texts as there are subjects are their labels, unless all are names of columns.
        names_columns = bool(names) and (len(names) != count or set(names) <= known)
        if names_columns or _size(given) >= max(total, count + 1):
            table = read(given, replace(data.table, codes=data.subjects.codes))
            return table.iloc[data.in_table].reset_index(drop=True), True
    elif _size(given) == total > count and not names:  # all the subjects' occasions, end to end
        if count == 1:
            return _align_subject(option, read, data, 0, given), True
        _warn_of_order(option, data)
        table = read(_without_index(given), _numbered_occasions(total, data))
        return table.iloc[_input_order(data)].reset_index(drop=True), True
    return read(given, data.subjects), False


def _is_by_person(given: Any, data: Recordings) -> bool:
    """Say whether an option has a value for each subject, and not for each of their runs."""
    labels = given.labels if isinstance(given, FromR) else getattr(given, "index", None)
    labels = pd.Index(list(given)) if isinstance(given, Mapping) else labels
    texts = set(map(label_text, labels)) if isinstance(labels, pd.Index) else set()
    if _size(given) >= data.starts[-1] or texts >= set(map(label_text, data.subjects.obs)):
        return False
    # A default index with as many entries as there are runs may cover the subjects by chance.
    is_default = isinstance(labels, pd.RangeIndex) and _size(given) == len(data.series)
    by_label = texts >= set(map(label_text, data.subject_names)) and not is_default
    return by_label or _size(given) == len(data.subject_names) != len(data.series)


def _numbered_occasions(count: int, data: Recordings) -> Observed:
    """Return `count` occasions with no labels or metadata, for aligning values by position."""
    return replace(
        data.subjects,
        obs=pd.RangeIndex(count),
        metadata={},
        lines=None,
        source=Source(),
        noun="occasion",
        positional=True,
    )


def _without_index(given: Any) -> Any:
    return given.reset_index(drop=True) if isinstance(given, pd.Series | pd.DataFrame) else given


def _input_order(data: Recordings) -> Array:
    """Return the indices that sort values by time, if they are given as the subjects' data were."""
    return np.concatenate(
        [
            start + (np.arange(len(series.labels)) if series.order is None else series.order)
            for start, series in zip(data.starts, data.series, strict=False)
        ]
    )


def _subject_items(option: str, given: Any, data: Recordings) -> Sequence[Any] | None:
    """Return one sequence over time for each subject, or None if `given` has another form."""
    if keyed := isinstance(given, Mapping) and _keyed_by_subject(given, data):
        texts = {label_text(subject): item for subject, item in given.items()}
        given = [texts[label_text(subject)] for subject in data.subjects.obs]
    elif not isinstance(given, list | tuple | np.ndarray) or _size(given) < 0:
        return None
    sizes = [*map(_size, given)] if len(given) == len(data.series) else [-1]
    if min(sizes) < 0:
        return None
    flat = all(getattr(x, "ndim", 1) == 1 and not isinstance(x, pd.Series | FromR) for x in given)
    # Rows of one length, which is not that of the series, are several attributes of each subject.
    misfit = flat and len(set(sizes)) == 1 and sizes[0] != len(data.series[0].labels)
    if misfit and not _are_series(option, sizes[0], data):
        return None
    if not keyed:
        _warn_of_order(option, data)
    return list(given)


def _are_series(option: str, size: int, data: Recordings) -> bool:
    """Say whether rows of this `size`, one for each subject, are too long to be attributes."""
    lengths = np.diff(data.starts)
    if size > _MOST_ATTRIBUTES:
        return bool(size >= min(lengths.min() / 2, len(lengths)))
    if size > 2 and np.abs(lengths - size).min() <= 1:
        Note.SUBJECT_COVARIATES.warn(
            f"{option} has {size} values for each subject, and the first subject has "
            f"{counted(lengths[0], 'occasion')}. They were taken as {size} attributes of each "
            "subject, and not as a series.",
            "To confirm that, pass a table with a row for each subject.",
        )
    return False


def _warn_of_order(option: str, data: Recordings) -> None:
    """Warn if values that go subject by subject could also follow the input's order."""
    subjects = data.subjects
    order = subjects.source.orders.get(0, np.empty(0))
    warn_of_sorted_order(option, "subject", subjects.obs, order, "{by_subject}")


def _align_subject(
    option: str, read: Callable[..., pd.DataFrame], data: Recordings, subject: int, given: Any
) -> pd.DataFrame:
    """Return one subject's values with a row per occasion, sorted by time.

    They are aligned by label if both they and the series have labels, and otherwise by position.
    """
    series = data.series[subject]
    labels = getattr(given, "index", None)
    with error_context(f"For subject {quoted(data.subjects.obs[subject])}"):
        if isinstance(labels, pd.Index) and not any(
            isinstance(x, pd.RangeIndex) for x in (labels, series.labels)
        ):
            return read(given, replace(_numbered_occasions(0, data), obs=series.labels))
        if _size(given) != len(series.labels):
            raise Refusal.NOT_ALIGNED(
                f"{option} has {counted(_size(given), 'value')}, and the series has "
                f"{counted(len(series.labels), 'occasion')}."
            )
        table = read(_without_index(given), _numbered_occasions(len(series.labels), data))
    return table if series.order is None else table.iloc[series.order].reset_index(drop=True)


def _concat_subjects(option: str, tables: list[pd.DataFrame], data: Recordings) -> pd.DataFrame:
    """Stack the subjects' tables.

    They must have the same columns, apart from numeric covariates that vary over time, such as the
    indicators of a scan's outlying volumes. Those are zero in the subjects that lack them.
    """
    names = reduce(lambda x, y: x.append(y[~y.isin(x)]), (table.columns for table in tables))
    if all(isinstance(table.columns, pd.RangeIndex) for table in tables):
        names = pd.RangeIndex(len(names))  # which marks the columns as unnamed
    unshared = [name for name in names if not all(name in table for table in tables)]
    for name in unshared:
        has = np.array([name in table for table in tables])
        columns = [table[name] for table in tables if name in table]
        numeric = all(x.ndim == 1 and x.dtype.kind in NUMERIC for x in columns)
        if not (option in COVARIATES and numeric and any(x.nunique() > 1 for x in columns)):
            raise Refusal.NOT_ALIGNED(
                f"{option} has the column {quoted(name)} for only one of the subjects "
                f"{listed(data.subjects.obs[[has.argmax(), has.argmin()]])}. Give every subject "
                "the same."
            )
    if unshared:
        tables = [table.reindex(columns=names, fill_value=0.0) for table in tables]
    joined = pd.concat(tables, ignore_index=True).set_axis(names, axis=1)
    # pd.concat drops the categorical type if the subjects' categories differ.
    joined = joined.astype({x: "category" for x in names if tables[0][x].dtype == "category"})
    joined.attrs[_UNSHARED] = unshared
    return joined
