"""Graphs of series, as functions of Gram matrices in which each cluster has a share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mggmfdr._compute.covariance import Conditioning, to_correlation
from mggmfdr._inference.clusters import Clustering, JackknifeDesign
from mggmfdr._inference.graph import GramEstimator, GraphEstimate, Pairs
from mggmfdr._inference.pairs import pairing
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.leave_out import cluster_products
from mggmfdr._prepare.spread import log_variances
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from typing_extensions import Self

STORED_CELLS = 2**24  # of all the clusters' shares, beyond which those are computed again as needed
_BATCH_CELLS = 2**17
_RIDGE = 1e-12  # on the covariates' unit diagonal, so that redundant ones do no harm

Shares = Callable[[range], Sequence[Array]]
"""Returns some clusters' shares of each Gram matrix, with shape (clusters, columns, columns)."""


def has_room(count: int, columns: Sequence[int]) -> bool:
    """Say whether `count` clusters' shares of matrices with these `columns` could all be kept."""
    return count * columns[0] ** 2 <= STORED_CELLS


class ClusterGrams:
    """One or more Gram matrices, each the sum of the `shares` of `count` clusters.

    `columns` gives each matrix's size. The first `width` columns of each are variables, and the
    rest covariates. Unless `store` is set, the shares are computed again whenever they are needed.

    Attributes
    ----------
    totals : list of ndarray
        The matrices.
    scales : list of ndarray
        For each, the root of its diagonal. The variables take those of the first matrix in all.
    weights : ndarray
        Each cluster's part in the variables' variance.
    """

    def __init__(
        self, shares: Shares, count: int, columns: Sequence[int], width: int, store: bool = False
    ) -> None:
        self.shares, self.count, self.columns, self.width = shares, count, columns, width
        step = max(1, _BATCH_CELLS // columns[0] ** 2)
        self.batches = [range(start, min(start + step, count)) for start in range(0, count, step)]
        if store:
            # In batches, since computing a share may need far more memory than holding it.
            kept = [np.empty((count, size, size)) for size in columns]
            for clusters in self.batches:
                for stack, computed in zip(kept, shares(clusters), strict=True):
                    stack[clusters.start : clusters.stop] = computed
            self.shares = lambda clusters: [stack[clusters.start : clusters.stop] for stack in kept]

        self.totals = [np.zeros((size, size)) for size in columns]
        squares = np.empty((count, width))
        for clusters in self.batches:
            stacks = self.shares(clusters)
            squares[clusters] = np.einsum("gii->gi", stacks[0])[:, :width]
            for total, stack in zip(self.totals, stacks, strict=True):
                total += stack.sum(axis=0)
        self.scales = [np.sqrt(np.where(np.diag(x) > 0, np.diag(x), 1.0)) for x in self.totals]
        for scale in self.scales[1:]:
            scale[:width] = self.scales[0][:width]
        self.weights = (squares @ self.scales[0][:width] ** -2.0).clip(1e-12)

    @classmethod
    def of_rows(cls, tables: Sequence[Array], codes: Array, width: int) -> "ClusterGrams":
        """Return X′X of each of the `tables` X, whose rows belong to the clusters `codes`."""
        starts = np.append(0, np.bincount(codes).cumsum())
        order = np.argsort(codes, kind="stable") if (np.diff(codes) < 0).any() else slice(None)
        tables = [np.ascontiguousarray(rows[order]) for rows in tables]

        def shares(clusters: range) -> list[Array]:
            return [
                cluster_products(rows, starts[clusters.start : clusters.stop + 1])
                for rows in tables
            ]

        return cls(shares, len(starts) - 1, [rows.shape[1] for rows in tables], width)

    def flipped(self, nodes: Array, signs: Array) -> "ClusterGrams":
        """Return the matrices with the mask `nodes`, at every lag, times each cluster's sign."""
        variables = np.resize(nodes, self.width)

        def flip(clusters: range, stack: Array) -> Array:
            factors = np.ones(stack.shape[:2])
            factors[:, : self.width] = np.where(variables, signs[clusters, None], 1.0)
            return stack * factors[:, :, None] * factors[:, None, :]

        def shares(clusters: range) -> list[Array]:
            return [flip(clusters, stack) for stack in self.shares(clusters)]

        return ClusterGrams(shares, self.count, self.columns, self.width)

    def spreads(self, size: int, counts: Array, covariates: Array) -> Array:
        """Return the standard deviations that the clusters' `covariates` predict for `size` nodes.

        Each cluster's share has so many `counts` of samples.
        """
        residuals = self.rescaled(np.ones((self.count, size)))
        squares = [
            np.einsum("gii->gi", residuals.shares(x)[0])[:, :size].copy() for x in self.batches
        ]
        counts = np.broadcast_to(counts[:, None], (self.count, size))
        return np.exp(np.matmul(*log_variances(np.vstack(squares).clip(0), counts, covariates)) / 2)

    def rescaled(self, factors: Array) -> "ClusterGrams":
        """Return the matrices with the nodes' residuals, at every lag, times `factors`."""
        width, changes = self.width, []
        for total, scale in zip(self.totals, self.scales, strict=True):
            gram = total / np.outer(scale, scale)
            change = np.eye(len(total))  # of basis, to the residuals from the covariates
            change[width:, :width] = -np.linalg.lstsq(
                gram[width:, width:], gram[width:, :width], 1e-12
            )[0]
            changes.append(change * scale / scale[:, None] if len(total) > width else None)

        def shares(clusters: range) -> list[Array]:
            stacks = []
            for stack, change in zip(self.shares(clusters), changes, strict=True):
                scales = np.ones(stack.shape[:2])
                scales[:, :width] = np.tile(factors[clusters], width // factors.shape[1])
                stack = stack if change is None else change.T @ stack @ change
                stacks.append(stack * scales[:, :, None] * scales[:, None, :])
            return stacks

        return ClusterGrams(shares, self.count, self.columns, width)


@dataclass(eq=False)
class SeriesEstimator(GramEstimator):
    """The graphs of some `axes`, from `grams` on `df` degrees of freedom.

    Its `z` has the pairs of one axis after those of another. `name` names a cluster of the
    `clustering` for a message. The jackknife's variances are multiplied by the `inflation`.
    """

    axes: Sequence[Axis]
    grams: ClusterGrams
    df: int
    clustering: Clustering
    name: Callable[[int], str]
    inflation: float = field(default=1.0, kw_only=True)
    latent_weight: float | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__init__(self.grams.totals)

    @property
    @abstractmethod
    def method(self) -> str:
        """The estimator's name."""

    def extras(self, axis: Axis, partial_correlation: Array) -> dict[str, Any]:
        """Return any further fields of the `AxisEstimate` that has these estimates."""
        return {}

    def with_constant_spread(self, counts: Array) -> "Self":
        """Divide the nodes by the standard deviations that any covariates of the links predict.

        `counts` are the samples in each of the `clustering`'s rows.
        """
        if (covariates := self.clustering.covariates) is None:
            return self
        counts = np.bincount(self.clustering.codes, counts)
        spreads = self.grams.spreads(self.axes[0].size, counts, covariates)
        return replace(self, grams=self.grams.rescaled(1 / spreads))

    def transform(self, *grams: Array) -> list[Array]:
        """Standardise the columns, and partial the covariates out of the variables."""
        width, adjusted = self.grams.width, []
        for gram, scale in zip(grams, self.grams.scales, strict=False):
            gram = gram / np.outer(scale, scale)
            if count := len(scale) - width:
                covariates = gram[:, width:, width:] + _RIDGE * np.eye(count)
                slopes = np.linalg.solve(covariates, gram[:, width:, :width])
                # The Schur complement is the Gram matrix of the residuals.
                gram = gram[:, :width, :width] - gram[:, :width, width:] @ slopes
            adjusted.append(gram)
        return adjusted

    @cached_property
    def conditioning(self) -> Conditioning:
        """How close the variables are to collinear."""
        return Conditioning.of(to_correlation(self.full_sample[0][0]))

    @property
    def vif(self) -> Array:
        """Each node's largest variance inflation factor, at any lag."""
        return self.conditioning.vif.reshape(-1, self.axes[0].size).max(axis=0)

    @cached_property
    def design(self) -> JackknifeDesign:
        """The jackknife's clusters. Each takes degrees of freedom in proportion to its variance."""
        weights = self.grams.weights
        lost_df = weights * (self.df / weights.sum())
        return JackknifeDesign(self.clustering, lost_df, self.df, self.name, lambda: weights)

    @property
    def spans(self) -> list[slice]:
        """Each axis's positions among the pairs."""
        ends = np.cumsum([0, *(pairing(axis).count for axis in self.axes)])
        return [slice(*span) for span in pairwise(ends)]

    def graphs(self, workers: Workers) -> list["SeriesGraph"]:
        """Return the graph of each axis."""

        def refit(clusters: range) -> Array:
            return self.without(clusters, *self.grams.shares(clusters))

        # One refit serves all the axes, so it is kept if there is room.
        keep = len(self.axes) > 1 and has_room(self.grams.count, self.grams.columns)
        changes = cache(refit) if keep else refit
        stream = partial(workers.stream, changes, self.grams.batches)
        pairs = zip(self.axes, self.spans, strict=True)
        return [SeriesGraph(self, axis, span, stream) for axis, span in pairs]


class SeriesGraph(GraphEstimate):
    """The graph of one `axis`, whose pairs are the `span` of an estimator's.

    `stream` yields the changes in all the estimator's z as each cluster is left out.
    """

    def __init__(
        self,
        estimator: SeriesEstimator,
        axis: Axis,
        span: slice,
        stream: Callable[[], Iterator[Array]],
    ) -> None:
        self._estimator, self._span, self._stream = estimator, span, stream
        self.axis, self.method, self.vif = axis, estimator.method, estimator.vif
        self.latent_weight = estimator.latent_weight
        self.partial_correlation = np.tanh(estimator.estimate[span])

    @property
    def design(self) -> JackknifeDesign:
        return self._estimator.design

    def leave_outs(self, pairs: Pairs) -> Iterator[Array]:
        return (
            np.ascontiguousarray(changes[:, self._span][:, pairs]) for changes in self._stream()
        )

    def model_variance(self, pairs: Pairs) -> float:
        """Return only a scale, since a constant cancels in the moderation."""
        return 1 / self._estimator.df

    def jackknife_factor(self, pairs: Pairs) -> float:
        """Return 1 − b, where b is the number of variables adjusted for, over that of samples.

        A refit with fewer samples for its variables is noisier by 1 / (1 − b).
        """
        # A lagged pair is adjusted for the past, and any other for all the variables.
        variables = self.axis.lags * self.axis.size or self._estimator.grams.width
        return (1 - variables / self._estimator.df) * self._estimator.inflation

    def with_statistics(self, statistics: EdgeStatistics) -> AxisEstimate:
        extras = self._estimator.extras(self.axis, statistics.partial_correlation)
        return replace(super().with_statistics(statistics), **extras)
