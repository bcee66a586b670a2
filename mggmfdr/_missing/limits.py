"""Checks, before the EM algorithm runs, that the missing cells leave enough to estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._estimators.plan import Plan, longest, min_nobs
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import counted
from mggmfdr._messages.message import Message, phrase
from mggmfdr._messages.wording import TO_SERIES, Advice
from mggmfdr._prepare.incomplete import skips_whole_nodes
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import by_node
from mggmfdr._stack.stack import gathered
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

# Limits of `_crowding`. In simulations the false discovery rate passes 15% at the first, and 40% at
# the second, where half of the fits have no maximum either.
_DOUBTFUL, _HOPELESS = 0.3, 1.0
_USUAL_PATTERN = 4  # samples for each node, with which a pattern of gaps can stand by itself
_COST_OF_GAPS = 14  # fitted to simulations
_CONSTANT = 1e-3  # spread of the means along an axis, over that of the cells


def refuse_missing(data: Prepared, method: Any) -> None:
    """Refuse missing cells, for a method that cannot use them."""
    if data.missing is not None:
        raise Refusal.MISSING_VALUES(
            "",
            "{} cannot use incomplete observations. With {missing:em}, use {method:auto} or "
            "{method:mle}; or else use {missing:drop}.",
            method,
        )


def _refuse_long(data: Prepared, plan: Plan, method: str) -> None:
    """Refuse scattered gaps where the longest axis has too few samples for the mle."""
    index = longest(data.sizes)
    axis, other, df = data.axes[index], data.others(index), data.observed_df
    exists = df + 1 >= min_nobs(data.sizes) and (df - plan.variance.lost_df) * other > axis.size
    if exists and not (method == "auto" and any(plan.high_dimensional)):
        return
    raise Refusal.TOO_MANY_GAPS(
        "",
        "{missing:em} can fill in single cells only with enough samples: the {} have only "
        "about {} samples, and need twice their number. It can do without whole rows or columns "
        "of the other axis. Keep fewer {}s; or use {missing:drop}"
        + ("" if method == "auto" else " with {method:auto}")
        + ", perhaps after leaving out the rows or columns that lack the most values."
        + (" {method:mle} can fit them, with little power." if exists else "")
        + f" {TO_SERIES}",
        counted(axis.size, axis.noun),
        f"{max(df, 0) * other:,}",
        axis.noun,
        axis=axis.key,
    )


def _crowding(missing: Array, index: int, df: int) -> float:
    """Return how near the gaps bring an axis to having no estimate, which happens at about 1.

    Each node is regressed on those that are observed more often. If node j is observed in Nⱼ
    samples, in which a share f of the earlier nodes is missing, its crowding is
    (j − 1) (1 + 14 f / (1 − f)) / Nⱼ. Patterns that recur often, as when series end early, do not
    count in f.
    """
    absent = by_node(missing, 1 + index).T
    absent = absent[~absent.all(axis=1)]
    absent = np.ascontiguousarray(absent[:, np.argsort(absent.sum(axis=0), kind="stable")])
    packed = np.array(list(map(bytes, np.packbits(absent, axis=1))), dtype=object)
    patterns = pd.factorize(packed)[0]
    unusual = np.bincount(patterns)[patterns] < _USUAL_PATTERN * absent.shape[1]
    earlier, present = np.arange(1, absent.shape[1]), (~absent).sum(axis=0)[1:]
    holes = (absent[unusual].cumsum(axis=1, dtype=np.int32) * ~absent[unusual]).sum(axis=0)[1:]
    odds = holes / np.maximum(earlier * present - holes, 1)
    needs = earlier * (1 + _COST_OF_GAPS * odds) / (present * df / len(missing))
    return float(needs.max(initial=0))


def check_gaps(
    data: Prepared, missing: Array, plan: Plan, method: str, workers: Workers
) -> tuple[list[bool], list[Message]]:
    """Refuse gaps that leave no usable estimate of a tested axis.

    Return which axes can be fitted, and the notes on those that hardly can.
    """
    if plan.missing_nodes:
        raise Refusal.TOO_MANY_GAPS(
            "Single cells are missing in this group, and whole rows or columns beside a long "
            "axis in another. Those cannot be compared."
        )
    if method not in ("auto", "mle"):
        refuse_missing(data, phrase("The paper's {}", Advice("method", method)))
    if longest(data.sizes) in (tested := plan.tested):
        _refuse_long(data, plan, method)
    long, free, notes = plan.high_dimensional, [], []
    for index, axis in enumerate(data.axes):
        if index not in tested:
            unfit = plan.estimator == "pooled" or long[index]
            unfit = unfit or any(centring_notes(data, [index], workers))
            free.append(not unfit and _crowding(missing, index, data.df) <= _DOUBTFUL)
            continue
        free.append(True)
        if (crowding := _crowding(missing, index, data.df)) > _DOUBTFUL:
            extent = (
                f"With {missing.mean():.0%} of the cells missing in this pattern, the "
                f"{counted(axis.size, axis.noun)} have too few samples"
            )
            advice = "Keep at most about {} {}s, or leave out those that lack the most values."
            if skips_whole_nodes(missing):
                advice += f" {TO_SERIES}"
            fillers = int(axis.size * _DOUBTFUL / crowding), axis.noun
            if crowding > _HOPELESS:
                raise Refusal.TOO_MANY_GAPS(
                    f"{extent} to be estimated.", advice, *fillers, axis=axis.key
                )
            cause = f"{extent}, and their false discovery rate can be well above alpha."
            notes.append(Note.CROWDED_GAPS(cause, advice, *fillers, axis=axis.key))
    return free, notes


def centring_notes(data: Prepared, axes: Sequence[int], workers: Workers) -> Iterator[Message]:
    """Yield a note for each of the `axes` along which the observations have been centred."""
    values = np.ma.masked_invalid(gathered(data.sample.stack(), workers))
    for index in axes:
        axis = data.axes[index]
        spread = values.mean(axis=1 + index).std(axis=0)
        if axis.size > 1 and (spread < _CONSTANT * values.std(axis=1 + index).mean(axis=0)).all():
            yield Note.CONSTANT_SUM(
                f"Each observation has been centred along its {axis.noun}s, so that they have a "
                "constant sum. The missing cells cannot be filled in for such data, whose "
                "likelihood has no maximum. Use the data from before they were centred or "
                "z-scored.",
                TO_SERIES,
                axis=axis.key,
            )
