"""P-values of millions of statistics, from a table."""

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


@kernel
def interpolated_tails(tvalues: Array, table: Array, step: float, out: Array) -> None:
    """Read a `table` of p-values at sizes 0, `step`, ... Beyond its end, give its last value."""
    last = len(table) - 1
    for k in range(len(tvalues)):
        place = min(abs(tvalues[k]) / step, last)
        below = min(int(place), last - 1)
        out[k] = table[below] + (place - below) * (table[below + 1] - table[below])
