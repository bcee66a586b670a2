"""Tail probabilities of millions of statistics, by look-up in a table."""

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


@kernel
def interpolated_tails(tvalues: Array, table: Array, step: float, out: Array) -> None:
    """Fill `out` with p-values, interpolated linearly in a `table` at |t| = 0, `step`, ...

    A statistic beyond the end of the table gets its last value.
    """
    last = len(table) - 1
    for k in range(len(tvalues)):
        place = min(abs(tvalues[k]) / step, last)
        below = min(int(place), last - 1)
        out[k] = table[below] + (place - below) * (table[below + 1] - table[below])
