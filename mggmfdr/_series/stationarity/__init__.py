"""Cheap checks for trends, rhythms and shifts in level, which would be mistaken for links.

Each must be significant, and must also hold enough of the variance to matter: a share s biases a
correlation by about s, and N occasions give it a standard error of about 1 / √N. This is ours.
"""

from mggmfdr._messages.message import Message
from mggmfdr._series.data import SeriesData
from mggmfdr._series.stationarity.residuals import Residuals
from mggmfdr._series.stationarity.rhythms import rhythm_notes
from mggmfdr._series.stationarity.trends import level_notes
from mggmfdr._typing import Array


def stationarity_notes(
    data: SeriesData, kept: Array, own_slopes: bool, by_wave: bool
) -> list[Message]:
    """Return the notes on what the fit of the series `kept` has not allowed for.

    That fit gave each series `own_slopes` of the covariates, and removed means `by_wave`, or not.
    """
    sample = Residuals.of(data, kept, own_slopes, by_wave)
    if not sample.values.shape[1]:
        return []
    labels = sample.labels()
    return [*level_notes(sample, labels), *rhythm_notes(sample, labels)]
