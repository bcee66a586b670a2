"""Estimates that take a graph as given: effect sizes, the precision matrix, and each node's R²."""

from collections.abc import Sequence

import numpy as np

from mggmfdr._estimators.residuals import Residuals
from mggmfdr._inference.axis import AxisProblem, inverse_cholesky, nodes_of, partial_correlations
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

_RIDGE = 1e-10  # so that nodes may be copies of each other
_SAMPLES_FOR_ALL = 50  # for each node, from which adjusting for all the others costs nothing
_BATCH = 2**20  # numbers in the regressions that are solved together
_MOST_SWEEPS, _TOLERANCE = 2000, 1e-10


def neighbour_lists(pairs: Array, size: int) -> list[Array]:
    """Return each node's neighbours, in the order of these pairs."""
    ends = np.column_stack(nodes_of(pairs, size))
    nodes, others = ends.ravel(), ends[:, ::-1].ravel()
    order = np.argsort(nodes, kind="stable")
    return np.split(others[order], np.bincount(nodes, minlength=size).cumsum()[:-1])


def _regression(cov: Array, chosen: Array, target: Array) -> Array:
    """Solve for the coefficients of the `chosen` nodes; or of several sets, a row for each."""
    grams = cov[chosen[..., None], chosen[..., None, :]] + _RIDGE * np.eye(chosen.shape[-1])
    return np.linalg.solve(grams, target[..., None])[..., 0]


def refitted_partial_correlations(problem: AxisProblem, tvalues: Array, workers: Workers) -> Array:
    """Estimate the partial correlations from least squares, and not from the shrunken regressions.

    Each node is regressed on those that it is clearly linked to, whatever the level of the tests.
    """
    corr, size = problem.corr, problem.size
    if problem.samples >= _SAMPLES_FOR_ALL * size and problem.conditioning.least_eigenvalue > 1e-8:
        return partial_correlations(inverse_cholesky(corr))
    clear = np.flatnonzero(np.abs(tvalues) > np.sqrt(2 * np.log(size)))
    clear = clear[np.argsort(-np.abs(tvalues[clear]), kind="stable")]
    coefs = np.zeros_like(corr)
    lists = [others[: problem.samples // 4] for others in neighbour_lists(clear, size)]
    counts = np.array([len(others) for others in lists])
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for nodes in np.array_split(alike, -(-len(alike) * count**2 // _BATCH)):
            chosen = np.array([lists[node] for node in nodes], dtype=int).reshape(-1, count)
            coefs[nodes[:, None], chosen] = _regression(corr, chosen, corr[nodes[:, None], chosen])
    residuals = Residuals(corr, coefs, workers)
    np.maximum(residuals.variance, _RIDGE, out=residuals.variance)
    return residuals.partial_correlations()


def r_squared(corr: Array, neighbours: Sequence[Array]) -> Array:
    """Return the share of each node's variance that its neighbours explain."""
    own = [corr[node, chosen] for node, chosen in enumerate(neighbours)]
    return np.array(
        [x @ _regression(corr, chosen, x) for x, chosen in zip(own, neighbours, strict=True)]
    )


def constrained_precision(corr: Array, neighbours: Sequence[Array]) -> Array | None:
    """Return the maximum-likelihood precision with zeros off a graph, or None if none is found.

    Its inverse agrees with `corr` on the diagonal and the edges. The other entries are set node by
    node, each time so as to make the determinant largest (Speed and Kiiveri, 1986).
    """
    cov, precision = corr.copy(), np.zeros_like(corr)
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for node, chosen in enumerate(neighbours):
            coefs = _regression(cov, chosen, corr[node, chosen])
            residual = 1 - coefs @ corr[node, chosen]
            if not residual > 100 * _RIDGE:
                return None
            column = coefs @ cov[chosen]
            column[node] = 1.0
            change = max(change, np.abs(column - cov[node]).max())
            cov[node] = cov[:, node] = column
            precision[node, chosen], precision[node, node] = -coefs / residual, 1 / residual
        if change < _TOLERANCE:
            return (precision + precision.T) / 2
    return None
