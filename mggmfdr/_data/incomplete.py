"""Observations with missing cells: what must be there, and a first value for what is not."""

import numpy as np
import pandas as pd

from mggmfdr._data.design import Design
from mggmfdr._labels import counted, listed, quoted, shortened
from mggmfdr._typing import Array

_LEAST_OBSERVATIONS = 3  # that have a node, or both nodes of a pair
_MOST_STEPS = 200


def missing_cells(values: Array, labels: tuple[pd.Index, pd.Index]) -> Array:
    """Return which cells are missing, or refuse nodes and pairs that are too seldom there."""
    missing = np.isnan(values)
    missing |= (~missing).sum(axis=0) == 1  # a single value says nothing beyond its own mean
    for axis, name in enumerate(("row", "column")):
        present = np.array(~missing.all(axis=2 - axis), dtype=np.float32)
        together, own = present.T @ present, labels[axis]
        if (rare := np.diag(together) < _LEAST_OBSERVATIONS).any():
            raise ValueError(
                f"Fewer than {_LEAST_OBSERVATIONS} observations have values for "
                f"{counted(int(rare.sum()), name)}: {listed(own[rare])}. That is too few to "
                "estimate any link, so leave them out."
            )
        if len(pairs := np.argwhere(np.triu(together < _LEAST_OBSERVATIONS))):
            raise ValueError(
                f"Fewer than {_LEAST_OBSERVATIONS} observations have values for both of the "
                f"{name}s {named_pairs(own, pairs)}. Their link cannot be estimated, and the other "
                "links depend on it, so leave out one of each such pair."
            )
    return missing


def named_pairs(labels: pd.Index, pairs: Array) -> str:
    """List the first few pairs of positions by their labels."""
    texts = [f"{quoted(labels[i])} and {quoted(labels[j])}" for i, j in pairs[:4]]
    return shortened(texts + [""] * (len(pairs) - len(texts)), most=4)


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
