"""The maximum-likelihood precision matrix with zeros off a graph.

Its inverse agrees with the sample's correlations on the diagonal and the edges.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mggmfdr._inference.pairs import nodes_of
from mggmfdr._typing import Array

_TOLERANCE = 1e-10
_LEAST_RESIDUAL = 1e-8  # share of a node's variance, below which there seems to be no maximum
_FEW_SWEEPS, _MOST_SWEEPS = 60, 2000
_MOST_UNKNOWNS, _MOST_STEPS = 6000, 200  # for Newton's method


def constrained_precision(corr: Array, neighbours: Sequence[Array]) -> Array | None:
    """Return the precision matrix for each node's `neighbours`, or None if no maximum is found.

    Sweeps over the nodes are cheap, but crawl if the correlations are strong. Newton's method does
    not, but needs a matrix with a row for each edge.
    """
    if len(corr) + sum(map(len, neighbours)) // 2 > _MOST_UNKNOWNS:
        return _by_sweeps(corr, neighbours, _MOST_SWEEPS)
    precision = _by_sweeps(corr, neighbours, _FEW_SWEEPS)
    return _by_newton(corr, neighbours) if precision is None else precision


def _by_sweeps(corr: Array, neighbours: Sequence[Array], most: int) -> Array | None:
    """Maximise the determinant over one node's free covariances at a time, for `most` sweeps."""
    cov, precision = corr.copy(), np.zeros_like(corr)
    for _ in range(most):
        change = 0.0
        for node, chosen in enumerate(neighbours):
            coefs = regression(cov, chosen, corr[node, chosen])
            residual = 1 - coefs @ corr[node, chosen]
            if not residual > _LEAST_RESIDUAL:
                return None
            column = coefs @ cov[chosen]
            column[node] = 1.0
            change = max(change, np.abs(column - cov[node]).max())
            cov[node] = cov[:, node] = column
            precision[node, chosen], precision[node, node] = -coefs / residual, 1 / residual
        if change < _TOLERANCE:
            return (precision + precision.T) / 2
    return None


def _loss(corr: Array, precision: Array) -> float:
    """Return tr(R Ω) − log det Ω, or infinity if Ω is not positive definite."""
    try:
        root = linalg.cholesky(precision)
    except linalg.LinAlgError:
        return np.inf
    return float(np.sum(corr * precision) - 2 * np.log(np.diag(root)).sum())


def _by_newton(corr: Array, neighbours: Sequence[Array]) -> Array | None:
    """Minimise `_loss` over the diagonal and the edges, by Newton's method with backtracking."""
    precision = np.eye(len(corr))
    free = precision > 0
    for node, chosen in enumerate(neighbours):
        free[node, chosen] = True
    i, j = np.nonzero(np.triu(free))
    for _ in range(_MOST_STEPS):
        cov, step = linalg.inv(precision), np.zeros_like(corr)
        hessian = cov[i][:, i] * cov[j][:, j]
        crossed = cov[i][:, j]
        hessian += crossed * crossed.T
        try:
            factor = linalg.cho_factor(hessian, overwrite_a=True)
        except linalg.LinAlgError:
            return None
        step[i, j] = linalg.cho_solve(factor, (cov - corr)[i, j])
        step += step.T
        decrement = np.sum(step * (cov - corr))
        # Near the maximum a whole step is safe, and rounding would hide its gain.
        length, loss = 1.0, _loss(corr, precision)
        while (
            decrement > 0.05
            and _loss(corr, precision + length * step) > loss - length * decrement / 10
        ):
            length /= 2
        precision += length * step
        if precision.max() > 1 / _LEAST_RESIDUAL:
            return None
        if decrement < _TOLERANCE:
            return precision
    return None


# --------------------------------------------------------------------------------------------------
# Least-squares regressions on a given graph.

_RIDGE = 1e-10  # so that nodes may be copies of each other


def neighbour_lists(pairs: Array, size: int) -> list[Array]:
    """Return each node's neighbours, in the order of these pairs."""
    ends = np.column_stack(nodes_of(pairs, size))
    nodes, others = ends.ravel(), ends[:, ::-1].ravel()
    order = np.argsort(nodes, kind="stable")
    return np.split(others[order], np.bincount(nodes, minlength=size).cumsum()[:-1])


def regression(cov: Array, chosen: Array, target: Array) -> Array:
    """Return the least-squares coefficients of the `chosen` nodes, by the normal equations.

    `target` has their covariances with the response. Both may have a row for each of several
    regressions.
    """
    grams = cov[chosen[..., None], chosen[..., None, :]] + _RIDGE * np.eye(chosen.shape[-1])
    return np.linalg.solve(grams, target[..., None])[..., 0]


def r_squared(corr: Array, neighbours: Sequence[Array]) -> Array:
    """Return the share of each node's variance that its neighbours explain."""
    shares = np.empty(len(neighbours))
    for node, chosen in enumerate(neighbours):
        shares[node] = corr[node, chosen] @ regression(corr, chosen, corr[node, chosen])
    return shares
