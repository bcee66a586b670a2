"""Tail probabilities and tail counts of millions of statistics, by look-up in a table."""

import numpy as np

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


@kernel
def bin_sizes(values: Array, cutoffs: Array, scale: float, lookup: Array) -> Array:
    """Return in ``out[k]`` how many of |values| reach exactly the first k increasing cut-offs.

    The last cut-off is infinite. A size x reaches at least ``lookup[int(x × scale)]`` of them,
    which leaves little or nothing to search.
    """
    out = np.zeros(len(cutoffs), np.int64)
    last = len(lookup) - 1.0
    for value in values:
        size = abs(value)
        slot = size * scale
        k = lookup[np.uint32(slot if slot < last else last)]
        while size >= cutoffs[k] and k < len(cutoffs) - 1:
            k += np.uint32(1)
        out[k] += 1
    return out
