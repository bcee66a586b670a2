"""The thresholded covariance."""

from mggmfdr._kernels.jit import kernel, summation
from mggmfdr._typing import Array


@kernel
def zero_small_entries(cov: Array, threshold: float, start: int, stop: int) -> None:
    """Zero, in place, the off-diagonal entries whose size is below `threshold`."""
    for i in range(start, stop):
        for j in range(len(cov)):
            if i != j and abs(cov[i, j]) < threshold:
                cov[i, j] = 0.0


@summation
def _squares_from(row: Array, count: int, threshold: float) -> float:
    total = 0.0
    for j in range(count):
        total += row[j] ** 2 if abs(row[j]) >= threshold else 0.0
    return total


@kernel
def surviving_squares(cov: Array, thresholds: Array, start: int, stop: int, out: Array) -> None:
    """Put in ``out[i, k]`` the squared length of row i after thresholding at ``thresholds[k]``."""
    for i in range(start, stop):
        row = cov[i]
        for k in range(len(thresholds)):
            # The lower triangle stands for both.
            out[i, k] = row[i] ** 2 + 2 * _squares_from(row, i, thresholds[k])
