"""Maximum likelihood of matrices with missing cells, by the EM algorithm. Not in the paper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._axes.matrices import partial_correlations
from mggmfdr._axes.options import Options
from mggmfdr._estimators.iteration import Acceleration, movement, refitted
from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._kernels.completion import complete
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import outer, products, whiten
from mggmfdr._stack.stack import Sums, add_up, gathered
from mggmfdr._support.memory import require_memory
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

_MAX_ITER = 500
_TASK_WORK = 10**8  # multiplications
_RUNAWAY = 1e6  # growth of a factor that shows the likelihood to be unbounded


@dataclass(frozen=True, eq=False)
class Gaps:
    """Scaled `residuals` of shape (n, p, q), of which the cells `missing` are not known.

    An observation's conditional covariance counts with its `weights`. It has `seen` so many rows
    and so many columns, and lacks `scattered` cells within those.
    """

    residuals: Array
    missing: Array
    weights: Array
    seen: tuple[Array, Array]
    scattered: Array

    @classmethod
    def of(cls, data: Prepared, missing: Array, workers: Workers) -> "Gaps":
        """Take the residuals from the first fit of the means."""
        design, scaling = data.design, data.scaling
        residuals = gathered(data.stack, workers) - scaling.mean
        residuals *= outer(scaling.scales)
        # A cell that a whole level lacks costs one degree of freedom less: it has no mean to fit.
        lacking = design.level_means(missing.astype(np.float32))[design.levels] > 1 - 1e-6
        share = lacking.sum(axis=(1, 2)) / np.maximum(missing.sum(axis=(1, 2)), 1)
        spared = (1 - 1 / design.counts[design.levels]) * (data.df + 1) / data.df
        seen = (~missing.all(axis=2)).sum(axis=1), (~missing.all(axis=1)).sum(axis=1)
        scattered = seen[ROWS] * seen[COLS] - (~missing).sum(axis=(1, 2))
        require_memory(
            workers.count * int(scattered.max()) ** 2,
            f"Completing an observation with {scattered.max():,} scattered missing cells",
            "Use smaller matrices, or leave out the observations that lack the most.",
        )
        return cls(residuals, missing, 1 + share * (np.minimum(spared, 1) - 1), seen, scattered)

    def tasks(self, members: Array) -> list[Array]:
        """Cut these observations into tasks that are short, whatever the number of threads."""
        _, p, q = self.missing.shape
        work = self.scattered[members].astype(float) ** 3 + 2 * (p + q) ** 3 + 10**4
        return np.split(members, np.flatnonzero(np.diff(work.cumsum() // _TASK_WORK)) + 1)


class Expectation:
    """The E-step, where `factors` L give the precision matrices L′L."""

    def __init__(self, gaps: Gaps, factors: Sequence[Array]) -> None:
        self.gaps, self.factors = gaps, factors
        self._roots = [
            linalg.solve_triangular(each, np.eye(len(each)), lower=True) for each in factors
        ]
        self._precisions: Any = tuple(np.ascontiguousarray(each.T @ each) for each in factors)
        self._covariances: Any = tuple(np.ascontiguousarray(each @ each.T) for each in self._roots)
        self.log_dets = [2 * np.log(np.diag(each)).sum() for each in factors]

    def of(self, members: Array) -> tuple[Array, list[Array], list[Array], float]:
        """Complete some observations.

        Also return what their conditional covariance adds to each axis's whitened Gram matrix, the
        share of each node that each keeps, and the log-determinant of their conditional precision.
        """
        gaps, (_, p, q) = self.gaps, self.gaps.missing.shape
        block, weights = gaps.residuals[members], gaps.weights[members]
        log_dets = np.empty(len(members))
        lost = np.zeros((p, p)), np.zeros((q, q))
        kept = np.empty((len(members), p)), np.empty((len(members), q))
        model = self._precisions, self._covariances
        complete(block, gaps.missing[members], weights, *model, lost, kept, log_dets)
        extras = [
            root.T @ each @ root + other * weights.sum() * np.eye(len(root))
            for root, each, other in zip(self._roots, lost, (q, p), strict=True)
        ]
        log_dets += (q - gaps.seen[COLS][members]) * self.log_dets[ROWS]
        log_dets += (p - gaps.seen[ROWS][members]) * self.log_dets[COLS]
        return block, extras, list(kept), float(weights @ log_dets)

    def whitened(self, block: Array) -> Array:
        """Whiten both axes of a (b, p, q) block, and return it with the shape (p, b, q)."""
        return whiten(np.ascontiguousarray(block.transpose(1, 0, 2)), self.factors)


@dataclass(frozen=True, eq=False)
class Completion:
    """The last E-step, and what it gave.

    `values` are the completed residuals. `grams` are the expected Gram matrices of the whitened
    residuals, and `kept` has the share of each node's residual variance in each observation.
    """

    expectation: Expectation
    values: Array
    grams: Sequence[Array]
    kept: list[Array]


def _em_step(
    data: Prepared, gaps: Gaps, factors: list[Array], workers: Workers
) -> tuple[Completion, Array, float]:
    """Return the completion, the change in the means' coefficients, and the objective."""
    expectation, (nobs, p, q) = Expectation(gaps, factors), gaps.missing.shape
    values, kept = gaps.residuals.copy(), [np.ones((nobs, p)), np.ones((nobs, q))]

    def run(members: Array) -> Sums:
        values[members], extras, shares, log_det = expectation.of(members)
        kept[ROWS][members], kept[COLS][members] = shares
        return *extras, log_det

    def grams_of(block: Array) -> Sums:
        return tuple(map(partial(products, expectation.whitened(block)), (ROWS, COLS)))

    incomplete = np.flatnonzero(gaps.missing.any(axis=(1, 2)))
    *extras, log_det = add_up(workers.stream(run, gaps.tasks(incomplete)))
    change = data.design.coefficients(values)
    values -= data.design.fitted(change)
    blocks = np.array_split(values, min(nobs, -(-values.size // 2**17)))
    grams = add_up(workers.stream(grams_of, blocks))

    # Minus twice the log-likelihood of each value, with m + 1 observations in place of n.
    misfit = np.trace(grams[ROWS]) + np.sum(expectation.whitened(change) ** 2) + log_det
    objective = misfit / ((data.df + 1) * p * q) - np.dot(expectation.log_dets, (1 / p, 1 / q))
    grams = tuple(gram + extra for gram, extra in zip(grams, extras, strict=True))
    return Completion(expectation, values, grams, kept), change, float(objective)


def _m_step(completion: Completion, df: int, start: Sequence[Array]) -> list[Any]:
    """Return the next factors. Both axes see the error in the scale, and one corrects it."""
    cells, factors = completion.values[0].size, completion.expectation.factors
    covs = [gram * len(gram) / ((df + 1) * cells) for gram in completion.grams]
    covs[ROWS] /= np.diag(covs[ROWS]).mean()
    return list(map(partial(refitted, runaway=_RUNAWAY), factors, covs, start))


def _change(before: list[Array], after: list[Array], shift: Array, df: int) -> float:
    """Return about how far one step moves the statistics."""
    changes = [np.abs(shift).max() / np.sqrt(df)]
    for old, new, other in zip(before, after, after[::-1], strict=True):
        moved = movement(partial_correlations(old), partial_correlations(new))
        scales = np.abs(np.diag(new) / np.diag(old) - 1).max()
        changes.append(max(moved, scales) * np.sqrt(df * len(other)))
    return max(changes)


def maximise(
    data: Prepared, missing: Array, options: Options, workers: Workers, progress: Progress
) -> Completion:
    """Iterate to the maximum of the likelihood of the cells that are there."""
    gaps, (_, p, q) = Gaps.of(data, missing, workers), missing.shape
    sizes = [np.sqrt(each / np.sqrt(each.mean())) for each in data.scaling.mean_squares]
    factors = start = [np.diag(1 / each) for each in sizes]
    unit = outer(sizes) * np.sqrt(data.df * max(p, q))
    means, first = np.zeros((data.design.rank, p, q)), gaps.residuals
    acceleration, max_iter = Acceleration(start, means.size), options.max_iter or _MAX_ITER
    progress.stage("missing cells")
    for _ in range(max_iter):
        try:
            completion, shift, objective = _em_step(data, gaps, factors, workers)
            updated = _m_step(completion, data.df, start)
        except linalg.LinAlgError:
            objective = np.nan
        if not np.isfinite(objective) or any(factor is None for factor in updated):
            raise Refusal.TOO_MANY_GAPS(
                "With these missing cells the likelihood has no maximum: what is there of some "
                "rows or columns is predicted exactly by the others.",
                "Leave out those that are computed from others or that lack the most values, or "
                "use {missing:drop}.",
            )
        change = _change(factors, updated, completion.expectation.whitened(shift), data.df)
        if change < max(options.tol / 20, 1e-9):
            return completion

        factors, rest = acceleration.next(updated, objective, ((means + shift) / unit).ravel())
        means = rest.reshape(means.shape) * unit
        gaps = replace(gaps, residuals=first - data.design.fitted(means))
    Note.NOT_CONVERGED.warn(
        f"The fit with missing cells did not converge in {max_iter} iterations: the statistics "
        f"still move by {change:.1g}.",
        "Raise {max_iter}, or leave out the rows or columns that lack the most values.",
    )
    return completion
