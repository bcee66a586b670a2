"""Correlations between the residuals of node-wise regressions."""

from collections.abc import Callable

import numpy as np

from mggmfdr._axes.problem import SINGULAR
from mggmfdr._kernels.descent import residual_moments
from mggmfdr._kernels.residuals import pair_correlations
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array, Result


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
