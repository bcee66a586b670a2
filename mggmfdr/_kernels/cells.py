"""Cell-by-cell passes over a block of observations of shape (b, p, q)."""

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


@kernel
def add_moments(block: Array, origin: Array, powers: Array, low: Array, high: Array) -> None:
    """Add the first three `powers` of each cell's deviations from `origin`, and widen its range."""
    count, rows, cols = block.shape
    for i in range(rows):  # a row at a time, whose totals then stay in the cache
        for k in range(count):
            for j in range(cols):
                deviation = block[k, i, j] - origin[i, j]
                powers[0, i, j] += deviation
                powers[1, i, j] += deviation * deviation
                powers[2, i, j] += deviation * deviation * deviation
            for j in range(cols):  # NaN fails both comparisons
                value, least, greatest = block[k, i, j], low[i, j], high[i, j]
                low[i, j] = value if value < least else least
                high[i, j] = value if value > greatest else greatest


@kernel
def centre(block: Array, mean: Array, row_scale: Array, col_scale: Array, out: Array) -> None:
    """Centre and scale into `out`, of shape (p, b, q)."""
    count, rows, cols = block.shape
    for i in range(rows):
        for k in range(count):
            for j in range(cols):
                out[i, k, j] = (block[k, i, j] - mean[i, j]) * (row_scale[i] * col_scale[j])
