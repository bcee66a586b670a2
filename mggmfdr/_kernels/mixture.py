"""Quantiles of a mixture of unit normals, from its distribution function on a grid."""

import math

import numpy as np

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array

_STEP = 0.1
_REACH = 70  # steps, beyond which a component adds nothing


@kernel
def mixture_quantiles(shares: Array, means: Array, scores: Array) -> float:
    """Set each row of `scores` to F⁻¹(shares), and return the largest change.

    F is the mixture over that row of `means`, less the places where `shares` is NaN.
    """
    cdf = np.empty(2 * _REACH + 1)
    for k in range(len(cdf)):
        cdf[k] = 0.5 * math.erfc((_REACH - k) * _STEP / math.sqrt(2.0))
    change = 0.0
    for row in range(len(shares)):
        own = means[row]
        low = own.min() - (_REACH + 1) * _STEP
        size = int((own.max() - low) / _STEP) + _REACH + 3
        weights, count = np.zeros(size), 0
        for k in range(len(own)):
            if not math.isnan(shares[row, k]):
                place = (own[k] - low) / _STEP
                weights[int(place)] += 1 - place % 1
                weights[int(place) + 1] += place % 1
                count += 1
        mixture, below = np.zeros(size), 0.0
        for at in range(_REACH, size):
            if weights[at] > 0:
                for k in range(len(cdf)):
                    mixture[at - _REACH + k] += weights[at] * cdf[k]
        for at in range(_REACH + 1, size):
            below += weights[at - _REACH - 1]
            mixture[at] += below
        for k in range(len(own)):
            if not math.isnan(shares[row, k]):
                wanted = count * shares[row, k]
                at = min(max(np.searchsorted(mixture, wanted), 1), size - 1)
                share = (wanted - mixture[at - 1]) / (mixture[at] - mixture[at - 1])
                score = low + (at - 1 + share) * _STEP
                change = max(change, abs(score - scores[row, k]))
                scores[row, k] = score
    return change
