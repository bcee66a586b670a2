"""The user's groups of observations: from names, arrays or Series to a code for each."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._data.labelled import Labelled
from mggmfdr._labels import counted, label_text, label_texts, listed, quoted
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Groups:
    """Each observation's position in `labels`, which are in order of first appearance."""

    codes: Array
    labels: pd.Index

    def take(self, positions: Array) -> "Groups":
        """Select observations, and forget the groups that this empties."""
        codes, used = pd.factorize(self.codes[positions])
        return Groups(codes, self.labels[used])


def names_in(given: Any) -> list[Hashable]:
    """Return the names of columns or keys that an option holds; none if it holds values.

    A list holds names if they are distinct texts, since labels of groups repeat.
    """
    if given is None:
        return []
    if not pd.api.types.is_list_like(given):
        return [given]
    texts = isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)
    return list(given) if texts and len(set(given)) == len(given) else []


def per_observation(option: str, given: Any, data: Labelled) -> pd.DataFrame:
    """Return an option's values with a line for each observation, in their order."""
    count, names = len(data.obs), names_in(given)
    known = {
        name: data.obs.get_level_values(level)
        for level, name in enumerate(data.obs.names)
        if name is not None
    } | dict(data.traits)
    if names and (len(names) != count or all(name in known for name in names)):
        if absent := [name for name in names if name not in known]:
            others = f"only by {listed(known)}" if known else "by no name"
            raise ValueError(
                f"{option} names {listed(absent)}, but these observations are described {others}. "
                f"Give a value for each of the {count:,} observations instead."
            )
        return pd.DataFrame({name: known[name] for name in names})
    if isinstance(given, Mapping):
        given = pd.Series(given)
    elif hasattr(given, "to_series") and getattr(given, "indexes", None):  # xarray
        given = given.to_series()
    if isinstance(given, pd.Series | pd.DataFrame):
        return _aligned(option, pd.DataFrame(given), data.obs).reset_index(drop=True)

    if isinstance(given, set | frozenset) or getattr(given, "ndim", 1) != 1:
        raise TypeError(f"{option} must be a flat sequence, with a value for each observation.")
    if isinstance(given, np.ma.MaskedArray):
        given = given.tolist()
    values = pd.Series(np.asarray(given) if hasattr(given, "__array__") else list(given))
    if len(values) != count:
        raise ValueError(
            f"{option} has {counted(len(values), 'value')} for {counted(count, 'observation')}. "
            "Give one for each observation, counted before any dropping or differencing."
        )
    return values.to_frame()


def _aligned(option: str, table: pd.DataFrame, obs: pd.Index) -> pd.DataFrame:
    if table.index.nlevels > 1 and set(table.index.names) == set(obs.names) - {None}:
        table = table.reorder_levels(obs.names)
    if table.index.equals(obs):
        return table
    if table.index.has_duplicates:
        raise ValueError(
            f"The index of {option} repeats {listed(table.index[table.index.duplicated()][:1])}, "
            "so it cannot be aligned with the observations. Give each observation one line."
        )
    positions = table.index.to_flat_index().get_indexer(obs.to_flat_index())
    if (positions < 0).all():  # labels that went through a file, or through R, are text
        texts = pd.Index(label_texts(table.index))
        positions = texts.get_indexer([label_text(label) for label in obs])
    if (positions < 0).any():
        raise ValueError(
            f"{option} is aligned by label, and lacks the observations "
            f"{listed(obs[positions < 0], most=4)}; its own labels are "
            f"{listed(table.index, most=4)}. To go by position, pass a plain array."
        )
    return table.iloc[positions]


def groups_of(given: Any, data: Labelled, used: Array) -> Groups:
    """Read the option `groups`. Only the observations `used` need a label."""
    table = per_observation("groups", given, data)
    if table.shape[1] == 0:
        raise ValueError("groups is empty. Give a label for each observation.")
    absent = used[table.isna().any(axis=1).to_numpy()[used]]
    if len(absent):
        raise ValueError(
            f"groups has no label for {counted(len(absent), 'observation')}, the first being "
            f"{quoted(data.obs[absent[0]])}. An observation that stands alone needs a label of "
            "its own."
        )
    keys = table.iloc[:, 0] if table.shape[1] == 1 else pd.MultiIndex.from_frame(table)
    try:
        return Groups(*keys.factorize())
    except TypeError:
        raise TypeError("groups must hold labels such as text or numbers, not lists.") from None
