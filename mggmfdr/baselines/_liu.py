"""Liu's (2013) test for vector data, applied to matrices as they are or after whitening."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mggmfdr._compute.blocks import changed
from mggmfdr._compute.covariance import inverse_cholesky
from mggmfdr._inference.pairs import pairs_of
from mggmfdr._inference.records import AxisEstimate, Estimate
from mggmfdr._inference.statistics import EdgeStatistics, Tuning
from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._missing.estimates import refuse_missing
from mggmfdr._models.matrix import prepared_as_given
from mggmfdr._paper.step1_covariances import AxisProblem, covariances, gram
from mggmfdr._paper.step2_regressions import LassoPath, least_l1, warn_if_unconverged
from mggmfdr._paper.step4_correction import noise_level
from mggmfdr._paper.step5_tuning import Loss
from mggmfdr._results.results import MatrixGGMResults, warned
from mggmfdr._support import checks
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Refusal
from mggmfdr.options import FitOptions


def liu_test(
    data: Any, *, alpha: float = 0.1, delta: ArrayLike | None = None, n_jobs: int | None = None
) -> MatrixGGMResults:
    """For comparison: Liu's test, taking the rows (and then the columns) as independent samples.

    It has no variance correction, so it finds too many edges whenever the other axis is correlated.
    Discoveries are made by Benjamini and Hochberg's procedure.

    Parameters
    ----------
    data : MatrixGGM or array_like
        A model, or anything that `MatrixGGM` takes.
    alpha : float, default 0.1
        The nominal false discovery rate of each axis.
    delta : float or sequence of float, optional
        The Lasso's penalty, in units of √(log q / N) for q nodes and N samples, or a grid of them.
        By default it is tuned over 0.05, 0.10, ..., 2.
    n_jobs : int, optional
        The number of threads; every core by default.

    Returns
    -------
    MatrixGGMResults
    """
    return _test(data, "liu", None, alpha, delta, n_jobs)


def decorrelation_test(
    data: Any,
    *,
    alpha: float = 0.1,
    delta: ArrayLike | None = None,
    clime_penalty: float = 0.1,
    n_jobs: int | None = None,
) -> MatrixGGMResults:
    """For comparison: whiten the other axis with a CLIME estimate, then apply Liu's test.

    Parameters
    ----------
    data, alpha, delta, n_jobs
        As for `liu_test`.
    clime_penalty : float, default 0.1
        CLIME's bound, in units of √(log max(p, nq) / (nq)) when the p rows are whitened. The
        paper gives none. Larger bounds whiten less, and do the approach no favour.

    Returns
    -------
    MatrixGGMResults
    """
    clime_penalty = checks.positive("clime_penalty", clime_penalty)
    return _test(data, "decorrelation", clime_penalty, alpha, delta, n_jobs)


def clime(covariance: ArrayLike, bound: float, *, n_jobs: int | None = None) -> Array:
    """For comparison: Cai, Liu and Luo's (2011) estimate of a precision matrix.

    Column j minimises ‖ω‖₁ subject to ‖S ω − e_j‖∞ ≤ bound. Of each two mirrored entries, the one
    of smaller size is kept. The result need not be positive definite.

    Parameters
    ----------
    covariance : array_like of shape (p, p)
        The matrix S.
    bound : float
        The largest residual allowed.
    n_jobs : int, optional
        The number of threads; every core by default.

    Returns
    -------
    ndarray of shape (p, p)
    """
    cov = checks.symmetric_matrix("covariance", covariance)
    bound = checks.positive("bound", bound)
    unit = np.diag(cov).mean()  # the solver's tolerances are absolute
    with Workers(n_jobs) as workers:
        identity = list(np.eye(len(cov)))
        solutions = workers.map(lambda e: least_l1(cov / unit, e, bound, None), identity)
    if failed := [node for node, column in enumerate(solutions) if column is None]:
        raise Refusal.BAD_OPTION(
            f"CLIME has no solution for node {failed[0]} at the bound {bound:.3g}: the covariance "
            "is singular. Use a larger bound."
        )
    columns = np.array(solutions) / unit
    upper = np.triu(np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T))
    return upper + np.triu(upper, 1).T


def _clime_factor(problem: AxisProblem, penalty: float, workers: Workers) -> Array:
    """Return the matrix that whitens an axis by CLIME's estimate of its precision matrix."""
    # With a bound of 1 or more, the solution would be zero.
    bound = penalty * noise_level(problem.size, (problem.df + 1) * problem.other_size)
    values, vectors = np.linalg.eigh(clime(problem.corr, min(bound, 0.99), n_jobs=workers.count))
    values = np.maximum(values, 1e-3 * values.max())  # whitening needs a definite matrix
    return inverse_cholesky((vectors / values) @ vectors.T)


