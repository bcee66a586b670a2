"""Chen and Liu's test of a matrix's axes: the steps of this folder, put together."""

from collections.abc import Sequence

import numpy as np

from mggmfdr._compute.covariance import (
    Whitening,
    dimension,
    inverse_cholesky,
    partial_correlations,
    ridge_factor,
)
from mggmfdr._inference.pairs import pairs_of
from mggmfdr._inference.precision import neighbour_lists, regression
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import EdgeStatistics, Tuning
from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._paper.step1_covariances import AxisProblem
from mggmfdr._paper.step2_regressions import DantzigPath, LassoPath, warn_if_unconverged
from mggmfdr._paper.step3_residuals import Residuals
from mggmfdr._paper.step4_correction import noise_level, variance_corrections
from mggmfdr._paper.step5_tuning import search
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.threads import SMALL_AXIS, Workers
from mggmfdr._typing import Array
from mggmfdr.labels import listed
from mggmfdr.messages import Advice, Note, Refusal
from mggmfdr.options import FitOptions

# On an axis with more nodes than samples, only the nodes in one regression need be independent.
_SPARSE_EIGENVALUE = 0.02
_DEGENERATE = 0.25  # coefficients for each sample there, from which the fits chase the noise
_SAMPLES_FOR_ALL = 50  # for each node, from which adjusting for all the others costs nothing
_BATCH = 2**20  # numbers in the regressions that are solved together


def paper_tests(
    data: Prepared,
    covs: Sequence[Array],
    wanted: Sequence[int],
    df: float,
    options: FitOptions,
    workers: Workers,
) -> list[AxisEstimate]:
    """Test the `wanted` axes, given the sample covariances `covs` of both (step 1).

    `df` is the paper's n − 1, unless covariates or the robust variance have lowered it.
    """
    problems = workers.map(lambda k: AxisProblem.of(data, k, covs[k]), wanted)
    for problem in problems:
        _warn_of_copies(problem)
    workers.progress.stage("regressions", len(options.deltas) * sum(x.size > 1 for x in problems))

    def test(problem: AxisProblem) -> tuple[EdgeStatistics, Array]:
        other_cov = covs[COLS if problem.index == ROWS else ROWS]
        return _statistics(problem, other_cov, df, options, workers)

    # Small Lasso problems get a thread each. Any other keeps all the threads busy by itself.
    small = options.method == "lasso" and all(x.size <= SMALL_AXIS for x in problems)
    outcomes, tested = workers.map(test, problems) if small else list(map(test, problems)), []
    for problem, (statistics, unconverged) in zip(problems, outcomes, strict=True):
        warn_if_unconverged(unconverged, problem.axis, f"{options.method} regression of")
        vif, correlations = problem.conditioning.vif, pairs_of(problem.corr)
        tested.append(AxisEstimate(problem.axis, options.method, statistics, vif, correlations))
    return tested


