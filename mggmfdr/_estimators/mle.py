"""A finite-sample test from the maximum-likelihood estimate of Σ ⊗ Ψ. Not in the paper."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mggmfdr._data.gram import COLS, ROWS, gram
from mggmfdr._data.prepare import Prepared
from mggmfdr._estimators import incomplete
from mggmfdr._estimators.anderson import Anderson, Logarithm
from mggmfdr._estimators.base import AxisFits, Task
from mggmfdr._estimators.full import Factor, FullEstimate, refuse_collinear
from mggmfdr._inference.axis import AxisProblem, inverse_cholesky, partial_correlations
from mggmfdr._inference.whitening import Whitening
from mggmfdr._typing import Array
from mggmfdr._warnings import ConvergenceWarning, warn

ADVICE = ' Use method="auto", which does without it.'
_MAX_ITER = 2000
_WELL_CONDITIONED = 1e-3  # least eigenvalue at which the first rounds run in single precision
_SINGLE_UNTIL = 0.005  # change in the statistics at which double precision takes over
_SLOW = 0.15  # ratio of successive changes from which the iteration is accelerated
_NEARLY_DONE = 4  # plain rounds still to come, which acceleration could not beat
_RUNAWAY = 1e9  # growth of a factor that shows the likelihood to be unbounded


def least_nobs(rows: int, cols: int) -> int:
    """Return the least n for which (n − 1) p q > p² + q²."""
    return (rows**2 + cols**2) // (rows * cols) + 2


class NoMaximumError(ValueError):
    """The maximum of the likelihood does not exist, or was not reached."""


def fit(task: Task) -> AxisFits:
    """Fit both axes, or refuse a sample too small for the estimate to exist."""
    _, p, q = task.data.stack.shape
    # Each refit of the jackknife needs more samples than nodes.
    least = max(least_nobs(p, q) - 1, max(p // q, q // p) + 1 + task.left_out)
    if task.data.df < least:
        raise ValueError(
            f'method="mle" {task.data.shortfall(least)}. Use method="auto", which allows for a '
            "long axis, or fewer rows or columns."
        )
    return fit_problems(task, task.problems(), strict=False)


def fit_problems(task: Task, problems: Sequence[AxisProblem], *, strict: bool) -> AxisFits:
    """Fit both axes. If `strict`, failing to converge is an error and not a warning."""
    if task.completion is not None:
        return incomplete.fit(task, task.completion)
    for problem in problems:
        refuse_collinear(problem)
    factors = _maximise(task, problems, strict)
    axes = [
        FullEstimate("mle", task.data, axis, problem, factor, problem.other_size, task.workers)
        for axis, (problem, factor) in enumerate(zip(problems, factors, strict=True))
    ]
    cells = problems[0].size * problems[1].size
    return AxisFits(axes, Whitening([factor.own for factor in factors], cells))


def first_factor(data: Prepared, axis: int, problem: AxisProblem) -> Factor:
    """Return the factor that whitens an axis while the other is left as it is."""
    return Factor(inverse_cholesky(problem.corr) / np.sqrt(data.mean_squares[axis]), None)


def _remaining_error(changes: list[float]) -> float:
    """Sum the geometric tail of the changes still to come, on the axis updated less recently."""
    if len(changes) < 4:
        return np.inf
    latest = max(changes[-2:])
    rate = max(changes[-1] / changes[-3], changes[-2] / changes[-4])
    return latest * (rate / (1 - rate) if rate < 0.999 else 1000)


def _is_slow(changes: list[float], tol: float) -> bool:
    """Say whether acceleration would repay its decompositions and its memory."""
    rate = changes[-1] / changes[-3]
    return rate > _SLOW and changes[-1] * rate**_NEARLY_DONE > tol


def _accelerated_error(changes: list[float]) -> float:
    """Accelerated steps are uneven, and each aims at the maximum, so a few must all be small.

    One round is enough if the last three rounds gained well over a digit.
    """
    latest = max(changes[-2:])
    return latest if latest < 0.03 * max(changes[-8:][:2]) else max(changes[-8:])


def _maximise(task: Task, problems: Sequence[AxisProblem], strict: bool) -> list[Factor]:
    """Return lower-triangular factors L of the two precision matrices L′L, up to scale.

    Each half-round whitens one axis and re-estimates the other.
    """
    data, options, workers, progress = task.data, task.options, task.workers, task.progress
    found = [first_factor(data, axis, problem) for axis, problem in enumerate(problems)]
    if min(problem.size for problem in problems) == 1:
        return found

    first = [factor.own for factor in found]
    factors = list(first)
    estimates = [partial_correlations(factor) for factor in factors]
    least = min(problem.conditioning.least_eigenvalue for problem in problems)
    single = data.preparation.standardize and least > _WELL_CONDITIONED
    exact_steps, changes = 0, []
    short = ROWS if problems[ROWS].size < problems[COLS].size else COLS
    acceleration: tuple[Logarithm, Anderson] | None = None
    objective = np.inf
    tol = max(options.tol / 4, 1e-9)
    allowed = tol / np.finfo(float).eps / 30
    max_iter = options.max_iter or _MAX_ITER
    progress.stage("likelihood")
    for step in range(2 * max_iter):
        axis = (COLS, ROWS)[step % 2]
        samples, own = problems[axis].samples, factors[axis]
        if step % 4 == 0:
            conditions = np.array([_condition(each) for each in factors])
        # A Gram matrix loses as many digits as its condition has, unless it is whitened first.
        if task.cells is not None and conditions.prod() * np.sqrt(samples) < allowed:
            whitened, single = own @ task.cells.gram(axis, factors[1 - axis]) @ own.T, False
        elif single or conditions[axis] * np.sqrt(samples) < allowed:
            other_only = [None if each == axis else factors[each] for each in (ROWS, COLS)]
            (cov,) = gram(data, [axis], workers, other_only, np.float32 if single else np.float64)
            whitened = own @ cov @ own.T
        else:
            (whitened,) = gram(data, [axis], workers, factors)
        scale = np.diag(whitened).mean()
        whitened /= scale
        try:
            factors[axis] = inverse_cholesky(whitened) @ factors[axis]
        except linalg.LinAlgError:
            raise _unbounded() from None
        if np.ptp(np.log(np.diag(factors[axis]) / np.diag(first[axis]))) > np.log(_RUNAWAY):
            raise _unbounded()
        found[axis] = Factor(factors[axis], factors[1 - axis], scale)

        before, estimates[axis] = estimates[axis], partial_correlations(factors[axis])
        slack = 1 - estimates[axis] ** 2
        moved = np.abs(estimates[axis] - before) / np.maximum(slack * np.sqrt(slack), 1e-3)
        change = max(moved.max(), np.abs(np.diag(whitened) - 1).max(), 1e-16) * np.sqrt(samples)
        changes.append(change)
        exact_steps += not single
        stalled = step >= 2 and change > 0.9 * changes[-3]
        single = single and change > _SINGLE_UNTIL and not stalled
        progress.step()
        error = _accelerated_error(changes) if acceleration else _remaining_error(changes)
        if exact_steps >= 2 and error < tol:
            return found
        if axis == short and acceleration:
            logarithm, anderson = acceleration
            image = logarithm.of(factors[axis], up_to_scale=True)
            factors[axis] = logarithm.factor(anderson.next(image, objective))
        elif axis == short and exact_steps >= 2 and step >= 3 and _is_slow(changes, tol):
            acceleration = Logarithm(factors[axis]), Anderson(np.zeros(factors[axis].size))
        # With the longer axis just fitted, this is minus the log-likelihood of each value.
        objective = np.log(scale) / 2 - sum(np.log(np.diag(each)).mean() for each in factors)
    cause = (
        f"The maximum-likelihood fit did not converge in {max_iter} iterations: the statistics "
        f"still move by {max(changes[-2:]):.1g}."
    )
    if strict:
        raise NoMaximumError(cause)
    warn(f'{cause} Raise max_iter, or use method="auto".', ConvergenceWarning)
    return found


def _condition(factor: Array) -> float:
    """Bound the condition of the correlation matrix that a factor whitens, to a small multiple."""
    root = linalg.lapack.dtrtri(factor.T, lower=False)[0]
    return float(np.einsum("ij,ij->j", root, root) @ np.einsum("ij,ij->j", factor, factor))


def _unbounded() -> NoMaximumError:
    return NoMaximumError(
        "The likelihood has no maximum for these data. That happens when many cells never vary, "
        f"or when many observations repeat others.{ADVICE}"
    )
