"""Step 4: the correction Â for the correlation along the other axis, from its thresholded Σ̂."""

import numpy as np
from numpy.typing import ArrayLike

from mggmfdr._kernels.jit import kernel, summation
from mggmfdr._support import checks
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array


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


# --------------------------------------------------------------------------------------------------
# The thresholded covariance.


@kernel
def zero_small_entries(cov: Array, threshold: float, start: int, stop: int) -> None:
    """Zero, in place, the off-diagonal entries whose size is below `threshold`."""
    for i in range(start, stop):
        for j in range(len(cov)):
            if i != j and abs(cov[i, j]) < threshold:
                cov[i, j] = 0.0


@summation
def _squares_from(row: Array, count: int, threshold: float) -> float:
    total = 0.0
    for j in range(count):
        total += row[j] ** 2 if abs(row[j]) >= threshold else 0.0
    return total


@kernel
def surviving_squares(cov: Array, thresholds: Array, start: int, stop: int, out: Array) -> None:
    """Put in ``out[i, k]`` the squared length of row i after thresholding at ``thresholds[k]``."""
    for i in range(start, stop):
        row = cov[i]
        for k in range(len(thresholds)):
            # The lower triangle stands for both.
            out[i, k] = row[i] ** 2 + 2 * _squares_from(row, i, thresholds[k])
