"""Warnings that the axes of the subjects, the occasions and the nodes may have been mixed up.

In a stationary series, the correlation between neighbouring occasions is about the same at every
time. Between neighbouring nodes it varies from pair to pair, in the same way in every subject.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mggmfdr._input.series.recordings import Recording
from mggmfdr._input.times import are_words
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import by_node
from mggmfdr._stack.stack import as_float
from mggmfdr._typing import Array

# The checks look only at the first subjects, and at their first occasions and nodes.
_CHECKED_SUBJECTS, _CHECKED_SIZE = 40, 150
_MIN_LENGTH = 6  # a shorter axis is not judged
_PANEL_NODES = 25  # a longer axis beside a very short one is more likely time
_MIN_SD = 0.05  # of the neighbours' correlations, for an axis to count as heterogeneous
_MIN_CORRELATION = 0.2  # between successive subjects, for a warning


def _neighbour_correlations(cube: Array, axis: int, step: int = 1) -> Array:
    """Return the correlation of slices i and i + `step` of an axis, for each i."""
    cells = by_node(cube, axis)
    cells = cells - cells.mean(axis=1, keepdims=True)
    cells /= np.linalg.norm(cells, axis=1, keepdims=True).clip(1e-300)
    return np.einsum("ij,ij->i", cells[step:], cells[:-step])


def _correlation_sd(cube: Array, axis: int) -> float:
    """Estimate the SD of the neighbours' correlations along axis 1 or 2; 0 if it may be noise.

    The correlations at steps 1 to 3 are computed in two halves of the data. The covariance between
    the halves estimates their variance without the sampling noise.
    """
    if cube.shape[axis] < _MIN_LENGTH:
        return 0.0
    profiles = []
    # Halve the subjects or, if there is only one, the remaining axis.
    for half in np.array_split(cube, 2, axis=0 if len(cube) > 1 else 3 - axis):
        steps = [_neighbour_correlations(half, axis, step) for step in (1, 2, 3)]
        profiles.append(np.concatenate([corr - corr.mean() for corr in steps]))
    first, second = profiles
    # Three standard errors of the inner product, if the two halves were unrelated.
    chance = 3 * np.linalg.norm(first) * np.linalg.norm(second) / np.sqrt(len(first))
    return float(np.sqrt(first @ second / len(first))) if first @ second > chance else 0.0


def _leading_block(series: Sequence[Recording]) -> Array:
    """Return the first (subjects, occasions, nodes), centred and scaled by subject; gaps are 0."""
    blocks = [
        as_float(x.values[:_CHECKED_SIZE, :_CHECKED_SIZE]) for x in series[:_CHECKED_SUBJECTS]
    ]
    cube = np.ma.masked_invalid(blocks)
    cube = (cube - cube.mean(axis=(1, 2), keepdims=True)).filled(0)
    return cube / np.abs(cube).mean(axis=(1, 2), keepdims=True).clip(1e-300)


def _why_transposed(series: Sequence[Recording], nodes: pd.Index) -> str:
    """Return why the nodes look more like time than the occasions do, or "" if they do not."""
    length = len(series[0].labels)
    if are_words(nodes) or any(len(x.labels) != length for x in series) or len(nodes) < 2:
        return ""
    if are_words(series[0].labels):
        return f"the occasions have names, such as {listed(series[0].labels, most=3)}"
    cube = _leading_block(series)
    time_sd, node_sd = _correlation_sd(cube, 1), _correlation_sd(cube, 2)
    if time_sd > max(2 * node_sd, _MIN_SD) and 3 * len(nodes) > length:
        return "some neighbouring occasions are far more alike than others, as nodes would be"
    # A panel has many subjects and few waves, so that its nodes may well outnumber those.
    is_panel = len(nodes) <= _PANEL_NODES and length < 10 and len(series) >= 4 * len(nodes)
    if len(nodes) > length and not is_panel and node_sd <= max(2 * time_sd, _MIN_SD):
        return "there are more nodes than occasions"
    return ""


def _describe_shape(series: Sequence[Recording], nodes: pd.Index) -> str:
    """Say how many subjects, occasions and nodes the data were read as."""
    counts = zip((series, series[0].labels, nodes), ("subject", "occasion", "node"), strict=True)
    return "The data were taken as {}, with {} of {}".format(
        *(counted(len(x), n) for x, n in counts)
    )


def warn_if_transposed(
    series: Sequence[Recording], nodes: pd.Index, taken: int, other: int
) -> None:
    """Warn if time seems to run along the input's axis `other`, and not along the axis `taken`."""
    if reason := _why_transposed(series, nodes):
        Note.TIME_AXIS.warn(
            f"{_describe_shape(series, nodes)}, but {reason}.",
            "If time runs along the axis of length {}, every result is wrong: pass {}. If not, "
            "pass {} to say so.",
            len(nodes),
            Advice("time_axis", other),
            Advice("time_axis", taken),
        )


def warn_if_subjects_are_time(series: Sequence[Recording], nodes: pd.Index) -> None:
    """Warn if successive subjects are more strongly correlated than successive occasions."""
    if len(series) >= 2 * _MIN_LENGTH and len(series[0].labels) > 1:
        cube = _leading_block(series)
        subject_corr, time_corr = (
            _neighbour_correlations(cube - cube.mean(axis=k, keepdims=True), k) for k in (0, 1)
        )
        lower_bound = subject_corr.mean() - 4 * subject_corr.std() / np.sqrt(len(subject_corr))
        if lower_bound > 0 and subject_corr.mean() > max(_MIN_CORRELATION, time_corr.mean()):
            Note.TIME_AXIS.warn(
                f"{_describe_shape(series, nodes)}, but each subject resembles the next, as "
                "occasions would.",
                "Say which axis is which with {subject_axis} and {time_axis}. If they are runs of "
                "fewer subjects, say whose they are with {subjects}.",
            )
