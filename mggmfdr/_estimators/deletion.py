"""Leaving a cluster out of the regression of the cells on the covariates, without fitting it again.

With H the cluster's block of the hat matrix and R its residuals, the residuals' products lose
R′(I − H)⁺R (Cook and Weisberg, 1982, on case deletion).
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from mggmfdr._diagnostics.design_effect import squared_norms
from mggmfdr._inference.clusters import Clustering, JackknifeDesign, order_free_shuffle
from mggmfdr._kernels.leave_out import transform_clusters
from mggmfdr._prepare.design import Design
from mggmfdr._prepare.prepare import Prepared
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array
from mggmfdr.labels import listed, quoted

_FITTED = 1 - 1e-9  # leverage from which a direction is fitted exactly
_MOST_BLOCKS = 100  # adjacent blocks are joined beyond this, which only makes them safer
_BATCH_CELLS = 2**18


class Deletions:
    """The clusters that the jackknife leaves out of some `data`, and what each does to the means.

    Attributes
    ----------
    design : JackknifeDesign
        The clusters; or for a regression of the links, their parts with equal covariates.
    resampling : Resampling
        The same for the summary, before any blocks were joined.
    directions : ndarray of shape (observations, rank)
        In each cluster's rows, the eigenvectors of its H, padded with zeros.
    leverages : ndarray of shape (clusters, rank)
        Their eigenvalues. One that is 1 has no part in the residuals, and is stored as 0.
    """

    def __init__(self, data: Prepared, clustering: Clustering, workers: Workers) -> None:
        self.resampling = clustering.record()
        clustering = clustering.joined(_MOST_BLOCKS) if clustering.is_serial else clustering
        if moderators := data.sample.moderators:
            clustering = clustering.split(moderators.columns(data.sample.keep))
        self.codes, self.sizes = clustering.codes, np.bincount(clustering.codes)
        self._order = np.argsort(self.codes, kind="stable")
        self._starts = np.append(0, self.sizes.cumsum())
        lost_df = self.sizes - self._decompose(data.design)
        overlap = max(int(lost_df.sum()) * (data.nobs - 1) / (data.nobs * data.df) - 1, 0.0)
        self._norms = cache(partial(squared_norms, data, (), workers))
        name = partial(_name, data, clustering)
        keys = partial(_cluster_sums, self.codes, self._norms)
        self.design = JackknifeDesign(clustering, lost_df, data.df, name, keys, overlap)

    def __getstate__(self) -> dict[str, Any]:
        """Send only the arrays to the workers of a cluster."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def _decompose(self, design: Design) -> Array:
        """Set `directions` and `leverages`; count the coefficients that go with each cluster."""
        shared, vanishing = _shared_levels(design, self.codes)
        rank = min(shared.shape[1] + design.basis.shape[1], self.sizes.max())
        self.directions = np.zeros((len(shared), rank))
        self.leverages = np.zeros((len(self.sizes), rank))
        of_each_size = (
            self._order[self._starts[:-1][self.sizes == size, None] + np.arange(size)]
            for size in np.unique(self.sizes)
        )
        for members in (batch for alike in of_each_size for batch in design.batches(alike)):
            # In any one cluster, these rows B give its H as B B′.
            clusters, rows = (
                self.codes[members[:, 0]],
                np.dstack([shared[members], design.rows(members)]),
            )
            if members.shape[1] == 1:  # the usual case, where so many decompositions would be slow
                vectors, values = (
                    np.ones((len(rows), 1, 1)),
                    np.sqrt(np.einsum("gik,gik->gi", rows, rows)),
                )
            else:
                vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
            self.directions[members, : values.shape[1]] = vectors
            self.leverages[clusters, : values.shape[1]] = np.where(
                values**2 < _FITTED, values**2, 0
            )
            vanishing[clusters] += (values**2 >= _FITTED).sum(axis=1)
        return vanishing

    def order_free_sequence(self) -> Array:
        """List the observations cluster by cluster, in an order that only their values decide."""
        cluster_ranks = order_free_shuffle(self.design.keys())
        return np.lexsort((order_free_shuffle(self._norms()), cluster_ranks[self.codes]))

    def is_large(self, cluster: int, cells: int) -> bool:
        """Say whether a cluster of observations of so many `cells` is too large to read at once."""
        return bool(self.sizes[cluster] > max(1, _BATCH_CELLS // cells))

    def batches(self, cells: int, pairs: int) -> Iterator[range]:
        """Cut the clusters into batches that are small in their cells and in their `pairs`."""
        # A refit holds about twice as many copies of its cells as of its pairs.
        ends, start = np.maximum(2 * self.sizes * cells, pairs).cumsum(), 0
        while start < len(ends):
            room = (ends[start - 1] if start else 0) + _BATCH_CELLS
            stop = max(start + 1, int(ends.searchsorted(room, side="right")))
            yield range(start, stop)
            start = stop

    def members(self, clusters: range) -> Array:
        """Return the observations of some clusters, cluster by cluster."""
        return self._order[self._starts[clusters.start] : self._starts[clusters.stop]]

    def weights(self, observations: Array) -> Array:
        """Return these rows of W, for which (I − H)⁺ acts on the residuals as I + W W′."""
        leverages = self.leverages[self.codes[observations]]
        return self.directions[observations] * np.sqrt(leverages / (1 - leverages))

    def lost_samples(self, residuals: Array, clusters: range) -> tuple[Array, Array]:
        """Multiply the residuals of some clusters' `members` by the root of (I − H)⁺, in place.

        `residuals` has shape (observations, samples in each, nodes). Return the samples as rows,
        whose products are what each cluster takes with it, and where each cluster's rows start.
        """
        members, (count, depth, size) = self.members(clusters), residuals.shape
        starts = self._starts[clusters.start : clusters.stop + 1] - self._starts[clusters.start]
        directions = self.directions[members]
        stretches = directions * (1 / np.sqrt(1 - self.leverages[self.codes[members]]) - 1)
        transform_clusters(residuals.reshape(count, -1), starts, stretches, directions)
        return residuals.reshape(-1, size), starts * depth


def _shared_levels(design: Design, codes: Array) -> tuple[Array, Array]:
    """Return an orthonormal dummy for each level that a cluster shares with other clusters.

    The columns are counted within each cluster. Also count its other levels, which vanish with it.
    """
    n_levels = len(design.counts)
    if n_levels == 1:  # the intercept, which all share
        intercept = np.full((len(codes), 1), len(codes) ** -0.5)
        return intercept, np.zeros(codes.max() + 1, np.int64)
    cells, cell_of, counts = np.unique(
        codes * n_levels + design.levels, return_inverse=True, return_counts=True
    )
    cluster, level = np.divmod(cells, n_levels)
    shared = counts < design.counts[level]
    earlier = shared.cumsum() - shared
    column = earlier - earlier[cluster.searchsorted(cluster)]  # counts from 0 within each cluster
    entry = shared / design.counts[level] ** 0.5
    dummies = np.zeros((len(codes), column.max() + 1))
    dummies[np.arange(len(codes)), column[cell_of]] = entry[cell_of]
    return dummies, np.bincount(cluster, ~shared).astype(np.int64)


def _cluster_sums(codes: Array, values: Callable[[], Array]) -> Array:
    return np.bincount(codes, values())


def _name(data: Prepared, clustering: Clustering, cluster: int) -> str:
    if data.clusters is not None and clustering.ids is not None:
        return f"the group {quoted(data.clusters.labels[clustering.ids[cluster]])}"
    members = data.obs[clustering.codes == cluster]
    return f"the observation{'s' if len(members) > 1 else ''} {listed(members, most=3)}"
