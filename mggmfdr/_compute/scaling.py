"""Cell means and variances, and the scales that standardise each axis's nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from mggmfdr._compute.blocks import Factors, by_node, outer, totals, whiten
from mggmfdr._compute.stack import LocalStack, Stack, Sums, head
from mggmfdr._kernels.moments import add_moments, centre
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.messages import Note

_MAX_ROUNDS = 20_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """Turns X into Y: less its `mean`, each cell is multiplied by the `scales` of its nodes.

    `mean_squares` are the diagonals that the axes' Gram matrices then have.
    """

    mean: Array
    scales: Sequence[Array]
    mean_squares: Sequence[Array]

    @classmethod
    def of(cls, moments: "Moments", standardize: bool) -> "Scaling":
        """Centre the cells, and perhaps standardise the nodes."""
        variance = moments.variance
        scales = _standardising_scales(variance) if standardize else [*map(np.ones, variance.shape)]
        weights = [scale**2 for scale in scales]
        squares = [
            weight * totals(variance, weights, axis) / (variance.size // len(weight))
            for axis, weight in enumerate(weights)
        ]
        return cls(moments.mean, scales, squares)

    def of_nodes(self, nodes: Sequence[Array]) -> "Scaling":
        """Keep only some nodes of each axis."""
        scales = list(map(np.take, self.scales, nodes))
        squares = list(map(np.take, self.mean_squares, nodes))
        return Scaling(self.mean[np.ix_(*nodes)], scales, squares)

    def apply(self, values: Array, factors: Factors = (), dtype: type = np.float64) -> Array:
        """Centre and scale (b, p, q, ...) `values`, and whiten them by any `factors`.

        The result is a block, of shape (p, b, q, ...).
        """
        count, size, *rest = values.shape
        block: Array = np.empty((size, count, prod(rest)), dtype)
        cells, scale = values.reshape(count, size, -1), outer(self.scales[1:]).ravel()
        centre(cells, self.mean.reshape(size, -1), self.scales[0], scale, block)
        return whiten(block.reshape(size, count, *rest), factors)


@dataclass(eq=False)
class Range:
    """Each cell's least and greatest value. `+=` merges the ranges of two parts of the data."""

    low: Array
    high: Array

    def __iadd__(self, other: "Range") -> "Range":
        np.fmin(self.low, other.low, out=self.low)
        np.fmax(self.high, other.high, out=self.high)
        return self


def _moments_of_part(origin: Array, part: LocalStack) -> Sums:
    shape = origin.shape
    origin = np.array(by_node(origin, 0))  # writable, as it may not be after crossing a network
    powers = np.zeros((4, *origin.shape))
    low, high = np.full(origin.shape, np.inf), np.full(origin.shape, -np.inf)
    for block in part.blocks():
        add_moments(block.reshape(-1, *origin.shape), origin, powers, low, high)
    return powers.reshape(4, *shape), Range(low.reshape(shape), high.reshape(shape))


class Moments(NamedTuple):
    """Each cell's moments, and the range of its values. A normal cell has a `kurtosis` of 3."""

    mean: Array
    variance: Array
    skewness: Array
    kurtosis: Array
    ends: Range


def cell_moments(stack: Stack, workers: Workers, first_level: Array | None = None) -> Moments:
    """Return every cell's moments. A NaN or an infinity in the data shows in the variance.

    For differences, `first_level` is where the series starts: they have its rounding errors.
    """
    count = stack.shape[0]
    # Measuring from the first observation keeps a large offset from swamping the variance.
    origin = head(stack)[0]
    with np.errstate(all="ignore"):
        task = partial(_moments_of_part, origin)
        (sums, squares, cubes, fourths), ends = stack.reduce(task, workers, blocks=16)
        mean = origin + sums / count
        variance = (squares - sums**2 / count) / (count - 1)
        # A cell that varies only in its last bits, as 0.1 + 0.2 does from 0.3, is constant.
        size = np.abs(mean) if first_level is None else np.abs(first_level) + count * np.abs(mean)
        variance[np.sqrt(np.maximum(variance, 0)) <= np.finfo(float).eps * size] = 0.0
        shift, second = sums / count, variance * (count - 1) / count
        third = (cubes - 3 * shift * squares) / count + 2 * shift * shift**2
        fourth = (fourths - 4 * shift * cubes + 6 * shift**2 * squares) / count - 3 * (
            shift**2
        ) ** 2
        skewness, kurtosis = np.nan_to_num(
            [third / (second * np.sqrt(second)), fourth / second**2], posinf=0, neginf=0
        )
    return Moments(mean, variance, skewness, kurtosis, ends)


def _balance(variance: Array, wanted: list[Array], start: list[Array]) -> tuple[list[Array], bool]:
    """Rescale the axes in turn until each node's variances add up to what is wanted (Sinkhorn)."""
    weights = list(start)
    for _ in range(_MAX_ROUNDS):
        previous = np.concatenate(weights[1:])
        for axis, total in enumerate(wanted):
            weights[axis] = total / totals(variance, weights, axis)
        if np.abs(np.concatenate(weights[1:]) / previous - 1).max() < 1e-13:
            return weights, True
        if np.ptp(np.log(weights[-1] / start[-1])) > 400:  # running off: no such weights exist
            break
    return weights, False


def _standardising_scales(variance: Array) -> list[Array]:
    """Return scales under which every node of every axis has mean variance 1.

    Cells that never vary can make that impossible: a column with a single varying cell would
    need more variance there than its row may have. The means are then over the varying cells,
    which is always possible, and just as free of units.
    """
    varies, sizes = variance > 0, variance.shape
    start = [*map(np.ones, sizes[:-1]), 1 / by_node(variance, -1).max(axis=1)]
    counts = [by_node(varies, axis).sum(axis=1) for axis in range(len(sizes))]
    weights, converged = _balance(variance, counts, start)
    if not converged:
        Note.NOT_CONVERGED.warn(
            "Standardising did not converge, because the cell variances are far from a product "
            "of row and column scales. The results may depend on the units."
        )
    elif not varies.all():
        whole = [np.full(size, variance.size // size) for size in sizes]
        over_all, possible = _balance(variance, whole, weights)
        weights = over_all if possible else weights
    return [np.sqrt(weight) for weight in weights]
