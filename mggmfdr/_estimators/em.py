"""Maximum likelihood with missing cells, by the EM algorithm. Not in the paper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from scipy import linalg

from mggmfdr._axes.matrices import partial_correlations
from mggmfdr._axes.options import Options
from mggmfdr._estimators.expectation import Expectation, Gaps
from mggmfdr._estimators.iteration import Acceleration, movement, refitted
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import by_node, outer, products
from mggmfdr._stack.stack import Sums, add_up
from mggmfdr._support.parallel import Workers
from mggmfdr._support.progress import Progress
from mggmfdr._typing import Array

_MAX_ITER = 500
_RUNAWAY = 1e6  # growth of a factor that shows the likelihood to be unbounded


@dataclass(frozen=True, eq=False)
class Completion:
    """The last E-step, and what it gave.

    `values` are the completed residuals. `grams` are the expected Gram matrices of the whitened
    residuals, and `kept` has the share of each node's residual variance in each observation.
    Only the axes that are `free` were fitted, and the others' nodes were taken as independent.
    """

    expectation: Expectation
    values: Array
    grams: Sequence[Array]
    kept: list[Array]
    free: Sequence[bool]


def _em_step(
    data: Prepared, gaps: Gaps, factors: list[Array], free: Sequence[bool], workers: Workers
) -> tuple[Completion, Array, float]:
    """Return the completion, the change in the means' coefficients, and the objective."""
    expectation, (nobs, *sizes) = Expectation(gaps, factors), gaps.missing.shape
    values, kept = gaps.residuals.copy(), [np.ones((nobs, size)) for size in sizes]

    def run(members: Array) -> Sums:
        values[members], extras, shares, log_det = expectation.of(members)
        for own, share in zip(kept, shares, strict=True):
            own[members] = share
        return *extras, log_det

    def grams_of(block: Array) -> Sums:
        return tuple(map(partial(products, expectation.whitened(block)), range(len(sizes))))

    incomplete = np.flatnonzero(by_node(gaps.missing, 0).any(axis=1))
    *extras, log_det = add_up(workers.stream(run, gaps.tasks(incomplete)))
    change = data.design.coefficients(values)
    values -= data.design.fitted(change)
    blocks = np.array_split(values, min(nobs, -(-values.size // 2**17)))
    grams = add_up(workers.stream(grams_of, blocks))

    # Minus twice the log-likelihood of each value, with m + 1 observations in place of n.
    misfit = np.trace(grams[0]) + np.sum(expectation.whitened(change) ** 2) + log_det
    objective = (
        misfit / ((data.df + 1) * prod(sizes)) - np.divide(expectation.log_dets, sizes).sum()
    )
    grams = tuple(gram + extra for gram, extra in zip(grams, extras, strict=True))
    return Completion(expectation, values, grams, kept, free), change, float(objective)


def _m_step(completion: Completion, df: int, start: Sequence[Array]) -> list[Any]:
    """Return the next factors. All see the error in the scale, and the last free one mends it."""
    cells, factors = completion.values[0].size, completion.expectation.factors
    covs = [gram * len(gram) / ((df + 1) * cells) for gram in completion.grams]
    updated, free = list[Any](factors), np.flatnonzero(completion.free).tolist()
    for k in free:
        cov = covs[k] if k == free[-1] else covs[k] / np.diag(covs[k]).mean()
        updated[k] = refitted(factors[k], cov, start[k], _RUNAWAY)
    return updated


def _change(before: list[Array], after: list[Array], shift: Array, df: int) -> float:
    """Return about how far one step moves the statistics."""
    changes = [np.abs(shift).max() / np.sqrt(df)]
    for old, new in zip(before, after, strict=True):
        moved = movement(partial_correlations(old), partial_correlations(new))
        scales = np.abs(np.diag(new) / np.diag(old) - 1).max()
        changes.append(max(moved, scales) * np.sqrt(df * prod(map(len, after)) / len(new)))
    return max(changes)


def maximise(
    data: Prepared,
    missing: Array,
    free: Sequence[bool],
    options: Options,
    workers: Workers,
    progress: Progress,
) -> Completion:
    """Iterate to the maximum of the likelihood of the cells that are there."""
    gaps = Gaps.of(data, missing, workers)
    sizes = [np.sqrt(each / np.sqrt(each.mean())) for each in data.scaling.mean_squares]
    factors = start = [np.diag(1 / each) for each in sizes]
    unit = outer(sizes) * np.sqrt(data.df * max(data.sizes))
    means, first = np.zeros((data.design.rank, *data.sizes)), gaps.residuals
    acceleration, max_iter = Acceleration(start, means.size), options.max_iter or _MAX_ITER
    progress.stage("missing cells")
    for _ in range(max_iter):
        try:
            completion, shift, objective = _em_step(data, gaps, factors, free, workers)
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
