"""The notes on coarse nodes that make false edges, and on corrections that go very far."""

from collections.abc import Iterator, Sequence

import numpy as np

from mggmfdr._core.multiple import DEFAULT_ALPHA
from mggmfdr._input.labelled import Axis
from mggmfdr._latent.link import Blend
from mggmfdr._latent.weight import WeightSearch, rejection_rates
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import Array

_HARMFUL = 0.16  # predicted false discovery rate, at alpha = 0.1
_ROUNDS = 50
_LARGE_CORRECTION = 5.0  # factor by which a node's unexplained variance shrinks


def predicted_fdr(noncentralities: Array, edges: Array) -> float:
    """Return the share of false discoveries that such statistics would give at alpha = 0.1."""
    level = DEFAULT_ALPHA
    for _ in range(_ROUNDS):  # Benjamini and Hochberg's threshold is alpha × the share rejected
        rates = rejection_rates(noncentralities, level)
        level = max(DEFAULT_ALPHA * rates.mean(), DEFAULT_ALPHA / len(rates))
    return float(rates[~edges].sum() / rates.sum()) if edges.any() else 0.0


def coarse_note(
    search: WeightSearch, axes: Sequence[Axis], nodes: str, advice: Message, gain: float = 1.0
) -> Iterator[Message]:
    """Yield a note for each of the `axes` that would have too many false edges at the weight 0.

    `nodes` names the coarse ones. The plain fit has `gain` times the samples of the search.
    """
    expected = search.noncentralities(0.0) * np.sqrt(gain)
    for axis, span in zip(axes, search.structure.spans, strict=True):
        if (fdr := predicted_fdr(expected[span], search.edges[span])) > _HARMFUL:
            yield Note.COARSE(
                f"The {nodes} have few values or a floor, and were taken as numbers. Holding such "
                "a reading fixed does not hold fixed what it measures, so indirect links look "
                f"direct. At alpha = 0.1, about {fdr:.0%} of the {axis.qualified('edges')} would "
                "be absent from the network of the latent variables.",
                "To test that network, use {}.",
                advice,
                axis=axis.key,
            )


def determined_note(blend: Blend, axis: Axis) -> Iterator[Message]:
    """Yield the note on latent variables that the others nearly determine, unlike their scores."""
    squares = (x[:, : len(x)] for x in (blend.observed, blend.matrix))
    before, after = (np.diag(np.linalg.inv(x))[: axis.size] for x in squares)
    if (nodes := after > _LARGE_CORRECTION * before).any():
        yield Note.NEARLY_DETERMINED(
            f"The other nodes explain up to {1 - 1 / after[nodes].max():.0%} of the latent "
            f"{axis.named(nodes, 5)}, and far less of their scores. The edges around them then "
            "rest heavily on the latent variables being normal, and holding them fixed can join "
            "their neighbours.",
            "See whether those edges remain without these nodes, or with {}.",
            Advice("latent_weight", 0),
            axis=axis.key,
        )
