"""The steps of Chen and Liu's procedure, on plain arrays."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mggmfdr._core.covariance import to_correlation
from mggmfdr._core.multiple import alpha_prime
from mggmfdr._core.pairs import matrix_of
from mggmfdr._estimators.lasso import LassoPath, warn_if_unconverged
from mggmfdr._estimators.nodewise import variance_corrections
from mggmfdr._estimators.regressions import Residuals
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.threshold import zero_small_entries
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed
from mggmfdr._support import checks
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array


def _correlation_and_scale(covariance: ArrayLike) -> tuple[Array, Array]:
    """Return the correlations, and the ratios s[j] / s[k] of the standard deviations.

    The ratios convert standardised regression coefficients to the units of `covariance`.
    """
    cov = checks.symmetric_matrix("covariance", covariance)
    corr, scale = to_correlation(cov), np.sqrt(np.diag(cov))
    if np.linalg.eigvalsh(corr)[0] < -1e-6:
        raise Refusal.BAD_MATRIX(
            "covariance has a negative eigenvalue, so it is not a covariance matrix."
        )
    return corr, scale[:, None] / scale


def nodewise_lasso(
    covariance: ArrayLike,
    penalty: float,
    *,
    tol: float = 1e-10,
    max_iter: int | None = None,
    n_jobs: int | None = None,
) -> Array:
    """Regress each variable on all the others by the Lasso.

    With R the correlation matrix, node j minimises ½ b′R b − b′R[:, j] + penalty ‖b‖₁ with
    b[j] = 0. For the column graph the paper's penalty is (n / (n − 1)) δ √(log max(q, np) / (np)).

    Parameters
    ----------
    covariance : array_like of shape (q, q)
        A covariance or correlation matrix: the paper's Ψ̂.
    penalty : float
        The penalty, on the scale of correlations.
    tol : float, default 1e-10
        The largest violation of the optimality conditions to accept.
    max_iter : int, optional
        The limit on iterations for each node; 10,000 by default.
    n_jobs : int, optional
        The number of threads; every core by default.

    Returns
    -------
    ndarray of shape (q, q)
        Row j holds the coefficients β̂_j of variable j, in the units of `covariance`.

    Warns
    -----
    ConvergenceWarning
        Naming the nodes that ran out of iterations.
    """
    penalty, tol = checks.positive("penalty", penalty), checks.positive("tol", tol)
    max_iter = checks.optional_count("max_iter", max_iter)
    with Workers(n_jobs) as workers:
        corr, units = _correlation_and_scale(covariance)
        path = LassoPath(corr, max_iter, workers)
        path.solve(penalty, min(tol, 1e-7))  # a looser tolerance would use single precision
    warn_if_unconverged(path.unconverged, Axis(None, "node", pd.RangeIndex(len(corr))), "Lasso of")
    return path.coefs * units


def residual_correlation(
    covariance: ArrayLike, coefficients: ArrayLike, *, n_jobs: int | None = None
) -> Array:
    """Correlate the residuals of each pair, after zeroing each in the other's regression.

    This is the paper's r̂[i, j] / √(r̂[i, i] r̂[j, j]); times √((n − 1) p / Â) it is the test
    statistic. It has the sign of the partial correlation, but is not one, and can exceed 1.

    Parameters
    ----------
    covariance : array_like of shape (q, q)
        The covariance or correlation matrix that the regressions were fitted to.
    coefficients : array_like of shape (q, q)
        Row j holds variable j's coefficients, as from `nodewise_lasso`. The diagonal is zero.
    n_jobs : int, optional
        The number of threads; every core by default.

    Returns
    -------
    ndarray of shape (q, q)
        Symmetric, with a unit diagonal.
    """
    aligned = checks.in_order_of("coefficients", coefficients, covariance)
    coefs = checks.square_matrix("coefficients", aligned)
    with Workers(n_jobs) as workers:
        corr, units = _correlation_and_scale(covariance)
        if coefs.shape != corr.shape or np.diag(coefs).any():
            raise Refusal.BAD_MATRIX(
                f"coefficients must have shape {corr.shape} and a zero diagonal."
            )
        residuals = Residuals(corr, coefs / units, workers)
        exact = np.flatnonzero(residuals.vanishing)
        if len(exact):
            raise Refusal.EXACT_FIT(f"Node {listed(exact)} is fitted exactly and has no residual.")
        return matrix_of(residuals.correlations(), len(corr), 1.0)


def threshold_covariance(
    covariance: ArrayLike, threshold: float, *, n_jobs: int | None = None
) -> Array:
    """Zero the off-diagonal entries whose size is below a threshold.

    Parameters
    ----------
    covariance : array_like of shape (p, p)
        The paper's Σ̂.
    threshold : float
        For the column graph the paper's threshold is λ √(log max(p, nq) / (nq)).
    n_jobs : int, optional
        The number of threads; every core by default.

    Returns
    -------
    ndarray of shape (p, p)
        The paper's Σ̂_λ, a new array.
    """
    cov = checks.symmetric_matrix("covariance", covariance)
    threshold = checks.positive("threshold", threshold, or_zero=True)
    with Workers(n_jobs) as workers:
        workers.over_nodes(lambda *nodes: zero_small_entries(cov, threshold, *nodes), len(cov))
    return cov


def variance_correction(covariance: ArrayLike) -> float:
    """Return p ‖Σ‖² / tr(Σ)², by which correlated rows inflate a column statistic's variance.

    Parameters
    ----------
    covariance : array_like of shape (p, p)
        The covariance of the *other* axis. The true Σ gives the paper's A, and the output of
        `threshold_covariance` gives Â.

    Returns
    -------
    float
        Between 1, for independent rows of equal variance, and p.
    """
    cov = checks.symmetric_matrix("covariance", covariance)
    with Workers(1) as workers:
        return float(variance_corrections(cov / cov.max(), np.zeros(1), workers)[0])


def joint_fdp(alpha: float, *, row_edges: int, col_edges: int, p: int, q: int) -> float:
    """Return α′, the estimated false discovery proportion of the joint graph.

    With a = 2 × row_edges and b = 2 × col_edges,
    α′ = α ((2 − α) a b + a q + b p) / max(a b + a q + b p, 1).

    Parameters
    ----------
    alpha : float
        The false discovery rate of each axis.
    row_edges, col_edges : int
        The edges found on each axis, each counted once, as in `AxisResults.n_edges`.
    p, q : int
        The numbers of rows and of columns.

    Returns
    -------
    float
    """
    alpha = checks.level("alpha", alpha)
    p, q = checks.integer("p", p, least=1), checks.integer("q", q, least=1)
    for name, edges, size in (("row_edges", row_edges, p), ("col_edges", col_edges, q)):
        if checks.integer(name, edges, least=0) > size * (size - 1) // 2:
            raise Refusal.BAD_OPTION(f"{name} is {edges}, more than the pairs of {size} nodes.")
    return float(alpha_prime(alpha, row_edges, col_edges, p, q))
