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
    """Return the (epochs, channels, times) values of MNE Epochs, with labels and metadata.

    Bad channels, and those that MNE does not count as data, are left out with a warning.
    """
    if not getattr(epochs, "preload", True):
        epochs = epochs.copy()  # loading drops the bad epochs from the object itself
    values, channels = np.asarray(epochs.get_data()), pd.Index(epochs.ch_names, name="channel")
    if values.ndim != 3:
        raise Refusal.BAD_SHAPE(
            f"data must be epochs × channels × times, and this {type(epochs).__name__} has the "
            f"shape {values.shape}. Cut a recording into epochs first, and do not average them."
        )
    drop = channels.isin(getattr(epochs, "info", {}).get("bads", []))
    with suppress(AttributeError, ValueError):  # if there are no data channels, the rest must do
        if data_types := epochs.get_channel_types(only_data_chs=True):
            drop |= ~np.isin(epochs.get_channel_types(), data_types)
    source = Source("MNE's epochs").without(channels[drop], "channel")
    if drop.any():
        Note.LEFT_OUT.warn(
            f"The channels {listed(channels[drop])} are marked bad or are not brain signals, and "
            "were left out. To choose the channels yourself, pass epochs.get_data(picks=...).",
            axis="rows",
        )
        values, channels = values[:, ~drop], channels[~drop]

    attributes: dict[Hashable, Any] = {}
    if hasattr(epochs, "event_id"):
        conditions = {code: name for name, code in epochs.event_id.items()}
        attributes["condition"] = np.array([conditions.get(x, str(x)) for x in epochs.events[:, 2]])
    if (metadata := getattr(epochs, "metadata", None)) is not None:
        attributes |= {name: column.array.copy() for name, column in metadata.items()}
    epoch_numbers = pd.Index(getattr(epochs, "selection", range(len(values))), name="epoch")
    times = pd.Index(np.round(epochs.times, 9), name="time")
    return Unpacked(values, [epoch_numbers, channels, times], (), attributes, source)
