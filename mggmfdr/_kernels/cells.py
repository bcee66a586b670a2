"""Cell-by-cell passes over a block of observations of shape (b, p, q)."""

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


@kernel
def add_moments(block: Array, origin: Array, sums: Array, squares: Array, cubes: Array) -> None:
    """Add each cell's deviations from `origin`, their squares and their cubes."""
    count, rows, cols = block.shape
    for k in range(count):
        for i in range(rows):
            for j in range(cols):
                deviation = block[k, i, j] - origin[i, j]
                sums[i, j] += deviation
                squares[i, j] += deviation * deviation
                cubes[i, j] += deviation * deviation * deviation


@kernel
def centre(block: Array, mean: Array, row_scale: Array, col_scale: Array, out: Array) -> None:
    """Centre and scale into `out`, of shape (p, b, q)."""
    count, rows, cols = block.shape
    for i in range(rows):
        for k in range(count):
            for j in range(cols):
                out[i, k, j] = (block[k, i, j] - mean[i, j]) * (row_scale[i] * col_scale[j])
