"""The effective number of observations, when they are not i.i.d. Gaussian. Not in the paper.

If the observations have covariance Θ among themselves, every statistic behaves as though
n − 1 were tr(Θ)² / ‖Θ‖². The Gram matrix K of the whitened observations estimates Θ, with noise.
An entry of K counts as signal if it stands out by itself, or if its whole diagonal does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mggmfdr._data.gram import whiten
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._inference.axis import inverse_cholesky
from mggmfdr._kernels.lags import add_lag_sums
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array

_PILOT_RUNS, _PILOT_RUN_LENGTH = 4, 128
_SAMPLE_CELLS = 1024
_FALSE_LAG_RATE = 1e-3
_MATERIAL = 1.1  # inflation of the variance that is worth a warning


@dataclass(frozen=True)
class _Noise:
    """The correlation between two unrelated observations.

    `centre` and `spread` are measured. `variance` is what the model alone would give, and is
    all that is ever subtracted, so that a misfit of the model errs on the safe side.
    """

    centre: float
    spread: float
    variance: float

    def cutoff(self, nobs: int) -> float:
        """Return the deviation that hardly any of the n²/2 pairs reaches by chance."""
        return self.spread * np.sqrt(2 * np.log(nobs**2 / 2))


def ridge_factor(cov: Array, samples: float) -> tuple[Array, float]:
    """Return a factor that whitens as far as `samples` allow, and the dimension it leaves."""
    size = len(cov)
    variances = np.where(np.diag(cov) > 0, np.diag(cov), 1.0)
    factor = inverse_cholesky(cov + np.diag(variances * size / samples))
    whitened = factor @ cov @ factor.T
    return factor, np.trace(whitened) ** 2 / (whitened**2).sum()


def _pilot(nobs: int) -> Array:
    """Choose a few hundred observations, in runs so that neighbours stay together."""
    if nobs <= _PILOT_RUNS * _PILOT_RUN_LENGTH:
        return np.arange(nobs)
    starts = np.linspace(0, nobs - _PILOT_RUN_LENGTH, _PILOT_RUNS).astype(int)
    return (starts[:, None] + np.arange(_PILOT_RUN_LENGTH)).ravel()


def _median_spread(values: Array) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _lag_cutoff(spread: float, nobs: int, counts: Array) -> Array:
    return spread * np.sqrt(2 * np.log(nobs / _FALSE_LAG_RATE) / np.maximum(counts, 1))


def _measure_noise(gram: Array, dimension: float) -> _Noise:
    norms = np.sqrt(np.diag(gram))
    first, second = np.triu_indices(len(gram), 1)
    scale = norms[first] * norms[second]
    first, second, scale = first[scale > 0], second[scale > 0], scale[scale > 0]
    correlations = gram[first, second] / scale
    centre = float(np.median(correlations))
    variance = min(1 / dimension, float(np.mean((correlations - centre) ** 2)), 0.5)
    least = np.sqrt(variance)
    spread = max(_median_spread(correlations), least)

    # Strong serial dependence would pass for noise, so take it out and measure again.
    lags = second - first
    counts = np.bincount(lags)
    shifts = np.bincount(lags, correlations - centre) / np.maximum(counts, 1)
    if (np.abs(shifts) > _lag_cutoff(spread, len(gram), counts)).any():
        spread = max(_median_spread(correlations - shifts[lags]), least)
    return _Noise(centre, spread, variance)


def _inflation(norms: Array, lag_sums: Array, noise: _Noise) -> float:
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
    kept = (norms**2).sum() / (1 + 2 * v) + 2 * max(squares - v * scales, 0) / (1 - v) / (1 + 2 * v)
    # The other pairs share the small negative correlation that centring gives them.
    rest = 2 * (total / max(count, 1)) ** 2 * other_scales
    return max(1.0, (nobs - 1) * (kept + rest) / norms.sum() ** 2)


def _inflation_of_gram(gram: Array, noise: _Noise) -> float:
    nobs, norms = len(gram), np.diag(gram).copy()
    lag_sums = np.zeros((nobs, 2, 4))
    add_lag_sums(gram, norms, norms, 0, noise.centre, noise.cutoff(nobs), lag_sums)
    return _inflation(norms, lag_sums, noise)


def _flat(block: Array) -> Array:
    """Turn a (p, b, q) block into one row for each observation."""
    return block.transpose(1, 0, 2).reshape(block.shape[1], -1)


def _tiles(
    scaling: Scaling, factors: Sequence[Array], left: LocalStack, right: LocalStack
) -> Iterator[tuple[int, int, Array]]:
    """Yield the tiles of K on or above its diagonal, each after its first row and column."""
    row_factor, col_factor = factors
    for first in left.parts(left.tile_length):
        # Applying both precision matrices to one side leaves the other side only to be centred.
        block = _flat(whiten(scaling.apply(first.read()), factors))
        block = row_factor.T @ (block.reshape(-1, len(col_factor)) @ col_factor).reshape(
            first.shape
        )
        block *= np.outer(scaling.row_scale, scaling.col_scale)
        block = block.reshape(len(block), -1)
        for second in right.parts(right.tile_length):
            if second.offset + second.shape[0] > first.offset:
                centred = (second.read() - scaling.mean).reshape(second.shape[0], -1)
                yield first.offset, second.offset, block @ centred.T


def _gram_of_parts(
    scaling: Scaling, factors: Sequence[Array], left: LocalStack, right: LocalStack
) -> Sums:
    return (list(_tiles(scaling, factors, left, right)),)


def _norms_of_part(scaling: Scaling, factors: Sequence[Array], part: LocalStack) -> Sums:
    blocks = (whiten(scaling.apply(block), factors) for block in part.blocks())
    return ([np.einsum("ikj,ikj->k", block, block) for block in blocks],)


def _lag_sums_of_parts(
    scaling: Scaling,
    factors: Sequence[Array],
    norms: Array,
    noise: _Noise,
    left: LocalStack,
    right: LocalStack,
) -> Sums:
    lag_sums, cutoff = np.zeros((len(norms), 2, 4)), noise.cutoff(len(norms))
    for row, col, tile in _tiles(scaling, factors, left, right):
        add_lag_sums(tile, norms[row:], norms[col:], col - row, noise.centre, cutoff, lag_sums)
    return (lag_sums,)


def effective_df(
    data: Prepared, factors: Sequence[Array], dimension: float, workers: Workers
) -> float:
    """Return m_eff, from every cell of every observation.

    `factors` whiten the rows and the columns, leaving `dimension` independent cells in effect.
    Only a pilot sample's K is ever held; that of a larger sample is summed tile by tile.
    """
    nobs, arguments = data.stack.shape[0], (data.scaling, factors)
    if nobs < 3:
        return nobs - 1
    pilot = _pilot(nobs)
    stack = data.stack if len(pilot) == nobs else data.stack.subset(pilot)
    gram = np.zeros((len(pilot), len(pilot)))
    for row, col, tile in stack.reduce_pairs(partial(_gram_of_parts, *arguments), workers)[0]:
        gram[row : row + tile.shape[0], col : col + tile.shape[1]] = tile
    np.fill_diagonal(gram, np.maximum(np.diag(gram), 0))
    if np.count_nonzero(np.diag(gram)) < 2:  # the pilot fell on observations equal to the mean
        noise = _Noise(0.0, dimension**-0.5, min(1 / dimension, 0.5))
    else:
        noise = _measure_noise(gram, dimension)
    if len(pilot) == nobs:
        return (nobs - 1) / _inflation_of_gram(gram, noise)

    norms = np.concatenate(data.stack.reduce(partial(_norms_of_part, *arguments), workers)[0])
    task = partial(_lag_sums_of_parts, *arguments, norms, noise)
    return (nobs - 1) / _inflation(norms, data.stack.reduce_pairs(task, workers)[0], noise)


def _suspicion_of_sample(mean: Array, scale: Array, sample: Array) -> float | None:
    nobs, rows, cols = sample.shape
    block = np.ascontiguousarray(((sample - mean) * scale).transpose(1, 0, 2))
    if np.count_nonzero(block.any(axis=(0, 2))) < 3:
        return None
    wide, tall = block.reshape(rows, -1), block.reshape(-1, cols)
    row_factor, row_dimension = ridge_factor(wide @ wide.T, (nobs - 1) * cols)
    col_factor, col_dimension = ridge_factor(tall.T @ tall, (nobs - 1) * rows)
    flat = _flat(whiten(block, (row_factor, col_factor)))
    gram, dimension = flat @ flat.T, row_dimension * col_dimension
    noise = _measure_noise(gram, dimension)
    inflation = _inflation_of_gram(gram, noise)
    # Allow for the sampling error of Mardia's kurtosis, and for two pairs standing out by chance.
    chance = 4 * np.sqrt(8 / (nobs * dimension * (dimension + 2)))
    chance += 4 * min(noise.cutoff(nobs), 1) ** 2 / nobs
    return inflation if inflation > _MATERIAL + chance else None


def suspected_inflation(data: Prepared) -> float | None:
    """Return the inflation of the variance seen in a subsample, if chance does not explain it."""
    nobs, p, q = data.stack.shape
    if p * q == 1:
        return None
    side = int(np.sqrt(_SAMPLE_CELLS))
    rows, cols = (
        np.linspace(0, size - 1, min(size, 4 * side, _SAMPLE_CELLS // min(other, side))).astype(int)
        for size, other in ((p, q), (q, p))
    )
    scaling = data.scaling
    scale = np.outer(scaling.row_scale[rows], scaling.col_scale[cols])
    task = partial(_suspicion_of_sample, scaling.mean[np.ix_(rows, cols)], scale)
    return data.stack.subset(_pilot(nobs)).on_sample(task, rows, cols)
