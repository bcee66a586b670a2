"""What the results keep of the jackknife, so that sums of pairs can be tested without the data.

Every cluster's change in every pair could be far larger than the data, so two things stand for
them.

- The sums by node are kept exactly. If the clusters outnumber those sums, a square root of their
  cross-products takes the place of the clusters' rows.
- For any other sum, the changes are kept in one byte each. If even that is too much, the clusters
  are pooled at random into at least 128 rows, which is the clustered jackknife. The pooling does
  not depend on the order of the clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mggmfdr._inference.clusters import JackknifeDesign, effective_count, order_free_shuffle
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.leave_out import add_to_rows, node_sums
from mggmfdr._typing import Array

_LEAST_BYTES, _BYTES_FOR_A_PAIR = 2**22, 512  # the room for one group's changes
_LARGEST_CODE = 127


class Batch(NamedTuple):
    """Some `clusters`, by number, and their `changes` in z, with shape (clusters, pairs)."""

    clusters: Array
    changes: Array


@dataclass(frozen=True, eq=False)
class Sketch:
    """One group's changes in the partial correlations, scaled so that squares add up to variances.

    The groups of a comparison have the same rows, so that a contrast can be taken row by row.

    Attributes
    ----------
    node_sums : ndarray of shape (rows, 2 × nodes)
        The centred changes in each node's sum over its pairs: as a source, and then as a target.
    node_loadings : ndarray
        The `df_loadings` of those rows.
    codes : ndarray of int8, of shape (other rows, pairs)
        The changes in each pair, to be multiplied by `row_scales` and by `pair_scales`.
    row_shares : ndarray
        Each of those rows' share of the clusters, by which they are still to be centred.
    row_loadings : ndarray
        The `df_loadings` of those rows.
    """

    node_sums: Array
    node_loadings: Array
    codes: Array
    pair_scales: Array
    row_scales: Array
    row_shares: Array
    row_loadings: Array

    def changes_in(self, pairs: Array, weights: sparse.csr_array) -> Array:
        """Return the centred changes in sums of some `pairs`, each with a row of `weights`."""
        changes = (weights @ (self.codes[:, pairs] * self.pair_scales[pairs]).T).T
        changes *= self.row_scales[:, None]
        return changes - np.outer(self.row_shares, changes.sum(axis=0))

    def rounding_variance(self, pairs: Array, weights: sparse.csr_array) -> Array:
        """Return what rounding adds to those sums' variances: step² / 12 for each code."""
        return weights.power(2) @ self.pair_scales[pairs] ** 2 * (self.row_scales**2).sum() / 12


def df_loadings(designs: Sequence[JackknifeDesign], rows: Sequence[Array]) -> Array:
    """Return each row's part in the relative error of each group's variance, for `welch_df`.

    ``rows[k]`` has the row of each cluster of group k. The result has shape (groups, rows), and a
    group's squares add up to one over the degrees of freedom of its variance.
    """
    loadings = np.zeros((len(designs), max(map(np.max, rows)) + 1))
    for out, design, positions in zip(loadings, designs, rows, strict=True):
        lost_df = np.bincount(positions, design.lost_df, len(out))
        out[:] = (
            lost_df / np.linalg.norm(lost_df) / np.sqrt(effective_count(lost_df, design.df) - 1)
        )
    return loadings


def _quantised(values: Array) -> tuple[Array, Array]:
    """Return one-byte codes, and a scale for each row."""
    scales = np.maximum(values.max(axis=1), -values.min(axis=1)) / _LARGEST_CODE
    codes = values / np.where(scales > 0, scales, 1)[:, None]
    return np.rint(codes, out=codes).astype(np.int8), scales


