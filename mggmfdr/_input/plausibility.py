"""Input that could be fitted, but is probably not what the user meant."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Labelled, spelled_shape
from mggmfdr._messages.kinds import Note, Refusal
from mggmfdr._messages.labels import label_text, quoted
from mggmfdr._messages.wording import Advice
from mggmfdr._stack.blocks import others
from mggmfdr._stack.stack import head
from mggmfdr._typing import Array

_DATES = ("datetime64", "datetime", "date", "period")
_RAW_DATA = (
    "The data look like a correlation or covariance matrix. The tests need the raw data, n "
    "observations that are each a matrix or a vector, and cannot start from a summary of them."
)


class _Unsaid(int):
    """An option's default, which can be told from the same number given by the user."""


FIRST_AXIS = _Unsaid(0)
LAST_AXIS = _Unsaid(2)


def is_symmetric(matrix: Array) -> bool:
    """Say whether a matrix looks like one of correlations."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 3:
        return False
    if matrix.dtype.kind not in "iuf" or np.ptp(matrix[np.triu_indices(len(matrix), 1)]) == 0:
        return False
    return bool(np.allclose(matrix, matrix.T, rtol=1e-5, atol=0, equal_nan=True))


def refuse_correlations(table: object) -> None:
    """Refuse a single matrix that is symmetric."""
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    try:
        matrix = np.asarray(table)
    except ValueError:  # ragged, which has its own message
        return
    if is_symmetric(matrix):
        raise Refusal.CORRELATIONS(_RAW_DATA)


def check_for_correlations(data: Labelled) -> None:
    """Refuse one correlation matrix cut into vectors, and warn of a stack of them."""
    (count, *sizes), longest = data.stack.shape, max(data.axes, key=lambda axis: axis.size)
    if count == prod(sizes) == longest.size:
        matrix = head(data.stack, count).squeeze()
        # A table's lines are sorted, so they may not be in the order of its columns.
        lines, columns = ([label_text(x) for x in each] for each in (data.obs, longest.labels))
        same = sorted(lines) == sorted(columns)
        refuse_correlations(matrix[[lines.index(x) for x in columns]] if same else matrix)
    elif len(set(sizes)) == 1 and is_symmetric(head(data.stack)[0]):
        Note.SYMMETRIC.warn(
            f"Observation {quoted(data.obs[0])} is symmetric, and looks like a correlation or "
            "connectivity matrix. The model does not suit those: it needs the raw data that they "
            "were computed from, such as channels × times."
        )


def ask_for_obs_axis(doubt: str, taken: int, likely: int) -> None:
    """Warn that the observations may be on another axis. The `doubt` ends in an "if"."""
    choices = Advice("obs_axis", likely), Advice("obs_axis", int(taken))
    Note.OBS_AXIS.warn(doubt, "pass {}. If not, pass {} to say so.", *choices)


def doubt_dimension(obs_axis: int, array: Any) -> None:
    """Warn if a Dataset's second dimension is its time, and the first was taken unasked."""
    dated = [getattr(array.indexes.get(dim), "inferred_type", "") in _DATES for dim in array.dims]
    if isinstance(obs_axis, _Unsaid) and dated[:2] == [False, True] and array.dims[2] == "variable":
        doubt = (
            f"The Dataset's first dimension, {quoted(array.dims[0])}, was taken to count the "
            f"observations. If {quoted(array.dims[1])} does,"
        )
        ask_for_obs_axis(doubt, 0, 1)


def doubt_obs_axis(obs_axis: int, shape: tuple[int, ...], labels: Sequence[Any]) -> None:
    """Warn if the user left the axis of the observations unsaid, and another is likelier.

    `shape` and `labels` have the observations first. A long axis of genes is not suspect, as long
    as the observations are clearly more numerous than the third axis's tissues.
    """
    count, (middle, longest) = shape[0], sorted(shape[1:])
    # R's default, the last axis, goes against the habit of putting observations first.
    times = 25 if obs_axis is FIRST_AXIS else 6 if count == middle else 10
    lopsided = longest >= max(times * count, 4 * middle) and count <= 1.5 * middle
    if isinstance(obs_axis, _Unsaid) and lopsided:
        along = labels[place := shape.index(longest, 1)]
        named = f" ({quoted(along.name)})" if along is not None and along.name else ""
        doubt = (
            f"The data were taken as {count} observations of {spelled_shape(shape[1:])}. If the "
            f"axis of length {longest}{named} counts the observations,"
        )
        ask_for_obs_axis(doubt, obs_axis, others(range(3), obs_axis)[place - 1])
