"""The options that have a value for each observation: `groups`, `exog`, `by` and others.

Values with labels are aligned by them. A table's observations are sorted, so values without labels
may be meant in the sorted order or in the table's. If that makes a difference, they are refused.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._input.missing import NO_CODES, MissingCodes, is_gap, unanswered
from mggmfdr._input.observations import unclear_order
from mggmfdr._input.table import Table, as_frame, from_polars, is_instance, typed_labels, worded
from mggmfdr._input.values import any_number, text_as_numbers
from mggmfdr._typing import NUMERIC, Array
from mggmfdr.labels import as_list, counted, label_text, label_texts, listed, quoted
from mggmfdr.messages import MGGMError, Note, Refusal, Term

COVARIATES = ("exog", "adjust", "on")
"""The options that hold covariates, and not labels."""


@dataclass(frozen=True, eq=False)
class Described:
    """An R vector or data frame, which R's users expect to follow the lines of their table.

    - `table`: the values.
    - `labels`: the names or row names, which may be left over from other work.
    - `evaluated`: whether the values come from a formula, so that none is a missing-value code.
    - `in_order`: whether they are already in the order of the observations.
    """

    table: Table
    labels: pd.Index | None = None
    evaluated: bool = False
    in_order: bool = False


def names_in(given: Any) -> list[Hashable]:
    """Return the column names that an option holds, or [] if it holds values.

    A list is taken as names if its items are distinct strings, since group labels would repeat.
    """
    if given is None or isinstance(given, Described):
        return []
    if not (pd.api.types.is_list_like(given) or hasattr(given, "shape")) or np.isscalar(given):
        return [given]
    all_text = isinstance(given, list | tuple) and all(isinstance(item, str) for item in given)
    return list(given) if all_text and len(set(given)) == len(given) else []


def columns_named(given: Any) -> list[Hashable]:
    """Do the same, with x for C(x), which marks a categorical as in statsmodels."""
    bare = (re.sub(r"^C\((.+)\)$", r"\1", x) if isinstance(x, str) else x for x in names_in(given))
    return list(dict.fromkeys(bare))


def has_column(data: Observed, name: Hashable) -> bool:
    """Say whether the observations have a key of this name, or came with such a column."""
    return name in data.obs.names or data.table.find(name) is not None


def read_option(option: str, given: Any, data: Observed) -> pd.DataFrame:
    """Return an option's values, or the columns that it names, with a row for each observation.

    The user's codes for a missing value are masked, except in keys.
    """
    count, names = len(data.obs), columns_named(given)
    if option in COVARIATES and (given is None or (isinstance(given, list | tuple) and not given)):
        return pd.DataFrame(index=range(count))
    codes = NO_CODES if getattr(given, "evaluated", False) else data.codes
    codes = codes.for_ids if option == "groups" else codes
    # As many distinct strings as observations are values, unless all of them name columns.
    if names and (len(names) != count or all(has_column(data, name) for name in names)):
        if absent := [name for name in names if not has_column(data, name)]:
            spare = (*data.obs.names, *data.table.frame, *data.table.source.unused_columns)
            known = dict.fromkeys(name for name in spare if name is not None)
            raise Refusal.UNKNOWN_NAME(
                f"{option} names {listed(absent)}, but these {data.noun}s are described "
                f"{f'only by {listed(known, most=20)}' if known else 'by no name'}. Give a value "
                f"for each of the {count:,} {data.noun}s instead."
            )
        frame = pd.DataFrame({name: _named_column(option, name, data, codes) for name in names})
        return frame.astype({x: "category" for x in names if f"C({x})" in names_in(given)})
    if not isinstance(given, Described):
        table, labels = _given_table(option, given)
    else:
        table, labels = given.table, _labels_from_r(given.labels, data)
    frame = table.frame
    columns = (attribute(option, frame.iloc[:, k], table, codes) for k in range(frame.shape[1]))
    frame = pd.DataFrame(dict(enumerate(columns)), frame.index).set_axis(frame.columns, axis=1)
    if not getattr(given, "in_order", False):
        frame = _aligned(option, frame, labels, data, isinstance(given, Described))
    return frame.reset_index(drop=True)


def _named_column(option: str, name: Hashable, data: Observed, codes: MissingCodes) -> pd.Series:
    if name in data.obs.names:
        return pd.Series(data.obs.get_level_values(data.obs.names.index(name)))
    table = data.table
    if (found := table.find(name)) not in [*table.frame, *table.frame.index.names] and table.more:
        table = table.more(found)
    return _by_observation(attribute(option, table.column(found), table, codes), data)


def attribute(option: str, column: pd.Series, table: Table, codes: MissingCodes) -> pd.Series:
    """Return one of a table's columns as labels or as a covariate, without its missing values."""
    column = Table(column.to_frame("x")).column("x").rename(column.name)
    if column.dtype.kind == "O" and not all(map(pd.api.types.is_hashable, column.head(100))):
        raise Refusal.WRONG_TYPE(f"{option} must hold labels such as text or numbers, not lists.")
    if (words := table.value_labels.get(column.name)) is not None:
        named = codes.masked(column.map(words))
        column = worded(codes.masked(column).mask(named.isna() & column.isin(words)), words)
        if option in COVARIATES and column.dtype.kind in NUMERIC:
            _doubt_labelled_numbers(column, words, codes)
        return column
    if table.is_text:
        if column.dtype.kind == "O" and not codes.are_real:
            column = column.mask(column.isin([x for x in column.unique() if is_gap(str(x))]))
        column = typed_labels(column, table.decimal)
    column = codes.masked(column)
    if option not in COVARIATES or pd.api.types.infer_dtype(column) != "string":
        return column
    texts = [x for x in column.dropna().unique() if not is_gap(x)]
    # Whole numbers in a table's text, and codes such as 007, are the labels of categories.
    if texts and all(any_number(x) is not None and not re.match(r"0\d", x) for x in texts):
        if table.is_text or not all(map(str.isdecimal, texts)):
            return codes.masked(text_as_numbers(column, table))
    elif table.is_text and all(re.match(r"\d{4}-\d\d-\d\d", x) for x in texts):
        dates = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
        return dates if dates.count() == column.count() else column
    return column


