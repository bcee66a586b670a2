"""Options that hold a value for each observation: from names, arrays or Series to one table."""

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


def names_in(given: Any) -> list[Hashable]:
    """Return the names of columns or keys that an option holds; none if it holds values.

    A list holds names if they are distinct texts, since labels of groups repeat.
    """
    if given is None or isinstance(given, FromR):
        return []
    if not (pd.api.types.is_list_like(given) or hasattr(given, "shape")) or np.isscalar(given):
        return [given]
    texts = isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)
    return list(given) if texts and len(set(given)) == len(given) else []


@dataclass(frozen=True, eq=False)
class FromR:
    """An R vector or data frame. R's users expect it to follow the lines of their table.

    Its `labels` are its names or row names, which may be left over from other work. The values of
    a formula are `evaluated`, so that none of them is a code; and perhaps already `in_order`.
    """

    table: pd.DataFrame
    labels: pd.Index | None = None
    evaluated: bool = False
    in_order: bool = False


def per_observation(option: str, given: Any, data: Observed) -> pd.DataFrame:
    """Return the values of `groups`, `exog` or `by`, with a line for each observation in turn.

    Values that the user has declared missing are so, except in keys and in groups.
    """
    names = names_in(given)
    if names and (len(names) != len(data.obs) or all(name in _known(data) for name in names)):
        table = _named(option, names, data)
    elif isinstance(given, FromR):
        table = with_words(given.table, data.codes)
        if not given.in_order:
            table = matched(option, table, given.labels, data, _known(data), from_r=True)
    else:
        given = _as_pandas(given)
        labelled = isinstance(given, pd.Series | pd.DataFrame)
        table = pd.DataFrame(given) if labelled else _positional(option, given, option == "exog")
        table = matched(option, table, table.index if labelled else None, data, _known(data))
    columns = {
        k: without_arrow(table.iloc[:, k]).reset_index(drop=True) for k in range(table.shape[1])
    }
    for k, column in columns.items():
        if column.name in set(data.obs.names) - {None} or getattr(given, "evaluated", False):
            continue
        if option == "groups":
            _doubt_codes(column, data.codes)
        else:
            columns[k] = data.codes.masked(column)
    return pd.DataFrame(columns, range(len(data.obs))).set_axis(table.columns, axis=1)


def _doubt_codes(groups: pd.Series, codes: MissingCodes) -> None:
    """A subject may well be number 99, so that is no reason to refuse."""
    marks = groups.astype(object).map(lambda x: isinstance(x, str) and NO_CODES.cover(x))
    if (coded := codes.found_in(groups) | marks.to_numpy(dtype=bool)).any():
        Note.CODE_AS_LABEL.warn(
            f"The group {quoted(groups[coded].iloc[0])} has the label of a missing value. Its "
            f"{counted(int(coded.sum()), 'observation')} were taken as one group all the same. If "
            "their groups are unknown, give each the label of its own subject, or leave them out."
        )


def names_of_columns(given: Any) -> list[Any]:
    """Return the names that an option's own columns have, if it holds any."""
    given = given.table if isinstance(given, FromR) else given
    return (
        list(given)
        if isinstance(given, Mapping)
        else column_names(given) or as_list(getattr(given, "name", None))
    )


def _known(data: Observed) -> dict[Hashable, Any]:
    keys = enumerate(data.obs.names)
    levels = {name: data.obs.get_level_values(level) for level, name in keys if name is not None}
    return levels | dict(data.traits)


def _named(option: str, names: list[Hashable], data: Observed) -> pd.DataFrame:
    known = _known(data)
    absent = [name for name in names if name not in known]
    if absent and data.read_traits is not None:
        known |= data.read_traits(absent)
    elif absent:
        usable = [name for name, each in known.items() if not isinstance(each, Exception)]
        others = f"only by {listed(usable, most=20)}" if usable else "by no name"
        raise Refusal.UNKNOWN_NAME(
            f"{option} names {listed(absent)}, but these {data.noun}s are described {others}. "
            f"Give a value for each of the {len(data.obs):,} {data.noun}s instead."
        )
    for name in names:
        if isinstance(known[name], Exception):
            raise copy.copy(known[name])
    return pd.DataFrame({name: known[name] for name in names})


def _as_pandas(given: Any) -> Any:
    """Return anything that has labels for the observations as a Series or a DataFrame."""
    if isinstance(given, Mapping):
        columns = [each for each in given.values() if pd.api.types.is_list_like(each, False)]
        if not columns or all(isinstance(each, tuple) for each in columns):
            return pd.Series(given)
        return pd.DataFrame(given) if all(isinstance(x, pd.Series) for x in columns) else given
    if is_instance(given, "xarray", "DataArray") and given.ndim in (1, 2):
        return given.to_pandas() if given.dims[0] in given.indexes else given
    return given


def _positional(option: str, given: Any, several: bool) -> pd.DataFrame:
    if isinstance(given, Mapping):
        lengths = {np.size(column) for column in given.values()}
        if len(lengths) > 1:
            raise Refusal.NOT_ALIGNED(
                f"The columns of {option} differ in length: {listed(lengths)}."
            )
        return pd.DataFrame({name: _flat(column) for name, column in given.items()})
    if column_names(given) is not None:
        return pd.DataFrame(as_frame(given, option, ())).reset_index(drop=True)
    rows = isinstance(given, list | tuple) and all(isinstance(x, list | np.ndarray) for x in given)
    if several and (getattr(given, "ndim", 1) == 2 or rows):
        masked = isinstance(given, np.ma.MaskedArray)
        values = given.tolist() if masked else list(given) if rows else np.asarray(given)
        return pd.DataFrame(values).infer_objects()
    if isinstance(given, set | frozenset) or getattr(given, "ndim", 1) != 1:
        shape = "a sequence or a 2-D array" if several else "a flat sequence"
        raise Refusal.WRONG_TYPE(f"{option} must be {shape}, with a value for each observation.")
    return _flat(given).to_frame()


def _flat(values: Any) -> pd.Series:
    if is_instance(values, "polars", "Series"):
        return from_polars(values).rename(values.name or None)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return without_arrow(pd.Series(values).reset_index(drop=True))
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist())
    return pd.Series(np.asarray(values) if hasattr(values, "__array__") else list(values))


def _unwrapped(name: Hashable) -> Hashable:
    """Return the name inside C(...), which asks for categories, as in statsmodels' formulas."""
    found = re.fullmatch(r"C\((.+)\)", name) if isinstance(name, str) else None
    return found[1] if found else name


def columns_named(given: Any) -> tuple[list[Hashable], list[Hashable]]:
    """Return the columns that `exog` names: those of labels, and those that may be numbers."""
    names = names_in(given)
    labels = [_unwrapped(name) for name in names if _unwrapped(name) != name]
    return labels, [name for name in names if _unwrapped(name) == name and name not in labels]


def covariate_table(given: Any, data: Observed) -> pd.DataFrame:
    """Read the option `exog`. The columns that it asks to be categories come as such."""
    labels, _ = columns_named(given)
    given = list(dict.fromkeys(map(_unwrapped, names_in(given)))) if labels else given
    if given is None or (isinstance(given, list | tuple) and not given):
        return pd.DataFrame(index=range(len(data.obs)))
    return per_observation("exog", given, data).astype(dict.fromkeys(labels, "category"))
