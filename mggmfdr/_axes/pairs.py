"""The pairs of an axis's nodes, in the order that all arrays of statistics keep."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mggmfdr._axes.matrices import matrix_of, nodes_of
from mggmfdr._input.labelled import Axis
from mggmfdr._typing import Array


@dataclass(frozen=True, eq=False)
class Undirected:
    """Each two nodes once, row by row above the diagonal."""

    labels: pd.Index

    @property
    def count(self) -> int:
        """The number of pairs."""
        return len(self.labels) * (len(self.labels) - 1) // 2

    @property
    def sources(self) -> pd.Index:
        """The labels of a matrix's rows."""
        return self.labels.copy()

    def ends(self, pairs: Array) -> dict[str, Array]:
        """Return the positions of each pair's `source` and `target`."""
        return dict(zip(("source", "target"), nodes_of(pairs, len(self.labels)), strict=True))

    def matrix(self, values: Array, diagonal: float) -> Array:
        """Lay out a value for each pair."""
        return matrix_of(values, len(self.labels), diagonal)


@dataclass(frozen=True, eq=False)
class Directed:
    """Each lag, then each source, then each target. A node is paired with itself too."""

    labels: pd.Index
    lags: int

    @property
    def count(self) -> int:
        """The number of pairs."""
        return self.lags * len(self.labels) ** 2

    @property
    def sources(self) -> pd.Index:
        """The labels of a matrix's rows: the sources, at each lag if there are several."""
        if self.lags == 1:
            return self.labels.copy()
        levels = [range(1, self.lags + 1), self.labels.to_flat_index()]
        return pd.MultiIndex.from_product(levels, names=["lag", "source"])

    def ends(self, pairs: Array) -> dict[str, Array]:
        """Return the positions of each pair's `source` and `target`, and its `lag`."""
        lag, source, target = np.unravel_index(pairs, (self.lags, *[len(self.labels)] * 2))
        return {"source": source, "target": target, "lag": lag + 1}

    def matrix(self, values: Array, diagonal: float) -> Array:
        """Lay out a value for each pair, which leaves no `diagonal` to fill."""
        return values.reshape(-1, len(self.labels)).copy()


def pairing(axis: Axis) -> Undirected | Directed:
    """Return the pairs that an axis has."""
    return Directed(axis.labels, axis.lags) if axis.lags else Undirected(axis.labels)
