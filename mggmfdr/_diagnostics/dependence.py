"""Looking for dependence between observations in a subsample, before anything is fitted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from mggmfdr._compute.blocks import node_samples
from mggmfdr._compute.stack import selected
from mggmfdr._diagnostics.design_effect import (
    Subsample,
    checked_observations,
    design_effects,
    on_subsample,
    probed_nodes,
)
from mggmfdr._inference.clusters import LEAST_CLUSTERS
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import listed
from mggmfdr.messages import Message, Note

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
    if nobs < 2 * LEAST_CLUSTERS:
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
        Its part that lies between the clusters, which the jackknife misses, if that is significant.
    block_length : int or None
        A length for blocks, if there is serial dependence.
    subpopulation : ndarray or None
        The positions of some observations whose means stand apart from the rest.
    """

    design_effect: float = 1.0
    significant_effect: float | None = None
    effect_between_clusters: float | None = None
    block_length: int | None = None
    subpopulation: Array | None = None

    @classmethod
    def of(cls, data: Prepared, *, thorough: bool = True) -> "DependenceDiagnostics":
        """Run the checks on a subsample. Only `thorough` ones look for order and subpopulations."""
        chosen = checked_observations(data)
        units = pd.factorize(chosen if data.clusters is None else data.clusters.codes[chosen])[0]
        task = partial(_diagnose, data.nobs, chosen, units, data.clusters is not None, thorough)
        diagnostics = on_subsample(data, chosen, task, thorough) or cls()
        if not thorough or data.weighted_residuals is None:
            return diagnostics
        residuals = replace(data, stack=data.weighted_residuals)
        subpopulation = on_subsample(
            residuals, chosen, partial(subpopulation_among, units, chosen), thorough
        )
        return replace(diagnostics, subpopulation=subpopulation)


def _diagnose(
    nobs: int, chosen: Array, units: Array, clustered: bool, thorough: bool, sample: Subsample
) -> DependenceDiagnostics:
    """Run the checks on the `chosen` observations, which belong to independent `units`."""
    effect, significant, between = design_effects(sample, units)
    if sample.evened is not None:  # or observations of one scale would pass for related ones
        between = design_effects(sample.evened, units)[2]
    length = _block_length(sample.evened or sample, nobs) if thorough and not clustered else None
    subpopulation = subpopulation_among(units, chosen, sample) if thorough else None
    return DependenceDiagnostics(effect, significant, between, length, subpopulation)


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
    effects = on_subsample(data, chosen, partial(design_effects, clusters=chosen), False)
    return 1.0 if effects is None else effects[0]


# --------------------------------------------------------------------------------------------------
# A cheap check for subpopulations of different means. Not in the paper.

_LEAST_UNITS, _MOST_UNITS = 10, 256
_COMPONENTS = 3
_CLEARLY_BIMODAL = 1.25  # a normal law has 2, and two exact subpopulations have 0
_LOPSIDED = 2.7  # the skewness of two subpopulations of which one holds a tenth
_SMOOTH = 0.5  # the correlation of successive scores
_STANDING_OUT = 2.0  # times the variance of the first component that is not looked at
_ON_A_SPHERE = -0.5  # the correlation of an observation's leading part with its rest, at one scale


def _bimodality(scores: Array) -> float:
    """Return Pearson's kurtosis − skewness² − 1, which is zero only if there are two values."""
    scores = (scores - scores.mean()) / scores.std()
    skewness = np.mean(scores**3)
    return np.inf if abs(skewness) > _LOPSIDED else float(np.mean(scores**4) - skewness**2 - 1)


def _least_by_chance(count: float) -> float:
    """Return the 0.001 quantile of `_clustering` in a normal sample, fitted to simulations."""
    return 2 * np.exp(-6.9 / np.sqrt(count) - 10 / count**2)


