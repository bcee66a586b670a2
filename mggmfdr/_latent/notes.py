"""The note on corrections that go very far."""

from collections.abc import Iterator

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._latent.link import Blend
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice

_LARGE_CORRECTION = 5.0  # factor by which a node's unexplained variance shrinks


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
