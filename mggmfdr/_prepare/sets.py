"""The option `by`: from a label for each observation to prepared sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.long import natural_order
from mggmfdr._input.per_observation import per_observation
from mggmfdr._messages.kinds import Note, Refusal, collected
from mggmfdr._messages.labels import counted, joined, label_text, listed, quoted
from mggmfdr._messages.message import Message, blaming
from mggmfdr._prepare.contrasts import Question
from mggmfdr._prepare.prepare import Prepared, prepared
from mggmfdr._prepare.spelling import doubt_spelling
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Sets:
    """Sets of observations, and the `contrasts` to test. `places` name them in messages."""

    by: str | None
    levels: pd.Index
    contrasts: Array
    data: Sequence[Prepared]
    places: Sequence[str]
    remarks: tuple[Message, ...]


def sets_of(whole: Prepared, by: Any, question: Question, workers: Workers) -> Sets:
    """Split the observations, and fit each set's means and scales by itself."""
    sample = whole.sample
    if by is None:
        raise Refusal.WRONG_TYPE(
            "by must give each observation's set, or name the column that does."
        )
    with collected(quietly=False) as remarks:
        table = per_observation("by", by, sample.data)
        doubt_spelling("by", dict.fromkeys(x for x in table.to_numpy().flat if isinstance(x, str)))
    used = sample.used
    codes, labels = coded("by", table, used)
    unlabelled = used[codes[used] < 0]
    count, named = (
        counted(len(unlabelled), "observation"),
        listed(sample.data.obs[unlabelled], most=4),
    )
    if len(unlabelled) and question.levels is None and sample.request.missing != "drop":
        raise Refusal.MISSING_TRAIT(
            f"by has no label for {count}: {named}.",
            "Fill those in; or name the sets with {option:levels}, which leaves out all other "
            "observations.",
        )
    chosen, contrasts = question.among(labels)

    rest = sample.data.obs[used[(codes[used] >= 0) & ~np.isin(codes[used], chosen)]]
    source = sample.data.source.without(rest, "observation", "of other sets")
    source = source.using(table.columns)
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
    levels = labels[chosen].set_names([None] * labels.nlevels)
    return Sets(name_of(labels), levels, contrasts, data, places, tuple(remarks))


def name_of(labels: pd.Index) -> str | None:
    """Name what tells the sets apart."""
    return None if None in labels.names else joined(labels.names)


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


def coded(option: str, table: pd.DataFrame, used: Array) -> tuple[Array, pd.Index]:
    """Return each observation's place among the sorted labels in use, or −1, and the labels.

    Several columns make a tuple together.
    """
    if table.shape[1] == 0:
        raise Refusal.BAD_OPTION(f"{option} must have at least one column.")
    names = [None if isinstance(name, int | None) else label_text(name) for name in table]
    codes, labels = zip(*(_coded(option, own, used) for _, own in table.items()), strict=True)
    if len(codes) == 1:
        return codes[0], labels[0].rename(names[0])
    rows = np.array(codes)[:, used]
    found = np.unique(rows[:, (rows >= 0).all(axis=0)], axis=1)
    places = pd.MultiIndex.from_arrays(found).get_indexer(pd.MultiIndex.from_arrays(codes))
    return places, pd.MultiIndex(labels, found, names=names)


def _coded(option: str, column: pd.Series, used: Array) -> tuple[Array, pd.Index]:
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
