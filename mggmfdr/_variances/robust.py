"""Passes over the data that measure `inflation`: in full for "robust", on a subsample to warn."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mggmfdr._data.gram import Factors, whiten
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.scaling import Scaling
from mggmfdr._data.stack import LocalStack, Sums
from mggmfdr._inference.axis import inverse_cholesky
from mggmfdr._kernels.lags import add_lag_sums
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._variances.inflation import (
    Noise,
    inflation_of_gram,
    inflation_of_sums,
    measure_noise,
)

_PILOT_RUNS, _PILOT_RUN_LENGTH = 4, 128
_SAMPLE_CELLS = 1024
_MATERIAL = 1.1  # inflation of the variance that is worth a warning


def _dimension(cov: Array) -> float:
    """Return how many independent nodes would be as noisy as nodes with this covariance."""
    return float(np.trace(cov) ** 2 / (cov**2).sum())


def _ridge_factor(cov: Array, samples: float) -> tuple[Array, float]:
    """Return a factor that whitens as far as `samples` allow, and the dimension it leaves."""
    size = len(cov)
    variances = np.where(np.diag(cov) > 0, np.diag(cov), 1.0)
    factor = inverse_cholesky(cov + np.diag(variances * size / samples))
    return factor, _dimension(factor @ cov @ factor.T)


def _pilot(nobs: int) -> Array:
    """Choose a few hundred observations, in runs so that neighbours stay together."""
    if nobs <= _PILOT_RUNS * _PILOT_RUN_LENGTH:
        return np.arange(nobs)
    starts = np.linspace(0, nobs - _PILOT_RUN_LENGTH, _PILOT_RUNS).astype(int)
    return (starts[:, None] + np.arange(_PILOT_RUN_LENGTH)).ravel()


def _tiles(
    scaling: Scaling, factors: Factors, left: LocalStack, right: LocalStack
) -> Iterator[tuple[int, int, Array]]:
    """Yield the tiles of K on or above its diagonal, each after its first row and column."""
    for first in left.parts(left.tile_length):
        # Applying each factor twice to one side leaves the other side only to be centred.
        block = whiten(whiten(scaling.apply(first.read()), factors), factors, transposed=True)
        block = np.ascontiguousarray(block.transpose(1, 0, 2))
        block *= np.outer(scaling.row_scale, scaling.col_scale)
        block = block.reshape(len(block), -1)
        for second in right.parts(right.tile_length):
            if second.offset + second.shape[0] > first.offset:
                centred = (second.read() - scaling.mean).reshape(second.shape[0], -1)
                yield first.offset, second.offset, block @ centred.T


def _gram_of_parts(scaling: Scaling, factors: Factors, left: LocalStack, right: LocalStack) -> Sums:
    return (list(_tiles(scaling, factors, left, right)),)


def _norms_of_part(scaling: Scaling, factors: Factors, part: LocalStack) -> Sums:
    blocks = (whiten(scaling.apply(block), factors) for block in part.blocks())
    return ([np.einsum("ikj,ikj->k", block, block) for block in blocks],)


def _lag_sums_of_parts(
    scaling: Scaling,
    factors: Factors,
    norms: Array,
    noise: Noise,
    left: LocalStack,
    right: LocalStack,
) -> Sums:
    lag_sums, cutoff = np.zeros((len(norms), 2, 4)), noise.cutoff(len(norms))
    for row, col, tile in _tiles(scaling, factors, left, right):
        add_lag_sums(tile, norms[row:], norms[col:], col - row, noise.centre, cutoff, lag_sums)
    return (lag_sums,)


def _norms(data: Prepared, factors: Factors, workers: Workers) -> Array:
    """Return K's diagonal."""
    task = partial(_norms_of_part, data.scaling, factors)
    return np.concatenate(data.stack.reduce(task, workers)[0])


def _inflation(data: Prepared, factors: Factors, dimension: float, workers: Workers) -> float:
    """Measure the inflation after whitening by `factors`, which leave `dimension` cells in effect.

    Only a pilot sample's K is ever held; that of a larger sample is summed tile by tile.
    """
    nobs, arguments = data.stack.shape[0], (data.scaling, factors)
    if nobs < 3 or data.scaling.mean.size == 1:
        return 1.0
    pilot = _pilot(nobs)
    gram = np.zeros((len(pilot), len(pilot)))
    (tiles,) = data.stack.subset(pilot).reduce_pairs(partial(_gram_of_parts, *arguments), workers)
    for row, col, tile in tiles:
        gram[row : row + tile.shape[0], col : col + tile.shape[1]] = tile
    np.fill_diagonal(gram, np.maximum(np.diag(gram), 0))
    noise = measure_noise(gram, dimension)
    if len(pilot) == nobs:
        return inflation_of_gram(gram, noise)

    norms = _norms(data, factors, workers)
    task = partial(_lag_sums_of_parts, *arguments, norms, noise)
    return inflation_of_sums(norms, data.stack.reduce_pairs(task, workers)[0], noise)


def mle_df(data: Prepared, factors: Sequence[Array], workers: Workers) -> float:
    """Return m_eff for the test that whitens with `factors`."""
    nobs, p, q = data.stack.shape
    return (nobs - 1) / _inflation(data, factors, p * q, workers)


def nodewise_df(data: Prepared, covs: Sequence[Array], workers: Workers) -> float:
    """Return m_eff for the paper's test, given Σ̂ and Ψ̂.

    A statistic sees its own axis whitened, by the regressions, and the other axis as it is. So
    each axis is whitened alone. Whitening both leaves the least noise to hide dependence in, but
    absorbs most of it by overfitting. Each estimate is too low if anything; the largest is taken.
    """
    nobs, p, q = data.stack.shape
    row, col = _ridge_factor(covs[0], (nobs - 1) * q), _ridge_factor(covs[1], (nobs - 1) * p)
    plain_row, plain_col = ((None, _dimension(cov)) for cov in covs)
    inflation = max(
        _inflation(data, (rows[0], cols[0]), rows[1] * cols[1], workers)
        for rows, cols in ((row, plain_col), (plain_row, col), (row, col))
    )
    # Any whitening shrinks the largest observations, so heavy tails are also measured without.
    norms = _norms(data, (None, None), workers)
    kurtosis = np.mean(norms**2) / np.mean(norms) ** 2 / (1 + 2 / (plain_row[1] * plain_col[1]))
    return max(1.0, (nobs - 1) / max(inflation, float(kurtosis)))


def _suspicion_of_sample(mean: Array, scale: Array, sample: Array) -> float | None:
    nobs, rows, cols = sample.shape
    block = np.ascontiguousarray(((sample - mean) * scale).transpose(1, 0, 2))
    if np.count_nonzero(block.any(axis=(0, 2))) < 3:
        return None
    wide, tall = block.reshape(rows, -1), block.reshape(-1, cols)
    row_factor, row_dimension = _ridge_factor(wide @ wide.T, (nobs - 1) * cols)
    col_factor, col_dimension = _ridge_factor(tall.T @ tall, (nobs - 1) * rows)
    flat = whiten(block, (row_factor, col_factor)).transpose(1, 0, 2).reshape(nobs, -1)
    gram, dimension = flat @ flat.T, row_dimension * col_dimension
    noise = measure_noise(gram, dimension)
    inflation = inflation_of_gram(gram, noise)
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
