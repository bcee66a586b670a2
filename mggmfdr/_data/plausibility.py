"""Input that could be fitted, but is probably not what the user meant."""

from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._data.stack import Stack
from mggmfdr._labels import label_text, quoted
from mggmfdr._typing import Array
from mggmfdr._warnings import DataWarning, warn

_DATES = ("datetime64", "datetime", "date", "period")
_RAW_DATA = (
    "The data look like a correlation or covariance matrix. The tests need the raw data, n "
    "observations that are each a matrix or a vector, and cannot start from a summary of them."
)


class _Unsaid(int):
    """An option's default, which can be told from the same number given by the user."""


FIRST_AXIS = _Unsaid(0)
LAST_AXIS = _Unsaid(2)


def _is_symmetric(matrix: Array) -> bool:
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
    if _is_symmetric(matrix):
        raise ValueError(_RAW_DATA)


def check_for_correlations(stack: Stack, obs: pd.Index, nodes: tuple[pd.Index, pd.Index]) -> None:
    """Refuse one correlation matrix cut into vectors, and warn of a stack of them."""
    count, p, q = stack.shape
    if min(p, q) == 1 and count == p * q:
        matrix = stack.on_sample(np.squeeze, np.arange(p), np.arange(q))
        # A table's lines are sorted, so they may not be in the order of its columns.
        texts = [label_text(label) for label in obs], [label_text(x) for x in nodes[q > p]]
        same = sorted(texts[0]) == sorted(texts[1])
        refuse_correlations(matrix[[texts[0].index(x) for x in texts[1]]] if same else matrix)
    elif p == q and _is_symmetric(stack.first()):
        warn(
            f"Observation {quoted(obs[0])} is symmetric, and looks like a correlation or "
            "connectivity matrix. The model does not suit those: it needs the raw data that they "
            "were computed from, such as channels × times.",
            DataWarning,
        )


def doubt_dimension(obs_axis: int, array: Any) -> None:
    """Warn if a Dataset's second dimension is its time, and the first was taken unasked."""
    dated = [getattr(array.indexes.get(dim), "inferred_type", "") in _DATES for dim in array.dims]
    if isinstance(obs_axis, _Unsaid) and dated[:2] == [False, True] and array.dims[2] == "variable":
        warn(
            f"The Dataset's first dimension, {quoted(array.dims[0])}, was taken to count the "
            f"observations. If {quoted(array.dims[1])} does, pass obs_axis=1. If not, pass "
            "obs_axis=0 to say so.",
            DataWarning,
        )


def doubt_obs_axis(obs_axis: int, shape: tuple[int, ...], labels: list[pd.Index | None]) -> None:
    """Warn if the user left the axis of the observations unsaid, and another is likelier.

    `shape` and `labels` have the observations first. A long axis of genes is not suspect, as long
    as the observations are clearly more numerous than the third axis's tissues.
    """
    count, (middle, longest) = shape[0], sorted(shape[1:])
    # R's default, the last axis, goes against the habit of putting observations first.
    times = 25 if obs_axis is FIRST_AXIS else 6 if count == middle else 10
    lopsided = longest >= max(times * count, 4 * middle) and count <= 1.5 * middle
    if isinstance(obs_axis, _Unsaid) and lopsided:
        others = [axis for axis in range(3) if axis != obs_axis]
        along = labels[shape.index(longest, 1)]
        named = f" ({quoted(along.name)})" if along is not None and along.name else ""
        warn(
            f"The data were taken as {count} observations of {shape[1]} × {shape[2]}. If the axis "
            f"of length {longest}{named} counts the observations, pass "
            f"obs_axis={others[shape.index(longest, 1) - 1]}. If not, pass "
            f"obs_axis={obs_axis} to say so.",
            DataWarning,
        )
