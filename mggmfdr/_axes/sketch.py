"""What is kept of the jackknife's refits, so that sums of partial correlations can be tested later.

The refits of every pair would be too many to keep. Those of each node's sum are kept whole. For any
other sum there is a sketch: the groups' refits, added with random signs into a few rows, whose sum
of squares estimates that of all the groups without bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mggmfdr._axes.pairs import pairing
from mggmfdr._input.labelled import Axis
from mggmfdr._typing import Array

ROWS = 16
_LARGEST_CODE = 127


def incidence(axis: Axis, weights: Array) -> sparse.csc_array:
    """Return the map from pairs to each node's weighted sum as a source, and then as a target.

    A node's links to its own past count for nothing.
    """
    pairs = pairing(axis)
    ends = pairs.ends(np.arange(pairs.count))
    nodes = np.column_stack([ends["source"], ends["target"] + axis.size]).ravel()
    values = np.repeat(weights * (ends["source"] != ends["target"]), 2)
    starts = 2 * np.arange(pairs.count + 1)
    return sparse.csc_array((values, nodes, starts), shape=(2 * axis.size, pairs.count))


@dataclass(frozen=True, eq=False)
class Sketch:
    """How far each refit moves the partial correlations, scaled so that squares add to variances.

    `sides` has a row for each group, and the columns of `incidence`. `codes` × `steps` has a column
    for each pair. A group's `noise` is its share in the error of a variance, whose degrees of
    freedom are one over the sum of their squares. The sets of a comparison number their groups
    alike, and have zeros for those that they lack.
    """

    sides: Array
    codes: Array
    steps: Array
    noise: Array


class Sketcher:
    """Makes a `Sketch` from the refits of the groups that are `inside` one set, in their order.

    The `slopes` turn a change in each pair's z into a scaled change in its partial correlation.
    """

    def __init__(self, axis: Axis, slopes: Array, inside: Array) -> None:
        self._incidence, self._slopes, self._inside = incidence(axis, slopes), slopes, inside
        self._groups = iter(np.flatnonzero(inside))
        self._signs = np.random.default_rng(0).choice([-1, 1], len(inside)) * inside
        self._sides = np.zeros((len(inside), 2 * axis.size))
        self._rows = np.zeros((min(ROWS, len(inside)), len(slopes)), dtype=np.float32)

    def add(self, deviation: Array) -> None:
        """Take the next group's z, less any origin that is the same for all."""
        group = next(self._groups)
        self._sides[group], row = self._incidence @ deviation, self._rows[group % ROWS]
        (np.add if self._signs[group] > 0 else np.subtract)(row, deviation, out=row)

    def node_sums(self) -> Array:
        """Return each node's whole sum, with a row for each of this set's groups."""
        return np.add(*np.hsplit(self._sides[self._inside], 2))

    def finished(self, mean: Array, factor: float, noise: Array) -> Sketch:
        """Centre the refits on their `mean`, and multiply their squares by a `factor`."""
        sides = (self._sides - self._incidence @ mean) * self._inside[:, None] * np.sqrt(factor)
        rows, signs = self._rows, np.bincount(np.arange(len(self._signs)) % ROWS, self._signs)
        for row, sign in zip(rows, signs, strict=True):
            row -= sign * mean
        steps = np.maximum(rows.max(axis=0), -rows.min(axis=0)) / _LARGEST_CODE
        rows /= np.where(steps > 0, steps, 1)
        steps *= self._slopes * np.sqrt(factor)
        return Sketch(sides, np.rint(rows, out=rows).astype(np.int8), steps, noise)
