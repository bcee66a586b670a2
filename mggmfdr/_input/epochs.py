"""MNE's epochs, recognised without importing MNE."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.containers import Unpacked
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import listed


def is_epochs(value: Any) -> bool:
    """Say whether something looks like ``mne.Epochs``."""
    return all(hasattr(value, name) for name in ("get_data", "ch_names", "times"))


def unpacked_epochs(epochs: Any) -> Unpacked:
    """Return the brain's channels, with their labels and what is known of each epoch."""
    if not getattr(epochs, "preload", True):
        epochs = epochs.copy()  # loading drops the bad epochs from the object itself
    values, channels = np.asarray(epochs.get_data()), pd.Index(epochs.ch_names, name="channel")
    if values.ndim != 3:
        raise Refusal.BAD_SHAPE(
            f"data must be epochs × channels × times, and this {type(epochs).__name__} has the "
            f"shape {values.shape}. Cut a recording into epochs first, and do not average them."
        )
    aside = channels.isin(getattr(epochs, "info", {}).get("bads", []))
    with suppress(AttributeError, ValueError):  # if there are no data channels, the rest must do
        if brain := epochs.get_channel_types(only_data_chs=True):
            aside |= ~np.isin(epochs.get_channel_types(), brain)
    source = Source("MNE's epochs").without(channels[aside], "channel")
    if aside.any():
        Note.LEFT_OUT.warn(
            f"The channels {listed(channels[aside])} are marked bad or are not brain signals, and "
            "were left out. To choose the channels yourself, pass epochs.get_data(picks=...).",
            axis="rows",
        )
        values, channels = values[:, ~aside], channels[~aside]

    traits: dict[Hashable, Any] = {}
    if hasattr(epochs, "event_id"):
        conditions = {code: name for name, code in epochs.event_id.items()}
        traits["condition"] = np.array([conditions.get(x, str(x)) for x in epochs.events[:, 2]])
    if (metadata := getattr(epochs, "metadata", None)) is not None:
        traits |= {name: column.array.copy() for name, column in metadata.items()}
    numbers = pd.Index(getattr(epochs, "selection", range(len(values))), name="epoch")
    times = pd.Index(np.round(epochs.times, 9), name="time")
    return Unpacked(values, [numbers, channels, times], (), traits, source)
