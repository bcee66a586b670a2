"""Leng and Tang's (2012) penalised likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mggmfdr._compute.blocks import changed
from mggmfdr._compute.covariance import inverse_cholesky, to_correlation
from mggmfdr._input.labelled import COLS, ROWS
from mggmfdr._missing.estimates import refuse_missing
from mggmfdr._models.matrix import prepared_as_given
from mggmfdr._paper.step1_covariances import gram
from mggmfdr._paper.step4_correction import noise_level
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support import checks
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Note, Refusal

_SCAD_A = 3.7  # the customary value
_STRENGTHS = 8 * 0.5 ** (np.arange(11) / 2)


@dataclass(frozen=True, eq=False)
class PenalizedFit:
    """The estimate at one strength of the penalty.

    Attributes
    ----------
    strength : float
        The multiplier of the penalty.
    row_precision, col_precision : ndarray
        Ω and Γ in the data's units, scaled so that Ω[0, 0] = 1. Their zeros are exact.
    held_out_loglik : float
        The log-likelihood of the held-out sample for each cell, up to a constant.
    """

    strength: float
    row_precision: Array
    col_precision: Array
    held_out_loglik: float

    @property
    def graphs(self) -> tuple[Array, Array]:
        """The two adjacency matrices, as `mggmfdr.simulate.score` takes them."""
        rows, cols = (
            (precision != 0) & ~np.eye(len(precision), dtype=bool)
            for precision in (self.row_precision, self.col_precision)
        )
        return rows, cols


@dataclass(frozen=True, eq=False)
class PenalizedResults:
    """The estimates along the grid of strengths.

    Attributes
    ----------
    path : list of PenalizedFit
        From the strongest penalty to the weakest.
    """

    path: list[PenalizedFit]

    @property
    def best(self) -> PenalizedFit:
        """The estimate with the highest held-out likelihood."""
        return max(self.path, key=lambda fit: fit.held_out_loglik)


def penalized_likelihood(
    data: Any,
    held_out: Any,
    *,
    penalty: str = "scad",
    strengths: ArrayLike | None = None,
    tol: float = 1e-3,
    max_iter: int = 200,
) -> PenalizedResults:
    """For comparison: sparse estimates of both precision matrices, by alternating graphical lasso.

    Each axis in turn gets the graphical lasso of its correlation matrix after whitening the other
    axis. SCAD (a = 3.7) enters by local linear approximation, starting from the L1 estimate.
    Penalising on the scale of correlations is our choice, so that units do not matter.

    Parameters
    ----------
    data : MatrixGGM or array_like
        A model, or anything that `MatrixGGM` takes.
    held_out : MatrixGGM or array_like
        A second sample with the same rows and columns, on which to choose the strength.
    penalty : {"scad", "l1"}, default "scad"
        The penalty on off-diagonal entries.
    strengths : float or sequence of float, optional
        The penalty on the rows is the strength times √(log max(p, nq) / (nq)), and likewise on the
        columns. By default 11 strengths from 8 down to 0.25.
    tol : float, default 1e-3
        The largest violation of the optimality conditions to accept.
    max_iter : int, default 200
        The limit on alternations at each strength.

    Returns
    -------
    PenalizedResults
    """
    scad = checks.choice("penalty", penalty, ("scad", "l1")) == "scad"
    grid = checks.grid("strengths", _STRENGTHS if strengths is None else strengths)[::-1]
    tol, max_iter = checks.positive("tol", tol), checks.integer("max_iter", max_iter, least=1)
    train, test = prepared_as_given(data), prepared_as_given(held_out)
    for sample in (train, test):
        refuse_missing(sample, "A baseline")
    if train.clusters is not None:
        Note.GROUPS_IGNORED.warn("The penalised likelihood does not use groups.")
    if not all(x.labels.equals(y.labels) for x, y in zip(train.axes, test.axes, strict=True)):
        raise Refusal.NOT_ALIGNED(
            "held_out must have the same rows and columns as data, in the same order."
        )

    path = []
    # Each L1 estimate is the warm start for the next, weaker penalty.
    lasso = [np.diag(1 / variances) for variances in train.scaling.mean_squares]
    with Workers(1) as workers:
        for strength in grid:
            estimate = lasso = _alternate(train, lasso, strength, False, tol, max_iter, workers)
            if scad:
                estimate = _alternate(train, lasso, strength, True, tol, max_iter, workers)
            rows, cols = _rescaled(estimate, train, 1)
            loglik = _loglik(test, [rows, cols], workers)
            path.append(PenalizedFit(float(strength), rows / rows[0, 0], cols * rows[0, 0], loglik))
    return PenalizedResults(path)


def _rescaled(precisions: list[Array], data: Prepared, power: int) -> list[Array]:
    """Convert from standardised units to the data's (power 1), or back (power −1)."""
    scales = data.scaling.scales
    return [omega * np.outer(s, s) ** power for omega, s in zip(precisions, scales, strict=True)]


