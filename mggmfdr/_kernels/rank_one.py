"""A fit of w w′ to a symmetric matrix off its diagonal, ignoring the entries that stand out."""

import numpy as np

from mggmfdr._kernels.jit import kernel, summation
from mggmfdr._typing import Array


@summation
def _weighted_sums(row: Array, w: Array, i: int, inverse_cutoff: float) -> tuple[float, float]:
    products, squares, w_i = 0.0, 0.0, w[i]
    for j in range(len(w)):
        room = 1 - ((row[j] - w_i * w[j]) * inverse_cutoff) ** 2
        weighted = room * room * w[j] if room > 0 and j != i else 0.0
        products += weighted * row[j]
        squares += weighted * w[j]
    return products, squares


@kernel
def reweighted_rank_one(target: Array, w: Array, cutoff: float, ridge: float, rounds: int) -> None:
    """Improve w in place by least squares under Tukey's biweight, one node at a time."""
    for _ in range(rounds):
        moved = 0.0
        for i in range(len(w)):
            products, squares = _weighted_sums(target[i], w, i, 1 / cutoff)
            if squares > 0:
                moved = max(moved, abs(products / (squares + ridge) - w[i]))
                w[i] = products / (squares + ridge)
        if moved < 1e-6 * cutoff:
            break


@kernel
def median_rank_one(target: Array, w: Array, rounds: int) -> None:
    """Move each entry of w halfway to the weighted median of what the other nodes imply for it."""
    for _ in range(rounds):
        before = np.where(w == 0, 1e-12, w)
        weights = np.minimum(np.abs(before), np.median(np.abs(before)))  # lest one node decide
        for i in range(len(w)):
            implied, left = target[i] / before, (weights.sum() - weights[i]) / 2
            for j in np.argsort(implied):
                left -= weights[j] * (j != i)
                if left <= 0:
                    w[i] = (w[i] + implied[j]) / 2
                    break
