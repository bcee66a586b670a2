"""Observations with missing cells: what must be there, and a first value for what is not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis
from mggmfdr._messages.kinds import Refusal
from mggmfdr._messages.labels import counted, listed
from mggmfdr._prepare.design import Design
from mggmfdr._stack.blocks import any_in_node, by_node
from mggmfdr._typing import Array

_LEAST_OBSERVATIONS = 3  # that have a node, or both nodes of a pair
_MOST_STEPS = 200
_USUAL_PATTERN = 4  # samples for each node, with which a pattern of gaps can stand by itself
_COST_OF_GAPS = 14


def missing_cells(values: Array, axes: Sequence[Axis]) -> Array:
    """Return which cells are missing, or refuse nodes and pairs that are too seldom there."""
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
    """Give each missing cell the value that least squares on the cell's other values predicts."""
    values[missing] = np.nan
    # Measuring from one of its own values keeps a cell that never varies exactly constant.
    origin = np.nan_to_num(np.fmax.reduce(values))
    known, gaps = np.where(missing, 0, values - origin), missing.astype(float)
    fills = gaps * known.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)

    def unexplained(cells: Array) -> Array:
        return gaps * (cells - design.fitted(design.coefficients(cells)))

    # Conjugate gradients, for all the cells at once, until the filled values have no residual.
    residual = -unexplained(known + fills) if design.rank > 1 else np.zeros_like(values[:1])
    direction, norms, floor = residual, (residual**2).sum(axis=0), 1e-28 * (known**2).sum(axis=0)
    for _ in range(_MOST_STEPS):
        if not (active := norms > floor).any():
            break
        image = unexplained(direction)
        curvature = (direction * image).sum(axis=0)
        active &= curvature > 1e-9 * (direction**2).sum(axis=0)
        step = np.divide(norms, curvature, out=np.zeros_like(norms), where=active)
        fills, residual = fills + step * direction, (residual - step * image) * active
        before, norms = norms, (residual**2).sum(axis=0)
        direction = residual + direction * norms / np.where(active, before, np.inf)
    np.copyto(values, origin + fills, where=missing)


def crowding(missing: Array, index: int, df: int) -> float:
    """Return how near the gaps bring an axis to having no estimate, which happens at about 1.

    Each node is regressed on those that are there more often. That takes as many samples as there
    are of those, and many more if they are missing in a different pattern from sample to sample.
    Series that merely end early have no such gaps. The rule is fitted to simulations.
    """
    absent = by_node(missing, 1 + index).T
    absent = absent[~absent.all(axis=1)]
    absent = np.ascontiguousarray(absent[:, np.argsort(absent.sum(axis=0), kind="stable")])
    patterns = pd.factorize(np.array(list(map(bytes, np.packbits(absent, axis=1))), dtype=object))[
        0
    ]
    unusual = np.bincount(patterns)[patterns] < _USUAL_PATTERN * absent.shape[1]
    earlier, present = np.arange(1, absent.shape[1]), (~absent).sum(axis=0)[1:]
    holes = (absent[unusual].cumsum(axis=1, dtype=np.int32) * ~absent[unusual]).sum(axis=0)[1:]
    odds = holes / np.maximum(earlier * present - holes, 1)
    needs = earlier * (1 + _COST_OF_GAPS * odds) / (present * df / len(missing))
    return float(needs.max(initial=0))


def skips_whole_nodes(missing: Array) -> bool:
    """Say whether gaps, or their counts, mostly fill rows or columns, as skipped occasions do."""
    return any(
        size > 2 and missing.min(axis=axis).sum() * size > 0.8 * missing.sum()
        for axis, size in enumerate(missing.shape)
        if axis >= missing.ndim - 2
    )
