"""``method="auto"``: each axis's estimator, chosen from the sizes."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mggmfdr._data.gram import COLS, ROWS
from mggmfdr._data.stack import Result, is_one_block
from mggmfdr._estimators import mle
from mggmfdr._estimators.base import AxisFits, Refittable, Task
from mggmfdr._estimators.full import Factor, FullEstimate, refuse_collinear
from mggmfdr._estimators.neighbours import ENOUGH_SAMPLES, LEAST_SAMPLES, LongAxis, share_neighbours
from mggmfdr._estimators.selection import SelectionEstimate
from mggmfdr._inference.axis import AxisProblem
from mggmfdr._inference.grouping import LEAST_GROUPS
from mggmfdr._inference.whitening import Whitening, dimension
from mggmfdr._labels import blaming
from mggmfdr._parallel import SMALL_AXIS

_LONG = 0.5  # nodes for each sample, beyond which adjusting for all of them wastes too many
_LONGEST = 0.85  # the same without any one group, beyond which that cannot be done steadily


def is_long(size: int, other: int, df: int, left_out: int) -> bool:
    """Say whether an axis needs selection, if a refit loses up to `left_out` of the `df`."""
    samples, fewest = df * other, (df - left_out) * other
    # With few samples selection is not to be trusted, so it is put off as long as possible.
    crowded = size > _LONG * samples and samples >= ENOUGH_SAMPLES
    return size > 1 and (crowded or size > _LONGEST * fewest)


def _can_fit(p: int, q: int, df: int, left_out: int) -> bool:
    """Say whether at most one axis is long, and that one has some samples to select with."""
    short, long = sorted((p, q))
    enough = (df - left_out) * short >= LEAST_SAMPLES
    return not is_long(short, long, df, left_out) and (
        enough or not is_long(long, short, df, left_out)
    )


def _require_enough(task: Task) -> None:
    (_, p, q), left_out = task.data.stack.shape, task.left_out
    if not _can_fit(p, q, task.data.df, left_out):
        needed = next(
            df
            for df in itertools.count(task.data.df)
            if _can_fit(p, q, df, max(left_out, df + 1 >= LEAST_GROUPS))
        )
        raise ValueError(
            f'method="auto" {task.data.shortfall(needed)}. Gather more, or keep fewer '
            f"{'rows' if p > q else 'columns'}."
        )


def fit(task: Task) -> AxisFits:
    """Fit both axes by the mle if it is strong there, and else do without it."""
    return fit_alike([task])[0]


def fit_alike(tasks: Sequence[Task]) -> list[AxisFits]:
    """Fit several sets of observations, all by the estimators that the weakest allows."""
    if any(task.completion is not None for task in tasks):  # which only the mle can use
        return _each(mle.fit, tasks)
    _each(_require_enough, tasks)
    _, p, q = tasks[0].data.stack.shape
    if any(is_long(max(p, q), min(p, q), task.data.df, task.left_out) for task in tasks):
        return _with_selection(tasks, ROWS if p > q else COLS)

    remarks = []
    if min(task.data.df for task in tasks) + 1 >= mle.least_nobs(p, q):
        try:
            return _each(lambda task: mle.fit_problems(task, task.problems(), strict=True), tasks)
        except mle.NoMaximumError as error:
            remarks.append(
                f"{str(error).removesuffix(mle.ADVICE)} Each axis was therefore fitted with the "
                'other axis scaled but not whitened (the estimator "pooled"). Its tests hold, but '
                "have less power."
            )
    return _each(partial(_pooled, remarks), tasks)


def _each(step: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    def run(task: Task) -> Result:
        with blaming(task.place):
            return step(task)

    # Small sets get a thread each. A larger one keeps all the threads busy by itself.
    small = all(
        is_one_block(each.data.stack) and max(map(len, each.covs)) <= SMALL_AXIS for each in tasks
    )
    return tasks[0].workers.map(run, tasks) if small else list(map(run, tasks))


def _dimensions(task: Task) -> list[float]:
    """Return how many independent nodes each axis is worth, less the noise in its Gram matrix."""
    df, (p, q) = task.data.df, task.data.stack.shape[1:]
    row, col = (1 / dimension(cov) for cov in task.covs)
    # Each reciprocal is too large by the other's over n − 1.
    scale = 1 - 1 / max(df, 2) ** 2
    corrected = ((row - col / df) / scale, p), ((col - row / df) / scale, q)
    return [float(1 / np.clip(reciprocal, 1 / size, 1)) for reciprocal, size in corrected]


def _pooled_axis(
    task: Task, axis: int, problem: AxisProblem, other_dimension: float
) -> tuple[FullEstimate, Factor]:
    refuse_collinear(problem)
    factor = mle.first_factor(task.data, axis, problem)
    estimate = FullEstimate(
        "pooled", task.data, axis, problem, factor, other_dimension, task.workers
    )
    return estimate, factor


def _pooled(remarks: list[str], task: Task) -> AxisFits:
    dimensions, problems = _dimensions(task), task.problems()
    axes = [_pooled_axis(task, k, problems[k], dimensions[1 - k])[0] for k in (ROWS, COLS)]
    return AxisFits(axes, Whitening((None, None), dimensions[0] * dimensions[1]), remarks)


def _select(axis: int, task: Task) -> tuple[LongAxis, FullEstimate, Whitening]:
    problem, long_dimension = task.problem(1 - axis), _dimensions(task)[axis]
    short, factor = _pooled_axis(task, 1 - axis, problem, long_dimension)
    factors = (None, factor.own) if axis == ROWS else (factor.own, None)
    whitening = Whitening(factors, problem.size * long_dimension)
    return LongAxis(task, axis, factor.own), short, whitening


def _with_selection(tasks: Sequence[Task], axis: int) -> list[AxisFits]:
    selected, fits = _each(partial(_select, axis), tasks), []
    if len(tasks) > 1:
        share_neighbours([long for long, _, _ in selected])
    for long, short, whitening in selected:
        with blaming(long.task.place):
            axes: list[Refittable] = [SelectionEstimate(long), short]
        fits.append(AxisFits(axes if axis == ROWS else axes[::-1], whitening, long.remarks()))
    return fits
