"""Whether the axis that was taken for time really is time.

Along time, every occasion is about as like the next as any other is. Along the nodes, some
neighbours are alike and some are not, in the same way in every subject.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mggmfdr._input.series.recordings import Recording
from mggmfdr._input.time_labels import coordinates
from mggmfdr._messages.kinds import Note
from mggmfdr._messages.labels import counted, listed
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import by_node
from mggmfdr._stack.stack import as_float
from mggmfdr._typing import Array

SUBJECTS, CORNER = 40, 150  # of the corner of the data that is looked at
_FEWEST = 6
_MATERIAL = 0.05  # standard deviation of the neighbours' correlations
_ALIKE = 0.2  # correlation between successive subjects


def _neighbours(cube: Array, axis: int, step: int = 1) -> Array:
    """Return the correlation of each position of an axis with that `step` further."""
    cells = by_node(cube, axis)
    cells = cells - cells.mean(axis=1, keepdims=True)
    cells /= np.linalg.norm(cells, axis=1, keepdims=True).clip(1e-300)
    return np.einsum("ij,ij->i", cells[step:], cells[:-step])


def _unevenness(cube: Array, axis: int) -> float:
    """Return how far the neighbours' correlations differ along an axis, beyond chance."""
    if cube.shape[axis] < _FEWEST:
        return 0.0
    profiles = []
    for half in np.array_split(cube, 2, axis=0 if len(cube) > 1 else 3 - axis):
        steps = [_neighbours(half, axis, step) for step in (1, 2, 3)]
        profiles.append(np.concatenate([each - each.mean() for each in steps]))
    first, second = profiles
    chance = 3 * np.linalg.norm(first) * np.linalg.norm(second) / np.sqrt(len(first))
    return float(np.sqrt(first @ second / len(first))) if first @ second > chance else 0.0


def _corner(each: Sequence[Recording]) -> Array:
    cube = np.ma.masked_invalid([as_float(x.values[:CORNER, :CORNER]) for x in each[:SUBJECTS]])
    cube = (cube - cube.mean(axis=(1, 2), keepdims=True)).filled(0)
    return cube / np.abs(cube).mean(axis=(1, 2), keepdims=True).clip(1e-300)


def are_words(labels: pd.Index) -> bool:
    """Say whether labels are names, and not times or numbers such as V1 and V2."""
    try:
        coordinates(labels.to_flat_index())
    except ValueError:
        return True
    return False


def _reason(each: Sequence[Recording], nodes: pd.Index) -> str:
    """Say why the nodes look more like time than the occasions do, if they do."""
    length = len(each[0].labels)
    if are_words(nodes) or any(len(x.labels) != length for x in each) or len(nodes) < 2:
        return ""
    if are_words(each[0].labels):
        return f"the occasions have names, such as {listed(each[0].labels, most=3)}"
    cube = _corner(each)
    of_time, of_nodes = _unevenness(cube, 1), _unevenness(cube, 2)
    if of_time > max(2 * of_nodes, _MATERIAL) and 3 * len(nodes) > length:
        return "some neighbouring occasions are far more alike than others, as nodes would be"
    if len(nodes) > length and of_nodes <= max(2 * of_time, _MATERIAL):
        return "there are more nodes than occasions"
    return ""


def _taken(each: Sequence[Recording], nodes: pd.Index) -> str:
    counts = zip((each, each[0].labels, nodes), ("subject", "occasion", "node"), strict=True)
    return "The data were taken as {}, with {} of {}".format(
        *(counted(len(x), n) for x, n in counts)
    )


def doubt_time_axis(each: Sequence[Recording], nodes: pd.Index, taken: int, other: int) -> None:
    """Warn if time seems to run along the `other` axis, and not that `taken`."""
    if reason := _reason(each, nodes):
        Note.TIME_AXIS.warn(
            f"{_taken(each, nodes)}, but {reason}.",
            "If time runs along the axis of length {}, every result is wrong: pass {}. If not, "
            "pass {} to say so.",
            len(nodes),
            Advice("time_axis", other),
            Advice("time_axis", taken),
        )


def doubt_subject_axis(each: Sequence[Recording], nodes: pd.Index) -> None:
    """Warn if an array's subjects follow on from each other, as occasions would."""
    if len(each) >= 2 * _FEWEST and len(each[0].labels) > 1:
        cube = _corner(each)
        of_subjects, of_time = (
            _neighbours(cube - cube.mean(axis=k, keepdims=True), k) for k in (0, 1)
        )
        least = of_subjects.mean() - 4 * of_subjects.std() / np.sqrt(len(of_subjects))
        if least > 0 and of_subjects.mean() > max(_ALIKE, of_time.mean()):
            Note.TIME_AXIS.warn(
                f"{_taken(each, nodes)}, but each subject resembles the next, as occasions would.",
                "Say which axis is which with {subject_axis} and {time_axis}.",
            )
