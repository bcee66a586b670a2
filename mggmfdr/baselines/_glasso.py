"""The graphical lasso with a weight for each entry.

SCAD needs the weights, and scikit-learn's solver takes only one penalty for all entries.
"""

import numpy as np

from mggmfdr._typing import Array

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
