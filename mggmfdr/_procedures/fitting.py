"""A whole fit, up to the point where a level is needed."""

from collections.abc import Callable

import numpy as np

from mggmfdr._axes.constant_sum import constant_sum_note
from mggmfdr._axes.options import Options
from mggmfdr._axes.whitening import dimension
from mggmfdr._estimators import auto, mle
from mggmfdr._estimators.base import Fit, Task
from mggmfdr._estimators.nodewise import NodewiseFit
from mggmfdr._prepare.blending import blending_note
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._prepare.skewness import skewed_nodes
from mggmfdr._procedures.estimate import Estimate, Resampling
from mggmfdr._procedures.posing import task_of
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._variances.choice import (
    Outcome,
    Variance,
    chosen_variance,
)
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
) -> Estimate:
    """Choose the variance, estimate the axes, test them, and look for reasons for doubt."""
    variance = chosen_variance(data, options, survey or surveying(data, options, workers))
    task = task_of(data, options, variance.left_out, workers, progress)
    fit = ESTIMATORS[options.method](task)
    return diagnosed(task, fit, variance, variance.test(task, fit))


def diagnosed(task: Task, fit: Fit, variance: Variance, outcome: Outcome) -> Estimate:
    """Run the checks that only notes need, and put their findings together with the tests."""
    data, outcome = task.data, variance.checked(task, outcome)
    doubts = []
    for index, axis in zip(task.tested, outcome.axes, strict=True):
        # A long axis is too costly to search, so it is only tried as a whole.
        inflation = np.ones(1) if axis.method == "selection" else axis.collinearity
        doubts.append(constant_sum_note(data, index, task.covs[index], inflation))
    if shifts := variance.survey().shifts:
        doubts.append(shifts.describe(data.obs))
    doubts += skewed_nodes(data, [*map(dimension, task.covs)])
    doubts += blending_note(data, task.covs)
    remarks = [*data.remarks, *filter(None, doubts), *fit.remarks]
    grouping, grouped = variance.grouping, data.groups is not None
    return Estimate(
        task.options.method,
        variance.name,
        data.nobs,
        float(outcome.df + data.design.rank),
        outcome.inflation,
        data.preparation,
        outcome.axes,
        None
        if grouping is None
        else Resampling(grouping.count, grouped, grouping.block_length, grouping.detected),
        ignored_groups=grouped and grouping is None,
        remarks=[*remarks, *outcome.remarks],
    )
