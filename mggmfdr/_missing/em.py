"""Maximum likelihood with missing cells, by the EM algorithm (Dempster, Laird and Rubin, 1977)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mggmfdr._compute.blocks import any_in_node, by_node, combined, others, outer, products, whiten
from mggmfdr._compute.covariance import congruent, inverse_cholesky, partial_correlations
from mggmfdr._compute.stack import Sums, add_up, gathered
from mggmfdr._estimators.mle import Acceleration, movement, refitted
from mggmfdr._kernels.completion import complete
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.memory import require_memory
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Note, Refusal
from mggmfdr.options import FitOptions

_TASK_WORK = 10**8  # multiplications
_SWEEP_WORK = 10**6  # the same, from which wholly missing nodes are worth a step of their own
_MAX_ITER = 500
_RUNAWAY = 1e5  # growth of a factor that shows the likelihood to be unbounded


@dataclass(frozen=True, eq=False)
class Gaps:
    """Scaled `residuals` of shape (n, p, q, ...), with a mask of the `missing` cells.

    The other fields have an entry for each observation. `weights` multiply its conditional
    covariance. ``swept[k]`` marks the nodes of axis k that it lacks wholly, if it pays to sweep
    those out of the precision matrices. `patterns` number those marks, and `scattered` counts the
    missing cells that remain.
    """

    residuals: Array
    missing: Array
    weights: Array
    swept: Sequence[Array]
    patterns: Array
    scattered: Array

    @classmethod
    def of(cls, residuals: Array, missing: Array, design: Design) -> "Gaps":
        """Describe the gaps in the residuals from a first fit of the `design`."""
        # A cell that a whole level lacks costs one degree of freedom less: it has no mean to fit.
        lacking = design.level_means(missing.astype(np.float32))[design.levels] > 1 - 1e-6
        absent, cells = by_node(missing, 0).sum(axis=1), missing[0].size
        share = by_node(lacking, 0).sum(axis=1) / np.maximum(absent, 1)
        spared = (1 - 1 / design.counts[design.levels]) * (design.df + 1) / design.df
        # In a table, a node is only one cell.
        swept = [
            ~any_in_node(~missing, k) & (size < cells) for k, size in enumerate(missing.shape[1:])
        ]
        rest = absent - cells + prod((~marks).sum(axis=1) for marks in swept)
        pays = absent**3.0 - rest**3.0 > _SWEEP_WORK
        swept, scattered = [x & pays[:, None] for x in swept], np.where(pays, rest, absent)
        patterns = np.zeros(len(missing), dtype=np.int64)
        _, codes = np.unique(np.hstack(swept)[pays], axis=0, return_inverse=True)
        patterns[pays] = 1 + codes.ravel()
        weights = 1 + share * (np.minimum(spared, 1) - 1)
        return cls(residuals, missing, weights, swept, patterns, scattered)

    @cached_property
    def seen(self) -> list[Array]:
        """For each axis, how many of each observation's fibres along it have any value."""
        fibres = (self.missing.all(axis=k) for k in range(1, self.missing.ndim))
        return [by_node(~np.asarray(empty), 0).sum(axis=1) for empty in fibres]

    def tasks(self, members: Array) -> list[Array]:
        """Split the `members` that have gaps into tasks of one pattern, and of about equal work."""
        members = members[(self.scattered[members] > 0) | (self.patterns[members] > 0)]
        members = members[np.argsort(self.patterns[members], kind="stable")]
        overhead = self.missing[0].size * sum(self.missing.shape[1:]) + 10**4
        shares = (self.scattered[members] ** 3.0 + overhead).cumsum() // _TASK_WORK
        cuts = np.flatnonzero(np.diff(shares) + np.diff(self.patterns[members])) + 1
        return np.split(members, cuts) if len(members) else []


class Expected(NamedTuple):
    """The result of the E-step for b observations."""

    values: Array  # the completed residuals, of shape (b, p, q, ...)
    sums: Sequence[Array]  # of each axis's conditional covariances, with the other axes whitened
    lost: Sequence[
        Array
    ]  # for each axis, the samples' worth of residual variance that a node lacks
    log_det: float  # of the missing cells' conditional precision


class _Marginal(NamedTuple):
    """The `precision` matrix of an axis without its `absent` nodes, and its `log_det`.

    The absent nodes have a regression with minus these `slopes`, and the `residual` covariance.
    """

    absent: Array
    precision: Array
    log_det: float
    slopes: Array
    residual: Array

    @classmethod
    def of(cls, precision: Array, log_det: float, absent: Array) -> "_Marginal":
        """Sweep the `absent` nodes out of the whole axis's matrix."""
        if not len(absent):
            return cls(absent, precision, log_det, precision[:0], precision[:0, :0])
        root = inverse_cholesky(precision[np.ix_(absent, absent)])
        rows, log_det = root @ precision[absent], log_det + 2 * np.log(np.diag(root)).sum()
        return cls(absent, precision - rows.T @ rows, log_det, root.T @ rows, root.T @ root)


