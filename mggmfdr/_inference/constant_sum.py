"""Nodes whose sum is constant: an average reference, a baseline, or shares of a whole."""

import numpy as np
import pandas as pd
from scipy import linalg

from mggmfdr._labels import listed
from mggmfdr._typing import Array

_CONSTANT = 1e-3  # variance of a sum, over the sum of the variances
_LEAST_SAMPLES = 8


def describe(name: str, labels: pd.Index) -> str:
    """Explain what a constant sum does."""
    return (
        f"The {name}s {listed(labels)} have a constant sum, as after an average reference or a "
        "baseline correction, or as shares of a whole do. That makes them collinear and joins "
        "every pair of them, whatever the real links, and leaving one out does not undo it. Use "
        "the data from before that step: another reference, no baseline, or amounts and not shares."
    )


def is_described(name: str, note: str) -> bool:
    """Say whether a note is that of `describe` for this axis."""
    return note.startswith(f"The {name}s ") and " have a constant sum, " in note


def sums_to_constant(cov: Array, scale: Array, samples: int) -> bool:
    """Say whether all of an axis's nodes do, in the units that they had before `scale`."""
    weights = 1 / scale
    if len(cov) < 2 or samples < _LEAST_SAMPLES:
        return False
    return bool(weights @ cov @ weights < _CONSTANT / len(cov) ** 0.5 * (weights**2 @ np.diag(cov)))


def summed_nodes(cov: Array, scale: Array, samples: int, inflation: Array) -> Array | None:
    """Return which of an axis's nodes have a constant sum, perhaps a weighted one, if any do.

    `inflation` holds their variance inflation factors.
    """
    size, spread = len(cov), np.sqrt(np.diag(cov))
    if sums_to_constant(cov, scale, samples):
        return np.ones(size, dtype=bool)
    if samples <= size + 1 or inflation.max() < 1 / _CONSTANT:
        return None
    # A total less its parts has weights of both signs, and a constant sum has not.
    values, vectors = linalg.eigh(cov / np.outer(spread, spread), check_finite=False)
    flat = vectors[:, values < max(100 * abs(values[0]), 1e-13)]
    if flat.shape[1] == size:
        return None
    involved = np.linalg.norm(flat, axis=1) > 0.02 * np.linalg.norm(flat, axis=1).max()
    # With several constant combinations, try the one that is nearest to the plain sum.
    weights = (flat @ (flat.T @ (involved * spread / scale)))[involved]
    return involved if involved.sum() > 2 and (weights > 0).all() else None
