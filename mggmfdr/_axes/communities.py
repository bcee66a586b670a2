"""Options that put each node in a group."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._typing import Array


def grouped_nodes(option: str, given: Any, labels: pd.Index) -> tuple[Array, pd.Index]:
    """Return each node's place among the groups, and the groups in the order of first appearance.

    A mapping or a Series is matched by label, and a sequence by position.
    """
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        twice = given.index[given.index.duplicated()].unique()
        raise Refusal.BAD_OPTION(f"{option} names {listed(twice)} more than once.")
    if isinstance(given, Mapping | pd.Series):
        given = dict(given.items())
        if absent := [label for label in labels if label not in given]:
            raise Refusal.BAD_OPTION(f"{option} has no group for {listed(absent)}.")
        given = [given[label] for label in labels]
    flat = pd.api.types.is_list_like(given, allow_sets=False) and getattr(given, "ndim", 1) == 1
    given = list(given) if flat else []
    if len(given) != len(labels) or not all(map(pd.api.types.is_hashable, given)):
        raise Refusal.BAD_OPTION(f"{option} must give a group for each of the {len(labels)} nodes.")
    return pd.factorize(pd.Index(given, tupleize_cols=False), use_na_sentinel=False)
