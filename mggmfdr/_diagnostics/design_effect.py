"""The design effect: how far dependence and heavy tails inflate the variances. Not in the paper.

If the observations have covariance Θ among themselves, it is (n − 1) ‖Θ‖² / tr(Θ)².
The Gram matrix K of the whitened observations estimates Θ, with noise. An entry of K counts as
signal if it stands out by itself, or if its whole diagonal does.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from mggmfdr._compute.blocks import Factors, by_node, node_samples, others, outer, products, whiten
from mggmfdr._compute.covariance import Whitening, ridge_factor
from mggmfdr._compute.scaling import Scaling
from mggmfdr._compute.stack import LocalStack, Sums, mapped
from mggmfdr._kernels.moments import add_lag_sums
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._prepare.transforms import residuals_and_variances
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array, Result

_FALSE_LAG_RATE = 1e-3


@dataclass(frozen=True)
class Noise:
    """The null distribution of the correlation between two unrelated observations.

    `centre` and `spread` are measured. `variance` is what the model alone would give, and is all
    that is ever subtracted, so that a misfit of the model errs on the safe side. `diagonal` is the
    same for K's diagonal, which is noisier than the pairs once covariates are `filled` in.
    """

    centre: float
    spread: float
    variance: float
    diagonal: float

    def cutoff(self, nobs: int) -> float:
        """Return the deviation that hardly any of the n²/2 pairs reaches by chance."""
        # The largest of M standard normal values is about √(2 log M).
        return self.spread * np.sqrt(2 * np.log(nobs**2 / 2))


def _mad(values: Array) -> float:
    """Return the median absolute deviation, scaled to estimate a normal standard deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _lag_cutoff(spread: float, nobs: int, counts: Array) -> Array:
    """Return the size that a mean of `counts` null correlations hardly reaches at any lag."""
    return spread * np.sqrt(2 * np.log(nobs / _FALSE_LAG_RATE) / np.maximum(counts, 1))


def measure_noise(gram: Array, dimension: float, leverage: float = 0.0) -> Noise:
    """Measure the noise in K, whose observations have `dimension` independent cells in effect.

    Covariates, if there are any, took the share `leverage` of them.
    """
    norms = np.sqrt(np.diag(gram))
    if np.count_nonzero(norms) < 2:  # a pilot sample can fall on observations equal to the mean
        variance = min(1 / dimension, 0.5)
        return Noise(0.0, dimension**-0.5, variance, variance)
    first, second = np.triu_indices(len(gram), 1)
    scale = norms[first] * norms[second]
    first, second, scale = first[scale > 0], second[scale > 0], scale[scale > 0]
    correlations = gram[first, second] / scale
    centre = float(np.median(correlations))
    variance = min(1 / dimension, float(np.mean((correlations - centre) ** 2)), 0.5)
    least = np.sqrt(variance)
    spread = max(_mad(correlations), least)

    # Strong serial dependence would pass for noise, so take it out and measure again.
    lags = second - first
    counts = np.bincount(lags)
    shifts = np.bincount(lags, correlations - centre) / np.maximum(counts, 1)
    if (np.abs(shifts) > _lag_cutoff(spread, len(gram), counts)).any():
        spread = max(_mad(correlations - shifts[lags]), least)
    return Noise(centre, spread, variance, min(variance / (1 - leverage) ** 2, 1 / dimension, 0.5))


def design_effect_of_sums(norms: Array, lag_sums: Array, noise: Noise) -> float:
    """Return (n − 1) ‖Θ‖² / tr(Θ)², from K's diagonal and the sums of `add_lag_sums`."""
    nobs = len(norms)
    counts, totals = lag_sums[:, :, 0].sum(axis=1), lag_sums[:, :, 1].sum(axis=1)
    shifts = totals / np.maximum(counts, 1) - noise.centre
    signal = np.ones(lag_sums.shape[:2], dtype=bool)
    signal[:, 0] = np.abs(shifts) > _lag_cutoff(noise.spread, nobs, counts)

    _, _, squares, scales = lag_sums[signal].sum(axis=0)
    count, total, _, other_scales = lag_sums[~signal].sum(axis=0)
    # For Gaussian cells, K[k, l]² − v K[k, k] K[l, l] has mean (1 − v)(1 + 2v) Θ[k, l]².
    v = noise.variance
    kept = (norms**2).sum() / (1 + 2 * noise.diagonal)
    kept += 2 * max(squares - v * scales, 0) / (1 - v) / (1 + 2 * v)
    # The other pairs share the small negative correlation that centring gives them.
    rest = 2 * (total / max(count, 1)) ** 2 * other_scales
    return max(1.0, (nobs - 1) * (kept + rest) / norms.sum() ** 2)


