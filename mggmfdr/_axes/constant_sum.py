"""Nodes whose sum is constant: an average reference, a baseline, or shares of a whole."""

import numpy as np
from scipy import linalg

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import TO_SERIES
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._typing import Array

_CONSTANT = 1e-3  # variance of a sum, over the sum of the variances
_LEAST_SAMPLES = 8


def constant_sum_note(data: Prepared, index: int, cov: Array, inflation: Array) -> Message | None:
    """Describe an axis's constant sum, if it has one. `inflation` holds its nodes' factors."""
    axis, scale = data.axes[index], data.scaling.scales[index]
    nodes = _summed_nodes(cov, scale, data.df * data.others(index), inflation)
    if nodes is None:
        return None
    return Note.CONSTANT_SUM(
        f"The {axis.named(nodes)} have a constant sum, as after an average reference or a "
        "baseline correction, or as shares of a whole do. That makes them collinear and joins "
        "every pair of them, whatever the real links, and leaving one out does not undo it. Use "
        "the data from before that step: another reference, no baseline, or amounts and not "
        "shares.",
        TO_SERIES,
        axis=axis.key,
    )


def _in_plain_sum(cov: Array, scale: Array) -> Array | None:
    """Try the sum of all the nodes, in the units that they had before `scale`."""
    weights = 1 / scale
    of_sum, of_each = weights @ cov @ weights, weights**2 * np.diag(cov)
    if len(cov) < 2 or of_sum >= _CONSTANT / np.sqrt(len(cov)) * of_each.sum():
        return None
    return of_each > 2 * of_sum  # a node in tiny units is no part of it


def _summed_nodes(cov: Array, scale: Array, samples: int, inflation: Array) -> Array | None:
    """Return which of an axis's nodes have a constant sum, perhaps a weighted one, if any do."""
    size, spread = len(cov), np.sqrt(np.diag(cov))
    if samples >= _LEAST_SAMPLES and (nodes := _in_plain_sum(cov, scale)) is not None:
        return nodes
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
