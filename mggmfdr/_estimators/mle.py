"""A finite-sample test from the maximum-likelihood estimate of the axes' covariances.

It is not in the paper.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._axes.gram import gram
from mggmfdr._axes.matrices import inverse_cholesky, partial_correlations
from mggmfdr._axes.whitening import Whitening
from mggmfdr._estimators import incomplete
from mggmfdr._estimators.base import AxisFits, Task
from mggmfdr._estimators.full import Factor, FullEstimate, refuse_collinear
from mggmfdr._estimators.iteration import Acceleration, movement, refitted
from mggmfdr._estimators.relative import estimate_of
from mggmfdr._estimators.untested import (
    Fixed,
    dimensions_of_axes,
    is_degenerate,
    needs_selection,
    ridge,
)
from mggmfdr._input.labelled import spelled_shape
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._stack.blocks import Factors, changed, others
from mggmfdr._support.memory import require_memory
from mggmfdr._typing import Array

_MAX_ITER = 2000
_SQUARE_MATRICES = 14  # of each axis at the peak, if the acceleration remembers no steps
_WELL_CONDITIONED = 1e-3  # least eigenvalue at which the first rounds run in single precision
_SINGLE_UNTIL = 0.005  # change in the statistics at which double precision takes over
_SLOW = 0.15  # ratio of successive changes from which the iteration is accelerated
_STALLED = 0.9  # that ratio, beyond which single precision has nothing more to give
_NEARLY_DONE = 4  # plain rounds still to come, which acceleration could not beat
_RUNAWAY = 1e9  # growth of a factor that shows the likelihood to be unbounded


def least_nobs(sizes: Sequence[int]) -> int:
    """Return the least n for which (n − 1) p q > p² + q², and likewise with more axes."""
    return sum(size**2 for size in sizes) // prod(sizes) + 2


def fit(task: Task, *, strict: bool = False) -> AxisFits:
    """Fit the axes together, or refuse a sample too small for the estimate to exist.

    If `strict`, the caller has another estimator: failing to converge is an error, with no advice.
    """
    data = task.data
    if task.completion is not None and not all(task.completion.free):
        return incomplete.fit(task, task.completion)
    long = needs_selection(data.sizes, data.df, task.left_out)
    enough = data.df >= (least := _least_df(data.sizes, task.left_out))
    # An untested axis is left as it is, rather than stand in the way.
    plain = [k for k, each in enumerate(long) if each and k not in task.tested and not enough]
    if not enough and not strict and (not plain or any(long[k] for k in task.tested)):
        raise Refusal.TOO_FEW_OBSERVATIONS(
            "",
            "{method:mle} {}. Use {method:auto}, which allows for a long axis, or fewer rows or "
            "columns.",
            data.shortfall(least),
        )
    if task.completion is not None:
        return incomplete.fit(task, task.completion)
    every = [k for k in range(len(data.sizes)) if k not in plain]
    require_memory(
        _SQUARE_MATRICES * sum(data.sizes[k] ** 2 for k in every),
        f"The maximum-likelihood fit of observations of {spelled_shape(data.sizes)}",
        "Keep fewer rows or columns.",
    )
    task.workers.map(task.problem, every)
    free = [k for k in every if not is_degenerate(task, k)]
    start: list[Any] = [first_factor(task, k) if k in free else None for k in range(len(long))]
    fixed = {k: Fixed(None, dimensions_of_axes(task)[k]) for k in plain}
    for k in sorted(set(every) - set(free)):
        fixed[k] = ridge(gram(data, [k], task.workers, start)[0])
        start[k] = fixed[k].factor
    found = _maximise(task, start, free, strict)
    whole = [fixed[k] if k in fixed else Fixed.exact(found[k][0]) for k in range(len(long))]

    def tested(k: int) -> FullEstimate:
        (own, rest, scale), of_rest = found[k], others(whole, k)
        dimension, fitted = prod(x.dimension for x in of_rest), sum(x.fitted for x in of_rest)
        method = "mle" if not fixed else "ridge" if fitted else "pooled"
        return estimate_of(task, k, method, Factor(own, rest, dimension, fitted, scale))

    whitening = Whitening([x.factor for x in whole], prod(x.dimension for x in whole))
    return AxisFits([*map(tested, task.tested)], whitening, whitened=True)


def _least_df(sizes: Sequence[int], left_out: int) -> int:
    """Return the least m for the estimate, and for each refit to have more samples than nodes."""
    return max(max(sizes) ** 2 // prod(sizes) + 1 + left_out, least_nobs(sizes) - 1)


def first_factor(task: Task, index: int) -> Array:
    """Return the factor that whitens an axis while the others are left as they are."""
    refuse_collinear(task, problem := task.problem(index))
    return inverse_cholesky(problem.corr) / np.sqrt(task.data.scaling.mean_squares[index])


class _Changes:
    """How far each step moved the statistics. A round has a step for each of `count` axes."""

    def __init__(self, count: int) -> None:
        self._count, self._steps = count, list[float]()

    def add(self, change: float) -> None:
        self._steps.append(change)

    @property
    def latest(self) -> float:
        """The largest change of the last round."""
        return max(self._steps[-self._count :])

    def rate(self, back: int = 1) -> float:
        """Return the ratio of a step's change to that of a round before, or 0 if there is none."""
        earlier = back + self._count
        return self._steps[-back] / self._steps[-earlier] if earlier <= len(self._steps) else 0.0

    def remaining_error(self) -> float:
        """Sum the geometric tail of the changes to come, on the axis updated least recently."""
        if len(self._steps) < 2 * self._count:
            return np.inf
        rate = max(map(self.rate, range(1, self._count + 1)))
        return self.latest * (rate / (1 - rate) if rate < 0.999 else 1000)

    def accelerated_error(self) -> float:
        """Accelerated steps are uneven, and each aims at the maximum, so a few must all be small.

        One round is enough if the last three rounds gained well over a digit.
        """
        recent = self._steps[-4 * self._count :]
        return self.latest if self.latest < 0.03 * max(recent[: self._count]) else max(recent)

    def is_slow(self, tol: float) -> bool:
        """Say whether acceleration would repay its decompositions and its memory."""
        rate = self.rate() if len(self._steps) >= 2 * self._count else 0.0
        return rate > _SLOW and self._steps[-1] * rate**_NEARLY_DONE > tol


