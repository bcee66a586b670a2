"""A list of matrices, aligned by their labels if they have any."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input import plausibility
from mggmfdr._input.containers import Unpacked, as_frame, dimensions_of
from mggmfdr._input.numbers import with_scores
from mggmfdr._input.source import Source
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import listed, quoted
from mggmfdr._messages.wording import TO_SERIES, TO_TABLE
from mggmfdr._typing import Array


def from_matrices(items: Sequence[Any], names: pd.Index, pad: bool) -> Unpacked:
    """Unpack a list of matrices, one for each of the observations `names`.

    Labelled matrices are reindexed to the union of their labels. With `pad`, unlabelled ones that
    differ in length along one axis are padded with masked cells.
    """
    dims = dimensions_of(items)
    converted = [as_frame(item, name, dims) for name, item in zip(names, items, strict=True)]
    frames = [frame for frame in converted if frame is not None]
    rows = cols = None
    if frames:
        if len(frames) < len(items):
            bare = next(name for name, frame in zip(names, converted, strict=True) if frame is None)
            raise Refusal.WRONG_TYPE(
                f"Observation {quoted(bare)} has no labels, but others have, so they cannot be "
                "aligned. Pass all as DataFrames or all as arrays."
            )
        rows = _union_of_labels([frame.index for frame in frames], names, "row")
        cols = _union_of_labels([frame.columns for frame in frames], names, "column")
        items = [with_scores(x).reindex(index=rows, columns=cols).to_numpy() for x in frames]

    matrices: list[Array] = []
    for name, item in zip(names, items, strict=True):
        try:
            matrix = item if isinstance(item, np.ma.MaskedArray) else np.asarray(item)
        except ValueError:
            raise Refusal.BAD_SHAPE(
                f"Observation {quoted(name)} is ragged: its rows differ in length."
            ) from None
        if matrix.ndim > 2:
            raise Refusal.TENSOR(
                f"Observation {quoted(name)} must be a matrix, but it is {matrix.ndim}-D.",
                "For observations with three or more axes, use {tensor_model}.",
            )
        if matrix.ndim != 2:
            if matrix.shape == (len(items),):
                plausibility.refuse_correlations(items)
            raise Refusal.BAD_SHAPE(
                f"Observation {quoted(name)} must be a matrix, but it is {matrix.ndim}-D.",
                TO_TABLE if matrix.ndim == 1 else "",
            )
        # NumPy would turn a whole matrix into text for the sake of one cell.
        matrices.append(np.asarray(item, dtype=object) if matrix.dtype.kind in "US" else matrix)
    return Unpacked(
        _pad_to_one_shape(matrices, names, pad),
        [names, rows, cols],
        dims,
        {},
        Source("a list of matrices"),
    )


def _pad_to_one_shape(matrices: list[Array], names: Sequence[Any], pad: bool) -> list[Array]:
    """Return matrices of one shape. Refuse unequal ones, unless `pad` and only one axis differs."""
    shapes = np.array([matrix.shape for matrix in matrices]).reshape(-1, 2)
    differs = shapes != shapes[:1]
    if not differs.any():
        return matrices
    in_length_only = not differs.any(axis=0).all()
    if not (pad and in_length_only):
        odd = differs.any(axis=1).argmax()
        advice = (
            "If they are series of unequal length that start together, pass {missing:em}, which "
            "takes their ends as missing. If they start at different times, give them labels."
        )
        raise Refusal.BAD_SHAPE(
            f"The list is ragged: observation {quoted(names[odd])} has shape {matrices[odd].shape},"
            f" and observation {quoted(names[0])} has shape {matrices[0].shape}.",
            f"{advice} {TO_SERIES}" if in_length_only else "",
        )
    padded = [np.ma.masked_all(shapes.max(axis=0), matrix.dtype) for matrix in matrices]
    for target, matrix in zip(padded, matrices, strict=True):
        target.data[...] = 0
        target[: len(matrix), : matrix.shape[1]] = matrix
    return list(padded)


def _union_of_labels(indexes: list[pd.Index], names: Sequence[Any], axis: str) -> pd.Index:
    """Return the union of the observations' labels on one axis, in order of first appearance."""
    union = indexes[0]
    for name, index in zip(names, indexes, strict=True):
        if index.has_duplicates:
            raise Refusal.BAD_LABELS(
                f"Observation {quoted(name)} repeats the {axis} label "
                f"{listed(index[index.duplicated()].unique())}; labels must be unique."
            )
        if not index.equals(union):
            union = union.append(index[~index.isin(union)])
    return union
