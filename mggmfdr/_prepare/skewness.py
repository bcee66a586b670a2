"""The note on skewed variables."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import label_text, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._stack.blocks import by_node, others

_STRONG = 1.0  # mean skewness of a node's cells
_BEYOND_CHANCE = 4.5  # standard errors


def skewed_nodes(data: Prepared, dimensions: list[float], tested: Sequence[int]) -> list[Message]:
    """Name the nodes whose cells are strongly skewed, all in one direction.

    Each axis is worth `dimensions` independent nodes.
    """
    axes, done, found = data.axes, data.preparation, []
    for k in reversed(tested):
        means = (cells := by_node(data.skewness, k)).mean(axis=1)
        noise = np.maximum(np.sqrt(6 / (data.df + 6)), cells.std(axis=1))
        chance = _BEYOND_CHANCE * noise / np.sqrt(prod(others(dimensions, k)))
        skewed = np.abs(means) > np.maximum(_STRONG, chance)
        if skewed.any() and len(skewed) > 1:
            order = np.argsort(-np.abs(means), kind="stable")
            found.append((skewed.mean(), axes[k], order[skewed[order]]))
    if not found or any(note.code == Note.TIES.code for note in data.remarks):
        return []
    # A skewed variable also shows, diluted, in every node of the other axes.
    _, axis, nodes = min(found, key=lambda each: each[0] > 0.5)
    subject = (
        f"{axis.named(nodes, 5)} are"
        if len(nodes) > 1
        else f"{axis.noun} {listed(axis.labels[nodes])} is"
    )
    cause = (
        f"The {subject} strongly skewed{', even as ranks' * bool(done.rank)}. Links between skewed "
        "variables are seldom straight lines, which makes false edges and hides true ones."
    )
    choices = [Advice("rank", x.key) for x in axes if x.size > 1 and label_text(x.key) != done.rank]
    ranks = " or ".join(["{}"] * len(choices)) + ", whichever axis holds the variables" * (
        len(choices) > 1
    )
    if done.rank:
        advice = f"If the variables are on the other axis, use {ranks}." * bool(choices)
    else:
        logs = not done.log1p and data.skewness.mean() > 0
        advice = f"{'Take logs, or use' if logs else 'Use'} {ranks}."
    return [Note.SKEWED(cause, advice, *choices, axis=axis.key)]
