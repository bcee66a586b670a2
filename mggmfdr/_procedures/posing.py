"""From prepared data to an estimator's task, completing any missing cells on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mggmfdr._axes.constant_sum import has_one_offset, made_relative, summed_nodes
from mggmfdr._axes.gram import GLANCE, CellCovariance, covariances
from mggmfdr._axes.options import Options
from mggmfdr._axes.problem import longest
from mggmfdr._estimators import em
from mggmfdr._estimators.absences import Absences
from mggmfdr._estimators.base import Task
from mggmfdr._estimators.neighbours import samples_of
from mggmfdr._estimators.relative import LEAST_NODES
from mggmfdr._estimators.untested import needs_selection
from mggmfdr._messages.exceptions import MGGMValueError
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.message import blaming
from mggmfdr._messages.wording import TO_SERIES, Advice
from mggmfdr._prepare.prepare import Prepared, with_stack
from mggmfdr._procedures.gaps import absent_nodes, centring_notes, gap_plan
from mggmfdr._procedures.plan import Plan
from mggmfdr._stack.blocks import by_node
from mggmfdr._stack.stack import LocalStack
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress


def tasks_of(
    sets: Sequence[Prepared],
    plan: Plan,
    options: Options,
    left_outs: Sequence[int],
    workers: Workers,
    progress: Progress,
    places: Sequence[str] = ("",),
) -> tuple[list[Task], Plan]:
    """Pose each set's task. An axis that has a constant sum in any set is relative in all."""
    found_absent = (
        absent_nodes(x, options.method, lost, beside_long=False)
        for x, lost in zip(sets, left_outs, strict=True)
    )
    plan = replace(plan, sliced=any(each is not None for each in found_absent))
    while True:
        tasks, plan = [], replace(plan, whole=_never_inverted(sets, plan, options, left_outs))
        for data, left_out, place in zip(sets, left_outs, places, strict=True):
            with blaming(place):
                tasks.append(task_of(data, plan, options, left_out, workers, progress, place))
        found = {k for task in tasks for k in _constant_sums(task)} - set(plan.relative)
        if not found:
            return tasks, plan
        plan = replace(plan, relative=sorted({*plan.relative, *found}), found=[*plan.found, *found])


def _never_inverted(
    sets: Sequence[Prepared], plan: Plan, options: Options, left_outs: Sequence[int]
) -> list[int]:
    def is_long(index: int, data: Prepared, left_out: int) -> bool:
        sizes = [size - (k in plan.relative and k != index) for k, size in enumerate(data.sizes)]
        return needs_selection(sizes, data.df, left_out)[index]

    if options.method not in ("auto", "mle"):
        return list(plan.relative)
    long = [k for k in plan.relative if any(map(partial(is_long, k), sets, left_outs))]
    return [k for k in long if options.method == "auto" or k not in plan.tested]


def _constant_sums(task: Task) -> Iterator[int]:
    """Yield the axes to take as relative unasked. On a long one it would hardly matter."""
    data, method = task.data, task.options.method
    if data.missing is not None or method not in ("auto", "mle"):
        return
    long = needs_selection(data.sizes, data.df, task.left_out)
    allowed = [
        k
        for k, size in enumerate(data.sizes)
        if size > 1
        and not long[k]
        and k not in data.relative
        and (method == "auto" or k not in task.tested)
    ]
    for k, problem in zip(allowed, task.workers.map(task.problem, allowed), strict=True):
        nodes = summed_nodes(data, k, task.covs[k], problem.conditioning.inflation)
        if nodes is not None and has_one_offset(nodes, task.covs[k]):
            yield k


def _refuse_relative(data: Prepared, index: int, method: str) -> None:
    axis = data.axes[index]
    if method not in ("auto", "mle"):
        raise Refusal.BAD_OPTION(
            "",
            "{} cannot test an axis that is {relative}. Use {method:auto}.",
            Advice("method", method),
        )
    if index in data.shares:
        raise Refusal.SHARES(
            f"The {axis.noun}s look like raw shares of a whole, with a constant sum. Only their "
            "ratios mean anything.",
            "Take their logs, after replacing any zeros, and pass {}.",
            Advice("relative", axis.key),
            axis=axis.key,
        )
    if axis.size < LEAST_NODES:
        raise Refusal.FEW_NODES(
            f"The {axis.named(slice(None))} have a constant sum, or only their differences are "
            f"known. It takes at least {LEAST_NODES} nodes to tell their links from the effect of "
            "that. Use the data from before they were centred or normalised.",
            TO_SERIES,
            axis=axis.key,
        )


def task_of(
    data: Prepared,
    plan: Plan,
    options: Options,
    left_out: int,
    workers: Workers,
    progress: Progress,
    place: str = "",
) -> Task:
    """Form the Gram matrices, after centring any relative axis, or filling in missing cells."""
    tested, completion = plan.tested, None
    for index in plan.relative:
        if data.sizes[index] == 1:
            raise Refusal.BAD_OPTION(
                "",
                "A single {} has no differences, so it cannot be {relative}.",
                data.axes[index].noun,
            )
        if index in tested:
            _refuse_relative(data, index, options.method)
        if data.missing is not None:
            raise Refusal.BAD_OPTION(
                "",
                "{relative} needs every node of an observation, so it cannot go with "
                "{missing:em}. Use {missing:drop}.",
            )
        data = made_relative(data, index, workers, whole=index in plan.whole)
    index, long = longest(data.sizes), needs_selection(data.sizes, data.df, left_out)
    absent = absent_nodes(data, options.method, left_out, beside_long=plan.sliced)
    if (missing := data.missing) is not None and absent is None:
        if plan.sliced:
            raise Refusal.TOO_MANY_GAPS(
                "Single cells are missing in this set, and whole rows or columns beside a long "
                "axis in another. Those cannot be compared."
            )
        free, doubts = gap_plan(data, missing, tested, options.method, left_out, workers)
        try:
            completion = em.maximise(data, missing, free, options, workers, progress)
        except MGGMValueError:
            if note := next(centring_notes(data, tested, workers), None):
                raise Refusal.CONSTANT_SUM(note, axis=note.axis) from None
            if all(k in tested for k in np.flatnonzero(free)):
                raise
            free = [k in tested for k in range(len(free))]
            completion = em.maximise(data, missing, free, options, workers, progress)
        data = replace(data, remarks=(*data.remarks, *doubts))
        # The checks for heavy tails compare the observations' sizes, so each gets its full size.
        shares = 1 - by_node(missing, 0).mean(axis=1)
        values = (completion.values.T / np.sqrt(shares)).T
        data = with_stack(data, LocalStack.of(values), False, workers)
    progress.stage("Gram matrices")
    iterates = options.method in ("auto", "mle") and completion is None
    cells = CellCovariance(data, workers) if iterates and CellCovariance.pays(data) else None
    # Selection forms its own correlations. Without the jackknife, a variance rests on these too.
    unused = options.method == "auto" and long[index] and data.sizes[index] > GLANCE
    covs = covariances(
        data, workers, cells, index if unused and (left_out or index not in tested) else None
    )
    task = Task(data, covs, tested, options, left_out, workers, progress, place, completion, cells)
    if absent is None:
        return task
    values, tol = samples_of(task, index, ()), options.tol / np.sqrt(data.nobs * data.sizes[index])
    return replace(
        task,
        absences=Absences.of(values, absent, data.design, data.axes[1 - index], max(tol, 1e-12)),
    )
