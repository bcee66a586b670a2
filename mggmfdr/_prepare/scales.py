"""Observations, or subjects, whose overall scales differ."""

import numpy as np
import pandas as pd

from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import enumerated, listed
from mggmfdr._messages.message import Message
from mggmfdr._messages.wording import Advice
from mggmfdr._typing import Array

_NEGLIGIBLE = 1e-3  # variance beside the median's, at which an observation counts for nothing
_DOMINANT = 0.25  # share of the observations that all are then worth
_LEAST = 8


def scales_note(variances: Array, labels: pd.Index, noun: str, advice: Advice) -> list[Message]:
    """Return the note that a few observations, of these mean `variances`, dominate or vanish."""
    varies = variances > 0
    if varies.sum() < _LEAST:
        return []
    ratios = variances / np.median(variances[varies])
    worth = ratios.sum() ** 2 / (ratios @ ratios)
    if worth < _DOMINANT * varies.sum():
        largest = np.argsort(-ratios)[: max(1, round(worth))]
        cause = (
            f"A few {noun}s vary far more than the rest, such as {listed(labels[largest], most=4)} "
            f"with up to {np.sqrt(ratios.max()):,.0f} times the usual spread. They dominate the "
            f"estimates, so that the {len(ratios):,} are worth about {worth:.0f}."
        )
    elif (tiny := varies & (ratios < _NEGLIGIBLE)).any():
        cause = (
            f"The spread of {enumerated(labels[tiny], noun, 4)} is about "
            f"{np.median(ratios[tiny]) ** -0.5:,.0f} times smaller than usual, so that they count "
            "for nothing."
        )
    else:
        return []
    return [Note.UNEVEN_SCALES(cause, "Unless that is meant, pass {}.", advice)]
