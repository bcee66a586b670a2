"""A whole fit, up to the point where a level is needed."""

from collections.abc import Callable

from mggmfdr._data.gram import COLS, ROWS, covariances
from mggmfdr._data.prepare import Prepared
from mggmfdr._estimators import auto, mle
from mggmfdr._estimators.base import Fit, Task
from mggmfdr._estimators.nodewise import NodewiseFit
from mggmfdr._inference import constant_sum
from mggmfdr._inference.axis import AXIS_NAMES
from mggmfdr._inference.estimate import AxisEstimate, Estimate, Resampling
from mggmfdr._inference.options import Options
from mggmfdr._parallel import Workers
from mggmfdr._progress import Progress
from mggmfdr._variances.choice import JackknifeVariance, ModelVariance, Outcome, chosen_variance
from mggmfdr._variances.mean_shifts import mean_shifts

_ESTIMATORS: dict[str, Callable[[Task], Fit]] = {
    "lasso": NodewiseFit,
    "dantzig": NodewiseFit,
    "mle": mle.fit,
    "auto": auto.fit,
}


def estimate(data: Prepared, options: Options, workers: Workers, progress: Progress) -> Estimate:
    """Choose the variance, estimate both axes, and test them."""
    variance = chosen_variance(data, options)
    progress.stage("Gram matrices")
    task = Task(data, covariances(data, workers), options, variance.left_out, workers, progress)
    fit = _ESTIMATORS[options.method](task)
    return assembled(task, fit, variance, variance.test(task, fit))


def assembled(
    task: Task, fit: Fit, variance: ModelVariance | JackknifeVariance, outcome: Outcome
) -> Estimate:
    """Put the tests together with the labels and the diagnoses."""
    data = task.data
    rows, cols = (
        AxisEstimate(name, labels, axis.method, axis.statistics, axis.collinearity, excess)
        for name, labels, axis, excess in zip(
            AXIS_NAMES, (data.rows, data.cols), outcome.axes, outcome.excesses, strict=True
        )
    )
    sums = [
        constant_sum.describe(axis.name, axis.labels[nodes])
        for axis, nodes in ((rows, task.summed(ROWS)), (cols, task.summed(COLS)))
        if nodes is not None
    ]
    shifts = mean_shifts(data)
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
        remarks=(*data.cell_remarks, *data.remarks, *shifts, *sums, *fit.remarks, *outcome.remarks),
    )