def design_effect_of_gram(gram: Array, noise: Noise) -> float:
    """Return the design effect from the whole of K, of shape (observations, observations)."""
    nobs, norms = len(gram), np.diag(gram).copy()
    lag_sums = np.zeros((nobs, 2, 4))
    add_lag_sums(gram, norms, norms, 0, noise.centre, noise.cutoff(nobs), lag_sums)
    return design_effect_of_sums(norms, lag_sums, noise)


def fill_level(norms: Array, leverages: Array) -> float:
    """Return K's mean eigenvalue in the directions that the covariates leave free."""
    return float(norms.sum() / (len(norms) - 1 - leverages.sum()))


def filled_norms(norms: Array, leverages: Array) -> Array:
    """Return K's diagonal, with the share restored that the covariates took from each entry."""
    free = 1 - leverages * len(norms) / (len(norms) - 1)
    typical = fill_level(norms, leverages) * (1 - 1 / len(norms))
    return np.where(free > 1e-6, norms / np.maximum(free, 1e-6), typical)


def filled(gram: Array, hat: Array | None) -> Array:
    """Return K with its mean eigenvalue put into the directions that the covariates removed.

    The residuals of unrelated observations then look unrelated, as centred ones do.
    """
    if hat is None:
        return gram
    norms, leverages = np.diag(gram), np.diag(hat)
    gram = gram + fill_level(norms, leverages) * hat
    np.fill_diagonal(gram, filled_norms(norms, leverages))
    return gram


def unfilled(design_effect: float, nobs: int, leverages: Array) -> float:
    """Convert the design effect of a `filled` K into that of the residuals."""
    taken = float(leverages.sum())
    return design_effect + (design_effect - 1) * taken / (nobs - 1 - taken)


# --------------------------------------------------------------------------------------------------
# A few hundred observations of about a thousand cells, in which dependence is looked for.

_PILOT_RUNS, _PILOT_RUN_LENGTH = 4, 128
_SAMPLE_CELLS, _MOST_NODES = 1024, 128
_UNEVEN, _LEAST_CELLS = 0.25, 20  # spread of the log scales, and the cells that can show it


def pilot(nobs: int) -> Array:
    """Return the positions of a few hundred observations, in runs that keep neighbours together."""
    if nobs <= _PILOT_RUNS * _PILOT_RUN_LENGTH:
        return np.arange(nobs)
    starts = np.linspace(0, nobs - _PILOT_RUN_LENGTH, _PILOT_RUNS).astype(int)
    return (starts[:, None] + np.arange(_PILOT_RUN_LENGTH)).ravel()


def checked_observations(data: Prepared) -> Array:
    """Return the positions of the observations to check: the pilot, or half if they are large."""
    chosen = pilot(data.nobs)
    if data.sample.request.is_series is False:  # a sorted table would look dependent
        return np.random.default_rng(0).permutation(data.nobs)[: len(chosen)]
    if len(chosen) == data.nobs or prod(data.sizes) < _SAMPLE_CELLS // 4:
        return chosen
    return np.concatenate([chosen[:_PILOT_RUN_LENGTH], chosen[-_PILOT_RUN_LENGTH:]])


def hat_among(data: Prepared, chosen: Array) -> Array | None:
    """Return the covariates' hat matrix among some observations, if there are covariates."""
    return data.design.hat(chosen, chosen) if data.design.rank > 1 else None


@dataclass(frozen=True, eq=False)
class Subsample:
    """A block of whitened `values`, worth `dimension` independent cells in each observation.

    `gram` is K, the Gram matrix of these observations, filled in where covariates with this `hat`
    matrix were removed. `scaled_gram` is that of the cells before whitening, if it was asked for.
    If the observations' mean squares differ widely, the same sample is also `evened` to one scale.
    """

    values: Array
    gram: Array
    dimension: float
    scaled_gram: Array | None
    hat: Array | None
    evened: "Subsample | None" = None

    @property
    def leverages(self) -> Array:
        """The diagonal of `hat`."""
        return np.zeros(len(self.gram)) if self.hat is None else np.diag(self.hat)


