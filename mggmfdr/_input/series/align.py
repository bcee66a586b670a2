"""Aligning the options `groups`, `exog` and `by` with the subjects or the occasions of series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mggmfdr._input.attributes import COVARIATES, Described, columns_named, has_column, read_option
from mggmfdr._input.labelled import Observed
from mggmfdr._input.observations import unclear_order
from mggmfdr._input.series.recordings import Recordings
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import counted, label_text, listed, quoted
from mggmfdr.messages import Refusal, error_context

_UNSHARED = "mggmfdr_unshared"  # the key, in a table's `attrs`, of the columns that some lack
_MOST_ATTRIBUTES = 9  # in unnamed rows, which beyond that are more likely series of a wrong length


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
    is_keyed = any(_has_keys(given, x) for x in (data.subject_names, data.subjects.obs))
    if isinstance(given, Mapping) and not is_keyed and option in COVARIATES:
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


def _has_keys(given: Any, labels: pd.Index) -> bool:
    """Say whether `given` is a mapping with all these `labels`, which are compared as text."""
    return isinstance(given, Mapping) and {*map(label_text, labels)} <= {*map(label_text, given)}


def _size(given: Any) -> int:
    """Return the length of a sequence or a table, or -1 for a scalar or a string."""
    given = given.table.frame if isinstance(given, Described) else given
    return len(given) if pd.api.types.is_list_like(given) or getattr(given, "shape", ()) else -1


def _as_table(option: str, given: Any, data: Recordings) -> tuple[pd.DataFrame, bool]:
    """Return the values as a table, and whether its rows are occasions (True) or subjects."""
    count, total, names = len(data.series), int(data.starts[-1]), columns_named(given)
    if (items := _subject_items(option, given, data)) is not None:
        tables = [_of_subject(option, data, k, item) for k, item in enumerate(items)]
        return _concat_subjects(option, tables, data), True
    if data.people is not None and not names and _is_by_person(given, data):
        table = read_option(option, given, data.people)
        return table.iloc[data.subject_codes].reset_index(drop=True), False
    if names and data.table is not None:
        # As many texts as there are subjects are their labels, unless all are names of columns.
        of_subjects, of_occasions = (
            all(has_column(x, name) for name in names) for x in (data.subjects, data.table)
        )
        by_occasion = of_occasions or not (of_subjects or len(names) == count)
    else:
        by_occasion = not names and _size(given) >= max(total, count + 1)
    if not by_occasion:
        return read_option(option, given, data.subjects), False
    if not names and data.in_table is None:  # all the subjects' occasions, end to end
        if count == 1:
            return _of_subject(option, data, 0, given), True
        _require_one_order(option, data.subjects)
        given = _without_index(given)
    occasions, positions = data.occasions()
    return read_option(option, given, occasions).iloc[positions].reset_index(drop=True), True


def _is_by_person(given: Any, data: Recordings) -> bool:
    """Say whether an option has a value for each subject, and not for each of their runs."""
    labels = given.labels if isinstance(given, Described) else getattr(given, "index", None)
    labels = pd.Index(list(given)) if isinstance(given, Mapping) else labels
    texts = set(map(label_text, labels)) if isinstance(labels, pd.Index) else set()
    if _size(given) >= data.starts[-1] or texts >= set(map(label_text, data.subjects.obs)):
        return False
    # A default index with as many entries as there are runs may cover the subjects by chance.
    is_default = isinstance(labels, pd.RangeIndex) and _size(given) == len(data.series)
    by_label = bool(texts) and not is_default
    return by_label or _size(given) == len(data.subject_names) != len(data.series)


def _without_index(given: Any) -> Any:
    if isinstance(given, Described):
        return replace(given, labels=None)
    return given.reset_index(drop=True) if isinstance(given, pd.Series | pd.DataFrame) else given


def _subject_items(option: str, given: Any, data: Recordings) -> Sequence[Any] | None:
    """Return one sequence over time for each subject, or None if `given` has another form."""
    if is_keyed := _has_keys(given, data.subjects.obs):
        texts = {label_text(subject): item for subject, item in given.items()}
        given = [texts[label_text(subject)] for subject in data.subjects.obs]
    if not isinstance(given, list | tuple | np.ndarray) or _size(given) != len(data.series):
        return None
    sizes, lengths = {*map(_size, given)}, np.diff(data.starts)
    if (size := min(sizes)) < 0:
        return None
    flat = all(
        getattr(x, "ndim", 1) == 1 and not isinstance(x, pd.Series | Described) for x in given
    )
    # Rows of one length, which is far from that of the series, are attributes of each subject.
    is_long = size > _MOST_ATTRIBUTES and size >= min(lengths.min() / 2, len(lengths))
    is_near = size == lengths[0] or (size > 2 and np.abs(lengths - size).min() <= 1)
    if flat and len(sizes) == 1 and not (is_long or is_near):
        return None
    if not is_keyed:
        _require_one_order(option, data.subjects)
    return list(given)


def _require_one_order(option: str, subjects: Observed) -> None:
    """Refuse values that go subject by subject, if the input has those in another order."""
    if subjects.order is not None:
        raise unclear_order(option, "subject", subjects.obs, subjects.order, "{by_subject}")


def _of_subject(option: str, data: Recordings, subject: int, given: Any) -> pd.DataFrame:
    """Return one subject's values with a row per occasion, sorted by time.

    They are aligned by label if both they and the series have labels, and otherwise by position.
    """
    series, labels = data.series[subject], getattr(given, "index", None)
    occasions = Observed(
        obs=series.labels, positional=True, codes=data.subjects.codes, noun="occasion"
    )
    with error_context(f"For subject {quoted(data.subjects.obs[subject])}"):
        is_numbered = any(isinstance(x, pd.RangeIndex) for x in (labels, series.labels))
        if isinstance(labels, pd.Index) and not is_numbered:
            return read_option(option, given, occasions)
        if _size(given) != len(series.labels):
            raise Refusal.NOT_ALIGNED(
                f"{option} has {counted(_size(given), 'value')}, and the series has "
                f"{counted(len(series.labels), 'occasion')}. For several attributes of each "
                "subject, pass a table with a row for each."
            )
        occasions = replace(occasions, obs=pd.RangeIndex(len(series.labels)))
        table = read_option(option, _without_index(given), occasions)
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
