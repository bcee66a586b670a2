"""Cell means and variances, and the scales that standardise rows and columns."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mggmfdr._data.stack import LocalStack, Stack, Sums
from mggmfdr._kernels.cells import add_moments, centre
from mggmfdr._parallel import Workers
from mggmfdr._typing import Array
from mggmfdr._warnings import ConvergenceWarning, warn

_MAX_ROUNDS = 20_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """Turns X into Y = (X − mean) × row_scale × col_scale."""

    mean: Array
    row_scale: Array
    col_scale: Array

    def apply(self, block: Array, dtype: type = np.float64) -> Array:
        """Return Y with shape (p, b, q), which is both a p × bq and a pb × q matrix."""
        count, rows, cols = block.shape
        out: Array = np.empty((rows, count, cols), dtype)
        centre(block, self.mean, self.row_scale, self.col_scale, out)
        return out

    def mean_squares(self, variance: Array) -> tuple[Array, Array]:
        """Return the diagonals of Σ̂ and Ψ̂, given the cells' variances before scaling."""
        rows, cols = self.row_scale**2, self.col_scale**2
        return rows * (variance @ cols) / len(cols), cols * (rows @ variance) / len(rows)


@dataclass(eq=False)
class Range:
    """Each cell's least and greatest value, which add up over parts like a sum."""

    low: Array
    high: Array

    @classmethod
    def of(cls, block: Array) -> "Range":
        return cls(np.fmin.reduce(block), np.fmax.reduce(block))

    def __iadd__(self, other: "Range") -> "Range":
        np.fmin(self.low, other.low, out=self.low)
        np.fmax(self.high, other.high, out=self.high)
        return self


def _moments_of_part(origin: Array, part: LocalStack) -> Sums:
    powers = np.zeros((3, *origin.shape))
    ends = Range(np.full(origin.shape, np.inf), np.full(origin.shape, -np.inf))
    origin = np.array(origin)  # writable, as it may not be after crossing a network
    for block in part.blocks():
        add_moments(block, origin, powers, ends.low, ends.high)
    return powers, ends


class Moments(NamedTuple):
    """Each cell's moments, and the range of its values."""

    mean: Array
    variance: Array
    skewness: Array
    ends: Range


def cell_moments(stack: Stack, workers: Workers, first_level: Array | None = None) -> Moments:
    """Measure every cell; a NaN or an infinity in the data shows in the variance.

    For differences, `first_level` is where the series starts: they have its rounding errors.
    """
    count = stack.shape[0]
    # Measuring from the first observation keeps a large offset from swamping the variance.
    origin = stack.first()
    with np.errstate(all="ignore"):
        task = partial(_moments_of_part, origin)
        (sums, squares, cubes), ends = stack.reduce(task, workers, blocks=16)
        mean = origin + sums / count
        variance = (squares - sums**2 / count) / (count - 1)
        # A cell that varies only in its last bits, as 0.1 + 0.2 does from 0.3, is constant.
        size = np.abs(mean) if first_level is None else np.abs(first_level) + count * np.abs(mean)
        variance[np.sqrt(np.maximum(variance, 0)) <= np.finfo(float).eps * size] = 0.0
        third = (cubes - 3 * sums * squares / count + 2 * sums * sums**2 / count**2) / count
        skewness = np.nan_to_num(third / (variance * np.sqrt(variance)), posinf=0, neginf=0)
    return Moments(mean, variance, skewness, ends)


def _balance(
    variance: Array, row_totals: Array, col_totals: Array, col_weight: Array
) -> tuple[Array, Array, bool]:
    """Rescale rows and columns in turn until the variances add up to the totals (Sinkhorn)."""
    start = col_weight
    for _ in range(_MAX_ROUNDS):
        row_weight = row_totals / (variance @ col_weight)
        previous, col_weight = col_weight, col_totals / (row_weight @ variance)
        if np.abs(col_weight / previous - 1).max() < 1e-13:
            return row_weight, col_weight, True
        if np.ptp(np.log(col_weight / start)) > 400:  # running off: no such weights exist
            break
    return row_weight, col_weight, False


def standardising_scales(variance: Array) -> tuple[Array, Array]:
    """Return row and column scales under which every row and column has mean variance 1.

    Cells that never vary can make that impossible: a column with a single varying cell would
    need more variance there than its row may have. The means are then over the varying cells,
    which is always possible, and just as free of units.
    """
    rows, cols = variance.shape
    varies = variance > 0
    row_weight, col_weight, converged = _balance(
        variance, varies.sum(axis=1), varies.sum(axis=0), 1 / variance.max(axis=0)
    )
    if not converged:
        warn(
            "Standardising did not converge, because the cell variances are far from a product "
            "of row and column scales. The results may depend on the units.",
            ConvergenceWarning,
        )
    elif not varies.all():
        *weights, possible = _balance(
            variance, np.full(rows, cols), np.full(cols, rows), col_weight
        )
        if possible:
            row_weight, col_weight = weights
    return np.sqrt(row_weight), np.sqrt(col_weight)