def whitened_subsample(
    flat: Array, shape: tuple[int, ...], hat: Array | None, thorough: bool
) -> Subsample:
    """Whiten scaled observations, given as the rows of `flat`, with a ridge on each axis."""
    scaled_gram = flat @ flat.T if thorough else None
    block = flat.reshape(shape).swapaxes(0, 1).copy()
    df = shape[0] - 1 - (0 if hat is None else np.trace(hat))
    ridges = [
        ridge_factor(products(block, axis), df * (prod(shape[1:]) // size))
        for axis, size in enumerate(shape[1:])
    ]
    factors, dimensions = zip(*ridges, strict=True)
    block = whiten(block, factors)
    flat = by_node(block, 1)
    return Subsample(block, filled(flat @ flat.T, hat), prod(dimensions), scaled_gram, hat)


def _run(
    task: Callable[[Subsample], Result],
    mean: Array,
    scale: Array,
    hat: Array | None,
    order: Array,
    thorough: bool,
    values: Array,
) -> Result | None:
    """Make a `Subsample` of the raw `values`, put in this `order`, and apply `task` to it."""
    flat = by_node((values[order] - mean) * scale, 0)
    if np.count_nonzero(varies := flat.any(axis=1)) < 3:
        return None
    sample = whitened_subsample(flat, values.shape, hat, thorough)
    spread = np.log(np.diag(sample.gram)[varies].clip(1e-300)).std() / 2
    # The log of the root mean square of d normal cells has a standard deviation of 1 / √(2 d).
    even = spread < max(_UNEVEN, 3 / np.sqrt(2 * sample.dimension))
    if thorough and mean.size >= _LEAST_CELLS and not even:
        flat, squares = residuals_and_variances(flat)
        flat /= np.sqrt(squares.clip(1e-18 * squares.max()))[:, None]
        evened = whitened_subsample(flat - flat.mean(axis=0), values.shape, hat, thorough)
        sample = replace(sample, evened=evened)
    del flat  # to free its memory for the task
    return task(sample)


def on_subsample(
    data: Prepared, chosen: Array, task: Callable[[Subsample], Result], thorough: bool
) -> Result | None:
    """Return `task` of a `Subsample` of the `chosen` observations, or None if they hardly vary.

    The task runs where the data are kept. Only a `thorough` subsample has `scaled_gram` and
    `evened`.
    """
    if max(data.sizes) == 1:
        return None
    nodes = probed_cells(data.sizes)
    mean = data.scaling.mean[np.ix_(*nodes)]
    scale = outer(list(map(np.take, data.scaling.scales, nodes)))
    order = np.argsort(np.argsort(chosen))
    run = partial(_run, task, mean, scale, hat_among(data, chosen), order, thorough)
    return data.stack.subset(np.sort(chosen)).on_sample(run, nodes)


def probed_nodes(size: int, most: int = 32) -> Array:
    """Choose the few nodes, spread over an axis, on which its variances are checked."""
    return np.linspace(0, size - 1, min(size, most)).astype(int)


def probed_cells(sizes: Sequence[int], cells: int = _SAMPLE_CELLS) -> list[Array]:
    """Choose some nodes of each axis, which together have at most so many `cells`."""
    sides = np.minimum(sizes, round(cells ** (1 / len(sizes)))).tolist()
    return [
        probed_nodes(size, min(_MOST_NODES, cells // prod(others(sides, axis))))
        for axis, size in enumerate(sizes)
    ]


# --------------------------------------------------------------------------------------------------
# Passes that measure the design effect: on all the data for "robust", or on a subsample.
#
# The subsample serves the warnings, and the jackknife's correction for the whitening.
#
# K is the Gram matrix of the whitened observations, as in `design_effect`.

_MATERIAL = 1.1  # design effect that is worth a warning
_MATERIAL_BETWEEN = 1.25  # the same, for its part between clusters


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


def design_effects(sample: Subsample, clusters: Array) -> tuple[float, float | None, float | None]:
    """Return three design effects of a subsample, whose observations belong to these `clusters`.

    The first is the estimate. The second is the same, or None if chance explains it. The third is
    the part that lies between the clusters, or None if chance explains that.
    """
    gram, leverages = sample.gram, sample.leverages
    noise = measure_noise(gram, sample.dimension, leverages.mean())
    effect, chance = design_effect_of_gram(gram, noise), _chance_margin(sample, noise)
    overall, between = unfilled(effect, len(gram), leverages), None
    if effect > _MATERIAL_BETWEEN + chance:
        # Compare with the K in which observations of different clusters are unrelated.
        norms = np.sqrt(np.diag(gram))
        within = np.where(
            clusters == clusters[:, None], gram, noise.centre * np.outer(norms, norms)
        )
        ratio = effect / design_effect_of_gram(within, noise)
        between = ratio if ratio > _MATERIAL_BETWEEN + chance else None
    return overall, overall if effect > _MATERIAL + chance else None, between
