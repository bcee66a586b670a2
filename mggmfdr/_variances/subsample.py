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

_PILOT_RUNS, _PILOT_RUN_LENGTH = 4, 128
_SAMPLE_CELLS = 1024


def pilot(nobs: int) -> Array:
    """Choose a few hundred observations, in runs so that neighbours stay together."""
    if nobs <= _PILOT_RUNS * _PILOT_RUN_LENGTH:
        return np.arange(nobs)
    starts = np.linspace(0, nobs - _PILOT_RUN_LENGTH, _PILOT_RUNS).astype(int)
    return (starts[:, None] + np.arange(_PILOT_RUN_LENGTH)).ravel()


@dataclass(frozen=True, eq=False)
class Subsample:
    """Whitened `values` of shape (b, rows, cols), worth `dimension` independent cells each.

    `gram` is K, the Gram matrix of these observations.
    """

    values: Array
    gram: Array
    dimension: float


def _apply(
    task: Callable[[Subsample], Result], mean: Array, scale: Array, sample: Array
) -> Result | None:
    whitened = _whitened(mean, scale, sample)
    return None if whitened is None else task(whitened)


def _whitened(mean: Array, scale: Array, sample: Array) -> Subsample | None:
    nobs, rows, cols = sample.shape
    block = np.ascontiguousarray(((sample - mean) * scale).transpose(1, 0, 2))
    if np.count_nonzero(block.any(axis=(0, 2))) < 3:
        return None
    wide, tall = block.reshape(rows, -1), block.reshape(-1, cols)
    row_factor, row_dimension = ridge_factor(wide @ wide.T, (nobs - 1) * cols)
    col_factor, col_dimension = ridge_factor(tall.T @ tall, (nobs - 1) * rows)
    values = whiten(block, (row_factor, col_factor)).transpose(1, 0, 2)
    flat = values.reshape(nobs, -1)
    return Subsample(flat.reshape(sample.shape), flat @ flat.T, row_dimension * col_dimension)


def on_subsample(data: Prepared, task: Callable[[Subsample], Result]) -> Result | None:
    """Apply `task` where the data are; or return None if the subsample hardly varies."""
    nobs, p, q = data.stack.shape
    if p * q == 1:
        return None
    side = int(np.sqrt(_SAMPLE_CELLS))
    rows, cols = (
        probed_nodes(size, min(4 * side, _SAMPLE_CELLS // min(other, side)))
        for size, other in ((p, q), (q, p))
    )
    scaling = data.scaling
    scale = np.outer(scaling.row_scale[rows], scaling.col_scale[cols])
    whole = partial(_apply, task, scaling.mean[np.ix_(rows, cols)], scale)
    return data.stack.subset(pilot(nobs)).on_sample(whole, rows, cols)
