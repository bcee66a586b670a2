"""Reading the options that have a value for each observation: `groups`, `exog`, `by` and others."""

import copy
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.containers import (
    as_frame,
    column_names,
    from_polars,
    is_instance,
    without_arrow,
)
from mggmfdr._input.labelled import Observed
from mggmfdr._input.layout import as_list
from mggmfdr._input.matching import matched
from mggmfdr._input.missing import NO_CODES, MissingCodes
from mggmfdr._input.value_labels import with_words
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted, listed, quoted

COVARIATES = ("exog", "adjust", "on")
"""The options that hold covariates, and not labels."""


def names_in(given: Any) -> list[Hashable]:
    """Return the column names that an option holds, or [] if it holds values.

    A list is taken as names if its items are distinct strings, since group labels would repeat.
    """
    if given is None or isinstance(given, FromR):
        return []
    if not (pd.api.types.is_list_like(given) or hasattr(given, "shape")) or np.isscalar(given):
        return [given]
    all_text = isinstance(given, list | tuple) and all(isinstance(item, str) for item in given)
    return list(given) if all_text and len(set(given)) == len(given) else []


@dataclass(frozen=True, eq=False)
class FromR:
    """An R vector or data frame, which R's users expect to follow the lines of their table.

    - `table`: the values.
    - `labels`: the names or row names, which may be left over from other work.
    - `evaluated`: whether the values come from a formula, so that none is a missing-value code.
    - `in_order`: whether they are already in the order of the observations.
    """

    table: pd.DataFrame
    labels: pd.Index | None = None
    evaluated: bool = False
    in_order: bool = False


def per_observation(option: str, given: Any, data: Observed) -> pd.DataFrame:
    """Return the values of `groups`, `exog` or `by` as a table with a row for each observation.

    `given` holds names of columns, or values. The user's codes for a missing value are masked,
    except in keys and in groups.
    """
    names = names_in(given)
    # As many distinct strings as observations are values, unless all of them name columns.
    if names and (len(names) != len(data.obs) or all(name in _metadata(data) for name in names)):
        table = _named_columns(option, names, data)
    elif isinstance(given, FromR):
        table = with_words(given.table, data.codes)
        if not given.in_order:
            table = matched(option, table, given.labels, data, _metadata(data), from_r=True)
    else:
        given = _as_pandas(given)
        labelled = isinstance(given, pd.Series | pd.DataFrame)
        table = (
            pd.DataFrame(given) if labelled else _plain_table(option, given, option in COVARIATES)
        )
        table = matched(option, table, table.index if labelled else None, data, _metadata(data))
    table = table.reset_index(drop=True)
    columns = {k: without_arrow(table.iloc[:, k]) for k in range(table.shape[1])}
    for k, column in columns.items():
        if column.name in set(data.obs.names) - {None} or getattr(given, "evaluated", False):
            continue
        if option == "groups":
            _warn_if_group_is_missing_code(column, data.codes)
        else:
            columns[k] = data.codes.masked(column)
        if option in COVARIATES:
            columns[k] = _measurements(columns[k], column)
    return pd.DataFrame(columns, range(len(data.obs))).set_axis(table.columns, axis=1)


def _measurements(masked: pd.Series, column: pd.Series) -> pd.Series:
    """Return as numbers a `column` that is text only because of a word such as n/a for its gaps.

    `masked` is the column without the user's codes. It is returned if the column is anything else.
    """
    if pd.api.types.infer_dtype(masked) != "string":
        return masked
    gaps = masked.isna() | masked.isin([x for x in masked.dropna().unique() if NO_CODES.cover(x)])
    numbers = pd.to_numeric(masked.mask(gaps).astype(object), errors="coerce")
    # Whole numbers may well be the labels of categories.
    spelled = (gaps & column.notna()).any() and numbers.isna().equals(gaps) and (numbers % 1).any()
    return numbers if spelled else masked


def _warn_if_group_is_missing_code(groups: pd.Series, codes: MissingCodes) -> None:
    """Warn of a group labelled like a missing value. It is kept: a subject may be number 99."""
    spelled_missing = groups.astype(object).map(lambda x: isinstance(x, str) and NO_CODES.cover(x))
    if (coded := codes.is_code(groups) | spelled_missing.to_numpy(dtype=bool)).any():
        Note.CODE_AS_LABEL.warn(
            f"The group {quoted(groups[coded].iloc[0])} has the label of a missing value. Its "
            f"{counted(int(coded.sum()), 'observation')} were taken as one group all the same. If "
            "their groups are unknown, give each the label of its own subject, or leave them out."
        )


def names_of_columns(given: Any) -> list[Any]:
    """Return the column names of a table or mapping, or the name of a Series, as a list."""
    given = given.table if isinstance(given, FromR) else given
    return (
        list(given)
        if isinstance(given, Mapping)
        else column_names(given) or as_list(getattr(given, "name", None))
    )


