"""Which thresholds a set of series gets: each subject's own, those of each wave, or none."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mggmfdr._core.groups import Grouping
from mggmfdr._messages.message import Message, phrase
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._series.data import LONG_SERIES, SeriesData
from mggmfdr._series.latent.own_thresholds import MakeEstimator, ScoredSeries
from mggmfdr._series.latent.shared_thresholds import LEAST_SUBJECTS, ScoredPanel
from mggmfdr._series.panel import LEAST_WAVES, MOST_NODES, panel_estimator
from mggmfdr._series.within import within_estimator
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

Score = Callable[[CoarseNodes, str], ScoredSeries | ScoredPanel]
"""Fits one set's scores, given its coarse nodes and its name for messages."""


def latent_obstacle(
    data: SeriesData, shared: bool, block_length: int | None, lacks_panel: bool
) -> Message | None:
    """Say why a set cannot have latent graphs, in a clause that follows "because"; or None.

    `shared` says that the thresholds must be shared, and `lacks_panel` that the lags which were
    asked for cannot get the estimator for short panels.
    """
    if data.moderators is not None:
        return phrase("the subjects' thresholds would distort a regression of their links")
    if data.diff:
        return phrase("the values have no categories after {diff}")
    if not shared:
        return None
    obstacles = {
        f"needs {LEAST_SUBJECTS} subjects": np.count_nonzero(data.counts > 1) < LEAST_SUBJECTS,
        "cannot go with {trend}": data.trend,
        "cannot go with {scale}": data.scale,
        "cannot go with {rhythm}": data.rhythm,
        "cannot go with {block_length}": block_length,
        "cannot go with {groups} that change within a series": data.groups_split_subjects,
        f"needs the estimator for short panels: one lag, {LEAST_WAVES} waves in a row, at most "
        f"{MOST_NODES} nodes, and a stable solution": lacks_panel,
    }
    if (reason := next((text for text, applies in obstacles.items() if applies), None)) is None:
        return None
    return phrase(
        "series of fewer than {} occasions (these have {} on average) must share their "
        "thresholds, and that " + reason,
        LONG_SERIES,
        f"{data.mean_length:.1f}".removesuffix(".0"),
    )


def with_own_thresholds(data: SeriesData, refit: MakeEstimator, workers: Workers) -> Score:
    """Return what fits the scores of long series, as `refit` fits their values."""
    return partial(ScoredSeries.of, data, refit, workers)


def with_shared_thresholds(
    data: SeriesData, kept: Array, lags: int, grouping: Grouping, workers: Workers
) -> Score:
    """Return what fits the scores of the `kept` series, which are short."""
    refit: MakeEstimator
    if lags:
        refit = partial(panel_estimator, kept, grouping)
    else:
        occasions = np.where(kept > 0, data.counts, 0)
        refit = partial(within_estimator, occasions, 0, grouping, False, workers)
    return partial(ScoredPanel.of, data, kept, refit, workers)
