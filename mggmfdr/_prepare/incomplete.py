"""Missing cells: the check that enough is observed, and starting values for the EM algorithm."""

from collections.abc import Sequence

import numpy as np

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._prepare.design import Design, conjugate_gradients
from mggmfdr._stack.blocks import any_in_node
from mggmfdr._typing import Array

_LEAST_OBSERVATIONS = 3  # that have a node, or both nodes of a pair
_MOST_STEPS = 200


def missing_cells(values: Array, axes: Sequence[Axis]) -> Array:
    """Return a mask of the missing cells. Refuse nodes and pairs that are too seldom observed."""
    missing = np.isnan(values)
    missing |= (~missing).sum(axis=0) == 1  # a single value says nothing beyond its own mean
    seldom = f"Fewer than {_LEAST_OBSERVATIONS} observations have values for"
    for k, axis in enumerate(axes):
        present = any_in_node(~missing, k).astype(np.float32)
        together = present.T @ present
        if (rare := np.diag(together) < _LEAST_OBSERVATIONS).any():
            raise Refusal.TOO_MANY_GAPS(
                f"{seldom} {counted(int(rare.sum()), axis.noun)}: {listed(axis.labels[rare])}. "
                "That is too few to estimate any link, so leave them out.",
                axis=axis.key,
            )
        if len(pairs := np.argwhere(np.triu(together < _LEAST_OBSERVATIONS))):
            raise Refusal.TOO_MANY_GAPS(
                f"{seldom} both of the {axis.named_pairs(pairs)}. Their link cannot be estimated, "
                "and the other links depend on it, so leave out one of each such pair.",
                axis=axis.key,
            )
    return missing


def fill_with_means(values: Array, missing: Array, design: Design) -> None:
    """Fill each missing cell, in place, by least squares on that cell's observed values."""
    values[missing] = np.nan
    # Measuring from one of its own values keeps a cell that never varies exactly constant.
    origin = np.nan_to_num(np.fmax.reduce(values))
    known, gaps = np.where(missing, 0, values - origin), missing.astype(float)
    fills = gaps * known.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)

    def unexplained(cells: Array) -> Array:
        return gaps * (cells - design.fitted(design.coefficients(cells)))

    if design.rank > 1:  # solve for the filled values that have no residual
        floor = 1e-28 * (known**2).sum(axis=0)
        fills += conjugate_gradients(unexplained, -unexplained(known + fills), floor, _MOST_STEPS)
    np.copyto(values, origin + fills, where=missing)


def skips_whole_nodes(missing: Array) -> bool:
    """Say whether the gaps mostly fill whole rows or columns, as skipped occasions do.

    `missing` is a mask of the cells, or its sum over the observations.
    """
    return any(
        size > 2 and missing.min(axis=axis).sum() * size > 0.8 * missing.sum()
        for axis, size in enumerate(missing.shape)
        if axis >= missing.ndim - 2
    )
