"""The paper's residual correlations, from the Gram matrix alone."""

import numpy as np

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array


@kernel
def pair_correlations(
    corr: Array,
    coefs: Array,
    cross: Array,
    variance: Array,
    start: int,
    stop: int,
    product_term: bool,
) -> Array:
    """Return r[i, j] / √(r[i, i] r[j, j]) for i from `start` to `stop` and j > i, row by row.

    With W = I − B, C = W R W′ and d = diag(W R), zeroing each node's coefficient in the other's
    regression gives r[i, j] = C[i, j] + B[j, i] d[i] + B[i, j] d[j] + B[i, j] B[j, i] R[i, j].
    `cross` is R W′. Without the product term the ratio estimates the partial correlation.
    """
    size = len(corr)
    out = np.empty((stop - start) * (2 * size - start - stop - 1) // 2, corr.dtype)
    own, scale = np.empty(size, corr.dtype), np.empty(size, corr.dtype)
    for j in range(start, size):
        own[j] = cross[j, j]
        scale[j] = 1 / np.sqrt(variance[j])
    work = np.empty(size + 4, np.uint32)
    filled = 0
    for i in range(start, stop):
        b, first = coefs[i], i + 1
        width = size - first
        r = out[filled : filled + width]
        filled += width
        for j in range(width):
            other = np.uint64(first + j)
            forth, back = b[other], coefs[other, i]
            r[j] = cross[i, other] + back * own[i] + forth * own[other]
            if product_term:
                r[j] += forth * back * corr[i, other]

        count = 0
        for k in range(size):
            work[count] = k
            count += b[k] != 0
        for at in range(count, count + 4):
            work[at] = i
        for at in range(0, count, 4):
            k0, k1, k2, k3 = work[at], work[at + 1], work[at + 2], work[at + 3]
            w0, w1, w2, w3 = b[k0], b[k1], b[k2], b[k3]
            for j in range(width):
                other = np.uint64(first + j)
                r[j] -= (
                    w0 * cross[k0, other]
                    + w1 * cross[k1, other]
                    + w2 * cross[k2, other]
                    + w3 * cross[k3, other]
                )
        for j in range(width):
            r[j] *= scale[i] * scale[np.uint64(first + j)]
    return out
