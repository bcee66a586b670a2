"""Sums along the diagonals of the Gram matrix of the observations."""

import numpy as np

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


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
