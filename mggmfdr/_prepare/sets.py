"""The options `by` and `levels`: from a label for each observation to two prepared sets."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.long import natural_order
from mggmfdr._input.per_observation import per_observation
from mggmfdr._messages.kinds import Note, Refusal, collected
from mggmfdr._messages.labels import counted, folded, label_text, listed, quoted
from mggmfdr._messages.message import Message, blaming
from mggmfdr._prepare.prepare import Prepared, prepared
from mggmfdr._prepare.spelling import doubt_spelling
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Sets:
    """Two sets of observations. `places` name them in messages."""

    by: str | None
    levels: pd.Index
    data: Sequence[Prepared]
    places: Sequence[str]
    remarks: tuple[Message, ...]


def sets_of(whole: Prepared, by: Any, levels: Any, workers: Workers) -> Sets:
    """Split the observations, and fit each set's means and scales by itself."""
    sample = whole.sample
    if by is None:
        raise Refusal.WRONG_TYPE(
            "by must give each observation's set, or name the column that does."
        )
    with collected(quietly=False) as remarks:
        table = per_observation("by", by, sample.data)
        doubt_spelling("by", dict.fromkeys(x for x in table.to_numpy().flat if isinstance(x, str)))
    if table.shape[1] != 1:
        raise Refusal.BAD_OPTION(
            f"by must be one column, not {table.shape[1]}. Combine them into one."
        )
    used = sample.used
    codes, labels = coded("by", table.iloc[:, 0], used)
    unlabelled = used[codes[used] < 0]
    count, named = (
        counted(len(unlabelled), "observation"),
        listed(sample.data.obs[unlabelled], most=4),
    )
    if len(unlabelled) and levels is None and sample.request.missing != "drop":
        raise Refusal.MISSING_TRAIT(
            f"by has no label for {count}: {named}.",
            "Fill those in; or name the two sets with {option:levels}, which leaves out all other "
            "observations.",
        )
    chosen = chosen_levels(labels, levels)

    rest = sample.data.obs[used[(codes[used] >= 0) & ~np.isin(codes[used], chosen)]]
    source = sample.data.source.without(rest, "observation", "of other sets")
    source = replace(
        source, spare=[x for x in source.spare if folded(x) != folded(table.columns[0])]
    )
    sample = replace(sample, data=replace(sample.data, source=source))
    data, places, spanning = [], [f"In the set {quoted(labels[k])}" for k in chosen], 0
    for code, place in zip(chosen, places, strict=True):
        own = sample.within(codes == code)
        spanning += int((codes[sample.keep] == code).sum()) - len(own.keep)
        with blaming(place):
            if len(own.keep) < 2:
                kind = "observations" if own.minus is None else "differences within the set"
                raise Refusal.TOO_FEW_OBSERVATIONS(
                    f"At least 2 {kind} are needed, and there is {len(own.keep) or 'none'}."
                )
            data.append(prepared(own, workers))
    data = _with_common_nodes(data, places, workers)
    if len(unlabelled):
        remarks.append(Note.LEFT_OUT(f"Left out for having no label in by: {count}, {named}."))
    if spanning:
        count = counted(spanning, "difference")
        remarks.append(
            Note.LEFT_OUT(f"Left out for subtracting an observation of another set: {count}.")
        )
    name = None if isinstance(table.columns, pd.RangeIndex) else label_text(table.columns[0])
    return Sets(name, labels[chosen], data, places, tuple(remarks))


def _with_common_nodes(sets: list[Prepared], places: list[str], workers: Workers) -> list[Prepared]:
    """Leave out of every set the nodes that are redundant in any."""
    while True:
        labels = [[axis.labels for axis in each.axes] for each in sets]
        common = [reduce(pd.Index.intersection, own) for own in zip(*labels, strict=True)]
        odd = [k for k, each in enumerate(sets) if each.sizes != tuple(map(len, common))]
        if not odd:
            return sets
        for k in odd:
            keep = list(map(pd.Index.isin, labels[k], common))
            with blaming(places[k]):
                sets[k] = prepared(sets[k].sample.without_nodes(keep, []), workers)


def coded(option: str, column: pd.Series, used: Array) -> tuple[Array, pd.Index]:
    """Return each observation's place among the sorted labels in use, or −1, and the labels."""
    try:
        labels = pd.Index(column.iloc[used].dropna().unique())
    except TypeError:
        raise Refusal.WRONG_TYPE(
            f"{option} must hold labels such as text or numbers, not lists."
        ) from None
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.sort_values().astype(labels.categories.dtype)
    else:
        labels = labels[natural_order(labels)]
    return labels.get_indexer(column.astype(object)), labels


def chosen_levels(labels: pd.Index, levels: Any) -> list[int]:
    """Return the positions of the sets to compare among the `labels` of `by`."""
    if levels is None:
        if len(labels) != 2:
            raise Refusal.BAD_OPTION(
                f"A comparison needs two sets, and by has {counted(len(labels), 'label')}: "
                f"{listed(labels)}.",
                "Choose two with {option:levels}." * (len(labels) > 2),
            )
        return [0, 1]
    if not pd.api.types.is_list_like(levels, allow_sets=False) or len(levels := list(levels)) != 2:
        raise Refusal.BAD_OPTION(f"levels must be a pair of labels, in order, not {levels!r}.")
    chosen = [_position(labels, level) for level in levels]
    if chosen[0] == chosen[1]:
        raise Refusal.BAD_OPTION(f"levels must name two different sets, not {listed(levels)}.")
    return chosen


def _position(labels: pd.Index, level: Hashable) -> int:
    """Find a label as it is, or as the command line and R spell it."""
    for found in (
        [label == level for label in labels],
        [label_text(label) == label_text(level) for label in labels],
    ):
        if np.ndim(found) == 1 and any(found):
            return found.index(True)
    raise Refusal.UNKNOWN_NAME(
        f"by has no label {quoted(level)}. Its labels are {listed(labels, most=20)}."
    )
