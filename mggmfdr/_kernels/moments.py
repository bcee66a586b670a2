"""Single passes over a block of b observations of p × q cells, or over their Gram matrix."""

import numpy as np

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


@kernel
def add_moments(block: Array, origin: Array, powers: Array, low: Array, high: Array) -> None:
    """Update each cell's sums of powers and its range in place, from a (b, p, q) `block`.

    `powers`, of shape (4, p, q), gains the first four powers of the deviations from `origin`.
    """
    count, rows, cols = block.shape
    for i in range(rows):  # a row at a time, whose totals then stay in the cache
        for k in range(count):
            for j in range(cols):
                deviation = block[k, i, j] - origin[i, j]
                square = deviation * deviation
                powers[0, i, j] += deviation
                powers[1, i, j] += square
                powers[2, i, j] += square * deviation
                powers[3, i, j] += square * square
            for j in range(cols):  # NaN fails both comparisons
                value, least, greatest = block[k, i, j], low[i, j], high[i, j]
                low[i, j] = value if value < least else least
                high[i, j] = value if value > greatest else greatest


@kernel
def add_powers(values: Array, powers: Array) -> None:
    """Add each column's second, third and fourth powers to the rows of `powers`."""
    for row in range(len(values)):
        for j in range(values.shape[1]):
            square = values[row, j] * values[row, j]
            powers[0, j] += square
            powers[1, j] += square * values[row, j]
            powers[2, j] += square * square


@kernel
def centre(block: Array, mean: Array, row_scale: Array, col_scale: Array, out: Array) -> None:
    """Write a (b, p, q) `block`, centred and scaled, into `out`, of shape (p, b, q)."""
    count, rows, cols = block.shape
    for i in range(rows):
        for k in range(count):
            for j in range(cols):
                out[i, k, j] = (block[k, i, j] - mean[i, j]) * (row_scale[i] * col_scale[j])


@kernel
def add_lag_sums(
    products: Array,
    left_norms: Array,
    right_norms: Array,
    offset: int,
    centre: float,
    cutoff: float,
    out: Array,
) -> None:
    """Add a tile of the Gram matrix K to ``out[lag, outlier]``.

    The tile's first column comes `offset` observations after its first row. The norms are K's
    diagonal. An outlier is a pair whose correlation lies further than `cutoff` from `centre`.
    The four sums are of 1, the correlation, K[k, l]² and K[k, k] K[l, l].
    """
    for i in range(products.shape[0]):
        for j in range(max(0, i + 1 - offset), products.shape[1]):
            scale = left_norms[i] * right_norms[j]
            if scale > 0:
                correlation = products[i, j] / np.sqrt(scale)
                lag, outlier = j + offset - i, int(abs(correlation - centre) > cutoff)
                out[lag, outlier, 0] += 1
                out[lag, outlier, 1] += correlation
                out[lag, outlier, 2] += products[i, j] ** 2
                out[lag, outlier, 3] += scale


@kernel
def constant_runs(values: Array, tolerance: float, longest: int) -> Array:
    """Find runs of 3 to `longest` consecutive nodes whose sum is constant.

    `values` has a centred row for each node. A sum is constant if its squares are less than
    `tolerance` times its terms'. Return where the shortest such run from each node stops, or 0.
    """
    size, count = values.shape
    stops, total = np.zeros(size, np.int64), np.empty(count)
    squares = np.zeros(size)
    for i in range(size):
        for k in range(count):
            squares[i] += values[i, k] ** 2
    for start in range(size):
        total[:], allowed = 0.0, 0.0
        for last in range(start, min(size, start + longest)):
            allowed += tolerance * squares[last]
            residual = 0.0
            for k in range(count):
                total[k] += values[last, k]
                residual += total[k] ** 2
            if last > start + 1 and residual < allowed:
                stops[start] = last + 1
                break
    return stops


@kernel
def phase_products(values: Array, phases: Array, period: int, starts: Array) -> Array:
    """Compare the two halves of each series by their sums over the phases of a cycle.

    Series k has the rows ``starts[k]:starts[k + 1]`` of `values`, whose `phases` are below the
    `period`. Each half is centred. Return the sums' inner product, each half's squared norm, and
    the inner product's variance for white noise. A second row has the same for a single wave.
    """
    size, result = values.shape[1], np.zeros((2, 4))
    sums, counts = np.empty((2, period, size)), np.empty((2, period))
    angles = 2 * np.pi * np.arange(period) / period
    wave = np.vstack((np.cos(angles), np.sin(angles))) * np.sqrt(2 / period)
    for k in range(len(starts) - 1):
        sums[:], counts[:] = 0.0, 0.0
        for row in range(starts[k], starts[k + 1]):
            half, phase = int(2 * row >= starts[k] + starts[k + 1]), phases[row]
            counts[half, phase] += 1
            for j in range(size):
                sums[half, phase, j] += values[row, j]
        for half in range(2):
            mean = sums[half].sum(axis=0) / max(counts[half].sum(), 1)
            for phase in range(period):
                for j in range(size):
                    sums[half, phase, j] -= counts[half, phase] * mean[j]
        for kind in range(2):
            first, second = (wave @ sums[0], wave @ sums[1]) if kind else (sums[0], sums[1])
            result[kind, 0] += first.ravel() @ second.ravel()
            result[kind, 1] += first.ravel() @ first.ravel()
            result[kind, 2] += second.ravel() @ second.ravel()
            result[kind, 3] += counts[0] @ counts[1] * (2 if kind else period - 1) / period
    return result