class Expectation:
    """The E-step, where `factors` L give the `precisions` L′L."""

    def __init__(self, gaps: Gaps, factors: Sequence[Array]) -> None:
        self.gaps, self.factors = gaps, factors
        self.precisions = [np.ascontiguousarray(x.T @ x) for x in factors]
        self.log_dets = [2 * np.log(np.diag(factor)).sum() for factor in factors]

    @cached_property
    def _covariances(self) -> list[Array]:
        roots = (linalg.solve_triangular(x, np.eye(len(x)), lower=True) for x in self.factors)
        return [root @ root.T for root in roots]

    def of(self, members: Array, slots: Mapping[int, Array], losses: bool = False) -> Expected:
        """Replace the missing cells of one of the gaps' `tasks` by their conditional means.

        The conditional covariances are summed over all the `members`, unless an axis has `slots`,
        which say for each which of several sums it goes into. The `losses` are dear, and optional.
        """
        gaps, count, sizes = self.gaps, len(members), self.gaps.missing.shape[1:]
        absent = (np.flatnonzero(marks[members[0]]) for marks in gaps.swept)
        axes = list(map(_Marginal.of, self.precisions, self.log_dets, absent))
        missing, weights = gaps.missing[members], gaps.weights[members]
        block = np.where(missing, 0.0, gaps.residuals[members])
        scores = np.ascontiguousarray(block.swapaxes(0, 1))
        for k, axis in enumerate(axes):
            scores = combined(scores, k, axis.precision)
            np.moveaxis(missing, 1 + k, 0)[axis.absent] = False
        places = np.array([slots.get(k, np.zeros(count, np.int64)) for k in range(len(sizes))])
        sums = tuple(np.zeros((x.max() + 1, n, n)) for x, n in zip(places, sizes, strict=True))
        lost = tuple(np.zeros((count * losses, size)) for size in sizes)
        cells = by_node(block, 0), np.ascontiguousarray(by_node(scores, 1)), by_node(missing, 0)
        log_det = complete(*cells, weights, tuple(x.precision for x in axes), places, sums, lost)
        for k, axis in enumerate(axes):
            # Of the axis's `total` samples, so many are `seen`, and the rest lie in absent nodes.
            total = prod(others(sizes, k))
            seen = prod(len(x.precision) - len(x.absent) for x in others(axes, k))
            shares = np.bincount(places[k], weights)[:, None, None]
            if len(axis.absent):
                for values in np.moveaxis(block, 1 + k, -1), sums[k], sums[k].swapaxes(1, 2):
                    values[..., axis.absent] = -values @ axis.slopes.T
                sums[k][:, axis.absent[:, None], axis.absent] += seen * shares * axis.residual
            if seen < total:
                sums[k][...] += (total - seen) * shares * self._covariances[k]
            lost[k][...] -= seen * np.diag(axis.precision)
            lost[k][...] = total + lost[k] / np.diag(self.precisions[k])
            log_det += weights.sum() * (total * self.log_dets[k] - seen * axis.log_det)
        return Expected(block, sums, lost, log_det)

    def kept(self, workers: Workers) -> list[Array]:
        """Return for each axis the (n, nodes) shares of residual variance that are observed.

        They are taken among an observation's fibres along that axis that have any value.
        """
        nobs, *sizes = self.gaps.missing.shape
        kept, tasks = [np.ones((nobs, x)) for x in sizes], self.gaps.tasks(np.arange(nobs))
        stream = workers.stream(lambda members: self.of(members, {}, losses=True).lost, tasks)
        for members, losses in zip(tasks, stream, strict=True):
            for k, (lost, seen) in enumerate(zip(losses, self.gaps.seen, strict=True)):
                kept[k][members] = (prod(others(sizes, k)) - lost) / seen[members, None]
        return kept

    def whitened(self, block: Array) -> Array:
        """Whiten a (b, p, ...) block, and return it with the shape (p, b, ...)."""
        return whiten(block.swapaxes(0, 1).copy(), self.factors)


@dataclass(frozen=True, eq=False)
class Completion:
    """The result of the last E-step.

    `values` are the completed residuals. `grams` are the expected Gram matrices of the whitened
    residuals. Only the axes that are `free` were fitted, and the others' nodes were taken as
    independent.
    """

    expectation: Expectation
    values: Array
    grams: Sequence[Array]
    free: Sequence[bool]


def _em_step(
    data: Prepared, gaps: Gaps, factors: list[Array], free: Sequence[bool], workers: Workers
) -> tuple[Completion, Array, float]:
    """Return the completion, the change in the means' coefficients, and the objective."""
    expectation, (nobs, *sizes) = Expectation(gaps, factors), gaps.missing.shape
    values = gaps.residuals.copy()

    def run(members: Array) -> Sums:
        values[members], sums, _, log_det = expectation.of(members, {})
        return *(total[0] for total in sums), log_det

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
    grams = tuple(map(np.add, grams, map(congruent, factors, extras)))
    return Completion(expectation, values, grams, free), change, float(objective)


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
    first = (gathered(data.stack, workers) - data.scaling.mean) * outer(data.scaling.scales)
    gaps = Gaps.of(first, missing, data.design)
    require_memory(
        workers.count * int(most := gaps.scattered.max()) ** 2,
        f"Completing an observation with {most:,} scattered missing cells",
        "Keep fewer nodes, or leave out the observations that lack the most.",
    )
    spreads = [np.sqrt(squares / np.sqrt(squares.mean())) for squares in data.scaling.mean_squares]
    factors = start = [np.diag(1 / spread) for spread in spreads]
    unit = outer(spreads) * np.sqrt(data.df * max(data.sizes))
    means = np.zeros((data.design.rank, *data.sizes))
    acceleration, max_iter = Acceleration(start, means.size), options.max_iter or _MAX_ITER
    changes: list[float] = []
    workers.progress.stage("missing cells")
    for _ in range(max_iter):
        try:
            completion, shift, objective = _em_step(data, gaps, factors, free, workers)
            updated = _m_step(completion, data.df, start)
            if not np.isfinite(objective) or any(factor is None for factor in updated):
                raise _no_maximum()
            change = _change(factors, updated, completion.expectation.whitened(shift), data.df)
            # Steps that have just shrunk fiftyfold in three leave less than one more of their size.
            is_quick = len(changes) > 2 and change < changes[-3] / 50
            if change < max(options.tol / (2 if is_quick else 20), 1e-9):
                return completion
            changes.append(change)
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
