"""Passes that measure the design effect: on all the data for "robust", or on a subsample.

The subsample serves the warnings, and the jackknife's correction for the whitening.

K is the Gram matrix of the whitened observations, as in `design_effect`.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mggmfdr._core.covariance import Whitening
from mggmfdr._diagnostics.design_effect import (
    Noise,
    design_effect_of_gram,
    design_effect_of_sums,
    fill_level,
    filled,
    filled_norms,
    measure_noise,
    unfilled,
)
from mggmfdr._diagnostics.subsample import Subsample, hat_among, pilot
from mggmfdr._kernels.moments import add_lag_sums
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import Factors, by_node, node_samples, outer, whiten
from mggmfdr._stack.scaling import Scaling
from mggmfdr._stack.stack import LocalStack, Sums, mapped
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

_MATERIAL = 1.1  # design effect that is worth a warning
_MATERIAL_BETWEEN = 1.25  # the same, for its part between groups


def _tiles(
    scaling: Scaling, factors: Factors, left: LocalStack, right: LocalStack
) -> Iterator[tuple[int, int, Array]]:
    """Yield (first row, first column, tile) for the tiles of K on or above its diagonal."""
    for first in left.parts(left.tile_length):
        # Applying each factor twice to one side leaves the other side only to be centred.
        block = whiten(scaling.apply(first.read(), factors), factors, transposed=True)
        block = by_node(block, 1) * outer(scaling.scales).ravel()
        for second in right.parts(right.tile_length):
            if second.offset + second.shape[0] > first.offset:
                centred = by_node(second.read() - scaling.mean, 0)
                yield first.offset, second.offset, block @ centred.T


def _gram_of_parts(scaling: Scaling, factors: Factors, left: LocalStack, right: LocalStack) -> Sums:
    return (list(_tiles(scaling, factors, left, right)),)


def _norms(scaling: Scaling, factors: Factors, values: Array) -> Array:
    """Return K's diagonal for one block of observations."""
    block = node_samples(scaling.apply(values, factors), 0)
    return np.einsum("ikj,ikj->k", block, block)


def _lag_sums_of_parts(
    scaling: Scaling,
    factors: Factors,
    norms: Array,
    noise: Noise,
    design: Design,
    level: float,
    left: LocalStack,
    right: LocalStack,
) -> Sums:
    lag_sums, cutoff = np.zeros((len(norms), 2, 4)), noise.cutoff(len(norms))
    for row, col, tile in _tiles(scaling, factors, left, right):
        if design.rank > 1:
            tile += level * design.hat(row + np.arange(len(tile)), col + np.arange(tile.shape[1]))
        add_lag_sums(tile, norms[row:], norms[col:], col - row, noise.centre, cutoff, lag_sums)
    return (lag_sums,)


def squared_norms(data: Prepared, factors: Factors, workers: Workers) -> Array:
    """Return K's diagonal: each observation's sum of squares, after whitening by `factors`."""
    return np.concatenate(mapped(data.stack, partial(_norms, data.scaling, factors), workers))


def _pilot_gram(data: Prepared, chosen: Array, factors: Factors, workers: Workers) -> Array:
    """Return K of the `chosen` observations, in their order."""
    gram = np.zeros((len(chosen), len(chosen)))
    task = partial(_gram_of_parts, data.scaling, factors)
    for row, col, tile in data.stack.subset(np.sort(chosen)).reduce_pairs(task, workers)[0]:
        gram[row : row + tile.shape[0], col : col + tile.shape[1]] = tile
    gram, order = np.triu(gram) + np.triu(gram, 1).T, np.argsort(np.argsort(chosen))
    np.fill_diagonal(gram, np.maximum(np.diag(gram), 0))
    return filled(gram[np.ix_(order, order)], hat_among(data, chosen))


def pilot_design_effect(
    data: Prepared, whitening: Whitening, workers: Workers, order: Array | None = None
) -> float:
    """Measure the design effect on a few hundred observations, perhaps put in another `order`."""
    if data.scaling.mean.size == 1:
        return 1.0
    chosen = pilot(data.nobs) if order is None else order[pilot(data.nobs)]
    gram = _pilot_gram(data, chosen, whitening.factors, workers)
    leverages = data.design.leverages()[chosen]
    effect = design_effect_of_gram(gram, measure_noise(gram, whitening.dimension, leverages.mean()))
    return unfilled(effect, len(gram), leverages)


def _full_design_effect(data: Prepared, whitening: Whitening, workers: Workers) -> float:
    """Measure the design effect on all the observations.

    Only a pilot sample's K is ever held; that of a larger sample is summed tile by tile.
    """
    nobs, factors, leverages = data.nobs, whitening.factors, data.design.leverages()
    if not whitening.tails_only:
        if data.df < 2 or data.scaling.mean.size == 1:
            return 1.0
        if len(pilot(nobs)) == nobs:
            return pilot_design_effect(data, whitening, workers)

    norms = squared_norms(data, factors, workers)
    level = fill_level(norms, leverages)
    norms = filled_norms(norms, leverages)
    if whitening.tails_only:
        # A χ² variable on d degrees of freedom has E x² / (E x)² = 1 + 2 / d.
        effect = float(np.mean(norms**2) / np.mean(norms) ** 2 / (1 + 2 / whitening.dimension))
    else:
        noise = measure_noise(
            _pilot_gram(data, pilot(nobs), factors, workers), whitening.dimension, leverages.mean()
        )
        task = partial(_lag_sums_of_parts, data.scaling, factors, norms, noise, data.design, level)
        effect = design_effect_of_sums(norms, data.stack.reduce_pairs(task, workers)[0], noise)
    return unfilled(effect, nobs, leverages)


def effective_df(data: Prepared, whitenings: Sequence[Whitening], workers: Workers) -> float:
    """Return the degrees of freedom m divided by the design effect, and at least 1.

    Each whitening understates the design effect if anything, so the largest is used.
    """
    effect = max(_full_design_effect(data, whitening, workers) for whitening in whitenings)
    return max(1.0, data.df / effect)


def _chance_margin(sample: Subsample, noise: Noise) -> float:
    """Allow for the sampling error of Mardia's kurtosis, and for two pairs standing out."""
    nobs, cells = len(sample.gram), sample.dimension
    kurtosis = 4 * np.sqrt(8 / (nobs * cells * (cells + 2)))
    return float(kurtosis + 4 * min(noise.cutoff(nobs), 1) ** 2 / nobs)


def design_effects(sample: Subsample, groups: Array) -> tuple[float, float | None, float | None]:
    """Return three design effects of a subsample, whose observations belong to these `groups`.

    The first is the estimate. The second is the same, or None if chance explains it. The third is
    the part that lies between the groups, or None if chance explains that.
    """
    gram, leverages = sample.gram, sample.leverages
    noise = measure_noise(gram, sample.dimension, leverages.mean())
    effect, chance = design_effect_of_gram(gram, noise), _chance_margin(sample, noise)
    overall, between = unfilled(effect, len(gram), leverages), None
    if effect > _MATERIAL_BETWEEN + chance:
        # Compare with the K in which observations of different groups are unrelated.
        norms = np.sqrt(np.diag(gram))
        within = np.where(groups == groups[:, None], gram, noise.centre * np.outer(norms, norms))
        ratio = effect / design_effect_of_gram(within, noise)
        between = ratio if ratio > _MATERIAL_BETWEEN + chance else None
    return overall, overall if effect > _MATERIAL + chance else None, between
