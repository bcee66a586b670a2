"""Checks for input that could be fitted, but is probably not what the user meant."""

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
_NEEDS_RAW_DATA = (
    "The data look like a correlation or covariance matrix. The tests need the raw data, n "
    "observations that are each a matrix or a vector, and cannot start from a summary of them."
)


class _Default(int):
    """An option's default value, whose type tells it from the same number given by the user."""


FIRST_AXIS = _Default(0)  # the default obs_axis in Python
LAST_AXIS = _Default(2)  # and in R


def is_symmetric(matrix: Array) -> bool:
    """Say whether a matrix is symmetric, at least 3 × 3, and not constant off the diagonal."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 3:
        return False
    if matrix.dtype.kind not in "iuf" or np.ptp(matrix[np.triu_indices(len(matrix), 1)]) == 0:
        return False
    return bool(np.allclose(matrix, matrix.T, rtol=1e-5, atol=0, equal_nan=True))


def refuse_correlations(table: object) -> None:
    """Refuse a symmetric table or matrix, which is probably one of correlations or covariances."""
    if isinstance(table, pd.DataFrame):
        table = table.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    try:
        matrix = np.asarray(table)
    except ValueError:  # ragged, which has its own message
        return
    if is_symmetric(matrix):
        raise Refusal.CORRELATIONS(_NEEDS_RAW_DATA)


def check_for_correlations(data: Labelled) -> None:
    """Refuse one correlation matrix cut into vectors, and warn of a stack of them."""
    (count, *sizes), longest = data.stack.shape, max(data.axes, key=lambda axis: axis.size)
    if count == prod(sizes) == longest.size:
        matrix = head(data.stack, count).squeeze()
        # A table's lines are sorted, so they may not be in the order of its columns.
        lines, columns = ([label_text(x) for x in index] for index in (data.obs, longest.labels))
        same = sorted(lines) == sorted(columns)
        refuse_correlations(matrix[[lines.index(x) for x in columns]] if same else matrix)
    elif len(set(sizes)) == 1 and is_symmetric(head(data.stack)[0]):
        Note.SYMMETRIC.warn(
            f"Observation {quoted(data.obs[0])} is symmetric, and looks like a correlation or "
            "connectivity matrix. The model does not suit those: it needs the raw data that they "
            "were computed from, such as channels × times."
        )


def ask_for_obs_axis(cause: str, taken: int, likely: int) -> None:
    """Warn that the observations may be on the axis `likely`, and not on the axis `taken`.

    `cause` ends in an if-clause, which the advice "pass obs_axis=..." completes.
    """
    choices = Advice("obs_axis", likely), Advice("obs_axis", int(taken))
    Note.OBS_AXIS.warn(cause, "pass {}. If not, pass {} to say so.", *choices)


def warn_if_time_is_second(obs_axis: int, array: Any) -> None:
    """Warn if `obs_axis` was not given and a Dataset's dates are on its second dimension."""
    dated = [getattr(array.indexes.get(dim), "inferred_type", "") in _DATES for dim in array.dims]
    defaulted = isinstance(obs_axis, _Default)
    if defaulted and dated[:2] == [False, True] and array.dims[2] == "variable":
        cause = (
            f"The Dataset's first dimension, {quoted(array.dims[0])}, was taken to count the "
            f"observations. If {quoted(array.dims[1])} does,"
        )
        ask_for_obs_axis(cause, 0, 1)


def warn_if_obs_axis_unlikely(obs_axis: int, shape: tuple[int, ...], labels: Sequence[Any]) -> None:
    """Warn if `obs_axis` was not given and a much longer axis is likelier to be the observations.

    `shape` and `labels` have the observations first. A long axis, such as genes, gives no warning
    if the observations clearly outnumber the remaining axis, such as tissues.
    """
    count, (shorter, longer) = shape[0], sorted(shape[1:])
    # R's default, the last axis, goes against the habit of putting observations first, so a
    # smaller ratio of lengths is enough for a warning there.
    least_ratio = 25 if obs_axis is FIRST_AXIS else 6 if count == shorter else 10
    lopsided = longer >= max(least_ratio * count, 4 * shorter) and count <= 1.5 * shorter
    if isinstance(obs_axis, _Default) and lopsided:
        index = labels[position := shape.index(longer, 1)]
        named = f" ({quoted(index.name)})" if index is not None and index.name else ""
        cause = (
            f"The data were taken as {count} observations of {spelled_shape(shape[1:])}. If the "
            f"axis of length {longer}{named} counts the observations,"
        )
        ask_for_obs_axis(cause, obs_axis, others(range(3), obs_axis)[position - 1])