def _maximise(
    task: Task, first: list[Any], free: list[int], strict: bool
) -> dict[int, tuple[Array, Factors, float]]:
    """Return lower-triangular factors L of the `free` axes' precision matrices L′L, up to scale.

    Each step re-estimates one axis, with the others whitened. A factor comes with those that the
    others then had, and with the scale that it left.
    """
    data, count, factors = task.data, len(free), list(first)
    found: dict[int, tuple[Array, Factors, float]] = {
        k: (first[k], [None for _ in first], 1.0) for k in free
    }
    if sum(each is not None and len(each) > 1 for each in first) < 2:  # nothing else to whiten
        return found

    estimates = {k: partial_correlations(factors[k]) for k in free}
    least = min(task.problem(k).conditioning.least_eigenvalue for k in task.posed)
    single = count > 1 and data.preparation.standardize and least > _WELL_CONDITIONED
    exact_steps, changes = 0, _Changes(count)
    # The longest axis follows from the others, so only they are extrapolated, just before its turn.
    long = max(free, key=data.sizes.__getitem__)
    short, before_long = [k for k in free if k != long], free[(free.index(long) + 1) % count]
    acceleration: Acceleration | None = None
    objective = np.inf
    tol = max(task.options.tol / 4, 1e-9)
    max_iter = task.options.max_iter or _MAX_ITER
    task.progress.stage("likelihood")
    for step in range(count * max_iter):
        axis = free[count - 1 - step % count]
        samples, own, rest = task.problem(axis).samples, factors[axis], changed(factors, axis, None)
        if step % (2 * count) == 0:
            conditions = np.array([1 if each is None else _condition(each) for each in factors])
        # A Gram matrix loses as many digits as its condition has, unless it is whitened first.
        allowed = tol / np.finfo(float).eps / 30 / np.sqrt(samples)
        if task.cells is not None and conditions.prod() < allowed:
            whitened, single = own @ task.cells.gram(axis, rest) @ own.T, False
        elif single or conditions[axis] < allowed:
            (cov,) = gram(data, [axis], task.workers, rest, np.float32 if single else np.float64)
            whitened = own @ cov @ own.T
        else:
            (whitened,) = gram(data, [axis], task.workers, factors)
        scale = np.diag(whitened).mean()
        whitened /= scale
        if (updated := refitted(own, whitened, first[axis], _RUNAWAY)) is None:
            raise Refusal.NO_MAXIMUM(
                "The likelihood has no maximum for these data. That happens when many cells never "
                "vary, or when many observations repeat others.",
                "" if strict else "Use {method:auto}, which does without it.",
            )
        factors[axis], found[axis] = updated, (updated, rest, scale)
        if count == 1:
            return found

        before, estimates[axis] = estimates[axis], partial_correlations(updated)
        moved = max(movement(before, estimates[axis]), np.abs(np.diag(whitened) - 1).max(), 1e-16)
        changes.add(change := moved * np.sqrt(samples))
        exact_steps += not single
        single = single and change > _SINGLE_UNTIL and changes.rate() <= _STALLED
        task.progress.step()
        error = changes.accelerated_error() if acceleration else changes.remaining_error()
        if exact_steps >= count and error < tol:
            return found
        if axis == long:  # this is then minus the log-likelihood of each value
            objective = np.log(scale) / 2 - sum(np.log(np.diag(factors[k])).mean() for k in free)
        elif axis == before_long and acceleration:
            proposed = acceleration.next([factors[k] for k in short], objective)[0]
            for k, factor in zip(short, proposed, strict=True):
                factors[k] = factor
        elif axis == before_long and exact_steps >= count and changes.is_slow(tol):
            acceleration = Acceleration([factors[k] for k in short], up_to_scale=True)
    cause = (
        f"The maximum-likelihood fit did not converge in {max_iter} iterations: the statistics "
        f"still move by {changes.latest:.1g}."
    )
    if strict:
        raise Refusal.NO_MAXIMUM(cause)
    Note.NOT_CONVERGED.warn(cause, "Raise {max_iter}, or use {method:auto}.")
    return found


def _condition(factor: Array) -> float:
    """Bound the condition of the correlation matrix that a factor whitens, to a small multiple."""
    root = linalg.lapack.dtrtri(factor.T, lower=False)[0]
    return float(np.einsum("ij,ij->j", root, root) @ np.einsum("ij,ij->j", factor, factor))
