"""Graphs of series, as functions of Gram matrices in which each group has a share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mggmfdr._compute.covariance import Conditioning, to_correlation
from mggmfdr._inference.clusters import Grouping, JackknifeDesign
from mggmfdr._inference.graph import GramEstimator, GraphEstimate, Pairs
from mggmfdr._inference.pairs import pairing
from mggmfdr._inference.records import AxisEstimate
from mggmfdr._inference.statistics import EdgeStatistics
from mggmfdr._input.labelled import Axis
from mggmfdr._kernels.leave_out import group_products
from mggmfdr._prepare.spread import log_variances
from mggmfdr._support.threads import Workers
from mggmfdr._typing import Array

if TYPE_CHECKING:
    from typing_extensions import Self

STORED_CELLS = 2**24  # of all the groups' shares, beyond which those are computed again as needed
_BATCH_CELLS = 2**17
_RIDGE = 1e-12  # on the covariates' unit diagonal, so that redundant ones do no harm

Shares = Callable[[range], Sequence[Array]]
"""Returns some groups' shares of each Gram matrix, with shape (groups, columns, columns)."""


def has_room(count: int, columns: Sequence[int]) -> bool:
    """Say whether `count` groups' shares of matrices with these `columns` could all be kept."""
    return count * columns[0] ** 2 <= STORED_CELLS


class GroupGrams:
    """One or more Gram matrices, each the sum of the `shares` of `count` groups.

    `columns` gives each matrix's size. The first `width` columns of each are variables, and the
    rest covariates. Unless `store` is set, the shares are computed again whenever they are needed.

    Attributes
    ----------
    totals : list of ndarray
        The matrices.
    scales : list of ndarray
        For each, the root of its diagonal. The variables take those of the first matrix in all.
    weights : ndarray
        Each group's part in the variables' variance.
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
            for groups in self.batches:
                for stack, computed in zip(kept, shares(groups), strict=True):
                    stack[groups.start : groups.stop] = computed
            self.shares = lambda groups: [stack[groups.start : groups.stop] for stack in kept]

        self.totals = [np.zeros((size, size)) for size in columns]
        squares = np.empty((count, width))
        for groups in self.batches:
            stacks = self.shares(groups)
            squares[groups] = np.einsum("gii->gi", stacks[0])[:, :width]
            for total, stack in zip(self.totals, stacks, strict=True):
                total += stack.sum(axis=0)
        self.scales = [np.sqrt(np.where(np.diag(x) > 0, np.diag(x), 1.0)) for x in self.totals]
        for scale in self.scales[1:]:
            scale[:width] = self.scales[0][:width]
        self.weights = (squares @ self.scales[0][:width] ** -2.0).clip(1e-12)

    @classmethod
    def of_rows(cls, tables: Sequence[Array], codes: Array, width: int) -> "GroupGrams":
        """Return X′X of each of the `tables` X, whose rows belong to the groups `codes`."""
        starts = np.append(0, np.bincount(codes).cumsum())
        order = np.argsort(codes, kind="stable") if (np.diff(codes) < 0).any() else slice(None)
        tables = [np.ascontiguousarray(rows[order]) for rows in tables]

        def shares(groups: range) -> list[Array]:
            return [group_products(rows, starts[groups.start : groups.stop + 1]) for rows in tables]

        return cls(shares, len(starts) - 1, [rows.shape[1] for rows in tables], width)

    def flipped(self, nodes: Array, signs: Array) -> "GroupGrams":
        """Return the matrices with the mask `nodes`, at every lag, times each group's sign."""
        variables = np.resize(nodes, self.width)

        def flip(groups: range, stack: Array) -> Array:
            factors = np.ones(stack.shape[:2])
            factors[:, : self.width] = np.where(variables, signs[groups, None], 1.0)
            return stack * factors[:, :, None] * factors[:, None, :]

        def shares(groups: range) -> list[Array]:
            return [flip(groups, stack) for stack in self.shares(groups)]

        return GroupGrams(shares, self.count, self.columns, self.width)

    def spreads(self, size: int, counts: Array, covariates: Array) -> Array:
        """Return the standard deviations that the groups' `covariates` predict for `size` nodes.

        Each group's share has so many `counts` of samples.
        """
        residuals = self.rescaled(np.ones((self.count, size)))
        squares = [
            np.einsum("gii->gi", residuals.shares(x)[0])[:, :size].copy() for x in self.batches
        ]
        counts = np.broadcast_to(counts[:, None], (self.count, size))
        return np.exp(np.matmul(*log_variances(np.vstack(squares).clip(0), counts, covariates)) / 2)

    def rescaled(self, factors: Array) -> "GroupGrams":
        """Return the matrices with the nodes' residuals, at every lag, times `factors`."""
        width, changes = self.width, []
        for total, scale in zip(self.totals, self.scales, strict=True):
            gram = total / np.outer(scale, scale)
            change = np.eye(len(total))  # of basis, to the residuals from the covariates
            change[width:, :width] = -np.linalg.lstsq(
                gram[width:, width:], gram[width:, :width], 1e-12
            )[0]
            changes.append(change * scale / scale[:, None] if len(total) > width else None)

        def shares(groups: range) -> list[Array]:
            stacks = []
            for stack, change in zip(self.shares(groups), changes, strict=True):
                scales = np.ones(stack.shape[:2])
                scales[:, :width] = np.tile(factors[groups], width // factors.shape[1])
                stack = stack if change is None else change.T @ stack @ change
                stacks.append(stack * scales[:, :, None] * scales[:, None, :])
            return stacks

        return GroupGrams(shares, self.count, self.columns, width)


@dataclass(eq=False)
class SeriesEstimator(GramEstimator):
    """The graphs of some `axes`, from `grams` on `df` degrees of freedom.

    Its `z` has the pairs of one axis after those of another. `name` names a group of the `grouping`
    for a message. The jackknife's variances are multiplied by the `inflation`.
    """

    axes: Sequence[Axis]
    grams: GroupGrams
    df: int
    grouping: Grouping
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

        `counts` are the samples in each of the `grouping`'s rows.
        """
        if (covariates := self.grouping.covariates) is None:
            return self
        counts = np.bincount(self.grouping.codes, counts)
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
        """The jackknife's groups. Each takes degrees of freedom in proportion to its variance."""
        weights = self.grams.weights
        lost_df = weights * (self.df / weights.sum())
        return JackknifeDesign(self.grouping, lost_df, self.df, self.name, lambda: weights)

    @property
    def spans(self) -> list[slice]:
        """Each axis's positions among the pairs."""
        ends = np.cumsum([0, *(pairing(axis).count for axis in self.axes)])
        return [slice(*span) for span in pairwise(ends)]

    def graphs(self, workers: Workers) -> list["SeriesGraph"]:
        """Return the graph of each axis."""

        def refit(groups: range) -> Array:
            return self.without(groups, *self.grams.shares(groups))

        # One refit serves all the axes, so it is kept if there is room.
        keep = len(self.axes) > 1 and has_room(self.grams.count, self.grams.columns)
        changes = cache(refit) if keep else refit
        stream = partial(workers.stream, changes, self.grams.batches)
        pairs = zip(self.axes, self.spans, strict=True)
        return [SeriesGraph(self, axis, span, stream) for axis, span in pairs]


class SeriesGraph(GraphEstimate):
    """The graph of one `axis`, whose pairs are the `span` of an estimator's.

    `stream` yields the changes in all the estimator's z as each group is left out.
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
