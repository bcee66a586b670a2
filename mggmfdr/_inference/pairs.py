"""The pairs of a graph's nodes, in the order that every array of statistics keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mggmfdr._input.labelled import Axis
from mggmfdr._typing import Array


def pairs_of(matrix: Array) -> Array:
    """Return the entries above the diagonal, row by row: the order of all arrays of pairs."""
    upper = ~np.tri(matrix.shape[-2], matrix.shape[-1], dtype=bool)
    return matrix[upper] if matrix.ndim == 2 else matrix[:, upper]


def matrix_of(pairs: Array, size: int, diagonal: float) -> Array:
    """Return the symmetric matrix that has these pairs."""
    matrix = np.full((size, size), diagonal, dtype=pairs.dtype)
    upper = ~np.tri(size, dtype=bool)
    matrix[upper] = matrix.T[upper] = pairs
    return matrix


def nodes_of(pairs: Array, size: int) -> tuple[Array, Array]:
    """Return the positions i < j of the two nodes of each pair."""
    nodes = np.arange(size, dtype=np.int64)
    row_starts = nodes * (2 * size - nodes - 1) // 2
    first = row_starts.searchsorted(pairs, side="right") - 1
    return first, pairs - row_starts[first] + first + 1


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

    def positions(self, source: Array, target: Array, lag: Any = 1) -> Array:
        """Return the pairs that have these `ends`, in which the source comes first."""
        return source * (2 * len(self.labels) - source - 1) // 2 + target - source - 1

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

    def positions(self, source: Array, target: Array, lag: Any = 1) -> Array:
        """Return the pairs that have these `ends`."""
        return ((np.asarray(lag) - 1) * len(self.labels) + source) * len(self.labels) + target

    def matrix(self, values: Array, diagonal: float) -> Array:
        """Lay out a value for each pair, which leaves no `diagonal` to fill."""
        return values.reshape(-1, len(self.labels)).copy()


def pairing(axis: Axis) -> Undirected | Directed:
    """Return the pairs that an axis has."""
    return Directed(axis.labels, axis.lags) if axis.lags else Undirected(axis.labels)
