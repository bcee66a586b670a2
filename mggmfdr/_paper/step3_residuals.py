"""Step 3: the correlations of the regressions' residuals, from their second moments alone."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mggmfdr._compute.covariance import SINGULAR
from mggmfdr._inference.pairs import matrix_of
from mggmfdr._kernels.jit import kernel
from mggmfdr._paper.step2_regressions import correlation_and_scale, gradient_of
from mggmfdr._support import checks
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array, Result
from mggmfdr.labels import listed
from mggmfdr.messages import Refusal


class Residuals:
    """The residuals of the regressions `coefs`, known through their second moments alone."""

    def __init__(self, corr: Array, coefs: Array, workers: Workers) -> None:
        self.variance = np.empty(len(corr))
        self._arrays = corr, coefs, np.empty_like(corr), self.variance
        self._workers = workers
        workers.over_nodes(
            lambda start, stop: residual_moments(corr, coefs, start, stop, *self._arrays[2:]),
            len(corr),
        )

    @property
    def vanishing(self) -> Array:
        """Which nodes are fitted so well that their residuals are lost in rounding."""
        return ~(self.variance > SINGULAR)

    def map(self, task: Callable[[Array], Result], *, product_term: bool = True) -> list[Result]:
        """Apply `task` to consecutive runs of the pairs' correlations, which it may overwrite."""
        return self._workers.over_nodes(
            lambda start, stop: task(pair_correlations(*self._arrays, start, stop, product_term)),
            len(self.variance),
        )

    def correlations(self) -> Array:
        """Return the paper's r̂[i, j] / √(r̂[i, i] r̂[j, j]) for every pair."""
        return np.concatenate(self.map(np.asarray))

    def partial_correlations(self) -> Array:
        """Return the estimate of the partial correlation for every pair."""
        return np.concatenate(self.map(np.asarray, product_term=False)).clip(-1, 1)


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
        corr, units = correlation_and_scale(covariance)
        if coefs.shape != corr.shape or np.diag(coefs).any():
            raise Refusal.BAD_MATRIX(
                f"coefficients must have shape {corr.shape} and a zero diagonal."
            )
        residuals = Residuals(corr, coefs / units, workers)
        exact = np.flatnonzero(residuals.vanishing)
        if len(exact):
            raise Refusal.EXACT_FIT(f"Node {listed(exact)} is fitted exactly and has no residual.")
        return matrix_of(residuals.correlations(), len(corr), 1.0)


@kernel
def residual_moments(
    corr: Array, coefs: Array, start: int, stop: int, cross: Array, variance: Array
) -> None:
    """Fill ``cross[k, j]``, the covariance of variable k with residual j, and its variance."""
    size = len(corr)
    g = np.empty(size, corr.dtype)
    work = np.empty(size + 4, np.uint32)
    for node in range(start, stop):
        b = coefs[node]
        explained = 0.0
        for at in range(gradient_of(corr, node, b, g, work)):
            explained += b[work[at]] * g[work[at]]
        variance[node] = g[node] - explained
        for k in range(size):
            cross[k, node] = g[k]


@kernel
def pair_correlations(
    corr: Array,
    coefs: Array,
    cross: Array,
    variance: Array,
    start: int,
    stop: int,
    product_term: bool,
) -> Array:
    """Return r[i, j] / √(r[i, i] r[j, j]) for i from `start` to `stop` and j > i, row by row.

    With W = I − B, C = W R W′ and d = diag(W R), zeroing each node's coefficient in the other's
    regression gives r[i, j] = C[i, j] + B[j, i] d[i] + B[i, j] d[j] + B[i, j] B[j, i] R[i, j].
    `cross` is R W′. Without the product term the ratio estimates the partial correlation.
    """
    size = len(corr)
    out = np.empty((stop - start) * (2 * size - start - stop - 1) // 2, corr.dtype)
    diagonal, scale = np.empty(size, corr.dtype), np.empty(size, corr.dtype)
    for j in range(start, size):
        diagonal[j] = cross[j, j]
        scale[j] = 1 / np.sqrt(variance[j])
    work = np.empty(size + 4, np.uint32)
    filled = 0
    for i in range(start, stop):
        b, first = coefs[i], i + 1
        width = size - first
        r = out[filled : filled + width]
        filled += width
        for j in range(width):
            other = np.uint64(first + j)
            forth, back = b[other], coefs[other, i]
            r[j] = cross[i, other] + back * diagonal[i] + forth * diagonal[other]
            if product_term:
                r[j] += forth * back * corr[i, other]

        count = 0
        for k in range(size):
            work[count] = k
            count += b[k] != 0
        for at in range(count, count + 4):
            work[at] = i
        for at in range(0, count, 4):
            k0, k1, k2, k3 = work[at], work[at + 1], work[at + 2], work[at + 3]
            w0, w1, w2, w3 = b[k0], b[k1], b[k2], b[k3]
            for j in range(width):
                other = np.uint64(first + j)
                r[j] -= (
                    w0 * cross[k0, other]
                    + w1 * cross[k1, other]
                    + w2 * cross[k2, other]
                    + w3 * cross[k3, other]
                )
        for j in range(width):
            r[j] *= scale[i] * scale[np.uint64(first + j)]
    return out
