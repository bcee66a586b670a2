"""Sets of observations, each fitted by itself, and the tests of their differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._axes.grouping import Grouping, Refits, merged_alike
from mggmfdr._axes.options import Options
from mggmfdr._axes.statistics import EdgeStatistics
from mggmfdr._estimators import auto, mle
from mggmfdr._estimators.base import AxisFits, Task
from mggmfdr._messages.message import Message, blaming
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._prepare.sets import Sets
from mggmfdr._procedures.estimate import Estimate
from mggmfdr._procedures.fitting import diagnosed
from mggmfdr._procedures.plan import Plan, as_far_as_possible
from mggmfdr._procedures.posing import tasks_of
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array
from mggmfdr._variances.choice import JackknifeVariance, Outcome, chosen_variance
from mggmfdr._variances.difference import independent_contrast, jackknife_contrasts
from mggmfdr._variances.survey import surveying

Differences = Sequence[Sequence[EdgeStatistics]]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The sets' fits, and for each axis the tests of each of the `contrasts` between them.

    There is one contrast, or one for every two sets. `n_paired` counts the groups that are in more
    than one set.
    """

    by: str | None
    levels: pd.Index
    contrasts: Array
    estimates: Sequence[Estimate]
    differences: Differences
    n_paired: int
    remarks: Sequence[Message]


def compare(sets: Sets, options: Options, workers: Workers, progress: Progress) -> Comparison:
    """Fit all the sets with the same estimators, and test the differences."""
    variances = []
    for data, place in zip(sets.data, sets.places, strict=True):
        with blaming(place):
            survey = surveying(data, options, workers)
            variances.append(chosen_variance(data, options, survey))
    jackknives = [each for each in variances if isinstance(each, JackknifeVariance)]
    presence, n_paired = None, 0
    if len(jackknives) == len(variances):
        jackknives, presence, n_paired = _matched(sets.data, jackknives)
        variances = [*jackknives]

    def attempt(plan: Plan) -> tuple[list[Estimate], Differences]:
        left_outs = [each.left_out for each in variances]
        tasks, plan = tasks_of(sets.data, plan, options, left_outs, workers, progress, sets.places)
        return _tested(plan, tasks, variances, presence, sets.contrasts)

    estimates, differences = as_far_as_possible(attempt, sets.data[0], options)
    return Comparison(
        sets.by, sets.levels, sets.contrasts, estimates, differences, n_paired, sets.remarks
    )


def _tested(
    plan: Plan,
    tasks: Sequence[Task],
    variances: Sequence[Any],
    presence: Array | None,
    contrasts: Array,
) -> tuple[list[Estimate], Differences]:
    options = tasks[0].options
    fits = (
        auto.fit_alike(tasks, contrasts)
        if options.method == "auto"
        else auto.for_each(mle.fit, tasks)
    )
    if presence is not None:
        outcomes, differences = _jackknifed(variances, tasks, fits, presence, contrasts)
    else:
        outcomes = []
        for variance, task, fit in zip(variances, tasks, fits, strict=True):
            with blaming(task.place):
                outcomes.append(variance.test(replace(task, sketched=False), fit))
        differences = [
            [independent_contrast([x.statistics for x in axes], weights) for weights in contrasts]
            for axes in zip(*(each.axes for each in outcomes), strict=True)
        ]
    return list(map(partial(diagnosed, plan), tasks, fits, variances, outcomes)), differences


def _matched(
    sets: Sequence[Prepared], variances: list[JackknifeVariance]
) -> tuple[list[JackknifeVariance], Array, int]:
    """Number all sets' groups alike. Also return which sets have each, and how many are shared."""
    groups = sets[0].sample.groups
    if groups is None:
        counts = [each.refits.grouping.count for each in variances]
        return variances, np.repeat(np.eye(len(sets), dtype=bool), counts, axis=0), 0
    own = [groups.codes[each.sample.keep] for each in sets]
    inside = np.array([np.bincount(each, minlength=len(groups.labels)) > 0 for each in own]).T
    merged, presence = merged_alike(inside)
    matched = []
    for variance, data, codes in zip(variances, sets, own, strict=True):
        grouping = Grouping(np.unique(merged[codes], return_inverse=True)[1])
        matched.append(replace(variance, refits=Refits.of(grouping, data.design)))
    return matched, presence, int((inside.sum(axis=1) > 1).sum())


def _jackknifed(
    variances: Sequence[JackknifeVariance],
    tasks: Sequence[Task],
    fits: Sequence[AxisFits],
    presence: Array,
    contrasts: Array,
) -> tuple[list[Outcome], Differences]:
    by_set = list(map(JackknifeVariance.axes, variances, tasks, fits))
    found = [
        jackknife_contrasts(sets, presence, contrasts, tasks[0].workers, tasks[0].progress)
        for sets in zip(*by_set, strict=True)
    ]
    statistics, differences = zip(*found, strict=True)
    own = zip(*statistics, strict=True)
    return list(map(JackknifeVariance.outcome, variances, by_set, own)), differences