def _test(
    data: Any,
    method: str,
    clime_penalty: float | None,
    alpha: float,
    delta: Any,
    n_jobs: int | None,
) -> MatrixGGMResults:
    """Run Liu's test on both axes. With a `clime_penalty`, the other axis is whitened first."""
    options = FitOptions(method="lasso", alpha=alpha, delta=delta)
    prepared = prepared_as_given(data)
    refuse_missing(prepared, "A baseline")
    name, axes = f"{method} (baseline)", []
    with Workers(n_jobs) as workers:
        covs = covariances(prepared, workers)
        problems = [AxisProblem.of(prepared, axis, covs[axis]) for axis in (ROWS, COLS)]
        for axis, other in ((ROWS, COLS), (COLS, ROWS)):
            problem = problems[axis]
            if clime_penalty is not None:
                factor = _clime_factor(problems[other], clime_penalty, workers)
                factor /= np.sqrt(prepared.scaling.mean_squares[other])
                (cov,) = gram(prepared, [axis], workers, changed((None, None), other, factor))
                problem = AxisProblem.of(prepared, axis, cov)
            statistics = _statistics(problem, options.deltas, workers)
            axes.append(AxisEstimate(problem.axis, name, statistics, problem.conditioning.vif))
    nobs, grouped = prepared.nobs, prepared.clusters is not None
    fit = Estimate(name, "nonrobust", nobs, nobs, None, prepared.preparation, axes, None, grouped)
    return warned(MatrixGGMResults(fit, options.correction, options.alpha))


def _statistics(problem: AxisProblem, deltas: Array, workers: Workers) -> EdgeStatistics:
    """Return Liu's statistics at the δ with the least tuning loss.

    Liu corrects the residuals' covariance for the Lasso's bias, where Chen and Liu instead zero
    each node of a pair in the other's regression.
    """
    size, samples = problem.size, problem.samples
    if size == 1:
        return EdgeStatistics.of(np.empty(0), np.empty(0))
    path, losses = LassoPath(problem.corr, None, workers), Loss(np.sqrt([samples]))
    loss = np.full((len(deltas), 1), np.inf)
    for index, delta in enumerate(deltas):
        path.solve(delta * np.sqrt(np.log(size) / samples), 1e-9)
        weights = np.eye(size) - path.coefs
        cov = weights @ problem.corr @ weights.T
        variance = np.diag(cov)
        # With r the residuals' covariance, T_ij = r_ij + r_jj β_ij + r_ii β_ji.
        bias = path.coefs * variance
        ratios = pairs_of((cov + bias + bias.T) / np.sqrt(np.outer(variance, variance)))
        loss[index] = losses.of_counts([losses.count(ratios)])
        if loss.argmin() == index:
            best = ratios
    warn_if_unconverged(path.unconverged, problem.axis, "lasso regression of")
    tuning = Tuning(deltas, np.empty(0), loss, float(deltas[loss.argmin()]), None, 1.0)
    return EdgeStatistics.of(np.sqrt(samples) * best, best.clip(-1, 1), tuning=tuning)
