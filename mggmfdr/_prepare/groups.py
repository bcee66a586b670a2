"""The user's groups of observations, as a code for each."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mggmfdr._input.labelled import Observed
from mggmfdr._input.per_observation import per_observation
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, quoted
from mggmfdr._prepare.spelling import doubt_spelling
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


def groups_of(given: Any, data: Observed, used: Array) -> Groups:
    """Read the option `groups`. Only the observations `used` need a label."""
    table = per_observation("groups", given, data)
    if table.shape[1] == 0:
        raise Refusal.BAD_OPTION("groups is empty. Give a label for each observation.")
    absent = used[table.isna().any(axis=1).to_numpy()[used]]
    if len(absent):
        raise Refusal.MISSING_TRAIT(
            f"groups has no label for {counted(len(absent), 'observation')}, the first being "
            f"{quoted(data.obs[absent[0]])}. An observation that stands alone needs a label of "
            "its own."
        )
    for _, column in table.items():
        doubt_spelling("groups", dict.fromkeys(x for x in column if isinstance(x, str)))
    keys = table.iloc[:, 0] if table.shape[1] == 1 else pd.MultiIndex.from_frame(table)
    try:
        return Groups(*keys.factorize())
    except TypeError:
        raise Refusal.WRONG_TYPE(
            "groups must hold labels such as text or numbers, not lists."
        ) from None
