"""The loops behind latent correlations: Hermite coefficients, and maps of correlation matrices."""

import math

import numpy as np

from mggmfdr._kernels.jit import inlined, kernel
from mggmfdr._typing import Array


@inlined
def _density(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@inlined
def _truncated_mean(low: float, high: float) -> float:
    """Return the mean of a standard normal variable, given that it lies between two limits."""
    sign = -1.0 if low < -high else 1.0  # the upper tail keeps its digits
    near, far = min(sign * low, sign * high), max(sign * low, sign * high)
    mass = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
    return sign * ((_density(near) - _density(far)) / mass if mass > 1e-300 else near)


@kernel
def hermite_coefficients(
    thresholds: Array, starts: Array, strata: Array, shifts: Array, terms: int
) -> Array:
    """Expand a coarse node's score in normalised Hermite polynomials of its latent variable.

    Row u of the result is for the stratum s = ``strata[u]``, whose categories have the upper
    ``thresholds[starts[s]:starts[s + 1]]``, less ``shifts[u]``. With scores sₖ, the coefficient
    aₘ is Σₖ (sₖ₊₁ − sₖ) φ(τₖ) Heₘ₋₁(τₖ) / √(m!).
    """
    out, roots = np.zeros((len(strata), terms)), np.sqrt(np.arange(terms + 1.0))
    reciprocals = 1 / roots[1:]
    for u in range(len(strata)):
        first, last = starts[strata[u]], starts[strata[u] + 1] - 1
        if first == last:
            continue
        below = _truncated_mean(-np.inf, thresholds[first] - shifts[u])
        for k in range(first, last):
            cut = thresholds[k] - shifts[u]
            above = _truncated_mean(cut, thresholds[k + 1] - shifts[u])
            previous, current = 0.0, (above - below) * _density(cut)
            for m in range(terms):
                out[u, m] += current * reciprocals[m]
                previous, current = current, (cut * current - roots[m] * previous) * reciprocals[m]
            below = above
    return out


@kernel
def map_correlations(grams: Array, intercepts: Array, slopes: Array) -> Array:
    """Return Gram matrices with the same diagonals, and each correlation r as intercept + slope r.

    `grams` has shape (clusters, variables, variables).
    """
    out, spread = np.empty_like(grams), np.empty(grams.shape[1])
    for g in range(len(grams)):
        for i in range(len(spread)):
            spread[i] = math.sqrt(max(grams[g, i, i], 0.0))
        for i in range(len(spread)):
            for j in range(len(spread)):
                shift = intercepts[i, j] * spread[i] * spread[j]
                out[g, i, j] = shift + slopes[i, j] * grams[g, i, j]
    return out


@kernel
def correlation_changes(total: Array, shares: Array) -> Array:
    """Return how each pair's correlation changes as a Gram matrix loses each of the `shares`.

    This is the first-order change, which is defined even where a variable would become constant.
    """
    count, size, _ = shares.shape
    out, scale = np.empty((count, size * (size - 1) // 2)), 1 / np.sqrt(np.diag(total))
    lost = np.empty(size)
    for g in range(count):
        for i in range(size):
            lost[i] = shares[g, i, i] / total[i, i] / 2
        pair = 0
        for i in range(size - 1):
            for j in range(i + 1, size):
                change = total[i, j] * (lost[i] + lost[j]) - shares[g, i, j]
                out[g, pair] = change * scale[i] * scale[j]
                pair += 1
    return out
