"""The note on series that pose as matrices or as a table."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mggmfdr._compute.covariance import to_correlation
from mggmfdr._input.labelled import Axis
from mggmfdr._input.series.recordings import TIME_KEY
from mggmfdr._input.times import are_words
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._typing import Array
from mggmfdr.labels import label_texts, quoted
from mggmfdr.messages import Advice, Message, Note, phrase

_OCCASIONS = re.compile(r"(?i)\b(beep|occasion|wave|visit|prompt|day|week|volume)s?\b")
_WAVE = re.compile(r"(?i:(?:19|20)\d\d|(?:t|w|wave|time|visit|year)[ _.]?\d{1,2})")
_ITEM_FIRST = re.compile(rf"(?P<item>.+?)(?P<mark>[ _.])(?P<wave>{_WAVE.pattern})")
_WAVE_FIRST = re.compile(rf"(?P<wave>{_WAVE.pattern})(?P<mark>[ _.])(?P<item>.+)")
_LEAST_LENGTH = 8
_FALL = 0.02  # of the correlation, from successive waves to the first and the last
_LASTING = 0.15  # correlation between the two ends of a series
_EVEN = 0.15  # spread of the correlations between successive occasions
_SMOOTH = 0.85  # their mean in a sampled signal, such as EEG
_SLOW_DECAY = 0.3  # the lasting correlation, over that between neighbours


def _may_be_time(axis: Axis) -> bool:
    return axis.title is None or any(map(TIME_KEY.fullmatch, axis.title.split(", ")))


def _has_few_waves(axis: Axis, corr: Array) -> bool:
    """Say whether a short axis holds the waves of a panel, by its names or by its correlations."""
    lasting, successive = corr[0, -1], np.diag(corr, 1)
    if (axis.title and _may_be_time(axis)) or all(map(_WAVE.fullmatch, label_texts(axis.labels))):
        return bool(lasting > _LASTING)
    # With a level for each person, the correlation falls with the lag, but not as in a chain.
    slow = successive.mean() ** (len(corr) - 1) + _LASTING / 2 < lasting
    falls = lasting < successive.min() - _FALL and np.ptp(successive) < _EVEN / 2
    return bool(
        _may_be_time(axis) and not are_words(axis.labels) and lasting > _LASTING and slow and falls
    )


def _wide_pattern(labels: pd.Index) -> str | None:
    """Return a pattern such as "{node}_{time}", if a table's names repeat its items by wave."""
    for pattern, template in (_ITEM_FIRST, "{node}%s{time}"), (_WAVE_FIRST, "{time}%s{node}"):
        matches = [x for x in map(pattern.fullmatch, label_texts(labels)) if x]
        items, marks, waves = ({x[part] for x in matches} for part in ("item", "mark", "wave"))
        is_grid = min(len(items), len(waves)) > 1 and len(matches) == len(items) * len(waves)
        if is_grid and len(marks) == 1 and 2 * len(matches) > len(labels):
            return template % marks.pop()
    return None


def _has_person_means(axis: Axis, cov: Array) -> bool:
    """Say whether an axis looks like time, with a correlation that lasts from end to end."""
    if len(cov) < _LEAST_LENGTH:
        return len(cov) > 1 and _has_few_waves(axis, to_correlation(cov))
    if not _may_be_time(axis):
        return False
    third, spread = len(cov) // 3, np.sqrt(np.diag(cov))
    lasting = (cov[:third, -third:] / np.outer(spread[:third], spread[-third:])).mean()
    successive = np.diag(cov, 1) / (spread[1:] * spread[:-1])
    ordered = bool(_OCCASIONS.search(axis.title or "")) or (
        axis.size >= 2 * _LEAST_LENGTH
        and successive.std() < _EVEN
        and successive.mean() < _SMOOTH
        and not are_words(axis.labels)
    )
    return ordered and lasting > max(_LASTING, _SLOW_DECAY * successive.mean())


def blending_note(data: Prepared, covs: Sequence[Array]) -> list[Message]:
    """Return a note if the data look like a diary, whose graph would blend two levels.

    Those are the links within persons and the links between persons. `covs` has each axis's Gram
    matrix.
    """
    if len(data.axes) != 2:
        return []
    keys, advice = [str(name) for name in data.obs.names], phrase("{series_model}")
    if data.axes[-1].of_table and (pattern := _wide_pattern(data.axes[-1].labels)):
        cause = "The variables look like the same items at several waves."
        advice = phrase("{series_model} with {} and {}", Advice("wide", pattern), Advice("lags", 1))
    elif min(data.sizes) == 1:  # vectors, whose labels may be those of subjects and occasions
        nested = len(keys) > 1 and _OCCASIONS.search(keys[-1]) and not TIME_KEY.fullmatch(keys[0])
        if not nested or data.design.rank != 1 or data.preparation.diff:
            return []
        cause = f"The observations look like occasions of each {quoted(keys[0])}."
    else:
        axes = (x for x, cov in zip(data.axes, covs, strict=True) if _has_person_means(x, cov))
        if (axis := next(axes, None)) is None:
            return []
        cause = (
            f"The {axis.noun}s look like occasions, through which each observation keeps a level "
            "of its own."
        )
    note = Note.BLENDED(
        f"{cause} The network then blends what goes together within a subject with what goes "
        "together between subjects.",
        "To tell them apart, use {}.",
        advice,
    )
    return [note]
