"""Counting statistics beyond many cut-offs in one pass."""

import numpy as np

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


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
