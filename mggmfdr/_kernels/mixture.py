"""Quantiles of a mixture of unit normals, from its distribution function on a grid."""

import math

import numpy as np

from mggmfdr._kernels.jit import kernel
from mggmfdr._typing import Array

_STEP = 0.1
_RADIUS = 70  # steps, beyond which a component adds nothing


@kernel
def mixture_quantiles(shares: Array, means: Array, scores: Array) -> float:
    """Set each row of `scores` to F⁻¹(shares), and return the largest change.

    F is the mixture over that row of `means`, less the places where `shares` is NaN.
    """
    cdf = np.empty(2 * _RADIUS + 1)
    for k in range(len(cdf)):
        cdf[k] = 0.5 * math.erfc((_RADIUS - k) * _STEP / math.sqrt(2.0))
    change = 0.0
    for row in range(len(shares)):
        centres = means[row]
        low = centres.min() - (_RADIUS + 1) * _STEP
        size = int((centres.max() - low) / _STEP) + _RADIUS + 3
        # The means are binned linearly on the grid, so that F is a convolution with Φ.
        weights, count = np.zeros(size), 0
        for k in range(len(centres)):
            if not math.isnan(shares[row, k]):
                place = (centres[k] - low) / _STEP
                weights[int(place)] += 1 - place % 1
                weights[int(place) + 1] += place % 1
                count += 1
        mixture, below = np.zeros(size), 0.0
        for at in range(_RADIUS, size):
            if weights[at] > 0:
                for k in range(len(cdf)):
                    mixture[at - _RADIUS + k] += weights[at] * cdf[k]
        for at in range(_RADIUS + 1, size):
            below += weights[at - _RADIUS - 1]
            mixture[at] += below
        for k in range(len(centres)):
            if not math.isnan(shares[row, k]):
                wanted = count * shares[row, k]
                at = min(max(np.searchsorted(mixture, wanted), 1), size - 1)
                share = (wanted - mixture[at - 1]) / (mixture[at] - mixture[at - 1])
                score = low + (at - 1 + share) * _STEP
                change = max(change, abs(score - scores[row, k]))
                scores[row, k] = score
    return change
