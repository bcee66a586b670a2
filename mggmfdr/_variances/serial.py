"""Detecting serial dependence, and choosing blocks that hold it. Not in the paper.

What matters to a test is the autocorrelation γ of the *products* of two nodes. It is measured on
those products, which also shows edges that drift, and on the cells themselves, whose
autocorrelation is easier to see and gives γ as its square.
"""

import numpy as np

from mggmfdr._axes.grouping import LEAST_GROUPS
from mggmfdr._axes.matrices import probed_nodes
from mggmfdr._stack.blocks import node_samples
from mggmfdr._typing import Array
from mggmfdr._variances.subsample import Subsample

_NODES = 16  # of each axis, whose products are looked at
_LONGEST_LAG = 64
_FIRST_LAG, _NEXT_LAG, _ANY_LAG = 3.0, 2.0, 4.5  # standard errors at which a lag counts
_MATERIAL = 0.01  # sum of γ
_LOST_SHARE = 0.1  # of the variance, that may lie between blocks
_WANTED_BLOCKS = 10


def _autocorrelation(gram: Array, expected: Array | float = 0.0) -> Array:
    """Return the mean correlation at lags 1, 2, ..., with zeros where chance explains it.

    The comparison is with all pairs of observations, which is right for any exchangeable sample.
    """
    nobs, norms = len(gram), np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, np.inf)
    corr = gram / np.outer(norms, norms)
    corr -= expected
    apart = corr[~np.eye(nobs, dtype=bool)]
    lags = np.arange(1, min(nobs // 4, _LONGEST_LAG) + 1)
    excess = np.array([np.diagonal(corr, lag).mean() for lag in lags]) - apart.mean()
    scores = np.abs(excess) * np.sqrt(nobs - lags) / max(apart.std(), 1e-12)
    leading = np.logical_and.accumulate(scores > np.where(lags == 1, _FIRST_LAG, _NEXT_LAG))
    return np.where(leading | (scores > _ANY_LAG), excess, 0.0)


def _wanted_length(sample: Subsample) -> float | None:
    gamma = _autocorrelation(sample.gram) ** 2
    shared: Array | float = 0.0
    if sample.hat is not None:  # the covariates correlate the residuals, and so the products
        free = np.maximum(1 - sample.leverages - 1 / len(sample.hat), 1e-9)
        shared = (sample.hat + 1 / len(sample.hat)) ** 2 / np.outer(free, free)
    for axis in range(sample.values.ndim - 1):
        if len(values := node_samples(sample.values, axis)) > 1:
            nodes = values[probed_nodes(len(values), _NODES)].swapaxes(0, 1)
            first, second = np.triu_indices(nodes.shape[1], 1)
            products = (nodes @ nodes.transpose(0, 2, 1))[:, first, second]
            products -= products.mean(axis=0)
            gamma = np.maximum(gamma, _autocorrelation(products @ products.T, shared))
    if gamma.sum() < _MATERIAL:
        return None
    # Blocks of length L miss the share 2 Σ l γ(l) / L of the long-run variance 1 + 2 Σ γ(l).
    moment = np.arange(1, len(gamma) + 1) @ gamma
    return float(2 * moment / (1 + 2 * gamma.sum()) / _LOST_SHARE)


def block_length(sample: Subsample, nobs: int) -> int | None:
    """Return a length for blocks of all `nobs`, or None if there is no serial dependence."""
    wanted = _wanted_length(sample) if nobs >= 2 * LEAST_GROUPS else None
    return None if wanted is None else max(2, min(int(np.ceil(wanted)), nobs // _WANTED_BLOCKS))
