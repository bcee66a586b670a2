"""A whole fit, up to the point where a level is needed."""

from collections.abc import Callable

from mggmfdr._data.gram import COLS, ROWS
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.ranks import skewed_nodes
from mggmfdr._estimators import auto, mle
from mggmfdr._estimators.base import Fit, Task
from mggmfdr._estimators.nodewise import NodewiseFit
from mggmfdr._inference import constant_sum
from mggmfdr._inference.axis import AXIS_NAMES
from mggmfdr._inference.estimate import AxisEstimate, Estimate, Resampling
from mggmfdr._inference.options import Options
from mggmfdr._inference.posing import task_of
from mggmfdr._inference.whitening import dimension
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress
from mggmfdr._variances.choice import JackknifeVariance, ModelVariance, Outcome, chosen_variance

_ESTIMATORS: dict[str, Callable[[Task], Fit]] = {
    "lasso": NodewiseFit,
    "dantzig": NodewiseFit,
    "mle": mle.fit,
    "auto": auto.fit,
}


def estimate(data: Prepared, options: Options, workers: Workers, progress: Progress) -> Estimate:
    """Choose the variance, estimate both axes, and test them."""
    variance = chosen_variance(data, options, workers)
    task = task_of(data, options, variance.left_out, workers, progress)
    fit = _ESTIMATORS[options.method](task)
    return assembled(task, fit, variance, variance.test(task, fit))


def assembled(
    task: Task, fit: Fit, variance: ModelVariance | JackknifeVariance, outcome: Outcome
) -> Estimate:
    """Put the tests together with the labels and the diagnoses."""
    data = task.data
    rows, cols = (
        AxisEstimate(
            name,
            labels,
            axis.method,
            axis.statistics,
            axis.collinearity,
            excess,
            title,
            axis.correlations,
        )
        for name, labels, axis, excess, title in zip(
            AXIS_NAMES,
            (data.rows, data.cols),
            outcome.axes,
            outcome.excesses,
            data.titles,
            strict=True,
        )
    )
    sums = [
        constant_sum.describe(axis.name, axis.labels[nodes])
        for axis, nodes in ((rows, task.summed(ROWS)), (cols, task.summed(COLS)))
        if nodes is not None
    ]
    shifts = variance.survey.shifts
    doubts = [] if shifts is None else [shifts.describe(data.obs)]
    if data.preparation.rank is None:
        dimensions = [dimension(cov) for cov in task.covs]
        doubts += skewed_nodes(data.skewness, (data.rows, data.cols), dimensions, data.df)
    grouping, grouped = variance.grouping, data.groups is not None
    resampling = (
        None
        if grouping is None
        else Resampling(grouping.count, grouped, grouping.block_length, grouping.detected)
    )
    return Estimate(
        task.options.method,
        variance.name,
        data.stack.shape[0],
        outcome.df + data.design.rank,
        outcome.inflation,
        data.preparation,
        rows,
        cols,
        resampling,
        ignored_groups=grouped and grouping is None,
        remarks=(*data.cell_remarks, *data.remarks, *sums, *doubts, *fit.remarks, *outcome.remarks),
    )
