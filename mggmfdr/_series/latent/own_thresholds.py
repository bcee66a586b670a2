"""Latent graphs within subjects. Each subject has thresholds of its own.

The scores are fitted as any series are. Their products, at one occasion and with the past, are then
corrected before the regression on the past, and so before the half-panel correction.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mggmfdr._core.covariance import to_correlation
from mggmfdr._kernels.latent import correlation_changes
from mggmfdr._latent.link import Blend, Link
from mggmfdr._latent.scores import Scores
from mggmfdr._latent.weight import Structure, WeightSearch
from mggmfdr._prepare.coarse import CoarseNodes
from mggmfdr._series.data import SeriesData
from mggmfdr._series.moments import SubjectMoments
from mggmfdr._series.within import WithinEstimator
from mggmfdr._support.parallel import Workers
from mggmfdr._typing import Array

MakeEstimator = Callable[[SubjectMoments], WithinEstimator]


def values_to_score(data: SeriesData, coarse: Array) -> Array:
    """Stack the subjects' values without any scaling. The nodes in `coarse` are as they came."""
    values = replace(data, scale=False).stacked()
    if data.ranked:  # a subject's ranks would hide which values are alike
        values[:, coarse] = data.untransformed().stacked()[:, coarse]
    return values


def _link_with_past(scores: Scores, data: SeriesData, lags: int, workers: Workers) -> Link:
    """Return the link of the columns [x_t, x_t−1, ...]."""
    link, starts = scores.model.link(0, workers), data.counts.cumsum() - data.counts
    rows = np.concatenate([start + data.with_past(k, lags) for k, start in enumerate(starts)])
    by_lag = {0: link.coefficients}
    for lag in range(1, lags + 1):
        by_lag[lag] = scores.model.link_between(rows, rows - lag, workers)
        by_lag[-lag] = by_lag[lag].swapaxes(1, 2)
    blocks = [[by_lag[j - i] for j in range(lags + 1)] for i in range(lags + 1)]
    return Link(np.block(blocks), link.samples)


@dataclass(eq=False)
class LatentWithinEstimator(WithinEstimator):
    """A vector autoregression of the latent variables, from a `blend` of the scores' products."""

    blend: Blend

    def __post_init__(self) -> None:
        # The calibration check replaces the Gram matrices, and the blend must follow them.
        (total,) = super().transform(self.grams.totals[0][None])
        self.blend = self.blend.refitted(to_correlation(total[0]))
        self.latent_weight = self.blend.weight
        super().__post_init__()

    def transform(self, *grams: Array) -> list[Array]:
        return list(map(self.blend, super().transform(*grams)))


@dataclass(frozen=True, eq=False)
class WithinStructure(Structure):
    """The graphs within subjects, as the `estimator` finds them."""

    estimator: WithinEstimator

    @property
    def spans(self) -> Sequence[slice]:
        return self.estimator.spans

    def z(self, covariances: Array) -> Array:
        return self.estimator.z(covariances)

    def constrained(self, matrix: Array, edges: Array) -> Array | None:
        """Regress each node on its sources alone, and refit the residuals on their own graph."""
        if len(self.spans) == 1:
            return super().constrained(matrix, edges)
        size = self.estimator.axes[0].size
        past, cross = matrix[size:, size:], matrix[size:, :size]
        if np.linalg.eigvalsh(past)[0] <= 0:
            return None
        coefficients = np.zeros_like(cross)
        for target, sources in enumerate(edges[self.spans[1]].reshape(-1, size).T):
            chosen = past[np.ix_(sources, sources)]
            coefficients[sources, target] = np.linalg.solve(chosen, cross[sources, target])
        weights = np.vstack([np.eye(size), -coefficients])
        residuals = weights.T @ matrix @ weights
        if (variances := np.diag(residuals)).min() <= 0:
            return None
        fitted = super().constrained(to_correlation(residuals), edges[self.spans[0]])
        if fitted is None:
            return None
        cross = past @ coefficients
        present = coefficients.T @ cross + fitted * np.sqrt(np.outer(variances, variances))
        return to_correlation(np.block([[present, cross.T], [cross, past]]))


@dataclass(frozen=True, eq=False)
class ScoredSeries:
    """The plain `estimator` of one set's scores, and the `search` for its weight."""

    estimator: WithinEstimator
    search: WeightSearch

    @classmethod
    def of(
        cls,
        data: SeriesData,
        make_estimator: MakeEstimator,
        workers: Workers,
        coarse: CoarseNodes,
        place: str,
    ) -> "ScoredSeries":
        """Replace the values by their scores, and fit those."""
        mask = coarse.cells([data.nodes])
        scores = Scores.of(values_to_score(data, mask), mask, data.design(), workers)
        scored = replace(data, scale=False, scores=data.by_subject(scores.values))
        estimator = make_estimator(SubjectMoments.of(scored))
        total = estimator.full_sample[0][0]

        def changes(groups: range) -> Array:
            share = estimator.grams.shares(groups)[0]
            (rest,) = estimator.transform(estimator.totals[0] - share)
            return correlation_changes(total, total - rest)

        search = WeightSearch.of(
            _link_with_past(scores, data, estimator.axes[-1].lags, workers),
            to_correlation(total),
            lambda: workers.stream(changes, estimator.grams.batches),
            estimator.design,
            1.0,
            WithinStructure(estimator),
            estimator.axes[0],
            place,
        )
        return cls(estimator, search)

    def corrected(self, blend: Blend) -> LatentWithinEstimator:
        """Return the estimator of the latent graphs."""
        plain = {x.name: getattr(self.estimator, x.name) for x in fields(self.estimator) if x.init}
        return LatentWithinEstimator(**plain, blend=blend)
