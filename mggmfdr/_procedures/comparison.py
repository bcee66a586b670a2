"""Two sets of observations, each fitted by itself, and the tests of their difference."""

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
from mggmfdr._variances.difference import independent_difference, jackknife_difference
from mggmfdr._variances.survey import surveying


@dataclass(frozen=True, eq=False)
class Comparison:
    """The two sets' fits, and for each axis the tests of the first's estimates less the second's.

    `n_paired` counts the groups that are in both sets.
    """

    by: str | None
    levels: pd.Index
    estimates: Sequence[Estimate]
    differences: Sequence[EdgeStatistics]
    n_paired: int
    remarks: Sequence[Message]


def compare(sets: Sets, options: Options, workers: Workers, progress: Progress) -> Comparison:
    """Fit both sets with the same estimators, and test the differences."""
    variances = []
    for data, place in zip(sets.data, sets.places, strict=True):
        with blaming(place):
            survey = surveying(data, options, workers)
            variances.append(chosen_variance(data, options, survey))
    jackknives = [each for each in variances if isinstance(each, JackknifeVariance)]
    presence, n_paired = None, 0
    if len(jackknives) == 2:
        jackknives, presence, n_paired = _matched(sets.data, jackknives)
        variances = [*jackknives]

    def attempt(plan: Plan) -> tuple[list[Estimate], list[EdgeStatistics]]:
        left_outs = [each.left_out for each in variances]
        tasks, plan = tasks_of(sets.data, plan, options, left_outs, workers, progress, sets.places)
        return _tested(plan, tasks, variances, presence)

    estimates, differences = as_far_as_possible(attempt, sets.data[0], options)
    return Comparison(sets.by, sets.levels, estimates, differences, n_paired, sets.remarks)


def _tested(
    plan: Plan, tasks: Sequence[Task], variances: Sequence[Any], presence: Array | None
) -> tuple[list[Estimate], list[EdgeStatistics]]:
    options, progress = tasks[0].options, tasks[0].progress
    fits = (
        auto.fit_alike(tasks, np.array([[1, -1]]))
        if options.method == "auto"
        else auto.for_each(mle.fit, tasks)
    )
    if presence is not None:
        outcomes, differences = _jackknifed(variances, tasks, fits, presence, progress)
    else:
        outcomes = []
        for variance, task, fit in zip(variances, tasks, fits, strict=True):
            with blaming(task.place):
                outcomes.append(variance.test(task, fit))
        differences = [
            independent_difference(first.statistics, second.statistics)
            for first, second in zip(*(each.axes for each in outcomes), strict=True)
        ]
    return list(map(partial(diagnosed, plan), tasks, fits, variances, outcomes)), differences


def _matched(
    sets: Sequence[Prepared], variances: list[JackknifeVariance]
) -> tuple[list[JackknifeVariance], Array, int]:
    """Number both sets' groups alike. Also return which sets have each, and how many both do."""
    groups = sets[0].sample.groups
    if groups is None:
        counts = [each.refits.grouping.count for each in variances]
        return variances, np.repeat(np.eye(2, dtype=bool), counts, axis=0), 0
    own = [groups.codes[each.sample.keep] for each in sets]
    inside = np.array([np.bincount(each, minlength=len(groups.labels)) > 0 for each in own]).T
    merged, presence = merged_alike(inside)
    matched = []
    for variance, data, codes in zip(variances, sets, own, strict=True):
        grouping = Grouping(np.unique(merged[codes], return_inverse=True)[1])
        matched.append(replace(variance, refits=Refits.of(grouping, data.design)))
    return matched, presence, int(inside.all(axis=1).sum())


def _jackknifed(
    variances: Sequence[JackknifeVariance],
    tasks: Sequence[Task],
    fits: Sequence[AxisFits],
    presence: Array,
    progress: Progress,
) -> tuple[list[Outcome], list[EdgeStatistics]]:
    by_set = list(map(JackknifeVariance.axes, variances, tasks, fits))
    *statistics, differences = zip(
        *(
            jackknife_difference(pair, presence, tasks[0].workers, progress)
            for pair in zip(*by_set, strict=True)
        ),
        strict=True,
    )
    outcomes = list(map(JackknifeVariance.outcome, variances, by_set, statistics))
    return outcomes, list(differences)
