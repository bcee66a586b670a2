"""Normal scores, and the note that suggests them."""

from collections.abc import Sequence
from math import prod

import numpy as np
import pandas as pd
from scipy import special

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import by_node, others
from mggmfdr._typing import Array

_STRONG = 1.0  # mean skewness of a node's cells
_BEYOND_CHANCE = 4.5  # standard errors


def to_normal_scores(values: Array, axis: int) -> None:
    """Replace each variable of `axis` by Φ⁻¹(rank / (N + 1)), over all its N values, in place.

    Ties share their mean rank, and NaN stays.
    """
    for variable in np.moveaxis(values, 1 + axis, 0):
        ranks = pd.Series(variable.ravel()).rank()
        variable[...] = special.ndtri(ranks.to_numpy() / (ranks.count() + 1)).reshape(
            variable.shape
        )


def skewed_nodes(
    skewness: Array, axes: Sequence[Axis], dimensions: list[float], df: int
) -> list[Message]:
    """Name the nodes whose cells are strongly skewed, all in one direction.

    Each axis is worth `dimensions` independent nodes.
    """
    found = []
    for k in reversed(range(len(axes))):
        means = (cells := by_node(skewness, k)).mean(axis=1)
        noise = np.maximum(np.sqrt(6 / (df + 6)), cells.std(axis=1))
        chance = _BEYOND_CHANCE * noise / np.sqrt(prod(others(dimensions, k)))
        skewed = np.abs(means) > np.maximum(_STRONG, chance)
        if skewed.any() and len(skewed) > 1:
            order = np.argsort(-np.abs(means), kind="stable")
            found.append((skewed.mean(), axes[k], order[skewed[order]]))
    if not found:
        return []
    # A skewed variable also shows, diluted, in every node of the other axes.
    share, axis, nodes = min(found, key=lambda each: each[0] > 0.5)
    other = ", or {rank:rows} if the rows are the variables" * (
        len(found) > 1 and bool(share > 0.5)
    )
    subject = (
        f"{axis.named(nodes, 5)} are"
        if len(nodes) > 1
        else f"{axis.noun} {listed(axis.labels[nodes])} is"
    )
    advice = "Take logs, or use {}" + other + "."
    return [
        Note.SKEWED(
            f"The {subject} strongly skewed. Links between skewed variables are seldom straight "
            f"lines, which makes false edges and hides true ones.",
            advice,
            Advice("rank", axis.key),
            axis=axis.key,
        )
    ]