class SketchBuilder:
    """Makes each group's `Sketch` from the stream of changes.

    `numbers` are the groups' clusters, from `number_jointly`. Each group's `slopes` turn the
    changes in z into scaled changes in the partial correlations.
    """

    def __init__(
        self,
        axis: Axis,
        designs: Sequence[JackknifeDesign],
        numbers: Sequence[Array],
        slopes: Sequence[Array],
    ) -> None:
        self._axis, self._designs, self._numbers = axis, designs, numbers
        self._loadings = df_loadings(designs, numbers)
        (n_groups, count), n_pairs = self._loadings.shape, len(slopes[0])
        # A node's link to its own past counts in no sum.
        counted_pairs = np.tile(1 - np.eye(axis.size).ravel(), axis.lags) if axis.lags else 1
        self._slopes = [values * counted_pairs for values in slopes]

        # A cluster's row has for each group its sums by node, a 1 if it is there, and its loading.
        self._width = width = n_groups * (2 * axis.size + 2)
        self._as_products = count > width
        self._node_rows = np.zeros((min(count, width), width))

        room = max(_BYTES_FOR_A_PAIR, _LEAST_BYTES // n_pairs)
        self._pooled, self._rows = count > room, np.arange(count)
        if self._pooled:
            keys = np.zeros(count)
            for design, clusters in zip(designs, numbers, strict=True):
                keys[clusters] += design.keys()
            self._rows = order_free_shuffle(keys) % (room // 4)  # a float32 has four bytes
        shape = n_groups, self._rows.max() + 1
        self._changes = np.zeros((*shape, n_pairs), np.float32 if self._pooled else np.int8)
        self._scales = np.zeros(shape)

    def add(self, batches: dict[int, Batch]) -> dict[int, Array]:
        """Take one item of `in_step`, and return the changes in each node's whole sum, by group."""
        start = min(batch.clusters[0] for batch in batches.values())
        stop = max(batch.clusters[-1] for batch in batches.values()) + 1
        size, whole_sums = self._axis.size, {}
        rows = np.zeros((stop - start, len(batches), 2 * size + 2))
        for j, (k, (clusters, changes)) in enumerate(batches.items()):
            sums = node_sums(changes, self._slopes[k], size, self._axis.lags > 0)
            whole_sums[k] = sums[:, :size] + sums[:, size:]
            places = clusters - start
            rows[places, j, :-2], rows[places, j, -2] = sums, 1
            rows[places, j, -1] = self._loadings[k, clusters]
            if self._pooled:
                add_to_rows(changes, self._rows[clusters], self._changes[k])
            else:
                self._changes[k, clusters], self._scales[k, clusters] = _quantised(changes)
        # Only the groups of this batch have anything in these rows.
        columns = np.arange(self._width).reshape(len(self._designs), -1)[[*batches]].ravel()
        rows, is_all = rows.reshape(len(rows), -1), len(columns) == self._width
        if self._as_products:
            self._node_rows[... if is_all else np.ix_(columns, columns)] += rows.T @ rows
        else:
            self._node_rows[start:stop, columns] = rows
        return whole_sums

    def finish(self, factors: Sequence[float]) -> list[Sketch]:
        """Return the sketches, with each group's variances multiplied by its factor."""
        node_rows = _square_root(self._node_rows) if self._as_products else self._node_rows
        rows = [self._rows[clusters] for clusters in self._numbers]
        sketches = []
        for k, row_loadings in enumerate(df_loadings(self._designs, rows)):
            columns = np.hsplit(node_rows, len(rows))[k]
            sums, present, loadings = columns[:, :-2], columns[:, -2], columns[:, -1]
            sums = (sums - np.outer(present, present @ sums) / len(rows[k])) * np.sqrt(factors[k])
            shares = np.bincount(rows[k], minlength=len(row_loadings)) / len(rows[k])
            codes, scales = self._changes[k], self._scales[k]
            if self._pooled:
                codes, scales = _quantised(codes)
                # Centring takes one of the rows' degrees of freedom, and not one of the clusters'.
                scales = scales * np.sqrt((1 - 1 / len(rows[k])) / (1 - shares @ shares))
            pair_scales = self._slopes[k] * np.sqrt(factors[k])
            sketches.append(
                Sketch(sums, loadings.copy(), codes, pair_scales, scales, shares, row_loadings)
            )
        return sketches


def _square_root(products: Array) -> Array:
    """Return a matrix R with R′R = `products`, whose columns may differ widely in scale."""
    scale = np.sqrt(np.diag(products))
    scale[scale == 0] = 1.0
    # Cholesky's factor, with pivoting since the sums by node depend on each other.
    root, pivots, rank, _ = linalg.lapack.dpstrf(products / np.outer(scale, scale))
    return np.triu(root[:rank])[:, np.argsort(pivots)] * scale
