"""Least-squares regressions on a given graph, and the correlations of their residuals."""

from collections.abc import Callable, Sequence

import numpy as np

from mggmfdr._core.covariance import SINGULAR, inverse_cholesky, partial_correlations
from mggmfdr._core.pairs import nodes_of
from mggmfdr._estimators.base import AxisProblem
from mggmfdr._kernels.descent import pair_correlations, residual_moments
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array, Result

_RIDGE = 1e-10  # so that nodes may be copies of each other
_SAMPLES_FOR_ALL = 50  # for each node, from which adjusting for all the others costs nothing
_BATCH = 2**20  # numbers in the regressions that are solved together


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


def refitted_partial_correlations(problem: AxisProblem, tvalues: Array, workers: Workers) -> Array:
    """Estimate the partial correlations from least squares, and not from the shrunken regressions.

    Each node is regressed on those that it is clearly linked to, whatever the level of the tests.
    """
    corr, size = problem.corr, problem.size
    if problem.samples >= _SAMPLES_FOR_ALL * size and problem.conditioning.least_eigenvalue > 1e-8:
        return partial_correlations(inverse_cholesky(corr))
    # √(2 log p) is about the largest of a node's p null statistics.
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
    np.maximum(residuals.variance, _RIDGE, out=residuals.variance)
    return residuals.partial_correlations()


def r_squared(corr: Array, neighbours: Sequence[Array]) -> Array:
    """Return the share of each node's variance that its neighbours explain."""
    shares = np.empty(len(neighbours))
    for node, chosen in enumerate(neighbours):
        shares[node] = corr[node, chosen] @ regression(corr, chosen, corr[node, chosen])
    return shares