def _whitened_cov(data: Prepared, precisions: list[Array], axis: int, workers: Workers) -> Array:
    """Return the covariance of one axis, with the other whitened by its precision matrix."""
    factor = inverse_cholesky(np.linalg.inv(precisions[1 - axis]))
    return gram(data, [axis], workers, changed((None, None), 1 - axis, factor))[0]


def _loglik(data: Prepared, precisions: list[Array], workers: Workers) -> float:
    """Return the matrix-normal log-likelihood for each cell, up to a constant."""
    scaled = _rescaled(precisions, data, -1)
    misfit = (_whitened_cov(data, scaled, COLS, workers) * scaled[COLS]).sum() / data.sizes[COLS]
    return float(sum(np.linalg.slogdet(omega)[1] / len(omega) for omega in precisions) - misfit) / 2


def _alternate(
    data: Prepared,
    start: list[Array],
    strength: float,
    scad: bool,
    tol: float,
    max_iter: int,
    workers: Workers,
) -> list[Array]:
    """Update the row and column precision matrices in turn, from `start`, until both settle."""
    nobs, p, q = data.stack.shape
    precisions = list(start)
    for _ in range(max_iter):
        worst = 0.0
        for axis, size, other in ((ROWS, p, q), (COLS, q, p)):
            cov = _whitened_cov(data, precisions, axis, workers)
            corr = to_correlation(cov)
            # An optimum's inverse has a unit diagonal, which puts the last one on this scale.
            spread = np.sqrt(np.diag(np.linalg.inv(precisions[axis])))
            current = precisions[axis] * np.outer(spread, spread)
            level = strength * noise_level(size, nobs * other)
            weights = np.full((size, size), level)
            if scad:  # the derivative of the SCAD penalty at the current estimate
                weights = np.clip((_SCAD_A * level - np.abs(current)) / (_SCAD_A - 1), 0, level)
            np.fill_diagonal(weights, 0)
            error = violation(corr, weights, current)
            if error > tol:
                current = graphical_lasso(corr, weights, current, max(tol / 2, error / 10))
            precisions[axis] = current / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
            worst = max(worst, error)
        if worst <= tol:
            return precisions
    Note.NOT_CONVERGED.warn(
        f"The penalised likelihood did not converge at strength {strength:.3g}.",
        "Raise {max_iter}.",
    )
    return precisions


# --------------------------------------------------------------------------------------------------
# The graphical lasso with a weight for each entry.
#
# SCAD needs the weights, and scikit-learn's solver takes only one penalty for all entries.

_MAX_ITER = 5000
_RELAXATION = 1.6  # over-relaxation, which speeds up ADMM


def violation(cov: Array, weights: Array, precision: Array) -> float:
    """Return the largest violation of the KKT conditions; infinity unless positive definite."""
    try:
        np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        return np.inf
    gradient = np.linalg.inv(precision) - cov
    excess = np.where(
        precision == 0,
        np.abs(gradient) - weights,
        np.abs(gradient - weights * np.sign(precision)),
    )
    return float(excess.max())


def graphical_lasso(cov: Array, weights: Array, start: Array, tol: float) -> Array:
    """Minimise tr(S Ω) − log det Ω + Σ weights |Ω| by ADMM, from a definite `start`.

    The result is definite. It is `start` itself if the iterations give nothing better.
    """
    covariance = np.linalg.inv(start)
    # The step suits the curvature of log det, which is about the square of the covariance's size.
    rho = max(float(np.exp(-2 * np.linalg.slogdet(start)[1] / len(cov))), 1e-3)
    sparse, dual = start, np.clip(covariance - cov, -weights, weights) / rho
    best, least_error = start, violation(cov, weights, start)
    for iteration in range(1, _MAX_ITER + 1):
        if least_error <= tol:
            break
        # The proximal step of tr(S Ω) − log det Ω has a closed form in the eigenvalues.
        values, vectors = np.linalg.eigh(rho * (sparse - dual) - cov)
        smooth = (vectors * (values + np.sqrt(values**2 + 4 * rho)) / (2 * rho)) @ vectors.T
        target = _RELAXATION * (smooth + smooth.T) / 2 + (1 - _RELAXATION) * sparse + dual
        dual = np.clip(target, -weights / rho, weights / rho)
        sparse = target - dual  # soft thresholding
        if iteration % 5 == 0 and (error := violation(cov, weights, sparse)) < least_error:
            best, least_error = sparse, error
    return best
