"""A whole fit, up to the point where a level is needed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mggmfdr._axes.constant_sum import constant_sum_note
from mggmfdr._axes.options import Options
from mggmfdr._estimators import auto, mle
from mggmfdr._estimators.base import Fit, Task
from mggmfdr._estimators.nodewise import NodewiseFit
from mggmfdr._messages.labels import label_text
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.blending import blending_note
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._prepare.scales import scales_note
from mggmfdr._prepare.skewness import skewed_nodes
from mggmfdr._procedures.estimate import Estimate, Resampling
from mggmfdr._procedures.plan import Plan, as_far_as_possible
from mggmfdr._procedures.posing import tasks_of
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._variances.choice import (
    Outcome,
    Variance,
    chosen_variance,
)
from mggmfdr._variances.subsample import checked_observations
from mggmfdr._variances.survey import Survey, surveying

ESTIMATORS: dict[str, Callable[[Task], Fit]] = {
    "lasso": NodewiseFit,
    "dantzig": NodewiseFit,
    "mle": mle.fit,
    "auto": auto.fit,
}


def estimate(
    data: Prepared,
    options: Options,
    workers: Workers,
    progress: Progress,
    survey: Callable[[], Survey] | None = None,
) -> tuple[Estimate, Plan]:
    """Choose the variance, estimate the axes, test them, and look for reasons for doubt."""
    variance = chosen_variance(data, options, survey or surveying(data, options, workers))

    def attempt(plan: Plan) -> tuple[Estimate, Plan]:
        (task,), plan = tasks_of([data], plan, options, [variance.left_out], workers, progress)
        fit = ESTIMATORS[options.method](task)
        return diagnosed(plan, task, fit, variance, variance.test(task, fit)), plan

    return as_far_as_possible(attempt, data, options)


def diagnosed(plan: Plan, task: Task, fit: Fit, variance: Variance, outcome: Outcome) -> Estimate:
    """Run the checks that only notes need, and put their findings together with the tests."""
    data, outcome = task.data, variance.checked(task, outcome)
    doubts: list[Message | None] = []
    for index, axis in zip(task.tested, outcome.axes, strict=True):
        # A long axis is too costly to search, so it is only tried as a whole.
        inflation = np.ones(1) if axis.method == "selection" else axis.collinearity
        if index not in plan.relative and len(task.covs[index]) == data.sizes[index]:
            doubts.append(constant_sum_note(data, index, task.covs[index], inflation))
        doubts += axis.doubts
    if shifts := variance.survey().shifts:
        doubts.append(shifts.describe(data.obs))
    doubts += skewed_nodes(data, [*map(task.dimension, range(len(task.covs)))], task.tested)
    if (scales := variance.survey().scales) is not None and data.preparation.scale is None:
        labels = data.obs[checked_observations(data)]
        doubts += scales_note(scales, labels, "observation", Advice("scale", "obs"))
    doubts += blending_note(data, task.covs)
    remarks = [*data.remarks, *filter(None, doubts), *fit.remarks]
    grouping, grouped = variance.grouping, data.groups is not None
    return Estimate(
        task.options.method,
        variance.name,
        data.nobs,
        float(outcome.df + data.design.rank),
        outcome.inflation,
        replace(
            data.preparation,
            relative=tuple(label_text(plan.axes[k].key) for k in plan.relative if k in plan.tested),
        ),
        outcome.axes,
        None
        if grouping is None
        else Resampling(grouping.count, grouped, grouping.block_length, grouping.detected),
        ignored_groups=grouped and grouping is None,
        remarks=plan.remarks([*remarks, *outcome.remarks]),
        untested=plan.untested,
    )
