"""Maximum likelihood with missing cells, by the EM algorithm (Dempster, Laird and Rubin, 1977)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mggmfdr._compute.blocks import by_node, outer, products, whiten
from mggmfdr._compute.covariance import partial_correlations
from mggmfdr._compute.stack import Sums, add_up, gathered
from mggmfdr._estimators.mle import Acceleration, movement, refitted
from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._kernels.completion import complete, complete_cells
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Note, Refusal
from mggmfdr.options import FitOptions

_TASK_WORK = 10**8  # multiplications
_MAX_ITER = 500
_RUNAWAY = 1e6  # growth of a factor that shows the likelihood to be unbounded


@dataclass(frozen=True, eq=False)
class Gaps:
    """Scaled `residuals` of shape (n, p, q, ...), with a mask of the `missing` cells.

    The other fields have an entry for each observation. `weights` multiply its conditional
    covariance. ``seen[k]`` counts its fibres along axis k that have any value. `scattered` counts
    its missing cells; in a matrix, only those outside rows and columns that are wholly missing.
    """

    residuals: Array
    missing: Array
    weights: Array
    seen: Sequence[Array]
    scattered: Array

    @classmethod
    def of(cls, data: Prepared, missing: Array, workers: Workers) -> "Gaps":
        """Take the residuals from the first fit of the means."""
        design, scaling = data.design, data.scaling
        residuals = gathered(data.stack, workers) - scaling.mean
        residuals *= outer(scaling.scales)
        # A cell that a whole level lacks costs one degree of freedom less: it has no mean to fit.
        lacking = design.level_means(missing.astype(np.float32))[design.levels] > 1 - 1e-6
        absent = by_node(missing, 0).sum(axis=1)
        share = by_node(lacking, 0).sum(axis=1) / np.maximum(absent, 1)
        spared = (1 - 1 / design.counts[design.levels]) * (data.df + 1) / data.df
        seen = [
            by_node(~np.asarray(missing.all(axis=k)), 0).sum(axis=1) for k in range(1, missing.ndim)
        ]
        scattered = absent - (missing[0].size - seen[ROWS] * seen[COLS] if len(seen) == 2 else 0)
        require_memory(
            workers.count * int(scattered.max()) ** 2,
            f"Completing an observation with {scattered.max():,} scattered missing cells",
            "Use smaller matrices, or leave out the observations that lack the most.",
        )
        return cls(residuals, missing, 1 + share * (np.minimum(spared, 1) - 1), seen, scattered)

    def tasks(self, members: Array) -> list[Array]:
        """Split the observations `members` that have gaps into tasks of about equal work."""
        members = members[by_node(self.missing[members], 0).any(axis=1)]
        overhead = 2 * sum(self.missing.shape[1:]) ** 3 + 10**4
        work = self.scattered[members].astype(float) ** 3 + overhead
        cuts = np.flatnonzero(np.diff(work.cumsum() // _TASK_WORK)) + 1
        return np.split(members, cuts) if len(members) else []


class Expected(NamedTuple):
    """The result of the E-step for b observations."""

    values: Array  # the completed residuals, of shape (b, p, q, ...)
    extras: list[Array]  # what the conditional covariance adds to each axis's whitened Gram matrix
    kept: list[Array]  # for each axis, the (b, nodes) shares of residual variance that are observed
    log_det: float  # of the missing cells' conditional precision


class Expectation:
    """The E-step, where `factors` L give the precision matrices L′L."""

    def __init__(self, gaps: Gaps, factors: Sequence[Array]) -> None:
        self.gaps, self.factors = gaps, factors
        self._roots = [linalg.solve_triangular(x, np.eye(len(x)), lower=True) for x in factors]
        self._precisions: Any = tuple(np.ascontiguousarray(x.T @ x) for x in factors)
        self._covariances: Any = tuple(np.ascontiguousarray(root @ root.T) for root in self._roots)
        self.log_dets = [2 * np.log(np.diag(factor)).sum() for factor in factors]

    def of(self, members: Array, slots: Mapping[int, Array]) -> Expected:
        """Replace the missing cells of the observations `members` by their conditional means.

        The conditional covariances are summed over all of them, unless an axis has `slots`, which
        say for each observation which of several sums it goes into.
        """
        places = [slots.get(k, np.zeros(len(members), np.int64)) for k in range(len(self.factors))]
        sums = [
            np.zeros((x.max() + 1, *factor.shape))
            for x, factor in zip(places, self.factors, strict=True)
        ]
        method = self._of_matrices if len(self.factors) == 2 else self._of_tensors
        return method(members, places, sums)

    def _of_tensors(self, members: Array, slots: list[Array], lost: list[Array]) -> Expected:
        gaps, missing = self.gaps, self.gaps.missing[members]
        block, sizes = np.where(missing, 0.0, gaps.residuals[members]), missing.shape[1:]
        scores = by_node(whiten(self.whitened(block), self.factors, transposed=True), 1)
        # The kernel takes the axes' matrices as the diagonal blocks of one.
        starts, precision = np.cumsum([0, *sizes]), linalg.block_diag(*self._precisions)
        parts = [slice(*ends) for ends in pairwise(starts)]
        lacking, log_det = np.zeros((len(members), starts[-1])), 0.0
        for k, weight in enumerate(gaps.weights[members]):
            cells, triangle = np.flatnonzero(missing[k]), np.zeros_like(precision)
            nodes = np.ascontiguousarray(np.argwhere(missing[k]) + starts[:-1])
            log_det += weight * complete_cells(
                block[k].ravel(), scores[k], cells, nodes, precision, triangle
            )
            conditional = weight * (triangle + triangle.T)
            for sums, places, part in zip(lost, slots, parts, strict=True):
                sums[places[k]] += conditional[part, part]
            quadratic = np.einsum("ij,ij->i", precision @ triangle, precision)
            lacking[k] = 2 * quadratic / np.diag(precision)
        extras = [factor @ sums @ factor.T for factor, sums in zip(self.factors, lost, strict=True)]
        kept = [
            (missing[0].size // size - lacking[:, part]) / seen[members, None]
            for size, part, seen in zip(sizes, parts, gaps.seen, strict=True)
        ]
        return Expected(block, extras, kept, log_det)

    def _of_matrices(self, members: Array, slots: list[Array], lost: list[Array]) -> Expected:
        gaps, (_, p, q) = self.gaps, self.gaps.missing.shape
        block, weights = gaps.residuals[members], gaps.weights[members]
        kept = np.empty((len(members), p)), np.empty((len(members), q))
        log_dets = np.empty(len(members))
        model = self._precisions, self._covariances
        sums = (slots[0], slots[1]), (lost[0], lost[1])
        complete(block, gaps.missing[members], weights, *model, *sums, kept, log_dets)
        extras = [
            root.T @ total @ root
            + np.multiply.outer(other * np.bincount(places, weights), np.eye(len(root)))
            for root, total, places, other in zip(self._roots, lost, slots, (q, p), strict=True)
        ]
        log_dets += (q - gaps.seen[ROWS][members]) * self.log_dets[ROWS]
        log_dets += (p - gaps.seen[COLS][members]) * self.log_dets[COLS]
        return Expected(block, extras, list(kept), float(weights @ log_dets))

    def whitened(self, block: Array) -> Array:
        """Whiten a (b, p, ...) block, and return it with the shape (p, b, ...)."""
        return whiten(block.swapaxes(0, 1).copy(), self.factors)


@dataclass(frozen=True, eq=False)
class Completion:
    """The result of the last E-step.

    `values` are the completed residuals. `grams` are the expected Gram matrices of the whitened
    residuals, and `kept` has the share of each node's residual variance in each observation. Only
    the axes that are `free` were fitted, and the others' nodes were taken as independent.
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
        values[members], extras, shares, log_det = expectation.of(members, {})
        for of_axis, share in zip(kept, shares, strict=True):
            of_axis[members] = share
        return *(extra[0] for extra in extras), log_det

    def grams_of(block: Array) -> Sums:
        return tuple(map(partial(products, expectation.whitened(block)), range(len(sizes))))

    *extras, log_det = add_up(workers.stream(run, gaps.tasks(np.arange(nobs))))
    change = data.design.coefficients(values)
    values -= data.design.fitted(change)
    blocks = np.array_split(values, min(nobs, -(-values.size // 2**17)))
    grams = add_up(workers.stream(grams_of, blocks))

    # Minus twice the log-likelihood of each value, with m + 1 observations in place of n.
    misfit = np.trace(grams[0]) + np.sum(expectation.whitened(change) ** 2) + log_det
    misfit /= (data.df + 1) * prod(sizes)
    objective = misfit - np.divide(expectation.log_dets, sizes).sum()
    grams = tuple(gram + extra for gram, extra in zip(grams, extras, strict=True))
    return Completion(expectation, values, grams, kept, free), change, float(objective)


def _m_step(completion: Completion, df: int, start: Sequence[Array]) -> list[Any]:
    """Return the next factors, with None for any that diverges.

    Every axis's covariance holds the same error in the overall scale, so only the last free axis
    corrects it.
    """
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


def _no_maximum() -> Exception:
    return Refusal.TOO_MANY_GAPS(
        "With these missing cells the likelihood has no maximum: what is there of some "
        "nodes is predicted exactly by the others.",
        "Leave out those that are computed from others or that lack the most values, or "
        "use {missing:drop}.",
    )


def maximise(
    data: Prepared,
    missing: Array,
    free: Sequence[bool],
    options: FitOptions,
    workers: Workers,
) -> Completion:
    """Maximise the likelihood of the observed cells over the means and the `free` axes."""
    gaps = Gaps.of(data, missing, workers)
    spreads = [np.sqrt(squares / np.sqrt(squares.mean())) for squares in data.scaling.mean_squares]
    factors = start = [np.diag(1 / spread) for spread in spreads]
    unit = outer(spreads) * np.sqrt(data.df * max(data.sizes))
    means, first = np.zeros((data.design.rank, *data.sizes)), gaps.residuals
    acceleration, max_iter = Acceleration(start, means.size), options.max_iter or _MAX_ITER
    workers.progress.stage("missing cells")
    for _ in range(max_iter):
        try:
            completion, shift, objective = _em_step(data, gaps, factors, free, workers)
            updated = _m_step(completion, data.df, start)
            if not np.isfinite(objective) or any(factor is None for factor in updated):
                raise _no_maximum()
            change = _change(factors, updated, completion.expectation.whitened(shift), data.df)
            if change < max(options.tol / 20, 1e-9):
                return completion
            factors, rest = acceleration.next(updated, objective, ((means + shift) / unit).ravel())
        except linalg.LinAlgError:
            raise _no_maximum() from None
        means = rest.reshape(means.shape) * unit
        gaps = replace(gaps, residuals=first - data.design.fitted(means))
    Note.NOT_CONVERGED.warn(
        f"The fit with missing cells did not converge in {max_iter} iterations: the statistics "
        f"still move by {change:.1g}.",
        "Raise {max_iter}, or leave out the nodes that lack the most values.",
    )
    return completion
