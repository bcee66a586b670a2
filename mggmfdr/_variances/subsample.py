"""A few hundred observations of about a thousand cells, in which dependence is looked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mggmfdr._data.gram import whiten
from mggmfdr._data.prepare import Prepared
from mggmfdr._data.stack import Result
from mggmfdr._estimators.base import probed_nodes
from mggmfdr._inference.whitening import ridge_factor
from mggmfdr._typing import Array
from mggmfdr._variances.inflation import filled

_PILOT_RUNS, _PILOT_RUN_LENGTH = 4, 128
_SAMPLE_CELLS = 1024


def pilot(nobs: int) -> Array:
    """Choose a few hundred observations, in runs so that neighbours stay together."""
    if nobs <= _PILOT_RUNS * _PILOT_RUN_LENGTH:
        return np.arange(nobs)
    starts = np.linspace(0, nobs - _PILOT_RUN_LENGTH, _PILOT_RUNS).astype(int)
    return (starts[:, None] + np.arange(_PILOT_RUN_LENGTH)).ravel()


def checked_observations(data: Prepared) -> Array:
    """Choose those for the cheap checks. If they are many and large, half the pilot is enough."""
    nobs, p, q = data.stack.shape
    chosen = pilot(nobs)
    if len(chosen) == nobs or p * q < _SAMPLE_CELLS // 4:
        return chosen
    return np.concatenate([chosen[:_PILOT_RUN_LENGTH], chosen[-_PILOT_RUN_LENGTH:]])


def hat_among(data: Prepared, chosen: Array) -> Array | None:
    """Return the covariates' hat matrix among some observations, if there are covariates."""
    return data.design.hat(chosen, chosen) if data.design.rank > 1 else None


@dataclass(frozen=True, eq=False)
class Subsample:
    """Whitened `values` of shape (b, rows, cols), worth `dimension` independent cells each.

    `gram` is K, the Gram matrix of these observations, filled in where covariates with this `hat`
    matrix were removed. `scaled_gram` is that of the cells before whitening, as it is.
    """

    values: Array
    gram: Array
    dimension: float
    scaled_gram: Array
    hat: Array | None

    @property
    def leverages(self) -> Array:
        """The diagonal of `hat`."""
        return np.zeros(len(self.gram)) if self.hat is None else np.diag(self.hat)


def _apply(
    task: Callable[[Subsample], Result], mean: Array, scale: Array, hat: Array | None, sample: Array
) -> Result | None:
    whitened = _whitened(mean, scale, hat, sample)
    return None if whitened is None else task(whitened)


def _whitened(mean: Array, scale: Array, hat: Array | None, sample: Array) -> Subsample | None:
    nobs, rows, cols = sample.shape
    flat = ((sample - mean) * scale).reshape(nobs, -1)
    scaled_gram, block = flat @ flat.T, flat.reshape(sample.shape).transpose(1, 0, 2).copy()
    del flat
    if np.count_nonzero(block.any(axis=(0, 2))) < 3:
        return None
    wide, tall = block.reshape(rows, -1), block.reshape(-1, cols)
    df = nobs - 1 - (0 if hat is None else np.trace(hat))
    row_factor, row_dimension = ridge_factor(wide @ wide.T, df * cols)
    col_factor, col_dimension = ridge_factor(tall.T @ tall, df * rows)
    flat = whiten(block, (row_factor, col_factor)).transpose(1, 0, 2).reshape(nobs, -1)
    gram, dimension = filled(flat @ flat.T, hat), row_dimension * col_dimension
    return Subsample(flat.reshape(nobs, rows, cols), gram, dimension, scaled_gram, hat)


def on_subsample(data: Prepared, task: Callable[[Subsample], Result]) -> Result | None:
    """Apply `task` where the data are; or return None if the subsample hardly varies."""
    (_, p, q), chosen = data.stack.shape, checked_observations(data)
    if p * q == 1:
        return None
    side = int(np.sqrt(_SAMPLE_CELLS))
    rows, cols = (
        probed_nodes(size, min(4 * side, _SAMPLE_CELLS // min(other, side)))
        for size, other in ((p, q), (q, p))
    )
    scaling = data.scaling
    scale = np.outer(scaling.row_scale[rows], scaling.col_scale[cols])
    whole = partial(_apply, task, scaling.mean[np.ix_(rows, cols)], scale, hat_among(data, chosen))
    return data.stack.subset(chosen).on_sample(whole, rows, cols)