def _metadata(data: Observed) -> dict[Hashable, Any]:
    """Return the observations' keys and attributes by name."""
    keys = enumerate(data.obs.names)
    levels = {name: data.obs.get_level_values(level) for level, name in keys if name is not None}
    return levels | dict(data.metadata)


def _named_columns(option: str, names: list[Hashable], data: Observed) -> pd.DataFrame:
    """Return the named keys or attributes as a table, reading them from the file if need be."""
    known = _metadata(data)
    absent = [name for name in names if name not in known]
    if absent and data.read_traits is not None:
        known |= data.read_traits(absent, option in COVARIATES)
    elif absent:
        usable = [name for name, values in known.items() if not isinstance(values, Exception)]
        others = f"only by {listed(usable, most=20)}" if usable else "by no name"
        raise Refusal.UNKNOWN_NAME(
            f"{option} names {listed(absent)}, but these {data.noun}s are described {others}. "
            f"Give a value for each of the {len(data.obs):,} {data.noun}s instead."
        )
    for name in names:
        if isinstance(known[name], Exception):
            # A copy, so that the stored error gains no traceback or prefix.
            raise copy.copy(known[name])
    return pd.DataFrame({name: known[name] for name in names})


def _as_pandas(given: Any) -> Any:
    """Convert values that have labels for the observations to pandas, and leave the rest alone."""
    if isinstance(given, Mapping):
        columns = [column for column in given.values() if pd.api.types.is_list_like(column, False)]
        if not columns or all(isinstance(column, tuple) for column in columns):
            return pd.Series(given)
        return pd.DataFrame(given) if all(isinstance(x, pd.Series) for x in columns) else given
    if is_instance(given, "xarray", "DataArray") and given.ndim in (1, 2):
        return given.to_pandas() if given.dims[0] in given.indexes else given
    return given


def _plain_table(option: str, given: Any, allow_2d: bool) -> pd.DataFrame:
    """Return unlabelled values as a table. A 2-D array is accepted only if `allow_2d`."""
    if isinstance(given, Mapping):
        lengths = {np.size(column) for column in given.values()}
        if len(lengths) > 1:
            raise Refusal.NOT_ALIGNED(
                f"The columns of {option} differ in length: {listed(lengths)}."
            )
        return pd.DataFrame({name: _as_series(column) for name, column in given.items()})
    if column_names(given) is not None:
        return pd.DataFrame(as_frame(given, option, ())).reset_index(drop=True)
    rows = isinstance(given, list | tuple) and all(isinstance(x, list | np.ndarray) for x in given)
    if allow_2d and (getattr(given, "ndim", 1) == 2 or rows):
        masked = isinstance(given, np.ma.MaskedArray)
        values = given.tolist() if masked else list(given) if rows else np.asarray(given)
        return pd.DataFrame(values).infer_objects()
    if isinstance(given, set | frozenset) or getattr(given, "ndim", 1) != 1:
        shape = "a sequence or a 2-D array" if allow_2d else "a flat sequence"
        raise Refusal.WRONG_TYPE(f"{option} must be {shape}, with a value for each observation.")
    return _as_series(given).to_frame()


def _as_series(values: Any) -> pd.Series:
    """Return any library's 1-D values as a Series with a default index."""
    if is_instance(values, "polars", "Series"):
        return from_polars(values).rename(values.name or None)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return without_arrow(pd.Series(values).reset_index(drop=True))
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist())
    return pd.Series(np.asarray(values) if hasattr(values, "__array__") else list(values))


def _bare_name(name: Hashable) -> Hashable:
    """Return x for C(x), which marks a categorical as in statsmodels, and other names unchanged."""
    match = re.fullmatch(r"C\((.+)\)", name) if isinstance(name, str) else None
    return match[1] if match else name


def columns_named(given: Any) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns that `exog` names, in two lists: those marked C(...), and the rest."""
    names = names_in(given)
    categorical = [_bare_name(name) for name in names if _bare_name(name) != name]
    return categorical, [x for x in names if _bare_name(x) == x and x not in categorical]


def read_option(option: str, given: Any, data: Observed) -> pd.DataFrame:
    """Do as `per_observation` does; but covariates may be absent, or marked C(...) as factors."""
    if option not in COVARIATES:
        return per_observation(option, given, data)
    categorical, _ = columns_named(given)
    given = list(dict.fromkeys(map(_bare_name, names_in(given)))) if categorical else given
    if given is None or (isinstance(given, list | tuple) and not given):
        return pd.DataFrame(index=range(len(data.obs)))
    return per_observation(option, given, data).astype(dict.fromkeys(categorical, "category"))
