"""``method="auto"``: each axis's estimator, chosen from the sizes."""

import itertools
from collections.abc import Sequence

import numpy as np

from mggmfdr._data.gram import COLS, ROWS
from mggmfdr._estimators import mle
from mggmfdr._estimators.base import AxisFits, Refittable, Task
from mggmfdr._estimators.full import Factor, FullEstimate, refuse_collinear
from mggmfdr._estimators.selection import ENOUGH_SAMPLES, LEAST_SAMPLES, SelectionEstimate
from mggmfdr._inference.axis import AxisProblem
from mggmfdr._inference.grouping import LEAST_GROUPS
from mggmfdr._inference.whitening import Whitening, dimension

_LONG = 0.5  # nodes for each sample, beyond which adjusting for all of them wastes too many
_LONGEST = 0.85  # the same without any one group, beyond which that cannot be done steadily


def is_long(size: int, other: int, nobs: int, left_out: int) -> bool:
    """Say whether an axis needs selection, if up to `left_out` observations are left out."""
    samples, fewest = (nobs - 1) * other, (nobs - 1 - left_out) * other
    # With few samples selection is not to be trusted, so it is put off as long as possible.
    crowded = size > _LONG * samples and samples >= ENOUGH_SAMPLES
    return size > 1 and (crowded or size > _LONGEST * fewest)


def _can_fit(p: int, q: int, nobs: int, left_out: int) -> bool:
    """Say whether at most one axis is long, and that one has some samples to select with."""
    short, long = sorted((p, q))
    enough = (nobs - 1 - left_out) * short >= LEAST_SAMPLES
    return not is_long(short, long, nobs, left_out) and (
        enough or not is_long(long, short, nobs, left_out)
    )


def fit(task: Task) -> AxisFits:
    """Fit both axes by the mle if it is strong there, and else do without it."""
    nobs, p, q = task.data.stack.shape
    if not _can_fit(p, q, nobs, task.left_out):
        needed = next(
            n
            for n in itertools.count(nobs)
            if _can_fit(p, q, n, max(task.left_out, n >= LEAST_GROUPS))
        )
        raise ValueError(
            f'method="auto" needs at least n = {needed} observations of {p} × {q} matrices, and '
            f"there are {nobs}. Gather more, or keep fewer {'rows' if p > q else 'columns'}."
        )
    if is_long(max(p, q), min(p, q), nobs, task.left_out):
        return _with_selection(task, ROWS if p > q else COLS)

    problems = task.problems()
    if nobs < mle.least_nobs(p, q):
        return _pooled(task, problems, [])
    try:
        return mle.fit_problems(task, problems, strict=True)
    except mle.NoMaximumError as error:
        remark = (
            f"{str(error).removesuffix(mle.ADVICE)} Each axis was therefore fitted with the "
            'other axis scaled but not whitened (the estimator "pooled"). Its tests hold, but have '
            "less power."
        )
        return _pooled(task, problems, [remark])


def _dimensions(task: Task) -> list[float]:
    """Return how many independent nodes each axis is worth, less the noise in its Gram matrix."""
    df, (p, q) = task.data.stack.shape[0] - 1, task.data.stack.shape[1:]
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


def _pooled(task: Task, problems: Sequence[AxisProblem], remarks: list[str]) -> AxisFits:
    dimensions = _dimensions(task)
    axes = [_pooled_axis(task, k, problems[k], dimensions[1 - k])[0] for k in (ROWS, COLS)]
    return AxisFits(axes, Whitening((None, None), dimensions[0] * dimensions[1]), remarks)


def _with_selection(task: Task, axis: int) -> AxisFits:
    problem, long_dimension = task.problem(1 - axis), _dimensions(task)[axis]
    short, factor = _pooled_axis(task, 1 - axis, problem, long_dimension)
    fewest = (problem.nobs - 1 - task.left_out) * problem.size
    long = SelectionEstimate(
        task.data, axis, factor.own, fewest, task.options.max_iter, task.workers, task.progress
    )
    axes: list[Refittable] = [long, short] if axis == ROWS else [short, long]
    factors = (None, factor.own) if axis == ROWS else (factor.own, None)
    return AxisFits(axes, Whitening(factors, problem.size * long_dimension), long.remarks)