def _doubt_labelled_numbers(
    column: pd.Series, words: Mapping[Any, str], codes: MissingCodes
) -> None:
    """Look at a covariate that stays a number, since only some of its values have labels."""
    if used := {code: word for code, word in words.items() if (column == code).any()}:
        codes.refuse(unanswered({column.name: used.values()}))
        Note.PARTLY_LABELLED.warn(
            f"The covariate {quoted(column.name)} was taken as a number, because only some of its "
            f"values have labels, such as {listed(used.values(), most=2)}.",
            "If all are categories, {}.",
            Term("as_categories", [str(column.name)]),
        )


def _by_observation(column: pd.Series, data: Observed) -> pd.Series:
    """Return the value of a column of lines in each observation. Refuse one that varies within."""
    if data.lines is None:
        return column.reset_index(drop=True)
    column, lines = column[data.lines >= 0], data.lines[data.lines >= 0]
    last, values = np.zeros(len(data.obs), dtype=int), pd.factorize(column)[0]
    last[lines] = np.arange(len(lines))
    if (differs := values != values[last[lines]]).any():
        pair = differs.argmax(), last[lines[differs.argmax()]]
        here, there = (f"{quoted(column.iloc[k])} on line {quoted(column.index[k])}" for k in pair)
        raise Refusal.BAD_TRAIT(
            f"The column {quoted(column.name)} must have one value in each observation, but in "
            f"observation {quoted(data.obs[lines[pair[0]]])} it is {here} and {there}. If it tells "
            "observations apart, add it to obs."
        )
    return column.iloc[last].reset_index(drop=True)


def _given_table(option: str, given: Any) -> tuple[Table, pd.Index | None]:
    """Return values in any container as a table, and the labels of its rows if it has any."""
    if is_instance(given, "xarray", "DataArray") and given.ndim and given.dims[0] in given.indexes:
        given = given.to_pandas()
    if isinstance(given, Mapping):
        columns = [x for x in given.values() if pd.api.types.is_list_like(x, allow_sets=False)]
        if all(isinstance(column, tuple) for column in columns):
            given = pd.Series(given)
        elif all(isinstance(column, pd.Series) for column in columns):
            given = pd.DataFrame(given)
        elif len(sizes := {np.size(column) for column in given.values()}) > 1:
            raise Refusal.NOT_ALIGNED(f"The columns of {option} differ in length: {listed(sizes)}.")
        else:
            return Table(pd.DataFrame({name: _as_series(x) for name, x in given.items()})), None
    if isinstance(given, pd.Series | pd.DataFrame):
        return Table(pd.DataFrame(given).reset_index(drop=True)), given.index
    if (frame := as_frame(given)) is not None:
        return Table(frame.reset_index(drop=True)), None
    rows = isinstance(given, list | tuple) and all(isinstance(x, list | np.ndarray) for x in given)
    if option in COVARIATES and (getattr(given, "ndim", 1) == 2 or rows):
        masked = isinstance(given, np.ma.MaskedArray)
        values = given.tolist() if masked else list(given) if rows else np.asarray(given)
        return Table(pd.DataFrame(values).infer_objects()), None
    if isinstance(given, set | frozenset) or getattr(given, "ndim", 1) != 1:
        shape = "a sequence or a 2-D array" if option in COVARIATES else "a flat sequence"
        raise Refusal.WRONG_TYPE(f"{option} must be {shape}, with a value for each observation.")
    return Table(_as_series(given).to_frame()), None


def _as_series(values: Any) -> pd.Series:
    """Return any library's 1-D values as a Series with a default index."""
    if is_instance(values, "polars", "Series"):
        return from_polars(values).rename(values.name or None)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values).reset_index(drop=True)
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist())
    return pd.Series(np.asarray(values) if hasattr(values, "__array__") else list(values))


def _labels_from_r(labels: pd.Index | None, data: Observed) -> pd.Index | None:
    """Return R's names, unless they repeat or the observations have none that they could mean."""
    if labels is None or labels.has_duplicates:
        return None
    is_numbered = data.positional and isinstance(data.obs, pd.RangeIndex)
    return None if is_numbered and _positions(labels, data.obs) is None else labels