def _statistics(
    problem: AxisProblem, other_cov: Array, df: float, options: FitOptions, workers: Workers
) -> tuple[EdgeStatistics, Array]:
    """Return one axis's statistics and p-values, and which nodes ran out of iterations.

    For the columns, `size` is the paper's q, `other` its p, and `other_cov` its Σ̂. The paper's
    n − 1 is m, `problem.df`, which any covariates lower. `df` is the same, or m_eff if it is
    robust.

    """
    n, size, other, axis = problem.df + 1, problem.size, problem.other_size, problem.axis
    if size == 1:
        return EdgeStatistics.of(np.empty(0), np.empty(0)), np.zeros(1, bool)

    # Step 2: a penalty for each δ. The paper divides its loss by np, and Ψ̂ by (n − 1)p.
    deltas, lams, lasso = options.deltas, options.lams, options.method == "lasso"
    penalties = n / (n - 1) * deltas * noise_level(size, n * other)
    path = (LassoPath if lasso else DantzigPath)(problem.corr, options.max_iter, workers)

    # Step 4: Â for each λ, and so the factor that turns a residual correlation into a statistic.
    corrections = variance_corrections(other_cov, lams * noise_level(other, n * size), workers)
    multipliers = np.sqrt(df * other / corrections)

    # Step 5: the search takes steps 2 and 3 at each δ, as exactly as its choice needs. A violation
    # v of the optimality conditions moves a coefficient by about v over the least eigenvalue.
    singular = size > problem.samples
    least = _SPARSE_EIGENVALUE if singular else problem.conditioning.least_eigenvalue
    sensitivity = np.sqrt(df * other) / least
    loss, best_delta, coefs = search(
        path,
        penalties,
        multipliers,
        tolerance=options.tol / (1000 if singular else 10) / sensitivity,
        sensitivity=sensitivity if lasso else None,
        most_active=_DEGENERATE * problem.samples if singular else np.inf,
        workers=workers,
    )
    best_lam, unconverged = int(loss[best_delta].argmin()), path.unconverged
    del path  # its matrices, before the next ones are made

    # Step 3, at the chosen δ.
    residuals = Residuals(problem.corr, coefs, workers)
    if residuals.vanishing.any():
        raise Refusal.EXACT_FIT(
            f"At delta={deltas[best_delta]:g} the regression of {axis.noun} "
            f"{listed(axis.labels[residuals.vanishing])} fits exactly, and leaves no residual.",
            "Use a larger {delta}.",
            axis=axis.key,
        )
    tvalues = multipliers[best_lam] * residuals.correlations()
    del residuals

    choice = float(deltas[best_delta]), float(lams[best_lam]), float(corrections[best_lam])
    rho = refitted_partial_correlations(problem, tvalues, workers)
    tuning = Tuning(deltas[: len(loss)], lams, loss, *choice)
    return EdgeStatistics.of(tvalues, rho, tuning=tuning), unconverged


# --------------------------------------------------------------------------------------------------
# What is ours: the robust variance, a warning, and the estimates that are printed.


def robust_whitenings(data: Prepared, covs: Sequence[Array]) -> list[Whitening]:
    """Return four whitenings under which to measure the design effect. Each hides some of it.

    A statistic sees its own axis whitened, by the regressions, and the other axis as it is. So
    each axis is whitened alone. Whitening both leaves the least noise to hide dependence in,
    but absorbs most of it by overfitting. And any whitening shrinks the largest observations,
    so heavy tails are also measured without.
    """
    row, row_dim = ridge_factor(covs[ROWS], data.df * data.others(ROWS))
    col, col_dim = ridge_factor(covs[COLS], data.df * data.others(COLS))
    plain_row_dim, plain_col_dim = map(dimension, covs)
    return [
        Whitening((row, None), row_dim * plain_col_dim),
        Whitening((None, col), plain_row_dim * col_dim),
        Whitening((row, col), row_dim * col_dim),
        Whitening((None, None), plain_row_dim * plain_col_dim, tails_only=True),
    ]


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


def refitted_partial_correlations(problem: AxisProblem, tvalues: Array, workers: Workers) -> Array:
    """Estimate the partial correlations from least squares, and not from the shrunken regressions.

    Each node is regressed on those that it is clearly linked to, whatever the level of the tests.
    """
    corr, size = problem.corr, problem.size
    if problem.samples >= _SAMPLES_FOR_ALL * size and problem.conditioning.least_eigenvalue > 1e-8:
        return partial_correlations(inverse_cholesky(corr))
    # √(2 log q) is about the largest of a node's q null statistics.
    clear = np.flatnonzero(np.abs(tvalues) > np.sqrt(2 * np.log(size)))
    clear = clear[np.argsort(-np.abs(tvalues[clear]), kind="stable")]
    coefs = np.zeros_like(corr)
    lists = [others[: problem.samples // 4] for others in neighbour_lists(clear, size)]
    counts = np.array([len(others) for others in lists])
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for nodes in np.array_split(alike, -(-len(alike) * count**2 // _BATCH)):
            chosen = np.array([lists[node] for node in nodes], dtype=int).reshape(-1, count)
            coefs[nodes[:, None], chosen] = regression(corr, chosen, corr[nodes[:, None], chosen])
    residuals = Residuals(corr, coefs, workers)
    np.maximum(residuals.variance, 1e-10, out=residuals.variance)
    return residuals.partial_correlations()
