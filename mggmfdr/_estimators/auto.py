"""``method="auto"``: each axis's estimator, chosen from the sizes."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from mggmfdr._axes.grouping import LEAST_GROUPS
from mggmfdr._axes.problem import longest
from mggmfdr._axes.whitening import Whitening
from mggmfdr._estimators import mle
from mggmfdr._estimators.absent import AbsentEstimate
from mggmfdr._estimators.base import AxisFits, Task
from mggmfdr._estimators.full import Factor, FullEstimate
from mggmfdr._estimators.neighbours import LEAST_SAMPLES, LongAxis, share_neighbours
from mggmfdr._estimators.relative import estimate_of
from mggmfdr._estimators.screen import estimate_pairs
from mggmfdr._estimators.selection import SelectionEstimate
from mggmfdr._estimators.untested import (
    Fixed,
    dimensions_of_axes,
    is_degenerate,
    needs_selection,
    ridge,
)
from mggmfdr._messages.exceptions import NoMaximumError
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.message import Message, blaming, message_of
from mggmfdr._stack.blocks import others
from mggmfdr._stack.stack import is_one_block
from mggmfdr._support.parallel import SMALL_AXIS
from mggmfdr._typing import Array, Result


def _can_fit(task: Task, df: int, left_out: int) -> bool:
    """Say whether at most one tested axis is long, and has some samples to select with."""
    sizes = task.data.sizes
    long, index = needs_selection(sizes, df, left_out), longest(sizes)
    long = [each and k in task.tested for k, each in enumerate(long)]
    enough = (df - left_out) * prod(others(sizes, index)) >= LEAST_SAMPLES
    return not any(others(long, index)) and (enough or not long[index])


def _require_enough(task: Task) -> None:
    data, left_out = task.data, task.left_out
    if not _can_fit(task, data.df, left_out):
        needed = next(
            df
            for df in itertools.count(data.df)
            if _can_fit(task, df, max(left_out, df + 1 >= LEAST_GROUPS))
        )
        axis = data.axes[longest(data.sizes)]
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "{method:auto} {}. Gather more, or keep fewer {}s.",
            data.shortfall(needed),
            axis.noun,
            axis=axis.key,
        )


def fit(task: Task) -> AxisFits:
    """Fit the axes by the mle if it is strong there, and else do without it."""
    return fit_alike([task])[0]


def fit_alike(tasks: Sequence[Task], contrasts: Array | None = None) -> list[AxisFits]:
    """Fit several sets of observations, all by the estimators that the weakest allows.

    Besides each set by itself, the `contrasts` between them are to be tested.
    """
    sliced = any(task.absences is not None for task in tasks)
    if any(task.completion is not None for task in tasks):  # which only the mle can use
        return for_each(mle.fit, tasks)
    for_each(_require_enough, tasks)
    sizes = tasks[0].data.sizes
    if sliced or any(any(needs_selection(sizes, x.data.df, x.left_out)) for x in tasks):
        weights = np.eye(len(tasks))
        return _with_selection(
            tasks, longest(sizes), weights if contrasts is None else np.vstack([weights, contrasts])
        )

    remarks = []
    if min(task.data.df for task in tasks) + 1 >= mle.least_nobs(sizes):
        try:
            return for_each(partial(mle.fit, strict=True), tasks)
        except NoMaximumError as error:
            consequence = (
                "Each axis was therefore fitted with the other axis scaled but not whitened (the "
                'estimator "pooled"). Its tests hold, but have less power.'
            )
            remarks.append(Note.POOLED(message_of(error), consequence))
    return for_each(partial(_pooled, remarks), tasks)


def for_each(step: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Take a step for each set of observations, and name the set in any refusal."""

    def run(task: Task) -> Result:
        with blaming(task.place):
            return step(task)

    # Small sets get a thread each. A larger one keeps all the threads busy by itself.
    small = all(
        is_one_block(each.data.stack) and max(map(len, each.covs)) <= SMALL_AXIS for each in tasks
    )
    return tasks[0].workers.map(run, tasks) if small else list(map(run, tasks))


def _pooled_axis(task: Task, dimensions: list[float], index: int) -> FullEstimate:
    factor = Factor(
        mle.first_factor(task, index), [None for _ in dimensions], prod(others(dimensions, index))
    )
    return estimate_of(task, index, "pooled", factor)


def _pooled(remarks: list[Message], task: Task) -> AxisFits:
    dimensions = dimensions_of_axes(task)
    axes = [_pooled_axis(task, dimensions, index) for index in task.tested]
    return AxisFits(axes, Whitening([None for _ in dimensions], prod(dimensions)), remarks)


def _select(index: int, task: Task) -> tuple[dict[int, Any], Whitening]:
    """Return each short axis's estimate, and the long axis's neighbours if it is tested."""
    dimensions, absences = dimensions_of_axes(task), task.absences
    axes: dict[int, Any] = {
        k: _pooled_axis(task, dimensions, k)
        if absences is None
        else AbsentEstimate(task, k, absences, dimensions[index])
        for k in task.tested
        if k != index
    }

    def whitening(k: int) -> Fixed:
        if k == index or absences is not None:  # each observation then has its own whitening
            return Fixed(None, dimensions[k] if k == index else task.data.sizes[k])
        return (
            ridge(task.covs[k])
            if is_degenerate(task, k)
            else Fixed.exact(mle.first_factor(task, k))
        )

    short = [*map(whitening, range(len(dimensions)))]
    if index in task.tested:
        axes[index] = LongAxis(task, index, short)
    return axes, Whitening([x.factor for x in short], prod(x.dimension for x in short))


def _with_selection(tasks: Sequence[Task], index: int, contrasts: Array) -> list[AxisFits]:
    selected, remarks = for_each(partial(_select, index), tasks), [list[Message]() for _ in tasks]
    if index in tasks[0].tested:
        long = [axes[index] for axes, _ in selected]
        if len(long) > 1:
            share_neighbours(long)
        remarks = [each.remarks() for each in long]
        for (axes, _), found in zip(selected, estimate_pairs(long, contrasts), strict=True):
            axes[index] = SelectionEstimate(axes[index], *found)
    return [
        AxisFits([axes[k] for k in task.tested], whitening, own)
        for task, (axes, whitening), own in zip(tasks, selected, remarks, strict=True)
    ]
