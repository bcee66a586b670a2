"""Chen and Liu's test: node-wise regressions, residual correlations, variance correction."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mggmfdr._core.covariance import Whitening, dimension, ridge_factor
from mggmfdr._core.pairs import pairs_of
from mggmfdr._core.records import AxisEstimate
from mggmfdr._core.statistics import EdgeStatistics, Tuning
from mggmfdr._diagnostics.pair_variances import Probe
from mggmfdr._diagnostics.subsample import probed_nodes
from mggmfdr._estimators.base import AxisGraph, AxisProblem, ModelTest, Setup
from mggmfdr._estimators.lasso import DantzigPath, LassoPath, warn_if_unconverged
from mggmfdr._estimators.regressions import Residuals, refitted_partial_correlations
from mggmfdr._estimators.tuning import search
from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._kernels.threshold import surviving_squares
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._support.parallel import SMALL_AXIS, Workers
from mggmfdr._typing import Array

# On an axis with more nodes than samples, only the nodes in one regression need be independent.
_SPARSE_EIGENVALUE = 0.02
_DEGENERATE = 0.25  # coefficients for each sample there, from which the fits chase the noise


def noise_level(size: int, samples: int) -> float:
    """Return √(log max(size, samples) / samples), the unit of both δ and λ."""
    return float(np.sqrt(np.log(max(size, samples)) / samples))


def variance_corrections(cov: Array, thresholds: Array, workers: Workers) -> Array:
    """Return Â = p ‖Σ̂_λ‖² / tr(Σ̂_λ)² at each threshold."""
    squares = np.empty((len(cov), len(thresholds)))
    workers.over_nodes(
        lambda start, stop: surviving_squares(cov, thresholds, start, stop, squares), len(cov)
    )
    return len(cov) * squares.sum(axis=0) / np.trace(cov) ** 2


def _warn_of_copies(problem: AxisProblem) -> None:
    if problem.conditioning.least_eigenvalue > 1e-10 or problem.samples + problem.other_size <= 2:
        return
    copies = np.argwhere(np.triu(np.abs(problem.corr) > 1 - 1e-12, 1))
    if len(copies):
        Note.COPIES.warn(
            f"The {problem.axis.named_pairs(copies, 8)} are copies of each other, up to unit and "
            "offset. Their edges to the others cannot be told apart; keep one of each pair,",
            "as {} does.",
            Advice("drop_redundant", True),
            axis=problem.axis.key,
        )


class NodewiseFit:
    """The paper's estimator. Its tuning depends on the variance, so the work is done in `test`."""

    graphs: Sequence[AxisGraph] = ()  # it has no jackknife
    notes: Sequence[Message] = ()

    def __init__(self, setup: Setup) -> None:
        self.setup, self._problems = setup, setup.workers.map(setup.problem, setup.wanted)
        for problem in self._problems:
            _warn_of_copies(problem)

    def whitenings(self) -> list[Whitening]:
        """Return four whitenings under which to measure the design effect. Each hides some of it.

        A statistic sees its own axis whitened, by the regressions, and the other axis as it is. So
        each axis is whitened alone. Whitening both leaves the least noise to hide dependence in,
        but absorbs most of it by overfitting. And any whitening shrinks the largest observations,
        so heavy tails are also measured without.
        """
        covs, data = self.setup.covs, self.setup.data
        row, row_dim = ridge_factor(covs[ROWS], data.df * data.others(ROWS))
        col, col_dim = ridge_factor(covs[COLS], data.df * data.others(COLS))
        plain_row_dim, plain_col_dim = map(dimension, covs)
        return [
            Whitening((row, None), row_dim * plain_col_dim),
            Whitening((None, col), plain_row_dim * col_dim),
            Whitening((row, col), row_dim * col_dim),
            Whitening((None, None), plain_row_dim * plain_col_dim, tails_only=True),
        ]

    def test(self, df: float) -> list[ModelTest]:
        """Tune and test each axis."""
        setup, problems = self.setup, self._problems
        options, test = setup.options, partial(_test_axis, setup, df)
        steps = len(options.deltas) * sum(problem.size > 1 for problem in problems)
        setup.progress.stage("regressions", steps)
        # Small Lasso problems get a thread each. Any other keeps all the threads busy by itself.
        small = options.method == "lasso" and all(
            problem.size <= SMALL_AXIS for problem in problems
        )
        outcomes = setup.workers.map(test, problems) if small else list(map(test, problems))
        for problem, (_, unconverged) in zip(problems, outcomes, strict=True):
            warn_if_unconverged(unconverged, problem.axis, f"{options.method} regression of")
        return [tested for tested, _ in outcomes]


def _test_axis(setup: Setup, df: float, problem: AxisProblem) -> tuple[ModelTest, Array]:
    """Return the tests, and which nodes ran out of iterations."""
    options, workers, axis = setup.options, setup.workers, problem.axis
    n, size, other = problem.df + 1, problem.size, problem.other_size

    def estimate(statistics: EdgeStatistics) -> AxisEstimate:
        vif = problem.conditioning.vif
        return AxisEstimate(axis, options.method, statistics, vif, pairs_of(problem.corr))

    if size == 1:
        return (estimate(EdgeStatistics.of(np.empty(0), np.empty(0))), None), np.zeros(1, bool)
    deltas, lams = options.deltas, options.lams
    # The paper divides its loss by np, and the Gram matrix by (n − 1)p.
    penalties = n / (n - 1) * deltas * noise_level(size, n * other)
    other_cov = setup.covs[COLS if problem.index == ROWS else ROWS]
    corrections = variance_corrections(other_cov, lams * noise_level(other, n * size), workers)
    multipliers = np.sqrt(df * other / corrections)
    # A violation v of the optimality conditions moves a coefficient by about v / λ_min.
    singular = size > problem.samples
    least = _SPARSE_EIGENVALUE if singular else problem.conditioning.least_eigenvalue
    sensitivity = np.sqrt(df * other) / least

    lasso = options.method == "lasso"
    path = (LassoPath if lasso else DantzigPath)(problem.corr, options.max_iter, workers)
    loss, chosen, coefs = search(
        path,
        penalties,
        multipliers,
        tolerance=options.tol / (1000 if singular else 10) / sensitivity,
        sensitivity=sensitivity if lasso else None,
        most_active=_DEGENERATE * problem.samples if singular else np.inf,
        workers=workers,
        step=setup.progress.step,
    )
    unconverged = path.unconverged
    del path  # its matrices, before the next ones are made

    best = int(loss[chosen].argmin())
    residuals = Residuals(problem.corr, coefs, workers)
    if residuals.vanishing.any():
        raise Refusal.EXACT_FIT(
            f"At delta={deltas[chosen]:g} the regression of {axis.noun} "
            f"{listed(axis.labels[residuals.vanishing])} fits exactly, and leaves no residual.",
            "Use a larger {delta}.",
            axis=axis.key,
        )
    tvalues = multipliers[best] * residuals.correlations()
    del residuals
    choice = float(deltas[chosen]), float(lams[best]), float(corrections[best])
    rho = refitted_partial_correlations(problem, tvalues, workers)
    tuning = Tuning(deltas[: len(loss)], lams, loss, *choice)
    statistics = EdgeStatistics.of(tvalues, rho, tuning=tuning)
    nodes, scale = probed_nodes(size), np.sqrt(setup.data.scaling.mean_squares[problem.index])
    weights = (np.arange(size) == nodes[:, None]) - coefs[nodes]
    probe = Probe(problem.index, weights / scale, (), 1 / multipliers[best] ** 2)
    return (estimate(statistics), probe), unconverged
