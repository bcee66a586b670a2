"""Options that hold a value for each observation: from names, arrays or Series to one table."""

import copy
from collections.abc import Hashable, Mapping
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
from mggmfdr._input.labelled import Labelled
from mggmfdr._input.lines import Lines
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, label_text, label_texts, listed


def names_in(given: Any) -> list[Hashable]:
    """Return the names of columns or keys that an option holds; none if it holds values.

    A list holds names if they are distinct texts, since labels of groups repeat.
    """
    if given is None:
        return []
    if not (pd.api.types.is_list_like(given) or hasattr(given, "shape")) or np.isscalar(given):
        return [given]
    texts = isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)
    return list(given) if texts and len(set(given)) == len(given) else []


def per_observation(
    option: str, given: Any, data: Labelled, *, several: bool = False
) -> pd.DataFrame:
    """Return an option's values with a line for each observation, in their order.

    With `several`, a plain array may have more than one column.
    """
    count, names, lines = len(data.obs), names_in(given), data.lines
    if names and (len(names) != count or all(name in _known(data) for name in names)):
        return _named(option, names, data)
    given = _as_pandas(given)
    labelled = isinstance(given, pd.Series | pd.DataFrame)
    table = pd.DataFrame(given) if labelled else _positional(option, given, several)

    if lines is not None and (by_line := _by_line(table, lines, data, labelled)) is not None:
        columns = [lines.trait(by_line.iloc[:, k]) for k in range(table.shape[1])]
        table = pd.DataFrame(dict(enumerate(columns)), range(count)).set_axis(table.columns, axis=1)
    elif labelled:
        table = _aligned(option, table, data.obs).reset_index(drop=True)
    elif len(table) != count:
        raise Refusal.NOT_ALIGNED(
            f"{option} has {counted(len(table), 'value')} for {counted(count, 'observation')}. "
            "Give one for each observation, counted before any dropping or differencing."
        )
    return table


def _known(data: Labelled) -> dict[Hashable, Any]:
    keys = enumerate(data.obs.names)
    levels = {name: data.obs.get_level_values(level) for level, name in keys if name is not None}
    return levels | dict(data.traits)


def _named(option: str, names: list[Hashable], data: Labelled) -> pd.DataFrame:
    known = _known(data)
    absent = [name for name in names if name not in known]
    if absent and data.read_traits is not None:
        known |= data.read_traits(absent)
    elif absent:
        usable = [name for name, each in known.items() if not isinstance(each, Exception)]
        others = f"only by {listed(usable, most=20)}" if usable else "by no name"
        raise Refusal.UNKNOWN_NAME(
            f"{option} names {listed(absent)}, but these observations are described {others}. "
            f"Give a value for each of the {len(data.obs):,} observations instead."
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
        return from_polars(values)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return without_arrow(pd.Series(values).reset_index(drop=True))
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist())
    return pd.Series(np.asarray(values) if hasattr(values, "__array__") else list(values))


def _by_line(
    table: pd.DataFrame, lines: Lines, data: Labelled, labelled: bool
) -> pd.DataFrame | None:
    """Return `table` in the order of the lines that the data came from, if it describes those."""
    index = lines.index
    if len(index) == len(data.obs):  # it could be either, and the table's own column is no doubt
        own = all(
            name in data.traits and pd.Series(data.traits[name]).equals(_trait_of(column, lines))
            for name, column in table.items()
        )
        aligns = labelled and data.obs.to_flat_index().isin(table.index.to_flat_index()).all()
        return table if labelled and table.index.equals(index) and (own or not aligns) else None
    if len(table) == len(index) and (not labelled or table.index.equals(index)):
        return table.set_axis(index)
    covers = labelled and len(table) >= len(index) and table.index.is_unique
    return table.loc[index] if covers and index.isin(table.index).all() else None


def _trait_of(column: pd.Series, lines: Lines) -> pd.Series | None:
    return pd.Series(lines.trait(column)) if len(column) == len(lines.index) else None


def _aligned(option: str, table: pd.DataFrame, obs: pd.Index) -> pd.DataFrame:
    if table.index.nlevels > 1 and set(table.index.names) == set(obs.names) - {None}:
        table = table.reorder_levels(obs.names)
    if table.index.equals(obs):
        return table
    if table.index.has_duplicates:
        raise Refusal.NOT_ALIGNED(
            f"The index of {option} repeats {listed(table.index[table.index.duplicated()][:1])}, "
            "so it cannot be aligned with the observations. Give each observation one line."
        )
    positions = table.index.to_flat_index().get_indexer(obs.to_flat_index())
    if (positions < 0).all():  # labels that went through a file, or through R, are text
        texts = pd.Index(label_texts(table.index))
        positions = texts.get_indexer([label_text(label) for label in obs])
    if (positions < 0).any():
        raise Refusal.NOT_ALIGNED(
            f"{option} is aligned by label, and lacks the observations "
            f"{listed(obs[positions < 0], most=4)}; its own labels are "
            f"{listed(table.index, most=4)}.",
            "To go by position, {by_position}.",
        )
    return table.iloc[positions]
