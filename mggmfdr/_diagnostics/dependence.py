"""Looking for dependence between observations in a subsample, before anything is fitted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mggmfdr._core.groups import LEAST_GROUPS
from mggmfdr._diagnostics.mean_shifts import cluster_among
from mggmfdr._diagnostics.robust import design_effects
from mggmfdr._diagnostics.subsample import (
    Subsample,
    checked_observations,
    on_subsample,
    probed_nodes,
)
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import node_samples
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_NODES = 16  # of each axis, whose products are looked at
_LONGEST_LAG = 64
_FIRST_LAG, _NEXT_LAG, _ANY_LAG = 3.0, 2.0, 4.5  # standard errors at which a lag counts
_MATERIAL = 0.01  # sum of the autocorrelations γ, below which no blocks are needed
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


def _block_length(sample: Subsample, nobs: int) -> int | None:
    """Return a length for blocks of all `nobs`, or None if there is no serial dependence."""
    if nobs < 2 * LEAST_GROUPS:
        return None
    # γ(l) is the autocorrelation of products of cells. For Gaussian cells it is the square of their
    # own. The products are also measured directly, which shows covariances that drift.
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
    wanted = 2 * moment / (1 + 2 * gamma.sum()) / _LOST_SHARE
    return max(2, min(int(np.ceil(wanted)), nobs // _WANTED_BLOCKS))


@dataclass(frozen=True, eq=False)
class DependenceDiagnostics:
    """What a subsample shows of the observations.

    Attributes
    ----------
    design_effect : float
        The factor by which dependence and heavy tails inflate the variance of the statistics.
    significant_effect : float or None
        The same, if chance does not explain it.
    effect_between_groups : float or None
        Its part that lies between the groups, which the jackknife misses, if that is significant.
    block_length : int or None
        A length for blocks, if there is serial dependence.
    cluster : ndarray or None
        The positions of some observations whose means stand apart from the rest.
    """

    design_effect: float = 1.0
    significant_effect: float | None = None
    effect_between_groups: float | None = None
    block_length: int | None = None
    cluster: Array | None = None

    @classmethod
    def of(cls, data: Prepared, *, thorough: bool = True) -> "DependenceDiagnostics":
        """Run the checks on a subsample. Only `thorough` ones look for order and clusters."""
        chosen = checked_observations(data)
        units = pd.factorize(chosen if data.groups is None else data.groups.codes[chosen])[0]
        task = partial(_diagnose, data.nobs, chosen, units, data.groups is not None, thorough)
        diagnostics = on_subsample(data, chosen, task, thorough) or cls()
        if not thorough or data.weighted_residuals is None:
            return diagnostics
        residuals = replace(data, stack=data.weighted_residuals)
        cluster = on_subsample(residuals, chosen, partial(cluster_among, units, chosen), thorough)
        return replace(diagnostics, cluster=cluster)


def _diagnose(
    nobs: int, chosen: Array, units: Array, grouped: bool, thorough: bool, sample: Subsample
) -> DependenceDiagnostics:
    """Run the checks on the `chosen` observations, which belong to independent `units`."""
    effect, significant, between = design_effects(sample, units)
    if sample.evened is not None:  # or observations of one scale would pass for related ones
        between = design_effects(sample.evened, units)[2]
    length = _block_length(sample.evened or sample, nobs) if thorough and not grouped else None
    cluster = cluster_among(units, chosen, sample) if thorough else None
    return DependenceDiagnostics(effect, significant, between, length, cluster)


Diagnostics = Callable[[], DependenceDiagnostics]
"""Returns the diagnostics, after waiting for them if need be."""


def start_diagnostics(data: Prepared, needed_first: bool, workers: Workers) -> Diagnostics:
    """Run the checks now if the fit needs them first, and else on a thread beside it."""
    if not needed_first:
        return workers.in_background(partial(DependenceDiagnostics.of, data))
    diagnostics = DependenceDiagnostics.of(data)
    return lambda: diagnostics


def rough_design_effect(data: Prepared, order: Array) -> float:
    """Measure only the design effect on the subsample, with the observations in this `order`."""
    chosen = order[checked_observations(data)]
    effects = on_subsample(data, chosen, partial(design_effects, groups=chosen), False)
    return 1.0 if effects is None else effects[0]
