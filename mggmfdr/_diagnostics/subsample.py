"""A few hundred observations of about a thousand cells, in which dependence is looked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from mggmfdr._core.covariance import ridge_factor
from mggmfdr._diagnostics.design_effect import filled
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._prepare.scales import residuals_and_variances
from mggmfdr._stack.blocks import by_node, others, outer, products, whiten
from mggmfdr._typing import Array, Result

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