def _free_of_scale(gram: Array, values: Array, vectors: Array) -> Array:
    """Return the scores on some components, in a form that evening the scales cannot have shaped.

    Observations of one scale lie on a sphere, where those on a dominant component gather at two
    poles. The sign of it is that the rest of an observation shrinks as its scores grow. Their
    ratio is what it was before the scales were evened.
    """
    leading = vectors**2 @ values
    rest = np.diag(gram) - leading
    if rest.min() < 1e-9 * leading.max():
        return vectors
    spread = np.cov(leading, rest)
    on_a_sphere = spread[0, 1] < _ON_A_SPHERE * np.sqrt(spread[0, 0] * spread[1, 1])
    return vectors / np.sqrt(rest)[:, None] if on_a_sphere else vectors


def _smaller_subpopulation(gram: Array, df: float) -> Array | None:
    """Return a mask of the smaller of two subpopulations on a leading principal component, or None.

    If the observations share one normal law, then whatever its covariance, the scores on each
    component have the shape of a normal sample. Under serial dependence they are slow waves, which
    also dwell near two values. But such waves all hold about the same variance.
    """
    size = len(gram)
    values, vectors = linalg.eigh(gram, subset_by_index=[size - _COMPONENTS - 1, size - 1])
    limit = min(_CLEARLY_BIMODAL, _least_by_chance(min(size, df + 1)))
    leading = _free_of_scale(gram, values[1:], vectors[:, 1:])
    for value, scores in zip(values[:0:-1], leading.T[::-1], strict=True):
        smooth = scores[1:] @ scores[:-1] > _SMOOTH * (scores @ scores)
        wave = smooth and value < _STANDING_OUT * values[0]
        if value > 0.02 * np.trace(gram) and not wave and _bimodality(scores) < limit:
            upper = scores > (np.quantile(scores, 0.05) + np.quantile(scores, 0.95)) / 2
            return upper if upper.mean() < 0.5 or (upper.mean() == 0.5 and upper[0]) else ~upper
    return None


def subpopulation_among(units: Array, positions: Array, sample: Subsample) -> Array | None:
    """Return the positions of the smaller of any two subpopulations with different means.

    `units` and `positions` give each observation of the `sample` its independent unit, and its
    position in the data. It is the units' means that are looked at.
    """
    sample, sizes = sample.evened or sample, np.bincount(units)
    df = len(units) - 1 - sample.leverages.sum()
    if min(len(sizes), df + 1) < _LEAST_UNITS:
        return None
    chosen = np.arange(0, len(sizes), -(-len(sizes) // _MOST_UNITS))
    averaging = sparse.csr_array((1 / sizes[units], (units, np.arange(len(units)))))[chosen]
    products = sample.scaled_gram
    assert products is not None
    gram = averaging @ (averaging @ products).T
    gram = gram - gram.mean(axis=0) - gram.mean(axis=1, keepdims=True) + gram.mean()
    if np.trace(gram) < 1e-12 * np.trace(products):  # the covariates have removed the means
        return None
    smaller = _smaller_subpopulation(gram, df)
    return None if smaller is None else positions[np.isin(units, chosen[smaller])]


def subpopulation_note(labels: pd.Index) -> Message:
    """Return the note on a subpopulation, given the `labels` of its observations."""
    return Note.CLUSTERS(
        f"The observations seem to fall into clusters with different means: {listed(labels[:4])} "
        "and others stand apart from the rest. Differences in the mean become edges, whatever the "
        "method.",
        "Give whatever explains them, such as the site or the diagnosis, as {option:exog}.",
    )


# --------------------------------------------------------------------------------------------------
# Independent observations that only look dependent, because they are coarsely measured.


def without_artefacts(found: DependenceDiagnostics, data: Prepared) -> DependenceDiagnostics:
    """Return what the notes should report of the diagnostics that were `found` in the `data`.

    Many people give the lowest answer to every item. They are alike and form a subpopulation,
    although they are independent. So those things are looked for in the other nodes alone.
    """
    if (coarse := data.seemingly_coarse) is None:
        return found
    nodes = [np.arange(size) for size in data.sizes]
    nodes[coarse.index] = np.flatnonzero(~data.axes[coarse.index].labels.isin(coarse.labels))
    if len(nodes[coarse.index]) < 2:
        return DependenceDiagnostics()
    stack, scaling = selected(data.stack, nodes), data.scaling.of_nodes(nodes)
    continuous = replace(data, stack=stack, scaling=scaling, weighted_residuals=None)
    return DependenceDiagnostics.of(continuous)