def _aligned(
    option: str, frame: pd.DataFrame, labels: pd.Index | None, data: Observed, from_r: bool
) -> pd.DataFrame:
    """Return values with a row for each observation, whether they were given so or by line."""
    count, size, readings = len(data.obs), len(frame), list[pd.DataFrame]()
    if labels is not None and (at := _positions(labels, data.obs)) is not None:
        readings.append(frame.iloc[at])
        if set(labels.names) == set(data.obs.names) - {None}:
            return readings[0]
    is_bare = labels is None or (labels.name is None and labels.equals(pd.RangeIndex(size)))
    at = None if labels is None or data.index is None else _positions(labels, data.index, True)
    is_indexed = at is not None
    if data.lines is not None and (is_indexed or (is_bare and size == len(data.lines))):
        lines = frame.iloc[at] if is_indexed else frame
        lines = lines if data.index is None else lines.set_axis(data.index)
        columns = {k: _by_observation(lines.iloc[:, k], data) for k in range(lines.shape[1])}
        readings.append(pd.DataFrame(columns, range(count)).set_axis(frame.columns, axis=1))
        if len(data.lines) > count or (from_r and labels is None and data.index is not None):
            return readings[-1]
    if is_bare and size == count and not is_indexed:
        readings += [frame] if data.order is None else [frame, frame.iloc[np.argsort(data.order)]]
    if not readings:
        raise _misfit(option, size, None if is_bare else labels, data)
    if all(_are_equal(option, readings[0], other) for other in readings[1:]):
        return readings[0]
    # A reading that gives one of the table's own columns must be the one that is meant.
    if len(copies := [x for x in readings if _has_own_column(option, x, data)]):
        if all(_are_equal(option, copies[0], other) for other in copies):
            return copies[0]
    elif is_indexed and not from_r and all(name in data.table.frame for name in frame):
        return readings[-1]  # it was computed from them
    order = np.arange(count) if data.order is None else data.order
    if labels is None:
        raise unclear_order(option, data.noun, data.obs, order, "name a column, or {by_label}")
    raise Refusal.UNCLEAR_ORDER(
        f"The labels of {option}, {listed(labels, most=4)}, may be those of the {data.noun}s, "
        f"{listed(data.obs[order], most=4)}, or may number the rows.",
        "To say which is which, name a column, or {by_label}.",
    )


def _positions(labels: pd.Index, wanted: pd.Index, strictly: bool = False) -> Array | None:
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
    if (positions < 0).all() and not strictly:
        # Labels that went through a file or R are text, and BIDS writes the label 01 as sub-01.
        texts = {x.removeprefix(f"{wanted.name}-"): k for k, x in enumerate(label_texts(labels))}
        positions = np.array([texts.get(label_text(label), -1) for label in wanted])
    return None if (positions < 0).any() else positions


def _misfit(option: str, size: int, labels: pd.Index | None, data: Observed) -> Exception:
    """Return the refusal of values that are too few or too many, or whose `labels` do not fit."""
    if labels is None:
        return Refusal.NOT_ALIGNED(
            f"{option} has {counted(size, 'value')} for {counted(len(data.obs), data.noun)}. "
            f"Give one for each {data.noun}, counted before any dropping or differencing."
        )
    if labels.has_duplicates:
        return Refusal.NOT_ALIGNED(
            f"The index of {option} repeats {listed(labels[labels.duplicated()][:1])}, so it "
            "cannot be aligned with the observations. Give each observation one row."
        )
    texts = set(map(label_text, labels))
    return Refusal.NOT_ALIGNED(
        f"{option} is aligned by label, and lacks the observations "
        f"{listed([x for x in data.obs if label_text(x) not in texts] or data.obs, most=4)}; its "
        f"own labels are {listed(labels, most=4)}.",
        "To go by position, {by_position}.",
    )


def _plain(column: pd.Series) -> list[Any]:
    return [None if x is pd.NA or x != x else x for x in column.tolist()]


def _are_equal(option: str, one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Say whether two aligned tables give the same fit. Groups need only be the same partition."""
    first, second = (
        [pd.factorize(x)[0].tolist() if option == "groups" else _plain(x) for _, x in table.items()]
        for table in (one, other)
    )
    return first == second


def _has_own_column(option: str, frame: pd.DataFrame, data: Observed) -> bool:
    """Say whether a column of `frame` varies, and equals one that came with the observations."""
    given = [_plain(column) for _, column in frame.items() if column.nunique() > 1]
    for name in {*data.obs.names, *data.table.frame} - {None}:
        try:
            if _plain(_named_column(option, name, data, data.codes)) in given:
                return True
        except MGGMError:  # it describes no observation
            continue
    return False


def names_of_columns(given: Any) -> list[Any]:
    """Return the column names of a table or mapping, or the name of a Series, as a list."""
    frame = given.table.frame if isinstance(given, Described) else as_frame(given)
    if frame is not None or isinstance(given, Mapping):
        return list(given if frame is None else frame)
    return as_list(getattr(given, "name", None))
